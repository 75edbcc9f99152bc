//! Merging a table's scalar fields.

use std::collections::BTreeMap;

use rayon::prelude::*;
use volans_shared::{Kind, Result};

use super::Inputs;
use super::objects::{Objects, Origin};
use crate::batch::Role;
use crate::segment::format::FieldEntry;
use crate::{Coded, Codes, Column, ColumnStatistics, Vector, codec, kernels, unify, with_codes};

/// What one field is merged from.
#[derive(Default)]
struct Sources<'a> {
    old: Option<&'a FieldEntry>,
    changes: Vec<Change<'a>>,
    /// As the latest batch declares it.
    is_set: bool,
    is_array: bool,
}

struct Change<'a> {
    origin: Origin,
    column: &'a Column,
    replaces: bool,
}

pub(super) fn merge(inputs: &Inputs<'_>, table: &str, objects: &Objects) -> Result<Vec<FieldEntry<Vec<u8>>>> {
    let mut fields: BTreeMap<&str, Sources<'_>> = BTreeMap::new();
    for old in inputs.old.and_then(|old| old.table(table)).iter().flat_map(|table| &table.fields) {
        fields.insert(&old.name, Sources { old: Some(old), is_set: old.is_set, ..Sources::default() });
    }
    for (sequence, batch) in inputs.numbered() {
        for (name, role, column) in batch.tables.iter().filter(|own| own.name == table).flat_map(|own| &own.fields) {
            if !matches!(role, Role::Link { .. }) {
                let sources = fields.entry(name).or_default();
                sources.changes.push(Change { origin: Origin::Added(sequence), column, replaces: batch.overwrite });
                (sources.is_set, sources.is_array) = (*role == Role::Set, *role == Role::Array);
            }
        }
    }
    let merged = fields.into_par_iter().map(|(name, sources)| merge_field(inputs, table, name, sources, objects));
    merged.filter_map(Result::transpose).collect()
}

/// `None` if no value is left.
fn merge_field(
    inputs: &Inputs<'_>,
    table: &str,
    name: &str,
    sources: Sources<'_>,
    objects: &Objects,
) -> Result<Option<FieldEntry<Vec<u8>>>> {
    let Sources { old, changes, is_set, is_array } = sources;
    let entry = |statistics, column| Some(FieldEntry { name: name.to_owned(), is_set, statistics, column });
    let old = match inputs.old.zip(old) {
        Some((segment, old)) if changes.is_empty() && objects.are_unchanged => {
            return Ok(entry(old.statistics.clone(), segment.read(old.column)?));
        }
        Some((segment, old)) => Some(segment.decode_column(table, old.column, false)?),
        None => None,
    };
    // Lists that no batch touches move as they are, whether they are sets or arrays.
    let is_array =
        is_array || (changes.is_empty() && old.as_ref().is_some_and(|old| old.vector.offsets.is_some() && !is_set));
    let old = old.as_ref().map(|column| Change { origin: Origin::Old, column, replaces: true });
    let column = combine(&old.into_iter().chain(changes).collect::<Vec<_>>(), is_set, is_array, objects);
    let statistics = ColumnStatistics::of(&column);
    let is_empty = if is_array { column.vector.codes.is_empty() } else { statistics.values == 0 };
    Ok(if is_empty { None } else { entry(statistics, codec::encode_column(&column)?) })
}

fn combine(changes: &[Change<'_>], is_set: bool, is_array: bool, objects: &Objects) -> Column {
    let domains = changes.iter().map(|change| &change.column.domain).filter(|domain| domain.max_code() > 0);
    let widest = domains.map(|domain| domain.kind().unwrap_or(Kind::Text)).reduce(Kind::widest).unwrap_or(Kind::Text);
    let values = changes.iter().map(|change| match change.column.coded() {
        values if values.domain.kind() == Some(widest) => values,
        values => values.widen(widest),
    });
    let (domain, codes) = unify(&values.collect::<Vec<_>>());
    let owners: Vec<Vec<u32>> = changes.iter().map(|change| objects.owners(&change.origin, change.column)).collect();

    let column = if is_array {
        Column::new(domain.clone(), latest_arrays(changes, owners, &codes, domain.max_code(), objects))
    } else if is_set || changes.iter().any(|change| change.column.vector.offsets.is_some()) {
        // Values that were stored as a set stay whole, even if the field is declared single.
        let (owners, codes) = (owners.concat(), Codes::concat(domain.max_code(), &codes));
        let is_kept = kernels::in_range(&owners, 1, u64::MAX);
        let codes = with_codes!(&codes, |codes| kernels::keep(codes, &is_kept).into());
        Column::of_sets(objects.rows(), &owners, Coded { domain, codes })
    } else {
        let runs = changes.iter().zip(&owners).zip(&codes);
        Column::of_singles(
            objects.rows(),
            runs.map(|((change, owners), codes)| (&owners[..], codes, change.replaces)),
            domain,
        )
    };
    // Values that were replaced or deleted must not linger in the dictionary.
    column.with_values(column.coded().compact())
}

/// Gives each object one whole array: the last that replaces, or else the first. `owners` has the new row of each code.
fn latest_arrays(
    changes: &[Change<'_>],
    mut owners: Vec<Vec<u32>>,
    codes: &[Codes<'static>],
    max_code: u64,
    objects: &Objects,
) -> Vector<'static> {
    let mut winners = vec![None; objects.rows() + 1];
    for (at, change) in changes.iter().enumerate() {
        for (row, &object) in objects.moves(&change.origin).iter().enumerate() {
            let winner = &mut winners[object as usize];
            if (change.replaces || winner.is_none()) && change.column.vector.array(row).is_some() {
                *winner = Some((at, row as u32));
            }
        }
    }
    for (at, (change, owners)) in changes.iter().zip(&mut owners).enumerate() {
        for (owner, row) in owners.iter_mut().zip(change.column.vector.owners()) {
            if winners[*owner as usize] != Some((at, row)) {
                *owner = 0;
            }
        }
    }
    let owners = owners.concat();
    let kept = kernels::positions(&kernels::in_range(&owners, 1, u64::MAX));
    let owners = kernels::gather(&owners, &kept);
    Vector::group(objects.rows() + 1, &owners, &Codes::concat(max_code, codes).gather(&kept.into()))
}
