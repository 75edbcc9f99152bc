//! Merging links. A link and its inverse are one set of pairs of rows, whichever side a batch wrote them from.

use std::collections::BTreeMap;

use rayon::prelude::*;
use volans_shared::{Error, Result};

use super::Inputs;
use super::objects::{Objects, Origin};
use crate::batch::Role;
use crate::segment::format::{End, LinkEntry};
use crate::{Coded, Column, ColumnStatistics, Domain, Ints, codec, kernels, with_codes};

type Tables<'a> = BTreeMap<&'a str, Objects>;

#[derive(Default)]
struct Sources<'a> {
    old: Option<&'a LinkEntry>,
    /// Each batch's sequence number, the end that it wrote from, and what it wrote.
    changes: Vec<(u32, End, &'a Column)>,
}

/// The pairs of one link so far: `near[i]` leads to `far[i]`.
#[derive(Default)]
struct Pairs {
    near: Vec<u32>,
    far: Vec<u32>,
}

pub(super) fn merge(inputs: &Inputs<'_>, tables: &Tables<'_>) -> Result<Vec<LinkEntry<Vec<u8>>>> {
    let ordered = |a: End, b: End| if a <= b { (a, b) } else { (b, a) };
    let mut links: BTreeMap<(End, End), Sources<'_>> = BTreeMap::new();
    for old in inputs.old.iter().flat_map(|old| &old.contents.links) {
        links.entry(ordered(old.from.clone(), old.to.clone())).or_default().old = Some(old);
    }
    for (sequence, table) in
        inputs.numbered().flat_map(|(sequence, batch)| batch.tables.iter().map(move |table| (sequence, table)))
    {
        for (field, role, column) in &table.fields {
            if let Role::Link { table: target, inverse } = role {
                let from = End { table: table.name.clone(), field: field.clone() };
                let to = End { table: target.clone(), field: inverse.clone() };
                links.entry(ordered(from.clone(), to)).or_default().changes.push((sequence, from, column));
            }
        }
    }
    let merged = links.into_par_iter().map(|((near, far), sources)| merge_link(inputs, tables, near, far, &sources));
    merged.filter_map(Result::transpose).collect()
}

/// `None` if no pair is left.
fn merge_link(
    inputs: &Inputs<'_>,
    tables: &Tables<'_>,
    near: End,
    far: End,
    sources: &Sources<'_>,
) -> Result<Option<LinkEntry<Vec<u8>>>> {
    let objects = |end: &End| tables.get(&*end.table).ok_or_else(|| Error::damaged("a link leads to no table"));
    let (near_objects, far_objects) = (objects(&near)?, objects(&far)?);
    let mut pairs = Pairs::default();
    let mut add = |from: &End, column: &Column, own: Origin, linked: Origin| {
        let (here, there) = if *from == near { (near_objects, far_objects) } else { (far_objects, near_objects) };
        let targets = with_codes!(&column.vector.codes, |codes| kernels::gather(there.moves(&linked), codes));
        let owners = here.owners(&own, column);
        if *from == near {
            pairs.add(&owners, &targets);
        }
        // Both hold for a link that is its own inverse.
        if *from == far {
            pairs.add(&targets, &owners);
        }
    };
    if let Some((segment, old)) = inputs.old.zip(sources.old) {
        if sources.changes.is_empty() && near_objects.are_unchanged && far_objects.are_unchanged {
            let (from, to, statistics) = (old.from.clone(), old.to.clone(), old.statistics.clone());
            let column = segment.read(old.column)?;
            return Ok(Some(LinkEntry { from, to, statistics, is_inverse_single: old.is_inverse_single, column }));
        }
        add(&old.from, &segment.decode_link(old)?, Origin::Old, Origin::Old);
    }
    for (sequence, from, column) in &sources.changes {
        add(from, column, Origin::Added(*sequence), Origin::Linked(*sequence, from.table.clone(), from.field.clone()));
    }
    if pairs.near.is_empty() {
        return Ok(None);
    }
    store(pairs, (near, near_objects.rows()), (far, far_objects.rows())).map(Some)
}

impl Pairs {
    /// Passes over the pairs that have lost an end.
    fn add(&mut self, near: &[u32], far: &[u32]) {
        let mut is_whole = kernels::in_range(near, 1, u64::MAX);
        kernels::and(&mut is_whole, &kernels::in_range(far, 1, u64::MAX));
        let whole = kernels::positions(&is_whole);
        self.near.extend(kernels::gather(near, &whole));
        self.far.extend(kernels::gather(far, &whole));
    }
}

/// Encodes the direction that is a plain array, or the shorter of two such, or else the one with the shorter lists.
fn store(pairs: Pairs, near: (End, usize), far: (End, usize)) -> Result<LinkEntry<Vec<u8>>> {
    let cost = |owners: &[u32], targets: &[u32], rows: usize| match is_function(owners, targets, rows) {
        true => (false, rows),
        false => (true, usize::MAX - rows),
    };
    let (forward, backward) = (cost(&pairs.near, &pairs.far, near.1), cost(&pairs.far, &pairs.near, far.1));
    let (from, to, owners, targets) = match forward <= backward {
        true => (near, far, pairs.near, pairs.far),
        false => (far, near, pairs.far, pairs.near),
    };
    let targets = Coded { domain: Domain::Ints(Ints::counting(to.1 as u64)), codes: targets.into() };
    let column = match forward.min(backward) {
        (false, _) => Column::of_singles(from.1, [(&owners[..], &targets.codes, true)], targets.domain.clone()),
        (true, _) => Column::of_sets(from.1, &owners, targets),
    };
    Ok(LinkEntry {
        from: from.0,
        to: to.0,
        statistics: ColumnStatistics::of(&column),
        is_inverse_single: !forward.max(backward).0,
        column: codec::encode_column(&column)?,
    })
}

/// Whether no owner has two different targets.
fn is_function(owners: &[u32], targets: &[u32], rows: usize) -> bool {
    let mut seen = vec![0; rows + 1];
    owners.iter().zip(targets).all(|(&owner, &target)| {
        let before = std::mem::replace(&mut seen[owner as usize], target);
        before == 0 || before == target
    })
}
