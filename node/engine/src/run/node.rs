//! Bound expressions.

use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{Code, Codes, Column, Rescaling, Rows, Vector, Zone, kernels, with_codes};
use volans_shared::Result;

use super::{Choice, Closure, Computed, Division, Mask, Predicate, blocks};
use crate::Budget;

/// Gives rows their codes. No node gives row 0 any.
#[derive(Clone, Debug)]
pub(crate) enum Node {
    Empty,
    /// Each row's own number.
    Row,
    Column(Arc<Column>),
    /// `then`, with the codes of `first` as its rows, of which there are `middle`. This is a link, and equally a
    /// look-up table that maps each code to others.
    Through {
        first: Box<Node>,
        middle: usize,
        then: Box<Node>,
    },
    When(Box<Predicate>, Box<Node>),
    Union(Vec<Node>),
    /// Each row's first value.
    First(Box<Node>),
    /// Each row's values as a list, be there only one.
    Lists(Box<Node>),
    /// This code for every row.
    Constant(u64),
    /// Code 2 for the rows that pass, and 1 for the others.
    Flags(Box<Predicate>),
    Rescale(Box<Node>, Rescaling),
    /// Maps each code to its entry in a table, which leaves null as it is.
    Recode(Box<Node>, Arc<Codes<'static>>),
    Divide(Box<Node>, Division),
    /// Counts codes round from 1 to the divisor.
    Wrap(Box<Node>, Division),
    /// One more than the number of values.
    Count(Box<Node>),
    Closure(Closure),
    Computed(Computed),
    Choice(Arc<Choice>),
}

impl Node {
    pub(crate) fn through(self, middle: usize, then: Self) -> Self {
        match (self, then) {
            (Self::Empty, _) | (_, Self::Empty) => Self::Empty,
            (Self::Row, only) | (only, Self::Row) => only,
            (first, then) => Self::Through { first: Box::new(first), middle, then: Box::new(then) },
        }
    }

    pub(crate) fn when(self, predicate: Predicate) -> Self {
        match (predicate, self) {
            (Predicate::Const(false), _) | (_, Self::Empty) => Self::Empty,
            (Predicate::Const(true), node) => node,
            (predicate, node) => Self::When(Box::new(predicate), Box::new(node)),
        }
    }

    pub(crate) fn union(mut nodes: Vec<Self>) -> Self {
        nodes.retain(|node| !matches!(node, Self::Empty));
        if nodes.len() > 1 { Self::Union(nodes) } else { nodes.pop().unwrap_or(Self::Empty) }
    }

    pub(crate) fn first(self) -> Self {
        if self.is_single() { self } else { Self::First(Box::new(self)) }
    }

    pub(crate) fn lists(self) -> Self {
        if self.is_single() { Self::Lists(Box::new(self)) } else { self }
    }

    pub(crate) fn rescaled(self, rescaling: Rescaling) -> Self {
        match self {
            Self::Constant(code) => Self::Constant(rescaling.code(code)),
            node if rescaling.is_identity() => node,
            node => Self::Rescale(Box::new(node), rescaling),
        }
    }

    pub(crate) fn recoded(self, table: Arc<Codes<'static>>) -> Self {
        match self {
            Self::Constant(code) if table.get(code as usize) == 0 => Self::Empty,
            Self::Constant(code) => Self::Constant(table.get(code as usize)),
            node => Self::Recode(Box::new(node), table),
        }
    }

    /// Whether its vectors have one code a row.
    pub(crate) fn is_single(&self) -> bool {
        match self {
            Self::Empty | Self::Row | Self::First(_) | Self::Constant(_) | Self::Flags(_) | Self::Count(_) => true,
            Self::Computed(_) | Self::Choice(_) => true,
            Self::Column(column) => column.vector.offsets.is_none(),
            Self::Through { first, then, .. } => first.is_single() && then.is_single(),
            Self::When(_, node)
            | Self::Divide(node, _)
            | Self::Wrap(node, _)
            | Self::Rescale(node, _)
            | Self::Recode(node, _) => node.is_single(),
            Self::Union(_) | Self::Closure(_) | Self::Lists(_) => false,
        }
    }

    /// Whether some row's values could make it fail, as by overflowing.
    pub(crate) fn can_fail(&self) -> bool {
        match self {
            Self::Empty | Self::Row | Self::Column(_) | Self::Constant(_) | Self::Closure(_) => false,
            Self::Computed(computed) => computed.can_fail(),
            Self::Choice(choice) => choice.can_fail(),
            Self::Flags(predicate) => predicate.can_fail(),
            Self::When(predicate, node) => predicate.can_fail() || node.can_fail(),
            Self::Through { first, then, .. } => first.can_fail() || then.can_fail(),
            Self::Union(nodes) => nodes.iter().any(Self::can_fail),
            Self::First(node) | Self::Lists(node) | Self::Count(node) => node.can_fail(),
            Self::Divide(node, _) | Self::Wrap(node, _) | Self::Rescale(node, _) | Self::Recode(node, _) => {
                node.can_fail()
            }
        }
    }

    /// Bounds on the codes of a block of rows, if they are known without reading it.
    pub(crate) fn zone(&self, rows: &Rows<'_>) -> Option<Zone> {
        /// A look-up table is searched over at most this many codes.
        const WIDEST: u64 = 512;
        match (self, rows) {
            (Self::Column(column), Rows::Range(range)) => column.zone(range),
            (Self::Divide(node, division), _) => {
                let zone = node.zone(rows)?;
                Some(Zone { least: division.apply(zone.least), most: division.apply(zone.most), ..zone })
            }
            (&Self::Constant(code), Rows::Range(range)) if range.start > 0 => {
                Some(Zone { least: code, most: code, is_full: true })
            }
            (Self::Rescale(node, rescaling), _) => {
                let zone = node.zone(rows)?;
                Some(Zone { least: rescaling.code(zone.least), most: rescaling.code(zone.most), ..zone })
            }
            (Self::Recode(node, table), _) => {
                let zone = node.zone(rows).filter(|zone| zone.least == zone.most)?;
                let code = table.get(zone.most as usize);
                Some(Zone { least: code, most: code, is_full: zone.is_full && code != 0 })
            }
            (Self::Through { first, then, .. }, _) => {
                let Self::Column(table) = &**then else { return None };
                let near = first.zone(rows).filter(|zone| zone.most - zone.least < WIDEST)?;
                let far = table.measure(near.least as usize..near.most as usize + 1);
                Some(Zone { is_full: near.is_full && far.is_full, ..far })
            }
            _ => None,
        }
    }

    pub(crate) fn read(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vector<'_>> {
        Ok(match self {
            Self::Empty => Vector::single(Codes::nulls(rows.len())),
            Self::Row => Vector::single(rows.to_codes()),
            Self::Column(column) => column.vector.read(rows)?,
            Self::Through { first, then, .. } => {
                let near = first.read(rows, budget)?;
                near.flatten(then.read(&Rows::List(near.codes.borrowed()), budget)?)
            }
            Self::When(predicate, node) => match predicate.test(rows, budget)? {
                Mask::Uniform(true) => node.read(rows, budget)?,
                Mask::Uniform(false) => Vector::single(Codes::nulls(rows.len())),
                Mask::Mixed(mask) if node.is_single() => Vector::single(node.read_where(rows, &mask, budget)?),
                Mask::Mixed(mask) => node.read(&Rows::List(keep(&rows.to_codes(), &mask)), budget)?,
            },
            Self::Union(nodes) => {
                let parts = nodes.iter().map(|node| node.read(rows, budget)).collect::<Result<Vec<_>>>()?;
                let owners: Vec<u32> = parts.iter().flat_map(Vector::owners).collect();
                let codes: Vec<Codes<'_>> = parts.iter().map(|part| part.codes.borrowed()).collect();
                let max = codes.iter().map(|codes| with_codes!(codes, |codes| kernels::max(codes))).max();
                Vector::group(rows.len(), &owners, &Codes::concat(max.unwrap_or(0), &codes))
            }
            Self::First(node) => Vector::single(node.read(rows, budget)?.firsts()),
            Self::Lists(node) => node.read(rows, budget)?.without_nulls(),
            &Self::Constant(code) => {
                outside_row_zero(rows, |rows| Ok(Codes::collect(code, std::iter::repeat_n(code, rows.len()))))?
            }
            Self::Flags(predicate) => outside_row_zero(rows, |rows| {
                let flags = predicate.test(rows, budget)?.into_flags(rows.len());
                Ok(kernels::map(&flags, |flag| 1 + u8::from(flag)).into())
            })?,
            Self::Rescale(node, rescaling) => {
                let Vector { offsets, codes } = node.read(rows, budget)?;
                Vector { offsets, codes: rescaling.apply(&codes) }
            }
            Self::Recode(node, table) => {
                let Vector { offsets, codes } = node.read(rows, budget)?;
                Vector { offsets, codes: table.gather(&codes) }
            }
            Self::Divide(node, division) => {
                let Vector { offsets, codes } = node.read(rows, budget)?;
                Vector { offsets, codes: with_codes!(&codes, |codes| division.apply_all(codes)) }
            }
            Self::Wrap(node, division) => {
                let Vector { offsets, codes } = node.read(rows, budget)?;
                Vector { offsets, codes: with_codes!(&codes, |codes| division.wrap_all(codes)) }
            }
            Self::Count(node) => outside_row_zero(rows, |rows| {
                Ok(kernels::map(&node.read(rows, budget)?.counts(), |count| count + 1).into())
            })?,
            Self::Computed(computed) => outside_row_zero(rows, |rows| computed.read(rows, budget))?,
            Self::Choice(choice) => outside_row_zero(rows, |rows| choice.read(rows, budget))?,
            Self::Closure(closure) => closure.forward(&rows.to_codes().to_u32(), budget)?,
        })
    }

    /// The one code of each row of the mask, and null for the others, on which it never fails.
    pub(super) fn read_where(&self, rows: &Rows<'_>, mask: &[bool], budget: &Budget) -> Result<Codes<'static>> {
        if is_worth_reading_whole(rows, mask, self.can_fail())
            && let Ok(whole) = self.read(rows, budget)
        {
            return Ok(keep(&whole.codes, mask));
        }
        let positions = kernels::positions(mask);
        Ok(spread(&self.read(&rows.pick(positions.clone()), budget)?.codes, &positions, rows.len()))
    }

    /// The codes of rows `0..=rows`, none above `max_code`.
    pub(crate) fn read_all(&self, rows: usize, max_code: u64, budget: &Budget) -> Result<Vector<'static>> {
        let read = |block| {
            budget.check()?;
            let vector = self.read(&Rows::Range(block), budget)?;
            // Twice, for the copy that joins the blocks.
            Ok((budget.reserve(2 * vector.bytes())?, vector))
        };
        let blocks: Vec<_> = blocks(0..rows + 1).collect();
        let (_reserved, parts): (Vec<_>, Vec<_>) = blocks.into_par_iter().map(read).collect::<Result<_>>()?;
        Vector::concat(max_code, &parts)
    }
}

fn keep(codes: &Codes<'_>, mask: &[bool]) -> Codes<'static> {
    with_codes!(codes, |codes| kernels::keep(codes, mask).into())
}

/// Whether to try all rows first, though only those of the mask are wanted. Picking rows out costs more than reading
/// a few too many. If one of the others fails, the wanted ones are read again by themselves. That happens only for a
/// whole block, or nested conditions would take exponential time to fail.
pub(super) fn is_worth_reading_whole(rows: &Rows<'_>, mask: &[bool], can_fail: bool) -> bool {
    (!can_fail || matches!(rows, Rows::Range(_))) && kernels::count(mask) * 8 >= mask.len()
}

/// `len` codes, which are null except at `positions`.
fn spread(codes: &Codes<'_>, positions: &[u32], len: usize) -> Codes<'static> {
    with_codes!(codes, |codes| {
        let mut all = vec![Code::NULL; len];
        positions.iter().zip(codes).for_each(|(&at, &code)| all[at as usize] = code);
        Codes::from(all)
    })
}

/// What `read` gives the rows, without asking it about row 0.
fn outside_row_zero(
    rows: &Rows<'_>,
    read: impl FnOnce(&Rows<'_>) -> Result<Codes<'static>>,
) -> Result<Vector<'static>> {
    let has_row_zero = match rows {
        Rows::Range(range) => range.contains(&0),
        Rows::List(rows) => with_codes!(rows, |rows| kernels::count_values(rows) < rows.len()),
    };
    if !has_row_zero {
        return read(rows).map(Vector::single);
    }
    let others = kernels::positions(&with_codes!(rows.to_codes(), |rows| kernels::in_range(rows, 1, u64::MAX)));
    Ok(Vector::single(spread(&read(&rows.pick(others.clone()))?, &others, rows.len())))
}
