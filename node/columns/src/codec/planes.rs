//! Numbers as *planes*: all lowest bytes, all second bytes, and so on.
//!
//! ```text
//! planes = count + 16 * squeeze: u8, packed...        one for each plane
//! ```
//!
//! Each plane is compressed alone, so that its bytes are coded by their own frequencies. That spends close to the
//! entropy of a skewed column, where bit-packing pays for the widest value. If the top plane needs only 4, 2 or 1 bits,
//! `2^squeeze` of its numbers share a byte, lowest bits first, and zstd has that much less to do.

use volans_shared::Result;

use super::bytes::{Reader, Writer, damaged};
use crate::{Code, kernels};

/// The bits that each number takes before compression, if none is above `most`.
pub(super) fn bits(most: u64) -> u32 {
    let needed = (u64::BITS - most.leading_zeros()).max(1);
    let in_lower_planes = (needed - 1) / 8 * 8;
    in_lower_planes + (needed - in_lower_planes).next_power_of_two()
}

/// The bits that the planes need, if each byte is coded by its frequency in its plane. For up to 65,535 numbers.
pub(super) fn entropy<C: Code>(numbers: &[C]) -> f32 {
    let of_plane = |plane: u32| {
        let mut counts = [0_u16; 256];
        numbers.iter().for_each(|number| counts[usize::from((number.wide() >> (8 * plane)) as u8)] += 1);
        let counts = counts.into_iter().filter(|&count| count > 0).map(f32::from);
        counts.map(|count| count * (numbers.len() as f32 / count).log2()).sum::<f32>()
    };
    (0..bits(kernels::max(numbers)).div_ceil(8)).map(of_plane).sum()
}

pub(super) fn write<C: Code>(out: &mut Writer, numbers: &[C]) -> Result<()> {
    let bits = bits(kernels::max(numbers));
    let (count, top_bits) = (bits.div_ceil(8), (bits - 1) % 8 + 1);
    out.byte((count + 16 * (8 / top_bits).ilog2()) as u8);
    for plane in 0..count {
        let bytes: Vec<u8> = numbers.iter().map(|number| (number.wide() >> (8 * plane)) as u8).collect();
        out.packed(&match if plane + 1 == count { top_bits } else { 8 } {
            1 => squeezed::<8>(&bytes),
            2 => squeezed::<4>(&bytes),
            4 => squeezed::<2>(&bytes),
            _ => bytes,
        })?;
    }
    Ok(())
}

/// `N` numbers to a byte.
fn squeezed<const N: usize>(numbers: &[u8]) -> Vec<u8> {
    let byte = |numbers: &[u8]| numbers.iter().rfold(0, |byte, number| byte << (8 / N) | number);
    let (whole, rest) = numbers.as_chunks::<N>();
    whole.iter().map(|numbers| byte(numbers)).chain((!rest.is_empty()).then(|| byte(rest))).collect()
}

fn spread<const N: usize>(bytes: &[u8]) -> Vec<u8> {
    let numbers_of: [[u8; N]; 256] =
        std::array::from_fn(|byte| std::array::from_fn(|at| (byte >> (at * 8 / N) & ((1 << (8 / N)) - 1)) as u8));
    Vec::from_iter(bytes.iter().map(|&byte| numbers_of[usize::from(byte)])).into_flattened()
}

/// `numbers` must be zeros.
pub(super) fn read<C: Code>(input: &mut Reader<'_>, numbers: &mut [C]) -> Result<()> {
    let header = input.byte()?;
    let count = usize::from(header % 16);
    for plane in 0..count {
        let (bytes, squeeze) = (input.packed()?, if plane + 1 == count { header / 16 } else { 0 });
        if plane >= size_of::<C>() || squeeze > 3 || bytes.len() != numbers.len().div_ceil(1 << squeeze) {
            return Err(damaged("a plane has the wrong size"));
        }
        let bytes = match squeeze {
            0 => bytes,
            1 => spread::<2>(&bytes).into(),
            2 => spread::<4>(&bytes).into(),
            _ => spread::<8>(&bytes).into(),
        };
        kernels::set_plane(numbers, plane as u32, &bytes[..numbers.len()]);
    }
    Ok(())
}
