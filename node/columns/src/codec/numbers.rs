//! The codec for arrays of codes.
//!
//! ```text
//! numbers = count: u64, greatest: u64, block...       each of 65,536 numbers, the last of fewer
//! block   = 0, planes                                 plain
//!         | 1, planes                                 delta
//!         | 2, base: u64, planes                      offset
//!         | 3, runs: u64, block, block                the code of each run, and its length less 1
//! ```
//!
//! Each block takes the transform that suits it, and `planes` is described in its own file.

use volans_shared::Result;

use super::bytes::{Reader, Writer, damaged};
use super::planes;
use crate::{Code, Codes, kernels, with_width};

const BLOCK: usize = 1 << 16;
/// A shorter block is not worth weighing the transforms for.
const SHORTEST_WEIGHED: usize = 64;

/// A new transform goes at the end of [`TRANSFORMS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transform {
    /// The codes as they are. Their domain has already taken out the least value and the common step.
    Plain,
    /// Null as 0, and any other code as 1 plus its distance from the last such code, with the sign in the lowest bit.
    Delta,
    /// Null as 0, and any other code less a base: frame-of-reference coding.
    Offset,
    /// Run-length coding.
    Runs,
}

const TRANSFORMS: [Transform; 4] = [Transform::Plain, Transform::Delta, Transform::Offset, Transform::Runs];

pub(super) fn write<C: Code>(out: &mut Writer, codes: &[C]) -> Result<()> {
    out.number(codes.len() as u64);
    out.number(kernels::max(codes));
    codes
        .chunks(BLOCK)
        .try_for_each(|block| if has_long_runs(block) { write_runs(out, block) } else { write_block(out, block) })
}

/// The wider the codes, the shorter the runs that pay.
fn has_long_runs<C: Code>(codes: &[C]) -> bool {
    let runs = 1 + codes.iter().zip(&codes[1..]).filter(|(a, b)| a != b).count();
    let shortest_mean = match kernels::max(codes) {
        0..=0xF => 32,
        0x10..=0xFF => 8,
        _ => 2,
    };
    codes.len() >= SHORTEST_WEIGHED && runs * shortest_mean <= codes.len()
}

fn write_runs<C: Code>(out: &mut Writer, codes: &[C]) -> Result<()> {
    let (values, lengths): (Vec<C>, Vec<u16>) =
        codes.chunk_by(C::eq).map(|run| (run[0], (run.len() - 1) as u16)).unzip();
    out.choice(&TRANSFORMS, &Transform::Runs);
    out.number(values.len() as u64);
    write_block(out, &values)?;
    write_block(out, &lengths)
}

fn write_block<C: Code>(out: &mut Writer, codes: &[C]) -> Result<()> {
    let (base, most) = (kernels::min(codes).saturating_sub(1), kernels::max(codes));
    if prefers_delta(codes, most) {
        out.choice(&TRANSFORMS, &Transform::Delta);
        planes::write(out, &deltas(codes))
    } else if planes::bits(most - base) < planes::bits(most) {
        out.choice(&TRANSFORMS, &Transform::Offset);
        out.number(base);
        planes::write(out, &Vec::from_iter(codes.iter().map(|code| C::narrow(code.wide().saturating_sub(base)))))
    } else {
        out.choice(&TRANSFORMS, &Transform::Plain);
        planes::write(out, codes)
    }
}

/// Whether a sample of the block has clearly less entropy as deltas, which take longer to decode.
fn prefers_delta<C: Code>(codes: &[C], most: u64) -> bool {
    const SAMPLE: usize = 2048;
    // A distance must leave room for its sign and for null.
    if codes.len() < SHORTEST_WEIGHED || most >= 1 << 62 {
        return false;
    }
    let sample = &codes[codes.len().saturating_sub(SAMPLE) / 2..][..codes.len().min(SAMPLE)];
    planes::entropy(&deltas(sample)[1..]) < 0.95 * planes::entropy(&sample[1..])
}

fn deltas<C: Code>(codes: &[C]) -> Vec<u64> {
    let mut last = 0_u64;
    let delta = |code: &C| {
        let code = code.wide();
        let distance = code.wrapping_sub(last) as i64;
        last = if code == 0 { last } else { code };
        if code == 0 { 0 } else { ((distance << 1) ^ (distance >> 63)) as u64 + 1 }
    };
    codes.iter().map(delta).collect()
}

/// Refuses a number above `limit`.
pub(super) fn read(input: &mut Reader<'_>, limit: u64) -> Result<Codes<'static>> {
    let (count, greatest) = read_header(input, limit)?;
    with_width!(greatest, |C| {
        let mut codes = vec![C::NULL; count];
        read_blocks(input, greatest, &mut codes).map(|()| codes.into())
    })
}

/// Like [`read`], for as many numbers as `codes` has room for. It must hold zeros, and be wide enough for `limit`.
pub(super) fn read_into<C: Code>(input: &mut Reader<'_>, limit: u64, codes: &mut [C]) -> Result<()> {
    match read_header(input, limit)? {
        (count, greatest) if count == codes.len() => read_blocks(input, greatest, codes),
        _ => Err(damaged("it has the wrong number of codes")),
    }
}

fn read_header(input: &mut Reader<'_>, limit: u64) -> Result<(usize, u64)> {
    let (count, greatest) = (input.count()?, input.number()?);
    if greatest > limit { Err(damaged("a code is outside its domain")) } else { Ok((count, greatest)) }
}

fn read_blocks<C: Code>(input: &mut Reader<'_>, greatest: u64, codes: &mut [C]) -> Result<()> {
    for block in codes.chunks_mut(BLOCK) {
        match input.choice(&TRANSFORMS)? {
            Transform::Runs => read_runs(input, block)?,
            transform => read_block(input, transform, block)?,
        }
        if kernels::max(block) > greatest {
            return Err(damaged("a code is outside its domain"));
        }
    }
    Ok(())
}

fn read_runs<C: Code>(input: &mut Reader<'_>, mut codes: &mut [C]) -> Result<()> {
    let miscounted = || damaged("its runs do not add up");
    let runs = usize::try_from(input.number()?).ok().filter(|&runs| runs <= codes.len()).ok_or_else(miscounted)?;
    let (mut values, mut lengths) = (vec![C::NULL; runs], vec![0_u16; runs]);
    input.choice(&TRANSFORMS).and_then(|transform| read_block(input, transform, &mut values))?;
    input.choice(&TRANSFORMS).and_then(|transform| read_block(input, transform, &mut lengths))?;
    for (value, length) in values.into_iter().zip(lengths) {
        codes.split_off_mut(..usize::from(length) + 1).ok_or_else(miscounted)?.fill(value);
    }
    if codes.is_empty() { Ok(()) } else { Err(miscounted()) }
}

fn read_block<C: Code>(input: &mut Reader<'_>, transform: Transform, codes: &mut [C]) -> Result<()> {
    match transform {
        Transform::Plain => planes::read(input, codes)?,
        Transform::Offset => {
            let base = input.number()?;
            planes::read(input, codes)?;
            for code in codes {
                *code = if *code == C::NULL { C::NULL } else { C::narrow(code.wide().wrapping_add(base)) };
            }
        }
        Transform::Delta => {
            let mut numbers = vec![0_u64; codes.len()];
            planes::read(input, &mut numbers)?;
            let mut last = 0_u64;
            for (code, number) in codes.iter_mut().zip(numbers) {
                let zigzag = number.saturating_sub(1);
                last = last.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
                *code = C::narrow(last * u64::from(number != 0));
            }
        }
        Transform::Runs => return Err(damaged("its runs are nested")),
    }
    Ok(())
}
