//! A grouping bound to all of its parts. Each key and input has one numbering across them, so that a thread keeps one
//! table of groups whichever parts it reads, and tables merge without a look at any value.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{Coded, Codes, Domain, Rows, TextUnion, Vector};
use volans_shared::plan::Scalar;
use volans_shared::{Collation, Result};

use super::layout::{Input, Layout};
use crate::Budget;
use crate::bind::{Binder, Bound, align_texts};
use crate::run::{self, Node, Predicate};
use crate::scan::{Filtered, Job, Morsel};

/// With more entries than this for each row that is read, dictionaries are cut down to the texts in use before they
/// are united.
const SPARSE_DICTIONARY: u64 = 64;

pub(super) struct BoundParts {
    pub(super) keys: Vec<Numbering>,
    pub(super) inputs: Vec<Numbering>,
    pub(super) parts: Vec<BoundPart>,
    /// A part and some of its rows, for a thread to take.
    pub(super) morsels: Vec<(usize, Range<usize>)>,
    /// About how many rows pass the filter.
    pub(super) expected_rows: usize,
    /// No input has more values than this.
    pub(super) most_rows: usize,
}

pub(super) struct BoundPart {
    filter: Predicate,
    pub(super) keys: Vec<Node>,
    pub(super) inputs: Vec<Node>,
}

/// What the codes of a key or an input stand for.
#[derive(Clone, Debug)]
pub(super) enum Numbering {
    Domain(Domain),
    /// Its codes tell texts apart, and need not ascend with them.
    Texts(Arc<TextUnion>),
}

impl Numbering {
    pub(super) fn max_code(&self) -> u64 {
        match self {
            Self::Domain(domain) => domain.max_code(),
            Self::Texts(union) => union.max_code(),
        }
    }

    pub(super) fn values(&self, codes: Codes<'static>) -> Coded<'static> {
        match self {
            Self::Domain(domain) => Coded { domain: domain.clone(), codes },
            Self::Texts(union) => union.texts(codes),
        }
    }

    pub(super) fn domain(&self) -> Option<&Domain> {
        if let Self::Domain(domain) = self { Some(domain) } else { None }
    }
}

impl BoundParts {
    pub(super) fn new<'a>(layout: &'a Layout, job: &Job<'a>) -> Result<Self> {
        let candidates = job.candidates()?.into_par_iter().with_max_len(1);
        let filtered = candidates.filter_map(|part| job.filtered(part).transpose()).collect::<Result<Vec<_>>>()?;
        let most_rows = filtered.iter().map(|part| part.rows.len()).sum();
        // An estimate costs a part of the filter's time, and a grouping with no keys and few inputs has no use for it.
        let expected_rows = match layout.keys.is_empty() && !layout.has_choice_of_state() {
            true => most_rows,
            false => filtered.par_iter().with_min_len(8).map(|part| part.binder.estimate_needed()).sum(),
        };
        let mut parts: Vec<BoundPart> = filtered
            .iter()
            .map(|part| BoundPart { filter: part.filter.clone(), keys: Vec::new(), inputs: Vec::new() })
            .collect();
        let (mut keys, mut inputs) = (Vec::new(), Vec::new());
        for key in &layout.keys {
            let (numbering, nodes) = number(&filtered, expected_rows, false, |binder| bind_key(binder, key))?;
            parts.iter_mut().zip(nodes).for_each(|(part, node)| part.keys.push(node));
            keys.push(numbering);
        }
        for (at, input) in layout.inputs.iter().enumerate() {
            let bind = |binder: &Binder<'a>| bind_input(binder, input);
            let (numbering, nodes) = number(&filtered, expected_rows, layout.needs_order(at), bind)?;
            parts.iter_mut().zip(nodes).for_each(|(part, node)| part.inputs.push(node));
            inputs.push(numbering);
        }
        let batches = |(at, part): (usize, &Filtered<'_>)| run::batches(part.rows.clone()).map(move |rows| (at, rows));
        let morsels = filtered.iter().enumerate().flat_map(batches).collect();
        Ok(Self { keys, inputs, parts, morsels, expected_rows, most_rows })
    }

    pub(super) fn morsel<'a>(&'a self, at: usize, budget: &'a Budget) -> Morsel<'a> {
        let (part, rows) = self.morsels[at].clone();
        Morsel { part, rows, budget, filter: &self.parts[part].filter }
    }

    pub(super) fn max_key_codes(&self) -> impl Iterator<Item = u64> + Clone {
        self.keys.iter().map(Numbering::max_code)
    }
}

impl BoundPart {
    pub(super) fn select(&self, rows: Range<usize>, budget: &Budget) -> Result<Rows<'static>> {
        self.filter.select(rows, budget)
    }

    pub(super) fn read_keys(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vec<Codes<'_>>> {
        self.keys.iter().map(|key| Ok(key.read(rows, budget)?.codes)).collect()
    }

    pub(super) fn read_inputs(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vec<Vector<'_>>> {
        self.inputs.iter().map(|input| input.read(rows, budget)).collect()
    }
}

fn bind_key<'a>(binder: &Binder<'a>, key: &'a Scalar) -> Result<(Binder<'a>, Bound)> {
    Ok((binder.clone(), binder.single(key)?))
}

fn bind_input<'a>(binder: &Binder<'a>, input: &'a Input) -> Result<(Binder<'a>, Bound)> {
    let filter = binder.filter(&input.filter)?;
    let binder = binder.within(filter.clone());
    // Only the states that a merge reads are lists.
    let Bound { node, domain } =
        if let Scalar::Column(_) = input.of { binder.scalar(&input.of)? } else { binder.single(&input.of)? };
    let bound = match input.is_presence {
        true => Bound {
            node: Node::Constant(1).when(Predicate::and(vec![filter, Predicate::has_value(node)])),
            domain: Domain::Ints(volans_columns::Ints::counting(1)),
        },
        false => Bound { node: node.when(filter), domain },
    };
    Ok((binder, bound))
}

/// Binds something in every part, and numbers its values across them.
fn number<'a>(
    parts: &[Filtered<'a>],
    expected_rows: usize,
    needs_order: bool,
    bind: impl Fn(&Binder<'a>) -> Result<(Binder<'a>, Bound)> + Sync,
) -> Result<(Numbering, Vec<Node>)> {
    let mut bound = parts.par_iter().map(|part| bind(&part.binder)).collect::<Result<Vec<_>>>()?;
    let entries =
        |(_, bound): &(_, Bound)| if let Domain::Text(texts) = &bound.domain { texts.len() as u64 } else { 0 };
    if bound.iter().map(entries).sum::<u64>() > SPARSE_DICTIONARY * (expected_rows as u64 + 256) {
        let shrink =
            |(binder, bound): (Binder<'a>, Bound)| binder.with_needed_texts(bound).map(|bound| (binder, bound));
        bound = bound.into_par_iter().map(shrink).collect::<Result<_>>()?;
    }
    if !needs_order
        && let Some((union, nodes)) = align_texts(&Vec::from_iter(bound.iter().map(|(_, bound)| bound)), |union| union)
    {
        return Ok((Numbering::Texts(Arc::new(union)), nodes));
    }
    let (domain, nodes) = Binder::align(bound.iter().map(|(binder, bound)| (binder, bound.clone())).collect())?;
    let Some((binder, _)) = bound.first().filter(|_| needs_order) else {
        return Ok((Numbering::Domain(domain), nodes));
    };
    // The table from each code to its rank by bytes is made once, for all parts.
    let max_code = domain.max_code() as usize;
    let ranks = binder.collated_codes(domain, Collation::Bytes)?;
    Ok((
        Numbering::Domain(ranks.domain),
        nodes.into_iter().map(|node| node.through(max_code, ranks.node.clone())).collect(),
    ))
}
