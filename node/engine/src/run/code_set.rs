//! A set of codes, in the form that is quickest to test rows against. It never holds null.

use std::sync::Arc;

use hashbrown::HashSet;
use volans_columns::{Code, Codes, Dictionary, Ints, Zone, kernels, with_codes};
use volans_shared::plan::IntegerSet;

use crate::Matcher;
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
    /// Scattered codes of a domain that is too large for a table, in both forms.
    Hashed(Arc<(Spans, HashSet<u64>)>),
    /// The codes of a domain whose numbers are in a bitmap.
    Bitmap(Arc<IntegerSet>, Ints),
    /// The texts that pass, each tested when a row has it. It is for few rows and a large dictionary.
    Tested(Arc<Dictionary>, Arc<Matcher>),
}

impl CodeSet {
    pub(crate) fn of_spans(spans: Spans, max_code: u64) -> Self {
        if spans.0.len() <= MOST_COMPARED {
            return Self::Spans(spans);
        }
        if max_code > LARGEST_TABLE {
            if spans.0.iter().any(|span| span.end - span.start > 16) {
                return Self::Spans(spans);
            }
            let codes = spans.0.iter().cloned().flatten().collect();
            return Self::Hashed(Arc::new((spans, codes)));
        }
        let mut table = vec![false; max_code as usize + 1];
        spans.0.into_iter().for_each(|span| table[span.start as usize..span.end as usize].fill(true));
        Self::Table(Arc::new(table))
    }

    /// `None` unless testing the bits of a bitmap beats both making a table and comparing with a few codes.
    pub(crate) fn of_bitmap(set: &Arc<IntegerSet>, ints: Ints) -> Option<Self> {
        let has_many = || set.within(ints.base..=ints.number(ints.len)).nth(MOST_COMPARED).is_some();
        let suits = matches!(**set, IntegerSet::Bitmap { .. }) && ints.len > 1 << 12 && has_many();
        suits.then(|| Self::Bitmap(set.clone(), ints))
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

    /// Whether all rows of a block are hits or none is, if its zone tells.
    pub(crate) fn decide_by_zone(&self, zone: Zone) -> Option<bool> {
        let spans = match self {
            Self::Spans(Spans(spans)) => spans,
            Self::Hashed(both) => &both.0.0,
            Self::Bitmap(..) | Self::Tested(..) if zone.most == 0 => return Some(false),
            Self::Bitmap(set, ints) => {
                return set.within(ints.number(zone.least)..=ints.number(zone.most)).next().is_none().then_some(false);
            }
            Self::Tested(..) => return None,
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
            Self::Spans(spans) => codes.iter().map(|code| spans.contains(code.wide())).collect(),
            Self::Hashed(both) => codes.iter().map(|code| both.1.contains(&code.wide())).collect(),
            Self::Bitmap(set, ints) => match &**set {
                IntegerSet::Bitmap { first, bits } => {
                    let offset_of_null = ints.number(0).wrapping_sub(*first) as u64;
                    kernels::in_bitmap(codes, ints.step, offset_of_null, bits)
                }
                set => codes.iter().map(|&code| code != C::NULL && set.contains(ints.number(code.wide()))).collect(),
            },
            Self::Tested(texts, matcher) => {
                // The texts lie all over the dictionary. A loop that does nothing but fetch them waits for many at once.
                let texts: Vec<&str> = codes.iter().map(|code| texts.get(code.index().max(1))).collect();
                std::hint::black_box(texts.iter().fold(0, |bytes, text| {
                    bytes ^ text.bytes().next().unwrap_or(0) ^ text.bytes().next_back().unwrap_or(0)
                }));
                codes.iter().zip(texts).map(|(&code, text)| code != C::NULL && matcher.passes_text(text)).collect()
            }
        }
    }
}
