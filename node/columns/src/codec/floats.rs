//! The codec for the codes of floats.
//!
//! ```text
//! floats = 255, numbers                                          the codes as they are
//!        | scale: u8, base: i64, numbers, numbers: exceptions    decimals
//! ```
//!
//! Most floats in real data were short decimals once, and `12.34` is far smaller as the integer 1234 and a scale of 2.
//! A float is written that way only if dividing the integer gives back its very bits. Of the numbers, 0 is null, 1 is
//! the next of the exceptions, and any other `n` is the integer `base + n - 2`. The idea is that of ALP (Afroozeh,
//! Kuffó and Boncz, "ALP: Adaptive Lossless floating-Point Compression").

use volans_shared::Result;

use super::bytes::{Reader, Writer, damaged};
use super::numbers;
use crate::{Domain, float_code, float_of_code};

const AS_THEY_ARE: u8 = 255;
/// Up to here a power of ten is a float exactly.
const MAX_SCALE: u8 = 18;
const EXCEPTION: u64 = 1;
const FIRST_INTEGER: u64 = 2;

fn power_of_ten(scale: u8) -> f64 {
    10_u64.pow(scale.into()) as f64
}

/// The integer that gives this float when it is divided by `power`.
#[inline]
fn integer(code: u64, power: f64) -> Option<i64> {
    // A float of this size has no fraction, so adding it rounds, and more quickly than a call does.
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    let float = float_of_code(code);
    let rounded = (float * power + ROUNDER) - ROUNDER;
    (rounded.abs() < (1_u64 << 50) as f64 && rounded / power == float).then_some(rounded as i64)
}

/// The scale at which a sample takes the fewest bits, unless none saves a quarter of them.
fn best_scale(codes: &[u64]) -> Option<u8> {
    const SAMPLE: usize = 64;
    let present = || codes.iter().copied().filter(|&code| code != 0);
    let sample: Vec<u64> = present().step_by(present().count() / SAMPLE + 1).collect();
    let bits = |scale: u8| {
        let bits =
            |&code: &u64| integer(code, power_of_ten(scale)).map_or(80, |int| 64 - int.unsigned_abs().leading_zeros());
        sample.iter().map(bits).sum::<u32>() as usize
    };
    let (bits, scale) = (0..=MAX_SCALE).map(|scale| (bits(scale), scale)).min()?;
    (bits < 48 * sample.len()).then_some(scale)
}

pub(super) fn write(out: &mut Writer, codes: &[u64]) -> Result<()> {
    const FEWEST_WORTH_TRYING: usize = 256;
    let Some(scale) = Some(codes).filter(|codes| codes.len() >= FEWEST_WORTH_TRYING).and_then(best_scale) else {
        out.byte(AS_THEY_ARE);
        return numbers::write(out, codes);
    };
    let power = power_of_ten(scale);
    // The null code reads as NaN, which has no integer.
    let integers: Vec<Option<i64>> = codes.iter().map(|&code| integer(code, power)).collect();
    let base = integers.iter().flatten().copied().min().unwrap_or(0);
    let mut exceptions = Vec::new();
    let number = |(&code, integer): (&u64, Option<i64>)| match integer {
        Some(integer) => integer.abs_diff(base) + FIRST_INTEGER,
        None if code == 0 => 0,
        None => {
            exceptions.push(code);
            EXCEPTION
        }
    };
    let numbers: Vec<u64> = codes.iter().zip(integers).map(number).collect();
    out.byte(scale);
    out.number(base as u64);
    numbers::write(out, &numbers)?;
    numbers::write(out, &exceptions)
}

pub(super) fn read(input: &mut Reader<'_>) -> Result<Vec<u64>> {
    // The count stands before the numbers, and so after the scale and any base.
    let mut ahead = input.clone();
    if ahead.byte()? != AS_THEY_ARE {
        ahead.number()?;
    }
    let mut codes = vec![0; ahead.count()?];
    read_into(input, &mut codes).map(|()| codes)
}

/// `codes` must hold zeros, as many as were written.
pub(super) fn read_into(input: &mut Reader<'_>, codes: &mut [u64]) -> Result<()> {
    let limit = Domain::Floats.max_code();
    let power = match input.byte()? {
        AS_THEY_ARE => return numbers::read_into(input, limit, codes),
        scale @ ..=MAX_SCALE => power_of_ten(scale),
        _ => return Err(damaged("a scale is too great")),
    };
    let shift = input.number()?.wrapping_sub(FIRST_INTEGER);
    numbers::read_into(input, u64::MAX, codes)?;
    let exceptions = numbers::read(input, limit)?;
    for code in codes.iter_mut() {
        let decimal = float_code(code.wrapping_add(shift) as i64 as f64 / power);
        *code = if *code < FIRST_INTEGER { *code } else { decimal };
    }
    let mut exceptions = exceptions.iter();
    for code in codes.iter_mut().filter(|code| **code == EXCEPTION) {
        *code = exceptions.next().ok_or_else(|| damaged("an exception is missing"))?;
    }
    Ok(())
}
