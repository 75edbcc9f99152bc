//! Merging: a shard's segment and its batches become its next segment.
//!
//! IDs are compared once, in [`objects`], which says where each old row and each row of a batch goes. After that,
//! [`fields`] and [`links`] move only numbers, and a column that nothing has touched is copied undecoded.

mod fields;
mod links;
mod objects;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use volans_shared::Result;

use self::objects::Objects;
use crate::batch::Role;
use crate::segment::format::{Contents, ID_BLOCK, TableEntry};
use crate::{Batch, Segment, codec};

/// What is being merged. Changes are ordered by *sequence number*: the old segment has number 1, and batch `i` has number `i + 2`.
struct Inputs<'a> {
    old: Option<&'a Segment>,
    batches: &'a [Batch],
}

const OLD_SEQUENCE: u32 = 1;

impl Inputs<'_> {
    fn numbered(&self) -> impl Iterator<Item = (u32, &Batch)> {
        (OLD_SEQUENCE + 1..).zip(self.batches)
    }

    fn table_names(&self) -> BTreeSet<&str> {
        let mut names: BTreeSet<&str> =
            self.old.iter().flat_map(|old| &old.contents.tables).map(|table| &*table.name).collect();
        for table in self.batches.iter().flat_map(|batch| &batch.tables) {
            names.insert(&table.name);
            for (_, role, _) in &table.fields {
                if let Role::Link { table, .. } = role {
                    names.insert(table);
                }
            }
        }
        names
    }
}

/// The bytes of the segment that results from applying the batches in order. Equal inputs give equal bytes.
///
/// A deletion removes what earlier batches and its own batch say of the object, links to it included. A link to an
/// object that does not exist creates it.
pub fn merge(old: Option<&Segment>, batches: &[Batch]) -> Result<Vec<u8>> {
    let inputs = Inputs { old, batches };
    let names = inputs.table_names().into_par_iter();
    let objects: BTreeMap<&str, Objects> =
        names.map(|name| Ok((name, Objects::resolve(&inputs, name)?))).collect::<Result<_>>()?;
    let filled = objects.par_iter().filter(|(_, objects)| objects.rows() > 0);
    let (tables, links) = rayon::join(
        || filled.map(|(name, objects)| merge_table(&inputs, name, objects)).collect::<Result<_>>(),
        || links::merge(&inputs, &objects),
    );
    Contents { tables: tables?, links: links? }.write()
}

fn merge_table(inputs: &Inputs<'_>, name: &str, objects: &Objects) -> Result<TableEntry<Vec<u8>>> {
    let encode_block = |block: usize| {
        let rows = block * ID_BLOCK + 1..=objects.rows().min((block + 1) * ID_BLOCK);
        codec::encode_dictionary(&objects.ids.subset(rows))
    };
    let ids = || match inputs.old.and_then(|old| Some((old, old.table(name)?))) {
        Some((old, table)) if objects.are_unchanged => {
            table.ids.iter().map(|&block| old.read(block)).collect::<Result<_>>()
        }
        _ => (0..objects.rows().div_ceil(ID_BLOCK)).into_par_iter().map(encode_block).collect(),
    };
    let (ids, fields) = rayon::join(ids, || fields::merge(inputs, name, objects));
    Ok(TableEntry { name: name.to_owned(), rows: objects.rows(), ids: ids?, fields: fields? })
}
