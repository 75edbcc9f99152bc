//! Hashing keys of any number and width. Their codes are packed into as few 64-bit words as hold them, which for
//! nearly all groupings is one or two, so a row costs one probe however many keys it has.

use std::ops::Range;

use volans_columns::{Code, Codes, kernels, with_codes, with_width};

/// The packed keys of some rows: one vector for each word.
pub(crate) type Words = Vec<Vec<u64>>;

/// Where each key lies among the words. Earlier keys take higher bits, so that words sort as their keys do.
#[derive(Clone, Debug)]
pub(crate) struct Packing {
    fields: Vec<Field>,
    width: usize,
}

#[derive(Clone, Copy, Debug)]
struct Field {
    word: usize,
    shift: u32,
    mask: u64,
}

impl Packing {
    pub(crate) fn new(max_codes: impl Iterator<Item = u64>) -> Self {
        let (mut word, mut free) = (0, u64::BITS);
        let field = |max_code: u64| {
            let bits = u64::BITS - max_code.leading_zeros();
            if bits > free {
                (word, free) = (word + 1, u64::BITS);
            }
            free -= bits;
            Field { word, shift: free % u64::BITS, mask: u64::MAX.unbounded_shr(u64::BITS - bits) }
        };
        let fields = max_codes.map(field).collect();
        Self { fields, width: word + 1 }
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn keys(&self) -> usize {
        self.fields.len()
    }

    /// There must be a key.
    pub(crate) fn pack(&self, keys: &[Codes<'_>]) -> Words {
        let mut words = Words::new();
        for (key, &Field { word, shift, .. }) in keys.iter().zip(&self.fields) {
            with_codes!(key, |codes| match words.get_mut(word) {
                Some(words) => kernels::update(words, codes, move |word, code| word | code.wide() << shift),
                None => words.push(kernels::map(codes, move |code| code.wide() << shift)),
            });
        }
        words
    }

    /// One key's code for each row, whose words `word_of` gives by position.
    pub(super) fn unpack<R: Copy>(&self, key: usize, rows: &[R], word_of: impl Fn(R, usize) -> u64) -> Codes<'static> {
        let Field { word, shift, mask } = self.fields[key];
        with_width!(mask, |C| rows
            .iter()
            .map(|&row| C::narrow(word_of(row, word) >> shift & mask))
            .collect::<Vec<_>>()
            .into())
    }
}

/// Numbers packed keys from 1, in the order in which they first come. It is open addressing with linear probing.
#[derive(Debug)]
pub(crate) struct KeyTable {
    width: usize,
    /// The words of each slot, from slot 0, which has no key.
    keys: Vec<u64>,
    /// A slot, or 0 where there is none. At most half are taken.
    buckets: Vec<u32>,
}

impl KeyTable {
    pub(crate) fn new(width: usize) -> Self {
        Self { width, keys: vec![0; width], buckets: Vec::new() }
    }

    /// One more than the greatest slot.
    pub(crate) fn len(&self) -> usize {
        self.keys.len() / self.width
    }

    pub(crate) fn bytes(&self) -> usize {
        8 * self.keys.capacity() + 4 * self.buckets.len()
    }

    #[inline]
    pub(crate) fn key(&self, slot: u32) -> &[u64] {
        &self.keys[slot as usize * self.width..][..self.width]
    }

    /// One key's code for each of `slots`.
    pub(crate) fn codes(&self, packing: &Packing, key: usize, slots: &[u32]) -> Codes<'static> {
        packing.unpack(key, slots, |slot, word| self.keys[slot as usize * self.width + word])
    }

    /// The keys of all slots from 1.
    pub(crate) fn words(&self) -> Words {
        let word = |at: usize| self.keys.iter().skip(self.width + at).step_by(self.width).copied().collect();
        (0..self.width).map(word).collect()
    }

    /// The slot of each row.
    pub(crate) fn assign(&mut self, words: &Words) -> Vec<u32> {
        /// Room is made for this many rows at a time, as if all were new.
        const ROWS_AT_ONCE: usize = 1 << 16;
        let mut slots = hash_all(words).into_iter().map(|hash| hash as u32).collect::<Vec<_>>();
        for (start, slots) in (0..).step_by(ROWS_AT_ONCE).zip(slots.chunks_mut(ROWS_AT_ONCE)) {
            self.make_room(slots.len());
            match &words[..] {
                [only] => self.probe(slots, 1, |row, _| only[start + row]),
                [first, second] => self.probe(slots, 2, |row, word| [first, second][word][start + row]),
                _ => self.probe(slots, self.width, |row, word| words[word][start + row]),
            }
        }
        slots
    }

    /// Replaces each row's hash by its slot.
    #[inline(always)]
    fn probe(&mut self, hashes: &mut [u32], width: usize, word_of: impl Fn(usize, usize) -> u64) {
        let (mask, mut next) = (self.buckets.len() - 1, self.len() as u32);
        let buckets = &mut self.buckets[..=mask];
        for (row, hash) in hashes.iter_mut().enumerate() {
            let mut bucket = *hash as usize;
            *hash = loop {
                let slot = buckets[bucket & mask];
                if slot == 0 {
                    (0..width).for_each(|word| self.keys.push(word_of(row, word)));
                    buckets[bucket & mask] = next;
                    next += 1;
                    break next - 1;
                }
                if (0..width).all(|word| self.keys[slot as usize * width + word] == word_of(row, word)) {
                    break slot;
                }
                bucket += 1;
            };
        }
    }

    fn make_room(&mut self, more: usize) {
        let needed = (2 * (self.len() + more)).next_power_of_two();
        if needed <= self.buckets.len() {
            return;
        }
        self.buckets = vec![0; needed];
        for (slot, key) in (0..).zip(self.keys.chunks_exact(self.width)).skip(1) {
            let mut bucket = key.iter().fold(0, |hash, &word| mix(hash, word)) as u32 as usize;
            while self.buckets[bucket & (needed - 1)] != 0 {
                bucket += 1;
            }
            self.buckets[bucket & (needed - 1)] = slot;
        }
    }
}

/// Adds a word to a hash. Tables use the low half of the result, and partitions the top bits.
#[inline(always)]
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    let mixed = hash ^ word;
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 29).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    mixed ^ mixed >> 32
}

fn hash_all(words: &Words) -> Vec<u64> {
    let mut hashes = kernels::map(&words[0], |word| mix(0, word));
    words[1..].iter().for_each(|words| kernels::update(&mut hashes, words, mix));
    hashes
}

/// Some rows' keys, sorted by the top bits of their hash. Equal keys are in one partition in every such batch, so each
/// partition can be grouped by itself, in a table that fits the processor's cache.
#[derive(Debug)]
pub(crate) struct Partitioned {
    /// Where each partition starts, and where the last ends.
    offsets: Vec<u32>,
    words: Words,
}

impl Partitioned {
    /// How many partitions suit so many rows. It is a power of two.
    pub(crate) fn count_for(rows: usize) -> usize {
        (rows / 24_000).next_power_of_two().clamp(2, 2048)
    }

    /// Keeps only the rows of the `kept` partitions out of `count`. Also gives the old position of each.
    pub(crate) fn new(words: &Words, count: usize, kept: &Range<usize>) -> (Self, Vec<u32>) {
        let shift = u64::BITS - count.ilog2();
        let partitions = kernels::map(&hash_all(words), move |hash| (hash >> shift) as u16);
        let mut offsets = vec![0_u32; count + 1];
        partitions.iter().for_each(|&partition| offsets[usize::from(partition) + 1] += 1);
        kernels::accumulate(&mut offsets);
        let (mut next, mut order) = (offsets.clone(), vec![0; partitions.len()]);
        for (row, &partition) in (0..).zip(&partitions) {
            let place = &mut next[usize::from(partition)];
            order[*place as usize] = row;
            *place += 1;
        }
        let (first, end) = (offsets[kept.start], offsets[kept.end]);
        order.truncate(end as usize);
        order.drain(..first as usize);
        offsets.iter_mut().for_each(|offset| *offset = (*offset).clamp(first, end) - first);
        (Self { offsets, words: words.iter().map(|words| kernels::gather(words, &order)).collect() }, order)
    }

    pub(crate) fn rows(&self, partition: usize) -> Range<usize> {
        self.offsets[partition] as usize..self.offsets[partition + 1] as usize
    }

    pub(crate) fn bytes(&self) -> usize {
        4 * self.offsets.len() + self.words.iter().map(|words| 8 * words.len()).sum::<usize>()
    }

    /// The keys of one partition of all batches.
    pub(crate) fn concat<'b>(batches: impl Iterator<Item = &'b Self> + Clone, partition: usize, width: usize) -> Words {
        let word = |at: usize| {
            batches.clone().map(|batch| &batch.words[at][batch.rows(partition)]).collect::<Vec<_>>().concat()
        };
        (0..width).map(word).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn keys_of_any_width_are_numbered_as_by_a_map() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..200 {
            let max_codes: Vec<u64> = (0..rng.usize(1..6)).map(|_| u64::MAX.unbounded_shr(rng.u32(..=64))).collect();
            let packing = Packing::new(max_codes.iter().copied());
            let (mut table, mut plain) = (KeyTable::new(packing.width()), HashMap::new());
            for rows in [rng.usize(..40), rng.usize(..400)] {
                let key = |&max: &u64| Codes::collect(max, (0..rows).map(|_| [0, max / 3, max][rng.usize(..3)]));
                let keys: Vec<Codes<'_>> = max_codes.iter().map(key).collect();
                let slots = table.assign(&packing.pack(&keys));
                for (row, &slot) in slots.iter().enumerate() {
                    let next = plain.len() as u32 + 1;
                    assert_eq!(slot, *plain.entry(Vec::from_iter(keys.iter().map(|key| key.get(row)))).or_insert(next));
                }
                assert!((0..keys.len()).all(|key| table.codes(&packing, key, &slots).iter().eq(keys[key].iter())));
            }
        }
    }
}
