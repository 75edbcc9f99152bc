//! The inner loops. Each takes slices and has no call, allocation or hard-to-predict branch for a row.
//!
//! They are plain Rust that the compiler vectorises. Those marked `multiversion` are compiled for several
//! instruction sets and chosen at run time, so one portable binary uses AVX2 or AVX-512 where it finds them.

mod lists;
mod map;
mod mask;
mod numbers;
mod reduce;
mod slots;
mod sums;
#[cfg(test)]
mod tests;

pub use lists::*;
pub use map::*;
pub use mask::*;
pub use numbers::*;
pub use reduce::*;
pub use slots::*;
pub use sums::*;

/// `inputs.map(output).collect()`, as a loop that is always compiled for its caller's instruction set. Filling a zeroed
/// vector would do that too, but the zeroing takes 5 to 10% of a scan.
#[inline(always)]
#[expect(unsafe_code)]
fn mapped<I, O>(inputs: impl ExactSizeIterator<Item = I>, output: impl Fn(I) -> O) -> Vec<O> {
    let mut outputs = Vec::with_capacity(inputs.len());
    let mut written = 0;
    for (place, input) in outputs.spare_capacity_mut().iter_mut().zip(inputs) {
        place.write(output(input));
        written += 1;
    }
    // SAFETY: the loop has initialised the first `written` places of the spare capacity, which begins at 0.
    unsafe { outputs.set_len(written) };
    outputs
}
