//! The codec for arrays of codes.
//!
//! ```text
//! numbers = count: u64, greatest: u64, block...       each of 65,536 numbers, the last of fewer
//! block   = transform: u8, planes: u8, packed...      one for each plane
//! ```
//!
//! A block is transformed, and then cut into *planes*: all lowest bytes, all second bytes, and so on. Each plane is
//! compressed alone, so that its bytes are coded by their own frequencies. That spends close to the entropy of a skewed
//! column, where bit-packing pays for the widest value; a constant plane or a long run costs next to nothing.

use volans_shared::Result;

use super::bytes::{Reader, Writer, damaged};
use crate::{Code, Codes, kernels, with_width};

const BLOCK: usize = 1 << 16;

/// A new transform goes at the end of [`TRANSFORMS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transform {
    /// The codes as they are. Their domain has already taken out the least value and the common step.
    Plain,
    /// Null as 0, and any other code as 1 plus its distance from the last such code, with the sign in the lowest bit.
    Delta,
}

const TRANSFORMS: [Transform; 2] = [Transform::Plain, Transform::Delta];

impl Transform {
    fn apply<C: Code>(self, codes: &[C]) -> Vec<u64> {
        let mut last = 0_u64;
        let delta = |code: &C| {
            let code = code.wide();
            let distance = code.wrapping_sub(last) as i64;
            last = if code == 0 { last } else { code };
            if code == 0 { 0 } else { ((distance << 1) ^ (distance >> 63)) as u64 + 1 }
        };
        match self {
            Self::Plain => kernels::convert(codes),
            Self::Delta => codes.iter().map(delta).collect(),
        }
    }

    fn undo<C: Code>(self, numbers: &[u64], codes: &mut [C]) {
        let mut last = 0_u64;
        for (code, &number) in codes.iter_mut().zip(numbers) {
            *code = C::narrow(match self {
                Self::Plain => number,
                Self::Delta => {
                    let zigzag = number.saturating_sub(1);
                    last = last.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
                    last * u64::from(number != 0)
                }
            });
        }
    }

    /// The transform under which a sample of the block has the least entropy.
    fn choose<C: Code>(codes: &[C]) -> Self {
        const SAMPLE: usize = 2048;
        // A distance must leave room for its sign and for null.
        if codes.len() < 64 || kernels::max(codes) >= 1 << 62 {
            return Self::Plain;
        }
        let sample = &codes[codes.len().saturating_sub(SAMPLE) / 2..][..codes.len().min(SAMPLE)];
        let cost = |transform: Self| entropy(&transform.apply(sample)[1..]);
        if cost(Self::Delta) < cost(Self::Plain) { Self::Delta } else { Self::Plain }
    }
}

fn planes(numbers: &[u64]) -> u32 {
    (u64::BITS - kernels::max(numbers).leading_zeros()).div_ceil(8).max(1)
}

/// The bits that the planes need, if each byte is coded by its frequency in its plane.
fn entropy(numbers: &[u64]) -> f32 {
    let bits = |plane: u32| {
        let mut counts = [0_u16; 256];
        numbers.iter().for_each(|number| counts[usize::from((number >> (8 * plane)) as u8)] += 1);
        let counts = counts.into_iter().filter(|&count| count > 0).map(f32::from);
        counts.map(|count| count * (numbers.len() as f32 / count).log2()).sum::<f32>()
    };
    (0..planes(numbers)).map(bits).sum()
}

pub(super) fn write<C: Code>(out: &mut Writer, codes: &[C]) -> Result<()> {
    out.number(codes.len() as u64);
    out.number(kernels::max(codes));
    for block in codes.chunks(BLOCK) {
        let transform = Transform::choose(block);
        let numbers = transform.apply(block);
        let planes = planes(&numbers);
        out.choice(&TRANSFORMS, &transform);
        out.byte(planes as u8);
        for plane in 0..planes {
            out.packed(&numbers.iter().map(|number| (number >> (8 * plane)) as u8).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

/// Refuses a number above `limit`.
pub(super) fn read(input: &mut Reader<'_>, limit: u64) -> Result<Codes<'static>> {
    let (count, greatest) = (input.count()?, input.number()?);
    if greatest > limit {
        return Err(damaged("a code is outside its domain"));
    }
    with_width!(greatest, |C| read_blocks::<C>(input, count, greatest).map(Codes::from))
}

fn read_blocks<C: Code>(input: &mut Reader<'_>, count: usize, greatest: u64) -> Result<Vec<C>> {
    let mut codes = vec![C::NULL; count];
    let mut numbers = Vec::new();
    for block in codes.chunks_mut(BLOCK) {
        let (transform, planes) = (input.choice(&TRANSFORMS)?, input.byte()?);
        if transform == Transform::Plain {
            read_planes(input, planes, block)?;
        } else {
            numbers.clear();
            numbers.resize(block.len(), 0);
            read_planes(input, planes, &mut numbers)?;
            transform.undo(&numbers, block);
        }
        if kernels::max(block) > greatest {
            return Err(damaged("a code is outside its domain"));
        }
    }
    Ok(codes)
}

/// `numbers` must be zeros.
fn read_planes<C: Code>(input: &mut Reader<'_>, planes: u8, numbers: &mut [C]) -> Result<()> {
    for plane in 0..usize::from(planes) {
        let bytes = input.packed()?;
        if plane >= size_of::<C>() || bytes.len() != numbers.len() {
            return Err(damaged("a plane has the wrong size"));
        }
        kernels::set_plane(numbers, plane as u32, &bytes);
    }
    Ok(())
}
