//! A set of codes, in the form that is quickest to test rows against. It never holds null.

use std::sync::Arc;

use volans_columns::{Code, Codes, Zone, kernels, with_codes};

use crate::matching::Spans;

/// Up to this many ranges, comparing a vector of codes to each beats looking each code up.
const MOST_COMPARED: usize = 4;
/// Beyond this many codes, a table would not pay for its making.
const LARGEST_TABLE: u64 = 1 << 26;

#[derive(Clone, Debug)]
pub(crate) enum CodeSet {
    Spans(Spans),
    /// Has a place for every code of the domain.
    Table(Arc<Vec<bool>>),
}

impl CodeSet {
    pub(crate) fn of_spans(spans: Spans, max_code: u64) -> Self {
        if spans.0.len() <= MOST_COMPARED || max_code > LARGEST_TABLE {
            return Self::Spans(spans);
        }
        let mut table = vec![false; max_code as usize + 1];
        spans.0.into_iter().for_each(|span| table[span.start as usize..span.end as usize].fill(true));
        Self::Table(Arc::new(table))
    }

    pub(crate) fn of_table(mut table: Vec<bool>) -> Self {
        table[0] = false;
        match kernels::count(&table) {
            few @ ..=MOST_COMPARED => {
                let codes = (0..).zip(table).filter(|(_, is_in)| *is_in).take(few);
                Self::Spans(Spans::new(codes.map(|(code, _)| code..code + 1).collect()))
            }
            all if all == table.len() - 1 => Self::everything(),
            _ => Self::Table(Arc::new(table)),
        }
    }

    pub(crate) fn everything() -> Self {
        Self::Spans(Spans::one(1..u64::MAX))
    }

    pub(crate) fn is_empty(&self) -> bool {
        matches!(self, Self::Spans(spans) if spans.0.is_empty())
    }

    pub(crate) fn is_compared(&self) -> bool {
        matches!(self, Self::Spans(spans) if spans.0.len() <= MOST_COMPARED)
    }

    pub(crate) fn contains(&self, code: u64) -> bool {
        match self {
            Self::Spans(Spans(spans)) => {
                spans.get(spans.partition_point(|span| span.end <= code)).is_some_and(|span| span.start <= code)
            }
            Self::Table(table) => table[code as usize],
        }
    }

    /// Whether all rows of a block are hits or none is, if its zone tells.
    pub(crate) fn judge(&self, zone: Zone) -> Option<bool> {
        let spans = match self {
            Self::Spans(Spans(spans)) => spans,
            Self::Table(table) => {
                let flags =
                    Some(&table[zone.least as usize..=zone.most as usize]).filter(|flags| flags.len() <= 1024)?;
                let hits = kernels::count(flags);
                return (hits == 0 || (hits == flags.len() && zone.is_full)).then_some(hits > 0);
            }
        };
        match spans.get(spans.partition_point(|span| span.end <= zone.least)) {
            Some(span) if span.start <= zone.least && zone.most < span.end && zone.is_full => Some(true),
            Some(span) if span.start <= zone.most => None,
            _ => Some(false),
        }
    }

    pub(crate) fn hits(&self, codes: &Codes<'_>) -> Vec<bool> {
        with_codes!(codes, |codes| self.hits_among(codes))
    }

    fn hits_among<C: Code>(&self, codes: &[C]) -> Vec<bool> {
        match self {
            Self::Table(table) => kernels::gather(table, codes),
            Self::Spans(Spans(spans)) if self.is_compared() => {
                let masks = spans.iter().map(|span| kernels::in_range(codes, span.start, span.end - 1));
                let either = |mut hits: Vec<bool>, more: Vec<bool>| {
                    kernels::or(&mut hits, &more);
                    hits
                };
                masks.reduce(either).unwrap_or_else(|| vec![false; codes.len()])
            }
            Self::Spans(_) => codes.iter().map(|code| self.contains(code.wide())).collect(),
        }
    }
}
