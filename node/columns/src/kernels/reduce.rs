//! Kernels that fold a block into one number. All pass over nulls.

use multiversion::multiversion;

use crate::Code;

/// The longest run whose count fits 16 bits, and whose sum of 16-bit codes fits 32.
const RUN: usize = 1 << 15;

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn count_values<C: Code>(codes: &[C]) -> usize {
    let mut total = 0;
    for run in codes.chunks(RUN) {
        let mut values = 0_u16;
        for &code in run {
            values += u16::from(code != C::NULL);
        }
        total += usize::from(values);
    }
    total
}

/// Adds in the narrowest lanes that cannot overflow.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn sum<C: Code>(codes: &[C]) -> u128 {
    let mut total = 0;
    for run in codes.chunks(RUN) {
        if C::MAX <= 0xFFFF {
            let mut sum = 0_u32;
            for code in run {
                sum += code.wide() as u32;
            }
            total += u128::from(sum);
        } else {
            let (mut low, mut high) = (0_u64, 0_u64);
            for code in run {
                low += code.wide() & 0xFFFF_FFFF;
                high += code.wide() >> 32;
            }
            total += u128::from(low) + (u128::from(high) << 32);
        }
    }
    total
}

/// Null if all are.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn max<C: Code>(codes: &[C]) -> u64 {
    let mut most = C::NULL;
    for &code in codes {
        most = most.max(code);
    }
    most.wide()
}

/// Null if all are.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+popcnt", "x86_64+avx2+bmi1+popcnt"))]
pub fn min<C: Code>(codes: &[C]) -> u64 {
    // Taking 1 away wraps null round to the greatest number.
    let (one, none) = (C::narrow(1), C::narrow(C::MAX));
    let mut least = none;
    for code in codes {
        least = least.min(code.wrapping_sub(one));
    }
    if least == none { 0 } else { least.wide() + 1 }
}
