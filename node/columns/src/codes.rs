//! Arrays of codes in the narrowest integer that holds them.

use std::borrow::Cow;
use std::fmt::Debug;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// One of the four widths. Kernels are written once over this trait.
pub trait Code: Copy + Ord + Default + Debug + Send + Sync + 'static {
    const NULL: Self;
    const MAX: u64;

    /// Keeps the low bits.
    fn narrow(code: u64) -> Self;
    fn wide(self) -> u64;
    fn wrapping_sub(self, other: Self) -> Self;
    /// With `byte` or-ed into its byte number `plane`.
    fn with_byte(self, plane: u32, byte: u8) -> Self;
    fn wrap(codes: Cow<'_, [Self]>) -> Codes<'_>;

    #[inline(always)]
    fn index(self) -> usize {
        self.wide() as usize
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Codes<'a> {
    U8(Cow<'a, [u8]>),
    U16(Cow<'a, [u16]>),
    U32(Cow<'a, [u32]>),
    U64(Cow<'a, [u64]>),
}

macro_rules! impl_code {
    ($($ty:ty => $variant:ident),*) => {$(
        impl Code for $ty {
            const NULL: Self = 0;
            const MAX: u64 = <$ty>::MAX as u64;

            #[inline(always)]
            fn narrow(code: u64) -> Self {
                code as $ty
            }

            #[inline(always)]
            fn wide(self) -> u64 {
                self as u64
            }

            #[inline(always)]
            fn wrapping_sub(self, other: Self) -> Self {
                <$ty>::wrapping_sub(self, other)
            }

            #[inline(always)]
            fn with_byte(self, plane: u32, byte: u8) -> Self {
                self | <$ty>::from(byte).wrapping_shl(8 * plane)
            }

            fn wrap(codes: Cow<'_, [Self]>) -> Codes<'_> {
                Codes::$variant(codes)
            }
        }
    )*};
}

impl_code!(u8 => U8, u16 => U16, u32 => U32, u64 => U64);

/// Runs `$body` with `$slice` bound to the codes at their own width, so that the choice is made once and not a row.
#[macro_export]
macro_rules! with_codes {
    ($codes:expr, |$slice:ident| $body:expr) => {
        match $codes {
            $crate::Codes::U8(codes) => {
                let $slice: &[u8] = &codes;
                $body
            }
            $crate::Codes::U16(codes) => {
                let $slice: &[u16] = &codes;
                $body
            }
            $crate::Codes::U32(codes) => {
                let $slice: &[u32] = &codes;
                $body
            }
            $crate::Codes::U64(codes) => {
                let $slice: &[u64] = &codes;
                $body
            }
        }
    };
}

/// Runs `$body` with `$ty` naming the narrowest [`Code`] that holds `$max`.
#[macro_export]
macro_rules! with_width {
    ($max:expr, |$ty:ident| $body:expr) => {
        match $max {
            0..=0xFF_u64 => {
                type $ty = u8;
                $body
            }
            0x100..=0xFFFF => {
                type $ty = u16;
                $body
            }
            0x1_0000..=0xFFFF_FFFF => {
                type $ty = u32;
                $body
            }
            _ => {
                type $ty = u64;
                $body
            }
        }
    };
}

impl<C: Code> From<Vec<C>> for Codes<'_> {
    fn from(codes: Vec<C>) -> Self {
        C::wrap(Cow::Owned(codes))
    }
}

impl<'a, C: Code> From<&'a [C]> for Codes<'a> {
    fn from(codes: &'a [C]) -> Self {
        C::wrap(Cow::Borrowed(codes))
    }
}

impl Default for Codes<'_> {
    fn default() -> Self {
        Self::nulls(0)
    }
}

impl Codes<'_> {
    pub fn nulls(len: usize) -> Self {
        vec![0_u8; len].into()
    }

    /// None of `codes` may be above `max`.
    pub fn collect(max: u64, codes: impl Iterator<Item = u64>) -> Self {
        with_width!(max, |C| codes.map(C::narrow).collect::<Vec<_>>().into())
    }

    /// All of `parts`, one after the other. None of their codes may be above `max`.
    pub fn concat<'p>(max: u64, parts: impl IntoIterator<Item = &'p Codes<'p>>) -> Self {
        with_width!(max, |C| {
            let mut all = Vec::new();
            for part in parts {
                with_codes!(part, |codes| all.extend(codes.iter().map(|code| C::narrow(code.wide()))));
            }
            all.into()
        })
    }

    pub fn len(&self) -> usize {
        with_codes!(self, |codes| codes.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, at: usize) -> u64 {
        with_codes!(self, |codes| codes[at].wide())
    }

    /// For cold paths: it picks the width anew for each code.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = u64> + Clone {
        (0..self.len()).map(|at| self.get(at))
    }

    pub fn slice(&self, range: Range<usize>) -> Codes<'_> {
        with_codes!(self, |codes| codes[range].into())
    }

    pub fn borrowed(&self) -> Codes<'_> {
        self.slice(0..self.len())
    }

    pub fn into_owned(self) -> Codes<'static> {
        match self {
            Self::U8(codes) => codes.into_owned().into(),
            Self::U16(codes) => codes.into_owned().into(),
            Self::U32(codes) => codes.into_owned().into(),
            Self::U64(codes) => codes.into_owned().into(),
        }
    }

    /// The codes as `u32`, which they must fit.
    pub fn to_u32(&self) -> Cow<'_, [u32]> {
        match self {
            Self::U32(codes) => Cow::Borrowed(codes),
            _ => with_codes!(self, |codes| Cow::Owned(crate::kernels::convert(codes))),
        }
    }

    /// The same codes at the narrowest width that holds `max`.
    pub fn narrowed(&self, max: u64) -> Codes<'static> {
        Codes::concat(max, [&self.borrowed()])
    }

    /// The code at each of `positions`.
    pub fn gather(&self, positions: &Codes<'_>) -> Codes<'static> {
        with_codes!(self, |codes| with_codes!(positions, |positions| crate::kernels::gather(codes, positions).into()))
    }

    pub fn bytes(&self) -> usize {
        with_codes!(self, |codes| size_of_val(codes))
    }
}
