//! The inner loops. Each takes slices and has no call, allocation or hard-to-predict branch for a row.
//!
//! They are plain Rust that the compiler vectorises. Those marked `multiversion` are compiled for several
//! instruction sets and chosen at run time, so one portable binary uses AVX2 or AVX-512 where it finds them.

mod lists;
mod map;
mod mask;
mod reduce;
mod slots;
mod sums;
#[cfg(test)]
mod tests;

pub use lists::*;
pub use map::*;
pub use mask::*;
pub use reduce::*;
pub use slots::*;
pub use sums::*;
