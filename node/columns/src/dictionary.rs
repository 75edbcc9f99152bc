//! Sorted sets of distinct texts.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_shared::Collation;

use crate::cache::{self, Identity, Key, Weigh};
use crate::text_sort::sorted_positions;
use crate::{Codes, kernels};

/// About how many entries of a union are merged at a time.
const RANGE_ENTRIES: usize = 4096;
/// One entry in this many is looked at to find the ranges.
const SAMPLED: usize = 1024;

/// Distinct texts in the [order](Collation::order) of a collation. The first has code 1.
#[derive(Debug, Serialize, Deserialize)]
pub struct Dictionary {
    collation: Collation,
    text: String,
    /// Entry `code` is `text[ends[code - 1]..ends[code]]`.
    ends: Vec<usize>,
    /// Set for a stored dictionary, which later queries will meet again, so that what is derived from it is cached.
    #[serde(skip)]
    identity: Option<Identity>,
    #[serde(skip)]
    has_equal_entries: OnceLock<bool>,
    #[serde(skip)]
    is_ascii: OnceLock<bool>,
    #[serde(skip)]
    was_searched: AtomicBool,
}

/// One dictionary made of others.
#[derive(Debug)]
pub struct Union {
    pub dictionary: Arc<Dictionary>,
    /// For each part, the new code of each old code, from null.
    pub recodings: Vec<Codes<'static>>,
}

impl Dictionary {
    pub(crate) fn new(collation: Collation) -> Self {
        let (text, has_equal_entries, is_ascii, was_searched) = Default::default();
        Self { collation, text, ends: vec![0], identity: None, has_equal_entries, is_ascii, was_searched }
    }

    /// `None` unless every entry is UTF-8.
    pub(crate) fn from_parts(collation: Collation, bytes: Vec<u8>, ends: Vec<usize>) -> Option<Self> {
        let text = String::from_utf8(bytes).ok()?;
        ends.iter().all(|&end| text.is_char_boundary(end)).then(|| Self { text, ends, ..Self::new(collation) })
    }

    /// Of parts that sort one after the other.
    pub(crate) fn concat(parts: &[Self], collation: Collation) -> Self {
        let mut all = Self::new(collation);
        all.text.reserve_exact(parts.iter().map(|part| part.text.len()).sum());
        all.ends.reserve_exact(parts.iter().map(Self::len).sum());
        for part in parts {
            all.ends.extend(part.ends[1..].iter().map(|end| all.text.len() + end));
            all.text.push_str(&part.text);
        }
        all
    }

    /// Appends a text that sorts after all that are there.
    pub(crate) fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len());
    }

    /// Marks it as one that later queries will meet again.
    #[must_use]
    pub fn cacheable(mut self) -> Self {
        self.text.shrink_to_fit();
        self.ends.shrink_to_fit();
        Self { identity: Some(Identity::fresh()), ..self }
    }

    /// The dictionary of these texts, and the code of each. Runs that are already sorted are merged, not sorted again.
    pub fn build(texts: &[&str], collation: Collation) -> (Self, Vec<u32>) {
        let mut dictionary = Self::new(collation);
        let mut codes = vec![0; texts.len()];
        let mut last = None;
        for at in sorted_positions(texts, collation) {
            let text = texts[at as usize];
            if last.replace(text) != Some(text) {
                dictionary.push(text);
            }
            codes[at as usize] = dictionary.len() as u32;
        }
        (dictionary, codes)
    }

    pub fn collation(&self) -> Collation {
        self.collation
    }

    pub fn len(&self) -> usize {
        self.ends.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, code: usize) -> &str {
        &self.text[self.ends[code - 1]..self.ends[code]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        self.ends.windows(2).map(|ends| &self.text[ends[0]..ends[1]])
    }

    /// All entries end to end, and where each ends, after a leading 0.
    pub fn as_parts(&self) -> (&str, &[usize]) {
        (&self.text, &self.ends)
    }

    /// How many characters each entry has.
    pub fn lengths(&self) -> Vec<u64> {
        match self.is_ascii.get_or_init(|| self.text.is_ascii()) {
            true => kernels::zip(&self.ends, &self.ends[1..], |start, end| (end - start) as u64),
            false => self.iter().map(|text| text.chars().count() as u64).collect(),
        }
    }

    /// Whether every entry can be read, which a dictionary from a peer must show first.
    pub(crate) fn is_well_formed(&self) -> bool {
        let is_boundary = |&end: &usize| self.text.is_char_boundary(end);
        self.ends.first() == Some(&0) && self.ends.is_sorted() && self.ends.iter().all(is_boundary)
    }

    /// Whether its collation takes some two entries for equal.
    pub fn has_equal_entries(&self) -> bool {
        let are_equal = |(left, right)| self.collation.compare(left, right).is_eq();
        self.collation != Collation::Bytes
            && *self.has_equal_entries.get_or_init(|| self.iter().zip(self.iter().skip(1)).any(are_equal))
    }

    /// Whether its terms were searched before.
    pub(crate) fn note_search(&self) -> bool {
        self.was_searched.swap(true, Ordering::Relaxed)
    }

    pub(crate) fn identity(&self) -> Option<Identity> {
        self.identity
    }

    pub fn code_of(&self, text: &str) -> Option<u64> {
        let end = self.len() as u64 + 1;
        let code = crate::first_not(1..end, |code| self.collation.order(self.get(code as usize), text).is_lt());
        (code < end && self.get(code as usize) == text).then_some(code)
    }

    /// The first code from `from` on whose text is not `before`, or one past the last. It looks near `from` first.
    pub fn seek(&self, from: usize, before: impl Fn(&str) -> bool) -> usize {
        let (mut low, mut step) = (from, 1);
        while low + step <= self.len() && before(self.get(low + step)) {
            low += step;
            step *= 2;
        }
        let high = (low + step).min(self.len() + 1);
        crate::first_not(low as u64..high as u64, |code| before(self.get(code as usize))) as usize
    }

    /// The entries with these ascending codes.
    pub fn subset(&self, codes: impl Iterator<Item = usize>) -> Self {
        let mut subset = Self::new(self.collation);
        codes.for_each(|code| subset.push(self.get(code)));
        subset
    }

    /// Ranges of texts are merged apart, on all cores, and each is small enough to stay in the processor's cache.
    pub fn union(parts: &[&Self], collation: Collation) -> Union {
        let cuts = Self::cut(parts, collation);
        let merge = |cuts: &[Vec<usize>]| {
            let slices = parts.iter().zip(cuts[0].iter().zip(&cuts[1]));
            let texts = slices.flat_map(|(part, (&start, &end))| (start..end).map(|code| part.get(code)));
            Self::build(&texts.collect::<Vec<_>>(), collation)
        };
        let (ranges, codes): (Vec<Self>, Vec<Vec<u32>>) = cuts.par_windows(2).map(merge).unzip();
        let mut recodings: Vec<Vec<u32>> = parts.iter().map(|_| vec![0]).collect();
        let mut before = 0;
        for ((range, codes), cuts) in ranges.iter().zip(&codes).zip(cuts.windows(2)) {
            let mut codes = codes.iter().map(|code| code + before);
            for (at, recoding) in recodings.iter_mut().enumerate() {
                recoding.extend(codes.by_ref().take(cuts[1][at] - cuts[0][at]));
            }
            before += range.len() as u32;
        }
        let dictionary = Self::concat(&ranges, collation);
        let recodings = recodings.into_iter().map(|codes| Codes::from(codes).narrowed(before.into())).collect();
        let is_cacheable = parts.iter().all(|part| part.identity.is_some());
        Union { dictionary: Arc::new(if is_cacheable { dictionary.cacheable() } else { dictionary }), recodings }
    }

    /// For each boundary between ranges of texts, from the start to the end, the first code after it in each part.
    fn cut(parts: &[&Self], collation: Collation) -> Vec<Vec<usize>> {
        let mut cuts = vec![vec![1; parts.len()]];
        if parts.iter().all(|part| part.collation == collation) {
            let spacing = RANGE_ENTRIES.max(16 * parts.len());
            let mut samples: Vec<&str> = parts
                .iter()
                .flat_map(|part| (SAMPLED..=part.len()).step_by(SAMPLED).map(|code| part.get(code)))
                .collect();
            samples.par_sort_by(|a, b| collation.order(a, b));
            for sample in samples.into_iter().step_by(spacing / SAMPLED).skip(1) {
                let seek =
                    |(part, &from): (&&Self, &usize)| part.seek(from, |text| collation.order(text, sample).is_lt());
                cuts.push(parts.iter().zip(&cuts[cuts.len() - 1]).map(seek).collect());
            }
        }
        cuts.push(parts.iter().map(|part| part.len() + 1).collect());
        cuts
    }

    /// The same texts under the other collation.
    pub fn resorted(&self) -> Arc<Union> {
        let other = match self.collation {
            Collation::Bytes => Collation::Folded,
            Collation::Folded => Collation::Bytes,
        };
        cache::get_or_make(self.identity.map(Key::Resorted), || Self::union(&[self], other))
    }

    /// For each of this dictionary's codes, from null, the code of the same text in `other`, or null.
    pub fn positions_in(&self, other: &Self) -> Arc<Codes<'static>> {
        let key = self.identity.zip(other.identity).map(|(own, other)| Key::Positions(own, other));
        cache::get_or_make(key, || {
            if self.collation == other.collation {
                return self.join(other);
            }
            let resorted = self.resorted();
            resorted.dictionary.join(other).gather(&resorted.recodings[0])
        })
    }

    /// Walks two dictionaries of one collation together, leaping over what the other lacks.
    fn join(&self, other: &Self) -> Codes<'static> {
        let mut found = vec![0_u32; self.len() + 1];
        let (mut own, mut theirs) = (1, 1);
        while own <= self.len() && theirs <= other.len() {
            let (left, right) = (self.get(own), other.get(theirs));
            if left == right {
                found[own] = theirs as u32;
                (own, theirs) = (own + 1, theirs + 1);
            } else if self.collation.order(left, right).is_lt() {
                own = self.seek(own + 1, |text| self.collation.order(text, right).is_lt());
            } else {
                theirs = other.seek(theirs + 1, |text| self.collation.order(text, left).is_lt());
            }
        }
        crate::with_width!(other.len() as u64, |C| kernels::convert::<u32, C>(&found).into())
    }
}

impl Weigh for Dictionary {
    fn weight(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }
}

impl Weigh for Union {
    fn weight(&self) -> usize {
        self.dictionary.weight() + self.recodings.iter().map(Codes::bytes).sum::<usize>()
    }
}

impl Weigh for Codes<'_> {
    fn weight(&self) -> usize {
        self.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(rng: &mut fastrand::Rng) -> Vec<String> {
        let stems = ["", "a", "A", "Ä", "ä", "\0", "aaaaaaaaaaaaaaa", "\u{212A}", "k"];
        (0..rng.usize(..40)).map(|_| (0..3).map(|_| stems[rng.usize(..stems.len())]).collect()).collect()
    }

    fn build(texts: &[String], collation: Collation) -> (Dictionary, Vec<u32>) {
        Dictionary::build(&texts.iter().map(String::as_str).collect::<Vec<_>>(), collation)
    }

    #[test]
    fn entries_are_sorted_and_found_across_collations() {
        let mut rng = fastrand::Rng::with_seed(4);
        for _ in 0..300 {
            let collation = |rng: &mut fastrand::Rng| if rng.bool() { Collation::Bytes } else { Collation::Folded };
            let own = texts(&mut rng);
            let (dictionary, codes) = build(&own, collation(&mut rng));
            assert!(dictionary.iter().is_sorted_by(|a, b| dictionary.collation.order(a, b).is_lt()));
            assert!(own.iter().zip(codes).all(|(text, code)| dictionary.get(code as usize) == text));

            let (other, _) = build(&texts(&mut rng), collation(&mut rng));
            let plain = dictionary.iter().map(|text| other.iter().position(|own| own == text).map_or(0, |at| at + 1));
            assert!(dictionary.positions_in(&other).iter().skip(1).eq(plain.map(|code| code as u64)));
        }
    }
}
