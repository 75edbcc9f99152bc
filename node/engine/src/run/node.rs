//! Bound expressions.

use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::kernels::{self, Quotient};
use volans_columns::{Code, Codes, Column, Rows, Vector, Zone, with_codes};
use volans_shared::Result;

use super::{Arithmetic, Closure, Mask, Predicate, blocks};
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
    /// Of a node with at most one value a row: this code where it has none.
    Fallback(Box<Node>, u32),
    Divide(Box<Node>, Division),
    /// One more than the number of values.
    Count(Box<Node>),
    Closure(Closure),
    Arithmetic(Box<Arithmetic>),
}

/// Maps code `c`, which is at most `max`, to `(c - 1 + shift) / divisor + 1`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Division {
    pub(crate) max: u64,
    pub(crate) shift: u64,
    pub(crate) divisor: u64,
}

impl Division {
    pub(crate) fn apply(self, code: u64) -> u64 {
        if code == 0 { 0 } else { (code - 1 + self.shift) / self.divisor + 1 }
    }

    fn apply_all<C: Code>(self, codes: &[C]) -> Codes<'static> {
        match Quotient::new(self.max, self.shift, self.divisor) {
            Some(quotient) => kernels::divide(codes, quotient).into(),
            None => Codes::collect(self.apply(self.max), codes.iter().map(|code| self.apply(code.wide()))),
        }
    }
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

    /// Whether its vectors have one code a row.
    pub(crate) fn is_single(&self) -> bool {
        match self {
            Self::Empty | Self::Row | Self::First(_) | Self::Fallback(..) | Self::Count(_) | Self::Arithmetic(_) => {
                true
            }
            Self::Column(column) => column.vector.offsets.is_none(),
            Self::Through { first, then, .. } => first.is_single() && then.is_single(),
            Self::When(_, node) | Self::Divide(node, _) => node.is_single(),
            Self::Union(_) | Self::Closure(_) => false,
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
                Mask::Mixed(mask) if node.is_single() => Vector::single(keep(&node.read(rows, budget)?.codes, &mask)),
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
            Self::Fallback(node, code) => {
                let mut codes = node.read(rows, budget)?.codes.to_u32().into_owned();
                codes.iter_mut().for_each(|held| *held = if *held == 0 { *code } else { *held });
                Vector::single(outside_row_zero(codes, rows))
            }
            Self::Divide(node, division) => {
                let Vector { offsets, codes } = node.read(rows, budget)?;
                Vector { offsets, codes: with_codes!(&codes, |codes| division.apply_all(codes)) }
            }
            Self::Count(node) => {
                let mut counts = node.read(rows, budget)?.counts();
                counts.iter_mut().for_each(|count| *count += 1);
                Vector::single(outside_row_zero(counts, rows))
            }
            Self::Arithmetic(arithmetic) => Vector::single(arithmetic.read(rows, budget)?),
            Self::Closure(closure) => closure.forward(&rows.to_codes().to_u32(), budget)?,
        })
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

fn outside_row_zero(codes: Vec<u32>, rows: &Rows<'_>) -> Vec<u32> {
    match rows {
        Rows::Range(range) if range.start > 0 => codes,
        _ => kernels::keep(&codes, &with_codes!(rows.to_codes(), |rows| kernels::in_range(rows, 1, u64::MAX))),
    }
}
