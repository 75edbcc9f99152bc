//! Codes together with their domain, and how those of different domains are brought into one.
//!
//! This one operation joins batches into a segment, and partial results into an answer.

use std::sync::Arc;

use hashbrown::HashMap;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_shared::{Collation, Value};

use crate::domain::gcd;
use crate::spread::lists_at_once;
use crate::{Code, Codes, Dictionary, Domain, Ints, TextUnion, kernels, with_codes, with_width};

/// Values, as codes and what they stand for.
#[derive(Clone, Debug, Deserialize)]
pub struct Coded<'a> {
    pub domain: Domain,
    pub codes: Codes<'a>,
}

/// Only the values in use are written, so that a few codes never drag a whole dictionary to a peer.
impl Serialize for Coded<'_> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Coded { domain, codes } = self.compact();
        (domain, codes).serialize(out)
    }
}

impl Default for Coded<'_> {
    fn default() -> Self {
        Self { domain: Domain::EMPTY, codes: Codes::default() }
    }
}

impl Coded<'_> {
    pub fn value(&self, at: usize) -> Value {
        self.domain.value(self.codes.get(at))
    }

    pub fn borrowed(&self) -> Coded<'_> {
        Coded { domain: self.domain.clone(), codes: self.codes.borrowed() }
    }

    /// The values at these positions.
    pub fn gather(&self, positions: &Codes<'_>) -> Coded<'static> {
        Coded { domain: self.domain.clone(), codes: self.codes.gather(positions) }
    }

    /// The codes in use, ascending and without null, and for each position the rank of its code among them, from 1.
    pub fn ranks(&self) -> (Vec<u64>, Codes<'static>) {
        let max = self.domain.max_code();
        if max / 16 <= self.codes.len() as u64 {
            let mut is_used = vec![false; max as usize + 1];
            with_codes!(&self.codes, |codes| codes.iter().for_each(|code| is_used[code.index()] = true));
            let used: Vec<u64> = kernels::positions(&is_used[1..]).into_iter().map(|at| u64::from(at) + 1).collect();
            let mut rank_of = vec![0_u32; is_used.len()];
            (1..).zip(&used).for_each(|(rank, &code)| rank_of[code as usize] = rank);
            let ranks = Codes::from(rank_of).narrowed(used.len() as u64).gather(&self.codes);
            return (used, ranks);
        }
        let mut used: Vec<u64> = self.codes.iter().filter(|&code| code != 0).collect();
        used.sort_unstable();
        used.dedup();
        let rank_of: HashMap<u64, u64> = used.iter().copied().zip(1..).collect();
        let ranks = self.codes.iter().map(|code| rank_of.get(&code).copied().unwrap_or(0));
        let ranks = Codes::collect(used.len() as u64, ranks);
        (used, ranks)
    }

    /// Whether so few of the domain's codes can be in use that it is better [compacted](Self::compact) than worked on
    /// whole. Work on a whole stored dictionary is cached, so that takes very few.
    pub fn is_sparse(&self) -> bool {
        self.domain.max_code() / 256 > self.codes.len() as u64 + 16
    }

    /// The same values in a domain that holds little else.
    pub fn compact(&self) -> Coded<'static> {
        let unchanged = || Coded { domain: self.domain.clone(), codes: self.codes.clone().into_owned() };
        match &self.domain {
            Domain::Floats => unchanged(),
            Domain::Ints(ints) => {
                let (least, most) = with_codes!(&self.codes, |codes| (kernels::min(codes), kernels::max(codes)));
                let len = if least == 0 { 0 } else { most - least + 1 };
                let tight = Ints { base: ints.number(least.max(1)), len, ..*ints };
                let codes = Rescaling { scale: 1, shift: 1_u64.wrapping_sub(least), max: len }.apply(&self.codes);
                Coded { domain: Domain::Ints(tight), codes }
            }
            Domain::Text(dictionary) => match self.ranks() {
                (used, _) if used.len() == dictionary.len() => unchanged(),
                (used, codes) => {
                    let subset = dictionary.subset(used.into_iter().map(|code| code as usize));
                    Coded { domain: Domain::Text(Arc::new(subset)), codes }
                }
            },
            Domain::Values(_, collation) => self.map(*collation, |value| value),
        }
    }

    /// Applies `change` once to each value in use.
    pub fn map(&self, collation: Collation, change: impl Fn(Value) -> Value) -> Coded<'static> {
        let (used, ranks) = self.ranks();
        let changed = used.into_iter().map(|code| change(self.domain.value(code)));
        let values: Vec<Value> = [Value::Null].into_iter().chain(changed).collect();
        Domain::encode(&values, collation).gather(&ranks)
    }
}

/// One domain for the values of all parts, and each part's codes in it.
pub fn unify(parts: &[Coded<'_>]) -> (Domain, Vec<Codes<'static>>) {
    let filled: Vec<&Coded<'_>> = parts.iter().filter(|part| part.domain.max_code() > 0).collect();
    let (domain, recoded) = unify_filled(&filled);
    let mut recoded = recoded.into_iter();
    let codes = parts.iter().map(|part| match part.domain.max_code() {
        0 => Codes::nulls(part.codes.len()),
        _ => recoded.next().unwrap_or_default(),
    });
    (domain, codes.collect())
}

fn unify_filled(parts: &[&Coded<'_>]) -> (Domain, Vec<Codes<'static>>) {
    let Some(first) = parts.first() else { return (Domain::EMPTY, Vec::new()) };
    if parts.iter().all(|part| part.domain.is_same(&first.domain)) {
        return (first.domain.clone(), parts.iter().map(|part| part.codes.clone().into_owned()).collect());
    }
    unify_ints(parts).or_else(|| unify_texts(parts)).unwrap_or_else(|| unify_values(parts))
}

fn unify_ints(parts: &[&Coded<'_>]) -> Option<(Domain, Vec<Codes<'static>>)> {
    let ints_of = |part: &&Coded<'_>| if let Domain::Ints(ints) = part.domain { Some(ints) } else { None };
    let spans: Vec<Ints> = parts.iter().map(ints_of).collect::<Option<_>>()?;
    let all = Ints::covering(&spans)?;
    let recode = |(part, span): (&&Coded<'_>, &Ints)| span.rescaling_to(&all).apply(&part.codes);
    let at_once = lists_at_once(parts.iter().map(|part| part.codes.len()));
    Some((Domain::Ints(all), parts.par_iter().zip(&spans).with_min_len(at_once).map(recode).collect()))
}

/// Maps each code but null to `code * scale + shift`, which is at most `max`. The arithmetic wraps.
#[derive(Clone, Copy, Debug)]
pub struct Rescaling {
    scale: u64,
    shift: u64,
    max: u64,
}

impl Rescaling {
    pub fn is_identity(self) -> bool {
        self.scale == 1 && self.shift == 0
    }

    #[inline(always)]
    pub fn code(self, code: u64) -> u64 {
        if code == 0 { 0 } else { code.wrapping_mul(self.scale).wrapping_add(self.shift) }
    }

    pub fn apply(self, codes: &Codes<'_>) -> Codes<'static> {
        with_width!(self.max, |N| {
            let (scale, shift) = (self.scale as N, self.shift as N);
            // Arithmetic in the new width is enough, since the result fits it.
            let moved =
                move |code: u64| if code == 0 { 0 } else { (code as N).wrapping_mul(scale).wrapping_add(shift) };
            with_codes!(codes, |codes| kernels::map(codes, move |code| moved(code.wide())).into())
        })
    }
}

impl Ints {
    /// The smallest domain that holds all of these, none of which may be empty. `None` if they differ in kind or lie
    /// too far apart.
    pub fn covering(spans: &[Self]) -> Option<Self> {
        let kind = Some(spans.first()?.kind).filter(|&kind| spans.iter().all(|span| span.kind == kind))?;
        let least = spans.iter().map(|span| span.base).min()?;
        let most = spans.iter().map(|span| span.number(span.len)).max()?;
        let step_of = |span: &Self| gcd(span.base.abs_diff(least), if span.len > 1 { span.step } else { 0 });
        Self::spanning(kind, least, most, spans.iter().map(step_of).fold(0, gcd))
    }

    /// From its codes to those of a domain that holds all of its numbers.
    pub fn rescaling_to(&self, wider: &Self) -> Rescaling {
        let scale = self.step / wider.step;
        Rescaling {
            scale,
            shift: (self.base.abs_diff(wider.base) / wider.step + 1).wrapping_sub(scale),
            max: wider.len,
        }
    }
}

fn unify_texts(parts: &[&Coded<'_>]) -> Option<(Domain, Vec<Codes<'static>>)> {
    fn dictionary_of<'a>(part: &'a Coded<'_>) -> Option<&'a Arc<Dictionary>> {
        if let Domain::Text(dictionary) = &part.domain { Some(dictionary) } else { None }
    }
    parts.iter().try_for_each(|part| dictionary_of(part).map(drop))?;
    let is_sparse = parts.iter().any(|part| part.is_sparse())
        && parts.iter().all(|part| part.is_sparse() || part.domain.max_code() < 1 << 12);
    let parts: Vec<Coded<'_>> =
        parts.par_iter().map(|part| if is_sparse { part.compact() } else { part.borrowed() }).collect();
    let union = TextUnion::of(&parts.iter().filter_map(dictionary_of).collect::<Vec<_>>()).into_sorted();
    let codes = parts.par_iter().zip(&union.recodings).map(|(part, recoding)| recoding.gather(&part.codes)).collect();
    Some((Domain::Text(union.sorted), codes))
}

fn unify_values(parts: &[&Coded<'_>]) -> (Domain, Vec<Codes<'static>>) {
    let collation = parts.iter().find_map(|part| match &part.domain {
        Domain::Text(dictionary) => Some(dictionary.collation()),
        Domain::Values(_, collation) => Some(*collation),
        _ => None,
    });
    let ranked: Vec<_> = parts.iter().map(|part| part.ranks()).collect();
    let mut values = Vec::new();
    for (part, (used, _)) in parts.iter().zip(&ranked) {
        values.push(Value::Null);
        values.extend(used.iter().map(|&code| part.domain.value(code)));
    }
    let all = Domain::encode(&values, collation.unwrap_or(Collation::Folded));
    let mut start = 0;
    let recode = |(used, ranks): &(Vec<u64>, Codes<'_>)| {
        let own = all.codes.slice(start..start + used.len() + 1);
        start += own.len();
        own.gather(ranks)
    };
    (all.domain.clone(), ranked.iter().map(recode).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(rng: &mut fastrand::Rng, family: u8) -> Value {
        match family {
            _ if rng.u8(..5) == 0 => Value::Null,
            0 => Value::Int(rng.i64(-5..5) * 6),
            1 => Value::Int([i64::MIN, i64::MAX, 0, 1][rng.usize(..4)]),
            2 => Value::Float(f64::from(rng.i8(..)) / 4.0),
            3 => ["a", "A", "b", ""][rng.usize(..4)].into(),
            4 => Value::Timestamp(rng.i64(..9) % 9 * 1000),
            _ => {
                let family = rng.u8(..5);
                value(rng, family)
            }
        }
    }

    #[test]
    fn unifying_keeps_values_and_their_order() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..2000 {
            let usual = rng.u8(..6);
            let mut part = |_| {
                let family = if rng.u8(..6) == 0 { rng.u8(..6) } else { usual };
                (0..rng.usize(..6)).map(|_| value(&mut rng, family)).collect::<Vec<_>>()
            };
            let parts: Vec<Vec<Value>> = (0..3).map(&mut part).collect();
            let coded: Vec<_> = parts.iter().map(|values| Domain::encode(values, Collation::Folded)).collect();
            let (domain, codes) = unify(&coded);
            let all = Coded { codes: Codes::concat(domain.max_code(), &codes), domain }.compact();
            let values = parts.concat();
            for (at, value) in values.iter().enumerate() {
                assert_eq!(all.value(at), *value);
                assert_eq!(all.codes.get(at).cmp(&all.codes.get(0)), value.order(&values[0], Collation::Folded));
            }
        }
    }
}
