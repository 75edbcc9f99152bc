//! Dividing codes, which rounds evenly spaced values down to a coarser step.

use volans_columns::kernels::{self, Quotient};
use volans_columns::{Code, Codes};

/// Maps code `c`, which is at most `max`, to `(c - 1 + shift) / divisor + 1`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Division {
    pub(crate) max: u64,
    pub(crate) shift: u64,
    pub(crate) divisor: u64,
}

impl Division {
    pub(crate) fn apply(self, code: u64) -> u64 {
        if code == 0 { 0 } else { (code - 1 + self.shift) / self.divisor + 1 }
    }

    /// The divisor must fit 32 bits.
    pub(super) fn wrap_all<C: Code>(self, codes: &[C]) -> Codes<'static> {
        let divisor = self.divisor as u32;
        // The result fits 32 bits, so higher ones may be dropped on the way.
        let wrap =
            move |code: C, round: u32| (code.wide() as u32).wrapping_sub(round.wrapping_sub(1).wrapping_mul(divisor));
        let rounds = self.apply_all(codes);
        kernels::zip(codes, &rounds.to_u32(), move |code, round| if code == C::NULL { 0 } else { wrap(code, round) })
            .into()
    }

    pub(super) fn apply_all<C: Code>(self, codes: &[C]) -> Codes<'static> {
        match Quotient::new(self.max, self.shift, self.divisor) {
            Some(quotient) => kernels::divide(codes, quotient).into(),
            None => Codes::collect(self.apply(self.max), codes.iter().map(|code| self.apply(code.wide()))),
        }
    }
}
