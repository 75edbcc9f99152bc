//! Kernels that give one output for each input.

use multiversion::multiversion;

use super::mapped;
use crate::Code;

/// The item at each of `positions`.
pub fn gather<T: Copy, P: Code>(items: &[T], positions: &[P]) -> Vec<T> {
    mapped(positions.iter(), |position| items[position.index()])
}

/// The same codes at another width.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn convert<C: Code, D: Code>(codes: &[C]) -> Vec<D> {
    mapped(codes.iter(), |code| D::narrow(code.wide()))
}

/// Sets byte `plane` of each number, which must be zero so far.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub(crate) fn set_plane<C: Code>(numbers: &mut [C], plane: u32, bytes: &[u8]) {
    for (number, &byte) in numbers.iter_mut().zip(bytes) {
        *number = number.with_byte(plane, byte);
    }
}

/// `code * factor + start` for each code, which must fit the new width.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn scale<C: Code, N: Code>(codes: &[C], factor: u32, start: u32) -> Vec<N> {
    mapped(codes.iter(), |code| N::narrow((code.wide() as u32).wrapping_mul(factor).wrapping_add(start).into()))
}

/// Adds `code * factor` to each number.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn add_scaled<C: Code, N: Code>(numbers: &mut [N], codes: &[C], factor: u32) {
    for (number, code) in numbers.iter_mut().zip(codes) {
        *number = N::narrow((code.wide() as u32).wrapping_mul(factor).wrapping_add(number.wide() as u32).into());
    }
}

/// Maps code `c` to `(c - 1 + shift) / divisor + 1`, and null to null.
#[derive(Clone, Copy, Debug)]
pub struct Quotient {
    shift: u32,
    multiplier: u32,
    exponent: u32,
}

impl Quotient {
    /// Dividing by multiplying is exact for dividends below 2³¹. `None` if codes up to `max` may pass that.
    pub fn new(max: u64, shift: u64, divisor: u64) -> Option<Self> {
        if max.checked_add(shift)? >= 1 << 31 || !(1..1 << 31).contains(&divisor) {
            return None;
        }
        let exponent = 31 + divisor.next_power_of_two().trailing_zeros();
        let multiplier = u32::try_from((1_u64 << exponent).div_ceil(divisor)).ok()?;
        Some(Self { shift: shift as u32, multiplier, exponent })
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn divide<C: Code>(codes: &[C], by: Quotient) -> Vec<u32> {
    let quotient = |&code: &C| {
        let dividend = (code.wide() as u32).wrapping_add(by.shift).wrapping_sub(1);
        let whole = ((u64::from(dividend) * u64::from(by.multiplier)) >> by.exponent) as u32;
        if code == C::NULL { 0 } else { whole.wrapping_add(1) }
    };
    mapped(codes.iter(), quotient)
}
