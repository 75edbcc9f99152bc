//! Masks: one `bool` a row. Bytes, unlike bits, line up with the codes in a vector register.

use multiversion::multiversion;

use super::mapped;
use crate::Code;

/// Which codes lie in `low..=high`.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn in_range<C: Code>(codes: &[C], low: u64, high: u64) -> Vec<bool> {
    let high = high.min(C::MAX);
    if low > high {
        return vec![false; codes.len()];
    }
    // Below `low` the difference wraps round, so one comparison tests both ends.
    let (low, width) = (C::narrow(low), C::narrow(high - low));
    mapped(codes.iter(), |code| code.wrapping_sub(low) <= width)
}

/// Which codes other than null have bit `code * step + start` set. That arithmetic wraps.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn in_bitmap<C: Code>(codes: &[C], step: u64, start: u64, bits: &[u64]) -> Vec<bool> {
    let Some(last) = bits.len().checked_sub(1) else { return vec![false; codes.len()] };
    mapped(codes.iter(), |&code| {
        let bit = code.wide().wrapping_mul(step).wrapping_add(start);
        let word = (bit / 64) as usize;
        (bits[word.min(last)] >> (bit % 64) & 1 == 1) & (word <= last) & (code != C::NULL)
    })
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn and(mask: &mut [bool], other: &[bool]) {
    for (hit, other) in mask.iter_mut().zip(other) {
        *hit &= other;
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn or(mask: &mut [bool], other: &[bool]) {
    for (hit, other) in mask.iter_mut().zip(other) {
        *hit |= other;
    }
}

pub fn not(mask: &mut [bool]) {
    for hit in mask {
        *hit = !*hit;
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn count(mask: &[bool]) -> usize {
    let mut total = 0;
    // A run is short enough for 16-bit lanes, which are four times as many as 64-bit ones.
    for run in mask.chunks(1 << 15) {
        let mut hits = 0_u16;
        for &hit in run {
            hits += u16::from(hit);
        }
        total += usize::from(hits);
    }
    total
}

/// The codes, with null where the mask is false.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn keep<C: Code>(codes: &[C], mask: &[bool]) -> Vec<C> {
    // An `if` here would become a masked load, which is several times slower.
    mapped(codes.iter().zip(mask), |(code, &hit)| C::narrow(code.wide() & u64::from(hit).wrapping_neg()))
}

/// Where the mask is true.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn positions(mask: &[bool]) -> Vec<u32> {
    let mut found = vec![0; count(mask)];
    let mut next = 0;
    for (word, hits) in mask.chunks(64).enumerate() {
        if hits.first_chunk() == Some(&[false; 64]) {
            continue;
        }
        let mut bits = pack(hits);
        let many = bits.count_ones() as usize;
        for position in &mut found[next..next + many] {
            *position = word as u32 * 64 + bits.trailing_zeros();
            bits &= bits.wrapping_sub(1);
        }
        next += many;
    }
    found
}

/// Up to 64 flags as bits.
#[inline(always)]
fn pack(hits: &[bool]) -> u64 {
    // Multiplying moves the low bit of each of eight bytes into the top byte.
    const GATHER_LOW_BITS: u64 = 0x0102_0408_1020_4080;
    let (eights, rest) = hits.as_chunks::<8>();
    let mut bits = 0;
    for (at, eight) in eights.iter().enumerate() {
        bits |= (u64::from_le_bytes(eight.map(u8::from)).wrapping_mul(GATHER_LOW_BITS) >> 56) << (8 * at);
    }
    for (at, &hit) in rest.iter().enumerate() {
        bits |= u64::from(hit) << (8 * eights.len() + at);
    }
    bits
}
