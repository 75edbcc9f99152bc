//! Numbers as programs, spreadsheets and accountants write them.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Float(f64),
}

impl Number {
    /// As an integer, if it is a whole number that a float holds exactly.
    pub(crate) fn whole(self) -> Option<i64> {
        match self {
            Self::Float(float) => (float.fract() == 0.0 && float.abs() <= MAX_EXACT as f64).then_some(float as i64),
        }
    }
}

/// Floats hold every integer up to this one.
pub(crate) const MAX_EXACT: u64 = 1 << 53;

/// The commonest cell: up to 15 digits, perhaps after a minus, with no leading zero.
#[inline(always)]
pub(crate) fn small_int(text: &str) -> Option<i64> {
    let is_negative = text.starts_with('-');
    let digits = &text.as_bytes()[usize::from(is_negative)..];
    if !(1..=15).contains(&digits.len()) || (digits[0] == b'0' && digits.len() > 1) {
        return None;
    }
    let mut int = 0;
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        int = int * 10 + i64::from(digit);
    }
    Some(if is_negative { -int } else { int })
}
