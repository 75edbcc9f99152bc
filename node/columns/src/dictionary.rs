//! Sorted sets of distinct texts.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use volans_shared::Collation;

use crate::cache::{self, Identity, Key, Weigh};
use crate::{Codes, kernels};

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
    has_twins: OnceLock<bool>,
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
        let (text, has_twins, was_searched) = Default::default();
        Self { collation, text, ends: vec![0], identity: None, has_twins, was_searched }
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

    #[must_use]
    pub(crate) fn lasting(mut self) -> Self {
        self.text.shrink_to_fit();
        self.ends.shrink_to_fit();
        Self { identity: Some(Identity::fresh()), ..self }
    }

    /// The dictionary of these texts, and the code of each. Runs that are already sorted are merged, not sorted again.
    pub fn build(texts: &[&str], collation: Collation) -> (Self, Vec<u32>) {
        let mut order: Vec<_> = (0..).zip(texts).map(|(at, text): (u32, _)| (prefix(text, collation), at)).collect();
        order.sort_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| order_on_tie(texts[a.1 as usize], texts[b.1 as usize], collation))
        });
        let mut dictionary = Self::new(collation);
        let mut codes = vec![0; texts.len()];
        let mut last = None;
        for (prefix, at) in order {
            let text = texts[at as usize];
            if last != Some((prefix, text)) {
                dictionary.push(text);
                last = Some((prefix, text));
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

    /// Whether its collation takes some two entries for equal.
    pub fn has_twins(&self) -> bool {
        let are_twins = |(left, right)| self.collation.compare(left, right).is_eq();
        self.collation != Collation::Bytes
            && *self.has_twins.get_or_init(|| self.iter().zip(self.iter().skip(1)).any(are_twins))
    }

    /// Whether its terms were searched before.
    pub(crate) fn note_search(&self) -> bool {
        self.was_searched.swap(true, Ordering::Relaxed)
    }

    pub(crate) fn identity(&self) -> Option<Identity> {
        self.identity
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
    pub(crate) fn subset(&self, codes: impl Iterator<Item = usize>) -> Self {
        let mut subset = Self::new(self.collation);
        codes.for_each(|code| subset.push(self.get(code)));
        subset
    }

    pub fn union(parts: &[&Self], collation: Collation) -> Union {
        let texts: Vec<&str> = parts.iter().flat_map(|part| part.iter()).collect();
        let (dictionary, codes) = Self::build(&texts, collation);
        let mut rest = &codes[..];
        let recoding = |part: &&Self| {
            let own = rest.split_off(..part.len()).unwrap_or_default();
            Codes::collect(dictionary.len() as u64, [0].iter().chain(own).map(|&code| code.into()))
        };
        let recodings = parts.iter().map(recoding).collect();
        let is_lasting = parts.iter().all(|part| part.identity.is_some());
        Union { dictionary: Arc::new(if is_lasting { dictionary.lasting() } else { dictionary }), recodings }
    }

    /// [`Dictionary::union`] in the first part's collation. The union of stored dictionaries is made once, so that
    /// grouping across shards compares no text.
    pub(crate) fn shared_union(parts: &[&Self]) -> Arc<Union> {
        let identities: Option<Vec<_>> = parts.iter().map(|part| part.identity).collect();
        cache::get_or_make(identities.map(Key::Union), || Self::union(parts, parts[0].collation))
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

/// The first 16 bytes of the sort key, which settle most comparisons without a look at the text.
#[inline]
fn prefix(text: &str, collation: Collation) -> (u64, u64) {
    let mut bytes = [0; 16];
    let mut fill = |key: &[u8]| {
        let len = key.len().min(16);
        bytes[..len].copy_from_slice(&key[..len]);
    };
    match collation {
        Collation::Folded if !text.as_bytes()[..text.len().min(16)].is_ascii() => {
            fill(text.chars().take(16).flat_map(char::to_lowercase).collect::<String>().as_bytes());
        }
        _ => fill(text.as_bytes()),
    }
    if collation == Collation::Folded {
        bytes.make_ascii_lowercase();
    }
    let key = u128::from_be_bytes(bytes);
    ((key >> 64) as u64, key as u64)
}

fn order_on_tie(left: &str, right: &str, collation: Collation) -> std::cmp::Ordering {
    if left == right { std::cmp::Ordering::Equal } else { collation.order(left, right) }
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
            let plain = dictionary.iter().map(|text| other.iter().position(|twin| twin == text).map_or(0, |at| at + 1));
            assert!(dictionary.positions_in(&other).iter().skip(1).eq(plain.map(|code| code as u64)));
        }
    }
}
