//! A batch: objects to add to a shard and to delete from it, as columns. It is what the Raft log carries.
//!
//! A batch says what each of its fields is, so that a merge needs no schema. Its bytes are the versioned bincode of
//! [`Stored`], followed by their CRC-32.

mod builder;
mod field;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use volans_shared::schema::Shape;
use volans_shared::wire::Format;
use volans_shared::{Collation, Error, Result};

pub use builder::{BatchBuilder, TableBuilder};

use crate::cache::Weigh;
use crate::{Codes, Column, Dictionary, Domain, Ids, Source, Vector, codec};

const FORMAT: Format = Format { name: "a batch", version: 2 };

#[derive(Debug)]
pub struct Batch {
    /// Whether a value replaces the one that a single-valued field has, or only fills a gap.
    pub(crate) overwrite: bool,
    pub(crate) tables: Vec<Table<Arc<Column>, Dictionary>>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    overwrite: bool,
    tables: Vec<Table<ByteBuf, ByteBuf>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Table<C, D> {
    pub(crate) name: String,
    /// One for each object that is added, in the order given. An ID may come twice.
    pub(crate) rows: usize,
    pub(crate) ids: C,
    pub(crate) deleted: D,
    pub(crate) fields: Vec<(String, Role, C)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Single,
    Set,
    /// Its values are the IDs of the objects that it leads to.
    Link {
        table: String,
        inverse: String,
    },
    /// Laid out as [`Column::of_arrays`] says. A later array replaces an earlier one whole.
    Array,
}

impl Role {
    pub(crate) fn of(shape: &Shape) -> Self {
        match shape {
            Shape::Scalar { many: true, .. } => Self::Set,
            Shape::Array { .. } => Self::Array,
            Shape::Link { table, inverse } => Self::Link { table: table.clone(), inverse: inverse.clone() },
            Shape::Scalar { many: false, .. } | Shape::XLink { .. } | Shape::Group => Self::Single,
        }
    }
}

impl<C, D> Table<C, D> {
    fn convert<C2, D2>(&self, column: impl Fn(&C) -> Result<C2>, deleted: Result<D2>) -> Result<Table<C2, D2>> {
        let field = |(name, role, values): &(String, Role, C)| Ok((name.clone(), role.clone(), column(values)?));
        let fields = self.fields.iter().map(field).collect::<Result<_>>()?;
        Ok(Table { name: self.name.clone(), rows: self.rows, ids: column(&self.ids)?, deleted: deleted?, fields })
    }
}

impl Batch {
    /// A batch that adds `rows` rows to one table, from columns that each have so many. The IDs must be text in byte
    /// order. Without them every ID is null, which an append takes and a merge does not.
    pub fn of_columns(table: &str, rows: usize, ids: Option<Column>, fields: Vec<(String, &Shape, Column)>) -> Self {
        let ids = ids.unwrap_or_else(|| Column::new(Domain::EMPTY, Vector::single(Codes::nulls(rows + 1))));
        let fields =
            fields.into_iter().map(|(name, shape, column)| (name, Role::of(shape), Arc::new(column))).collect();
        let deleted = Dictionary::new(Collation::Bytes);
        Self {
            overwrite: true,
            tables: vec![Table { name: table.to_owned(), rows, ids: Arc::new(ids), deleted, fields }],
        }
    }

    /// How many objects it adds or deletes.
    pub fn objects(&self) -> usize {
        self.tables.iter().map(|table| table.rows + table.deleted.len()).sum()
    }

    /// The tables that it adds to or deletes from.
    pub fn tables(&self) -> impl Iterator<Item = &str> {
        self.tables.iter().map(|table| table.name.as_str())
    }

    /// The fields that a table's objects have values for, each with whether it may hold several.
    pub fn fields(&self, table: &str) -> impl Iterator<Item = (&str, bool)> {
        let fields = self.table(table).into_iter().flat_map(|table| &table.fields);
        fields.map(|(name, role, _)| (name.as_str(), *role != Role::Single))
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let tables = self.tables.iter().map(|table| {
            let deleted = codec::encode_dictionary(&table.deleted).map(ByteBuf::from);
            table.convert(|column| codec::encode_column(column).map(ByteBuf::from), deleted)
        });
        let mut bytes = FORMAT.encode(&Stored { overwrite: self.overwrite, tables: tables.collect::<Result<_>>()? })?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let is_whole = |(body, checksum): &(&[u8], &[u8; 4])| crc32fast::hash(body).to_le_bytes() == **checksum;
        let (body, _) =
            bytes.split_last_chunk().filter(is_whole).ok_or_else(|| Error::damaged("a batch fails its checksum"))?;
        let stored: Stored = FORMAT.decode(body)?;
        let tables = stored.tables.iter().map(|table| {
            let column = |bytes: &ByteBuf| codec::decode_column(bytes, table.rows, false).map(Arc::new);
            table.convert(column, codec::decode_dictionary(&table.deleted))
        });
        let batch = Self { overwrite: stored.overwrite, tables: tables.collect::<Result<_>>()? };
        if batch.tables.iter().any(|table| table.ids.vector.offsets.is_some()) {
            return Err(Error::damaged("an object of a batch has several IDs"));
        }
        Ok(batch)
    }

    fn table(&self, name: &str) -> Option<&Table<Arc<Column>, Dictionary>> {
        self.tables.iter().find(|table| table.name == name)
    }
}

/// The objects that are added. A link reads as a text field of IDs, since its objects are not here.
impl Source for Batch {
    fn rows(&self, table: &str) -> usize {
        self.table(table).map_or(0, |table| table.rows)
    }

    fn ids(&self, table: &str) -> Result<Ids> {
        Ok(self.table(table).map_or(Ids::InOrder(Domain::EMPTY), |table| Ids::Column(table.ids.clone())))
    }

    fn field(&self, table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        let field = self.table(table).and_then(|table| table.fields.iter().find(|field| field.0 == name));
        Ok(field.map(|field| field.2.clone()))
    }
}

impl Weigh for Batch {
    fn weight(&self) -> usize {
        let weight = |table: &Table<Arc<Column>, Dictionary>| {
            table.ids.weight()
                + table.deleted.weight()
                + table.fields.iter().map(|field| field.2.weight()).sum::<usize>()
        };
        self.tables.iter().map(weight).sum()
    }
}
