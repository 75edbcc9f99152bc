//! A grouping bound to all of its parts.
//!
//! All parts are bound before any row is read, since the [numberings](super::numbering) depend on all of their domains.
//! A bound part keeps its columns in memory. So those that pass the limit are let go, and bound again in their turn.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use volans_columns::{Codes, Domain, Ints, Rows, Vector};
use volans_shared::Result;
use volans_shared::plan::Scalar;

use super::layout::{Input, Layout, State};
use super::numbering::{Numbering, Renumbering};
use crate::bind::{Binder, Bound};
use crate::run::{self, Node, Predicate};
use crate::scan::{Filtered, Job, Morsel};
use crate::slots::combinations;
use crate::{Budget, misfit};

/// Arrays with a place for so many values are cheap to clear and to scan, however few rows there are.
pub(super) const FEW_VALUES: u64 = 1 << 14;
/// With more entries than this for each row that is read, a dictionary is cut down to the texts in use.
const SPARSE_DICTIONARY: usize = 64;

pub(super) struct BoundParts {
    pub(super) keys: Vec<Numbering>,
    pub(super) inputs: Vec<Numbering>,
    /// About how many rows pass the filter.
    pub(super) expected_rows: usize,
    /// No more rows than this do.
    pub(super) most_rows: usize,
    /// Of the keys and then the inputs, as is `are_listed`.
    renumberings: Vec<Renumbering>,
    /// Whether the parts' domains differ in kind, so that each must list its values.
    are_listed: Vec<bool>,
    kept: Wave,
    let_go: Vec<Postponed>,
}

/// Some parts that are bound at the same time.
pub(super) struct Wave {
    parts: Vec<BoundPart>,
    /// A part and some of its rows, for a thread to take.
    morsels: Vec<(usize, Range<usize>)>,
}

pub(super) struct BoundPart {
    /// Among the job's parts.
    position: usize,
    filter: Predicate,
    rows: Range<usize>,
    pub(super) keys: Vec<Node>,
    pub(super) inputs: Vec<Node>,
}

struct Postponed {
    position: usize,
    /// Among the parts that were renumbered.
    number: usize,
    bytes: usize,
}

/// What binding a part has shown, before its codes are renumbered.
struct Survey {
    position: usize,
    part: Option<BoundPart>,
    domains: Vec<Domain>,
    expected_rows: usize,
    most_rows: usize,
    bytes: usize,
}

impl BoundParts {
    pub(super) fn new<'a>(layout: &'a Layout, job: &Job<'a>) -> Result<Self> {
        let (candidates, keys) = (job.candidates()?, layout.keys.len());
        let mut are_listed = vec![false; keys + layout.inputs.len()];
        let (surveys, renumberings) = loop {
            let held = AtomicUsize::new(0);
            let survey = |&position: &usize| {
                let mut survey = Survey::new(layout, job, position, &are_listed).transpose()?;
                if let Ok(Survey { part, bytes, .. }) = &mut survey {
                    part.take_if(|_| held.fetch_add(*bytes, Ordering::Relaxed) > job.budget.limit());
                }
                Some(survey)
            };
            let surveys = candidates.par_iter().with_max_len(1).filter_map(survey).collect::<Result<Vec<_>>>()?;
            let renumber = |(at, &is_listed): (usize, &bool)| {
                let domains: Vec<Domain> = surveys.iter().map(|survey| survey.domains[at].clone()).collect();
                Renumbering::new(&domains, is_listed, at >= keys && layout.needs_order(at - keys))
            };
            let renumberings: Vec<Option<Renumbering>> = are_listed.iter().enumerate().map(renumber).collect();
            if renumberings.iter().all(Option::is_some) {
                break (surveys, renumberings.into_iter().flatten().collect::<Vec<_>>());
            }
            are_listed.iter_mut().zip(renumberings).for_each(|(is_listed, found)| *is_listed |= found.is_none());
        };
        let expected_rows = surveys.iter().map(|survey| survey.expected_rows).sum();
        let most_rows = surveys.iter().map(|survey| survey.most_rows).sum();
        let (mut kept, mut let_go) = (Vec::new(), Vec::new());
        for (number, Survey { position, part, bytes, .. }) in surveys.into_iter().enumerate() {
            match part {
                Some(part) => kept.push(part.renumbered(number, &renumberings)),
                None => let_go.push(Postponed { position, number, bytes }),
            }
        }
        let mut numberings: Vec<Numbering> = renumberings.iter().map(|column| column.numbering.clone()).collect();
        let (inputs, kept) = (numberings.split_off(keys), Wave::new(kept));
        Ok(Self { keys: numberings, inputs, expected_rows, most_rows, renumberings, are_listed, kept, let_go })
    }

    /// Visits all parts, some at a time, until `visit` returns false. Returns whether it never did.
    pub(super) fn for_each_wave<'a>(
        &self,
        layout: &'a Layout,
        job: &Job<'a>,
        mut visit: impl FnMut(&Wave) -> Result<bool>,
    ) -> Result<bool> {
        let bind = |part: &Postponed| {
            let bound = Survey::new(layout, job, part.position, &self.are_listed)?.and_then(|survey| survey.part);
            Ok(bound.ok_or_else(misfit)?.renumbered(part.number, &self.renumberings))
        };
        let largest = self.let_go.iter().map(|part| part.bytes).max().unwrap_or(0);
        let at_once = (job.budget.limit() / 2 / largest.max(1)).clamp(1, 2 * rayon::current_num_threads());
        let mut goes_on = visit(&self.kept)?;
        for parts in self.let_go.chunks(at_once) {
            goes_on = goes_on && visit(&Wave::new(parts.par_iter().map(bind).collect::<Result<_>>()?))?;
        }
        Ok(goes_on)
    }

    pub(super) fn max_key_codes(&self) -> impl Iterator<Item = u64> + Clone {
        self.keys.iter().map(Numbering::max_code)
    }

    /// How many threads have enough to do.
    pub(super) fn threads(&self) -> usize {
        rayon::current_num_threads().min(self.most_rows.div_ceil(run::BATCH_ROWS)).max(1)
    }
}

impl Wave {
    fn new(parts: Vec<BoundPart>) -> Self {
        let batches = |(at, part): (usize, &BoundPart)| run::batches(part.rows.clone()).map(move |rows| (at, rows));
        Self { morsels: parts.iter().enumerate().flat_map(batches).collect(), parts }
    }

    pub(super) fn morsels(&self) -> usize {
        self.morsels.len()
    }

    pub(super) fn morsel<'a>(&'a self, at: usize, budget: &'a Budget) -> (&'a BoundPart, Morsel<'a>) {
        let (part, rows) = self.morsels[at].clone();
        let part = &self.parts[part];
        (part, Morsel { part: part.position, rows, budget, filter: &part.filter })
    }

    /// Shares the morsels out among the workers, each on a thread, until `add` returns false for one. Returns whether it
    /// never did.
    pub(super) fn share<W: Send>(
        &self,
        workers: &mut [W],
        budget: &Budget,
        add: impl Fn(&mut W, &BoundPart, Morsel<'_>) -> Result<bool> + Sync,
    ) -> Result<bool> {
        let next = AtomicUsize::new(0);
        let work = |worker: &mut W| loop {
            let at = next.fetch_add(1, Ordering::Relaxed);
            if at >= self.morsels() {
                return Ok(true);
            }
            let (part, morsel) = self.morsel(at, budget);
            let goes_on = add(worker, part, morsel);
            if goes_on != Ok(true) {
                next.store(self.morsels(), Ordering::Relaxed);
                return goes_on;
            }
        };
        workers.par_iter_mut().map(work).try_reduce(|| true, |a, b| Ok(a && b))
    }
}

impl BoundPart {
    fn renumbered(mut self, number: usize, renumberings: &[Renumbering]) -> Self {
        for (node, renumbering) in self.keys.iter_mut().chain(&mut self.inputs).zip(renumberings) {
            *node = renumbering.apply(number, std::mem::replace(node, Node::Empty));
        }
        self
    }

    pub(super) fn read_keys(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vec<Codes<'_>>> {
        self.keys.iter().map(|key| Ok(key.read(rows, budget)?.codes)).collect()
    }

    pub(super) fn read_inputs(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vec<Vector<'_>>> {
        self.inputs.iter().map(|input| input.read(rows, budget)).collect()
    }
}

impl Survey {
    /// `None` if no row of the part can pass the filter. It gives the same each time.
    fn new<'a>(layout: &'a Layout, job: &Job<'a>, position: usize, are_listed: &[bool]) -> Result<Option<Self>> {
        let Some(Filtered { binder, filter, rows }) = job.filtered(position)? else { return Ok(None) };
        let keys = layout.keys.iter().map(|key| Ok((binder.clone(), binder.single(key)?)));
        let bound =
            keys.chain(layout.inputs.iter().map(|input| bind_input(&binder, input))).collect::<Result<Vec<_>>>()?;
        // An estimate costs a part of the filter's time, and it matters only where many values must be told apart.
        let is_told_apart = |at: usize, bound: &Bound| {
            let input = at.checked_sub(layout.keys.len());
            matches!(bound.domain, Domain::Text(_))
                || input.is_none_or(|input| layout.states.contains(&State::Distinct(input)))
        };
        let told_apart = bound.iter().enumerate().filter(|(at, (_, bound))| is_told_apart(*at, bound));
        let has_many_values = combinations(told_apart.map(|(_, (_, bound))| bound.domain.max_code())) > FEW_VALUES;
        let expected_rows = if has_many_values { binder.estimate_needed() } else { rows.len() };
        let settle = |((binder, bound), &is_listed): ((Binder<'a>, Bound), &bool)| match &bound.domain {
            Domain::Text(texts) if texts.len() > SPARSE_DICTIONARY * (expected_rows + 64) => {
                binder.with_needed_texts(bound)
            }
            _ if is_listed => binder.listed(bound),
            _ => Ok(bound),
        };
        let bound = bound.into_iter().zip(are_listed).map(settle).collect::<Result<Vec<_>>>()?;
        let domains = bound.iter().map(Bound::domain_in_use).collect();
        let mut keys: Vec<Node> = bound.into_iter().map(|bound| bound.node).collect();
        let (inputs, most_rows) = (keys.split_off(layout.keys.len()), rows.len());
        let part = Some(BoundPart { position, filter, rows, keys, inputs });
        Ok(Some(Self { position, part, domains, expected_rows, most_rows, bytes: binder.pinned_bytes() }))
    }
}

/// With the binder for the rows that it is read for.
fn bind_input<'a>(binder: &Binder<'a>, input: &'a Input) -> Result<(Binder<'a>, Bound)> {
    let filter = binder.filter(&input.filter)?;
    let binder = binder.within(filter.clone());
    // Only the states that a merge reads are lists.
    let Bound { node, domain } =
        if let Scalar::Column(_) = input.of { binder.scalar(&input.of)? } else { binder.single(&input.of)? };
    let bound = match input.is_presence {
        true => Bound {
            node: Node::Constant(1).when(Predicate::and(vec![filter, Predicate::has_value(node)])),
            domain: Domain::Ints(Ints::counting(1)),
        },
        false => Bound { node: node.when(filter), domain },
    };
    Ok((binder, bound))
}
