//! NUMERIC on the wire: digits in base 10,000, the weight of the first, a sign, and the number of decimal places.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};

use super::Reader;

const BASE: u128 = 10_000;
const NEGATIVE: u16 = 0x4000;
/// No type holds a digit this far from the point, so reading one needs no long text.
const MAX_WEIGHT: i16 = 64;

/// Writes `units / 10^scale`. With `trim`, its trailing zeros do not count as decimal places.
pub(super) fn write(units: i128, mut scale: u8, trim: bool, out: &mut BytesMut) {
    let mut rest = units.unsigned_abs();
    while trim && scale > 0 && rest.is_multiple_of(10) {
        (rest, scale) = (rest / 10, scale - 1);
    }
    // The least significant digit comes first here. It is padded, so that the point falls between two digits.
    let padding = 10_u128.pow(u32::from(scale.next_multiple_of(4) - scale));
    let (mut digits, mut count) = ([0; 11], 0);
    let (mut divisor, mut factor) = (BASE / padding, padding);
    while rest > 0 {
        digits[count] = (rest % divisor * factor) as u16;
        (rest, count) = (rest / divisor, count + 1);
        (divisor, factor) = (BASE, 1);
    }
    let zeros = digits[..count].iter().take_while(|digit| **digit == 0).count();
    out.put_u16((count - zeros) as u16);
    out.put_i16(if count == 0 { 0 } else { count as i16 - 1 - i16::from(scale.div_ceil(4)) });
    out.put_u16(if units < 0 { NEGATIVE } else { 0 });
    out.put_u16(scale.into());
    digits[zeros..count].iter().rev().for_each(|digit| out.put_u16(*digit));
}

/// The number as text, whose reader knows how to round it and what fits. `None` if it is malformed.
pub(crate) fn to_text(bytes: &[u8]) -> Option<String> {
    let mut reader = Reader(bytes);
    let (count, weight, sign, places) = (reader.i16()?, reader.i16()?, reader.i16()?, reader.i16()?);
    let mut text = String::from(match sign.cast_unsigned() {
        0 => "",
        NEGATIVE => "-",
        0xC000 => return Some("NaN".into()),
        0xD000 => return Some("Infinity".into()),
        0xF000 => return Some("-Infinity".into()),
        _ => return None,
    });
    let digits = (0..count).map(|_| reader.i16().filter(|digit| (0..10_000).contains(digit)));
    let digits: Vec<_> = digits.collect::<Option<_>>().filter(|_| places >= 0)?;
    if count < 0 || !reader.0.is_empty() || weight > MAX_WEIGHT {
        return None;
    }
    let digit = |at: i32| usize::try_from(i32::from(weight) - at).ok().and_then(|i| digits.get(i)).unwrap_or(&0);
    let places = places.min(4 * MAX_WEIGHT).cast_unsigned();
    (0..=weight.max(0)).rev().try_for_each(|at| write!(text, "{:04}", digit(at.into()))).ok()?;
    if places > 0 {
        text.push('.');
        let end = text.len() + usize::from(places);
        (1..=places.div_ceil(4)).try_for_each(|at| write!(text, "{:04}", digit(-i32::from(at)))).ok()?;
        text.truncate(end);
    }
    Some(text)
}
