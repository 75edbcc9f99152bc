//! One numbering for the texts of many dictionaries, so that grouping across runs compares no text.
//!
//! The union of a table's stored dictionaries is made once and cached. It outlives appends: a dictionary that it does
//! not cover is looked up in it, and only the texts that are new get further codes. Once many texts need that, the
//! union is made again.

use std::sync::Arc;

use hashbrown::HashMap;
use volans_shared::Collation;

use crate::cache::{self, Identity, Key, Weigh};
use crate::{Coded, Codes, Dictionary, Domain, kernels, unify, with_codes};

/// The cached union is kept while the dictionaries that it does not cover hold at most this share of its entries.
const UNCOVERED_SHARE: usize = 32;
/// So few entries are always cheap to look up.
const FEW_UNCOVERED: usize = 4096;

#[derive(Debug)]
pub struct TextUnion {
    /// The texts of the first codes, which ascend with them. Not all need be in use.
    pub sorted: Arc<Dictionary>,
    /// The texts of the codes after those.
    pub appended: Arc<Dictionary>,
    /// For each part, the new code of each old code, from null.
    pub recodings: Vec<Arc<Codes<'static>>>,
}

/// The union of some stored dictionaries, with the recoding of each.
struct Cached {
    dictionary: Arc<Dictionary>,
    recodings: HashMap<Identity, Arc<Codes<'static>>>,
}

impl TextUnion {
    /// In the collation of the first part. There must be one.
    pub fn of(parts: &[&Arc<Dictionary>]) -> Self {
        // The pieces of one run follow each other, and share its dictionary.
        let pieces: Vec<_> = parts.chunk_by(|a, b| Arc::ptr_eq(a, b)).collect();
        let union = Self::of_distinct(&pieces.iter().map(|pieces| pieces[0]).collect::<Vec<_>>());
        let repeated = pieces.iter().zip(&union.recodings).flat_map(|(pieces, recoding)| vec![recoding; pieces.len()]);
        Self { recodings: repeated.cloned().collect(), ..union }
    }

    fn of_distinct(parts: &[&Arc<Dictionary>]) -> Self {
        let collation = parts[0].collation();
        let Some(cached) = Cached::covering_most_of(parts, collation) else {
            let union = Dictionary::union(&parts.iter().map(|part| &***part).collect::<Vec<_>>(), collation);
            return Self::without_appended(union.dictionary, union.recodings);
        };
        let sorted = cached.dictionary.clone();
        let mut recodings: Vec<_> = parts
            .iter()
            .map(|part| cached.recoding(part).cloned().unwrap_or_else(|| part.positions_in(&sorted)))
            .collect();

        let uncovered = (0..parts.len()).filter(|&at| cached.recoding(parts[at]).is_none());
        let new_codes = |at: usize| {
            let missing = with_codes!(&*recodings[at], |codes| kernels::positions(&kernels::in_range(codes, 0, 0)));
            (missing.len() > 1).then(|| (at, missing[1..].to_vec()))
        };
        let new_codes: Vec<(usize, Vec<u32>)> = uncovered.filter_map(new_codes).collect();
        let subset = |(at, codes): &(usize, Vec<u32>)| parts[*at].subset(codes.iter().map(|&code| code as usize));
        let subsets: Vec<Dictionary> = new_codes.iter().map(subset).collect();
        let appended = Dictionary::union(&subsets.iter().collect::<Vec<_>>(), collation);
        for ((at, codes), places) in new_codes.iter().zip(&appended.recodings) {
            let mut recoding = recodings[*at].to_u32().into_owned();
            for (&code, place) in codes.iter().zip(places.iter().skip(1)) {
                recoding[code as usize] = (sorted.len() as u64 + place) as u32;
            }
            recodings[*at] = Arc::new(recoding.into());
        }
        Self { sorted, appended: appended.dictionary, recodings }
    }

    fn without_appended(sorted: Arc<Dictionary>, recodings: Vec<Codes<'static>>) -> Self {
        let appended = Arc::new(Dictionary::new(sorted.collation()));
        Self { sorted, appended, recodings: recodings.into_iter().map(Arc::new).collect() }
    }

    pub fn max_code(&self) -> u64 {
        (self.sorted.len() + self.appended.len()) as u64
    }

    /// The same union with all texts in `sorted`.
    #[must_use]
    pub fn into_sorted(self) -> Self {
        if self.appended.is_empty() {
            return self;
        }
        let union = Dictionary::union(&[&self.sorted, &self.appended], self.sorted.collation());
        let appended = union.recodings[1].slice(1..self.appended.len() + 1);
        let moves = Codes::concat(self.max_code(), [&union.recodings[0], &appended]);
        Self::without_appended(union.dictionary, self.recodings.iter().map(|codes| moves.gather(codes)).collect())
    }

    /// The texts of some of its codes.
    pub fn texts(&self, codes: Codes<'static>) -> Coded<'static> {
        let last_sorted = self.sorted.len() as u64;
        if self.appended.is_empty() || with_codes!(&codes, |codes| kernels::max(codes)) <= last_sorted {
            return Coded { domain: Domain::Text(self.sorted.clone()), codes };
        }
        let side = |dictionary: &Arc<Dictionary>, code_in: &dyn Fn(u64) -> u64| {
            let codes = Codes::collect(dictionary.len() as u64, codes.iter().map(code_in));
            let (used, codes) = Coded { domain: Domain::Text(dictionary.clone()), codes }.ranks();
            Coded {
                domain: Domain::Text(Arc::new(dictionary.subset(used.into_iter().map(|code| code as usize)))),
                codes,
            }
        };
        let sorted = side(&self.sorted, &|code| if code <= last_sorted { code } else { 0 });
        let (domain, sides) = unify(&[sorted, side(&self.appended, &|code| code.saturating_sub(last_sorted))]);
        Coded {
            codes: Codes::collect(domain.max_code(), sides[0].iter().zip(sides[1].iter()).map(|(a, b)| a | b)),
            domain,
        }
    }
}

impl Cached {
    /// `None` if no part is stored.
    fn covering_most_of(parts: &[&Arc<Dictionary>], collation: Collation) -> Option<Arc<Self>> {
        let stored: Vec<&Arc<Dictionary>> = parts.iter().copied().filter(|part| part.identity().is_some()).collect();
        // An append changes neither the largest dictionary nor, as a rule, the order of magnitude of them all.
        let largest = stored.iter().rev().max_by_key(|part| part.len())?.identity()?;
        let entries: usize = stored.iter().map(|part| part.len()).sum();
        let key = Key::Union(largest, collation, entries.max(1).ilog2());
        let covers_most = |cached: &Arc<Self>| {
            let uncovered = stored.iter().filter(|part| cached.recoding(part).is_none());
            uncovered.map(|part| part.len()).sum::<usize>() <= cached.dictionary.len() / UNCOVERED_SHARE + FEW_UNCOVERED
        };
        Some(cache::get(&key).filter(covers_most).unwrap_or_else(|| cache::insert(key, Self::of(&stored, collation))))
    }

    fn of(stored: &[&Arc<Dictionary>], collation: Collation) -> Self {
        let union = Dictionary::union(&stored.iter().map(|part| &***part).collect::<Vec<_>>(), collation);
        let identities = stored.iter().filter_map(|part| part.identity());
        let recodings = identities.zip(union.recodings.into_iter().map(Arc::new)).collect();
        Self { dictionary: union.dictionary, recodings }
    }

    fn recoding(&self, part: &Dictionary) -> Option<&Arc<Codes<'static>>> {
        self.recodings.get(&part.identity()?)
    }
}

impl Weigh for Cached {
    fn weight(&self) -> usize {
        self.dictionary.weight() + self.recodings.values().map(|codes| codes.bytes()).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(numbers: impl Iterator<Item = u32>) -> Arc<Dictionary> {
        let texts: Vec<String> = numbers.map(|number| format!("{}{number}", ["t", "T"][number as usize % 2])).collect();
        Arc::new(
            Dictionary::build(&texts.iter().map(String::as_str).collect::<Vec<_>>(), Collation::Folded).0.cacheable(),
        )
    }

    fn assert_keeps_texts(union: &TextUnion, parts: &[&Arc<Dictionary>]) {
        for (part, recoding) in parts.iter().zip(&union.recodings) {
            let texts = union.texts(recoding.slice(1..part.len() + 1).into_owned());
            assert!(part.iter().enumerate().all(|(at, text)| texts.value(at).as_text() == Some(text)));
        }
    }

    #[test]
    fn the_union_of_stable_runs_survives_an_append() {
        let (first, second, tail) = (run(0..30_000), run(20_000..40_000), run([7, 39_999, 50_001, 50_002].into_iter()));
        let before = TextUnion::of(&[&first, &second]);
        let parts = [&first, &first, &second, &tail];
        let after = TextUnion::of(&parts);
        assert!(Arc::ptr_eq(&before.sorted, &after.sorted));
        assert_eq!((after.sorted.len(), after.appended.len()), (40_000, 2));
        assert!(after.sorted.iter().is_sorted_by(|a, b| Collation::Folded.order(a, b).is_lt()));
        assert_keeps_texts(&after, &parts);
        assert_keeps_texts(&after.into_sorted(), &parts);
        assert!(TextUnion::of(&[&first, &second, &run(60_000..70_000)]).appended.is_empty());
    }
}
