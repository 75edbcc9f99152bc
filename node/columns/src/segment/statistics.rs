//! What a segment can say of itself without reading a column.

use serde::{Deserialize, Serialize};
use volans_shared::{Collation, Kind, Value};

use super::format::TableEntry;
use super::{NUMBER_FIELD, Segment};
use crate::cache::Weigh;
use crate::{Column, Domain, Ints, kernels, with_codes};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SegmentStatistics {
    pub bytes: u64,
    pub tables: Vec<TableStatistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableStatistics {
    pub name: String,
    pub objects: u64,
    pub fields: Vec<(String, ColumnStatistics)>,
    pub links: Vec<LinkStatistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ColumnStatistics {
    pub kind: Kind,
    /// How many values all objects have together.
    pub values: u64,
    /// How many different texts there are; 0 for other kinds.
    pub distinct: u64,
    /// Null for text.
    pub least: Value,
    pub most: Value,
    /// Whether no object has two values.
    pub is_single: bool,
    /// The bits that a code needs.
    pub bits: u32,
    /// The bytes that it takes once decoded.
    pub memory: u64,
    pub(crate) span: Option<Ints>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkStatistics {
    pub name: String,
    pub table: String,
    pub inverse: String,
    pub values: u64,
    pub is_single: bool,
    pub memory: u64,
}

impl ColumnStatistics {
    pub(crate) fn of(column: &Column) -> Self {
        let Column { domain, vector, .. } = column;
        let (values, least, most) = with_codes!(&vector.codes, |codes| (
            kernels::count_values(codes),
            kernels::min(codes),
            kernels::max(codes)
        ));
        let is_text = matches!(domain, Domain::Text(_));
        let value = |code| if is_text { Value::Null } else { domain.value(code) };
        Self {
            kind: domain.kind().unwrap_or(Kind::Text),
            values: values as u64,
            distinct: if is_text { domain.max_code() } else { 0 },
            least: value(least),
            most: value(most),
            is_single: vector.offsets.is_none(),
            bits: u64::BITS - most.leading_zeros(),
            memory: column.weight() as u64,
            span: if let Domain::Ints(ints) = domain { Some(*ints) } else { None },
        }
    }
}

impl SegmentStatistics {
    /// Takes in those of more rows of the same shard. The count of distinct texts becomes a lower bound.
    pub fn add(&mut self, other: Self) {
        self.bytes += other.bytes;
        for table in other.tables {
            let Some(own) = self.tables.iter_mut().find(|own| own.name == table.name) else {
                self.tables.push(table);
                continue;
            };
            own.objects += table.objects;
            own.links.extend(table.links);
            for (name, column) in table.fields.into_iter().filter(|(_, column)| column.values > 0) {
                match own.fields.iter_mut().find(|(own, _)| *own == name) {
                    Some((_, own)) if own.values > 0 => own.add(column),
                    Some((_, own)) => *own = column,
                    None => own.fields.push((name, column)),
                }
            }
        }
    }
}

impl ColumnStatistics {
    fn add(&mut self, other: Self) {
        self.kind = self.kind.widest(other.kind);
        (self.values, self.memory) = (self.values + other.values, self.memory + other.memory);
        (self.distinct, self.bits) = (self.distinct.max(other.distinct), self.bits.max(other.bits));
        (self.is_single, self.span) = (self.is_single && other.is_single, None);
        if self.kind == Kind::Text {
            (self.least, self.most) = (Value::Null, Value::Null);
            return;
        }
        let order = |a: &Value, b: &Value| a.compare(b, Collation::Bytes);
        self.least = std::cmp::min_by(std::mem::take(&mut self.least), other.least, order);
        self.most = std::cmp::max_by(std::mem::take(&mut self.most), other.most, order);
    }
}

impl Segment {
    pub fn statistics(&self) -> SegmentStatistics {
        let fields = |table: &TableEntry| {
            let fields = table.fields.iter().filter(|field| field.name != NUMBER_FIELD);
            fields.map(|field| (field.name.clone(), field.statistics.clone())).collect()
        };
        let tables = self.contents.tables.iter().map(|table| TableStatistics {
            name: table.name.clone(),
            objects: table.rows as u64,
            fields: fields(table),
            links: self.link_statistics(&table.name),
        });
        SegmentStatistics { bytes: self.size(), tables: tables.collect() }
    }

    fn link_statistics(&self, table: &str) -> Vec<LinkStatistics> {
        let mut found = Vec::new();
        for link in &self.contents.links {
            let ColumnStatistics { values, memory, is_single, .. } = link.statistics;
            let directions = [(&link.from, &link.to, is_single), (&link.to, &link.from, link.is_inverse_single)];
            for (near, far, is_single) in directions.into_iter().filter(|(near, ..)| near.table == table) {
                let (name, table, inverse) = (near.field.clone(), far.table.clone(), far.field.clone());
                found.push(LinkStatistics { name, table, inverse, values, is_single, memory });
            }
        }
        // A link that is its own inverse came twice.
        found.dedup();
        found
    }
}
