//! Columns as bytes, for segments and batches alike. Whoever stores the bytes checksums them and gives them a version.
//!
//! ```text
//! column  = domain, is_list: u8, [numbers: each row's length], codes
//!         | 4, …                                             in pages, if it is large
//! domain  = 0, kind: u8, base: i64, step: u64, len: u64      what is held as integers
//!         | 1                                                floats in format 1, whose codes are plain numbers
//!         | 2, dictionary
//!         | 3, collation: u8, packed: the values in bincode  mixed values
//!         | 5                                                floats
//! codes   = floats, or else numbers
//! packed  = raw length: u64, stored length: u64, bytes       zstd, unless the two lengths are equal
//! ```
//!
//! `numbers`, `floats`, `dictionary` and pages are described in their files. Integers are little-endian.

mod bytes;
mod floats;
mod numbers;
mod paged;
mod planes;
mod text;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use volans_shared::wire::Format;
use volans_shared::{Collation, Kind, Result};

use self::bytes::{Reader, Writer, damaged};
pub use self::paged::PAGE_ROWS;
pub(crate) use self::paged::{Fetch, Head};
use crate::{Codes, Column, Dictionary, Domain, Ints, Vector, kernels, with_codes};

const INTS: u8 = 0;
const PLAIN_FLOATS: u8 = 1;
const TEXT: u8 = 2;
const MIXED: u8 = 3;
const PAGED: u8 = 4;
const FLOATS: u8 = 5;

const VALUES: Format = Format { name: "a column's values", version: 1 };
/// A decimal's tag is followed by its scale.
const KINDS: [Kind; 7] =
    [Kind::Int, Kind::Timestamp, Kind::Bool, Kind::Decimal(0), Kind::Date, Kind::Time, Kind::Micros];
const COLLATIONS: [Collation; 2] = [Collation::Bytes, Collation::Folded];

pub(crate) fn encode_column(column: &Column) -> Result<Vec<u8>> {
    if paged::is_worth_paging(column) {
        return paged::encode(column);
    }
    let mut out = Writer::default();
    write_domain(&mut out, &column.domain)?;
    out.byte(column.vector.offsets.is_some().into());
    if let Some(offsets) = &column.vector.offsets {
        numbers::write(&mut out, &kernels::lengths(offsets))?;
    }
    write_codes(&mut out, &column.domain, &column.vector.codes)?;
    Ok(out.finish())
}

fn write_domain(out: &mut Writer, domain: &Domain) -> Result<()> {
    match domain {
        Domain::Ints(ints) => {
            out.byte(INTS);
            write_kind(out, ints.kind);
            [ints.base as u64, ints.step, ints.len].into_iter().for_each(|number| out.number(number));
        }
        Domain::Floats => out.byte(FLOATS),
        Domain::Text(dictionary) => {
            out.byte(TEXT);
            text::write(out, dictionary, 1..dictionary.len() + 1)?;
        }
        Domain::Values(values, collation) => {
            out.byte(MIXED);
            out.choice(&COLLATIONS, collation);
            out.packed(&VALUES.encode(values)?)?;
        }
    }
    Ok(())
}

fn write_codes(out: &mut Writer, domain: &Domain, codes: &Codes<'_>) -> Result<()> {
    match (domain, codes) {
        (Domain::Floats, Codes::U64(codes)) => floats::write(out, codes),
        // Floats that are all null may have narrow codes.
        (Domain::Floats, _) => floats::write(out, &Vec::from_iter(codes.iter())),
        _ => with_codes!(codes, |codes| numbers::write(out, codes)),
    }
}

/// Checks all that a reader relies on not to index out of bounds. With `is_cacheable`, what queries derive from the
/// column's dictionary is cached.
pub(crate) fn decode_column(bytes: &[u8], rows: usize, is_cacheable: bool) -> Result<Column> {
    let fetch = within(bytes, 0);
    if let Some(head) = Head::read(&fetch, bytes.len() as u64, rows)? {
        return head.read_column(&fetch, head.read_domain(&fetch, is_cacheable)?, 0..head.pages.len());
    }
    let mut input = Reader::new(bytes);
    let domain = read_domain(&mut input, is_cacheable)?;
    let lengths = if input.byte()? == 0 { None } else { Some(numbers::read(&mut input, u32::MAX.into())?) };
    let codes = match bytes[0] {
        FLOATS => floats::read(&mut input)?.into(),
        _ => numbers::read(&mut input, domain.max_code())?,
    };
    let vector = match lengths {
        Some(lengths) => Vector::lists(offsets_of(&lengths, codes.len())?, codes),
        None => Vector::single(codes),
    };
    if vector.rows().checked_sub(1) != Some(rows) || vector.row(0).next().is_some() {
        return Err(damaged("it has the wrong number of rows"));
    }
    Ok(resorted(Column::new(domain, vector), is_cacheable))
}

/// Fetches from the part of a column that begins at its byte `start`.
fn within(bytes: &[u8], start: u64) -> impl Fetch<'_> {
    move |range: Range<u64>| {
        let found =
            range.start.checked_sub(start).and_then(|from| bytes.get(from as usize..(range.end - start) as usize));
        found.map(Cow::Borrowed).ok_or_else(|| damaged("it ends early"))
    }
}

fn read_domain(input: &mut Reader<'_>, is_cacheable: bool) -> Result<Domain> {
    Ok(match input.byte()? {
        INTS => {
            let (kind, base) = (read_kind(input)?, input.number()? as i64);
            let ints = Ints { kind, base, step: input.number()?, len: input.number()? };
            Domain::Ints(Some(ints).filter(Ints::is_valid).ok_or_else(|| damaged("a span overflows"))?)
        }
        PLAIN_FLOATS | FLOATS => Domain::Floats,
        TEXT => {
            let dictionary = text::read(input)?;
            Domain::Text(Arc::new(if is_cacheable { dictionary.cacheable() } else { dictionary }))
        }
        MIXED => {
            let collation = input.choice(&COLLATIONS)?;
            Domain::Values(VALUES.decode(&input.packed()?)?, collation)
        }
        _ => return Err(damaged("its domain is unknown")),
    })
}

/// Format 1 sorted the final sigma apart from the sigma, so a dictionary that has one may be out of order.
fn resorted(column: Column, is_cacheable: bool) -> Column {
    let Domain::Text(old) = &column.domain else { return column };
    let collation = old.collation();
    if !old.iter().any(|text| !text.is_ascii() && text.contains('ς'))
        || old.iter().is_sorted_by(|a, b| collation.order(a, b).is_lt())
    {
        return column;
    }
    let (sorted, new_codes) = Dictionary::build(&Vec::from_iter(old.iter()), collation);
    let codes = Codes::from([&[0], &new_codes[..]].concat()).narrowed(sorted.len() as u64).gather(&column.vector.codes);
    let vector = Vector { offsets: column.vector.offsets.clone(), codes }.into_sets();
    Column::new(Domain::Text(Arc::new(if is_cacheable { sorted.cacheable() } else { sorted })), vector)
}

fn write_kind(out: &mut Writer, kind: Kind) {
    if let Kind::Decimal(scale) = kind {
        out.choice(&KINDS, &Kind::Decimal(0));
        out.byte(scale);
    } else {
        out.choice(&KINDS, &kind);
    }
}

fn read_kind(input: &mut Reader<'_>) -> Result<Kind> {
    Ok(match input.choice(&KINDS)? {
        Kind::Decimal(_) => Kind::Decimal(input.byte()?),
        kind => kind,
    })
}

fn offsets_of(lengths: &Codes<'_>, total: usize) -> Result<Vec<u32>> {
    let lengths = lengths.to_u32();
    if kernels::sum(&lengths) != total as u128 {
        return Err(damaged("its lists do not add up"));
    }
    let mut offsets = [&[0], &lengths[..]].concat();
    kernels::accumulate(&mut offsets);
    Ok(offsets)
}

pub(crate) fn encode_dictionary(dictionary: &Dictionary) -> Result<Vec<u8>> {
    let mut out = Writer::default();
    text::write(&mut out, dictionary, 1..dictionary.len() + 1)?;
    Ok(out.finish())
}

pub(crate) fn decode_dictionary(bytes: &[u8]) -> Result<Dictionary> {
    text::read(&mut Reader::new(bytes))
}

#[cfg(test)]
mod tests {
    use volans_shared::{Decimal, Interval, Value};

    use super::*;

    fn sample(rng: &mut fastrand::Rng, rows: usize) -> Column {
        let family = rng.u8(..13);
        let mut value = |at: usize| match family {
            _ if family != 9 && rng.u8(..9) == 0 => Value::Null,
            0 => Value::Timestamp(at as i64 * 1000 + rng.i64(0..3) * 1000),
            1 => Value::Int(rng.i64(..)),
            2 => Value::Float(rng.f64() - 0.5),
            3 => format!("é{}", "ü€".repeat(rng.usize(..3)) + &rng.u16(..).to_string()).into(),
            8 => Value::Float(if rng.u8(..50) == 0 { f64::INFINITY } else { f64::from(rng.i32(..)) / 1000.0 }),
            9 => Value::Int((at as i64 / 97).wrapping_mul(0x5DEE_CE66_D123_4567)),
            10 => Value::Int(at as i64 / 60_000 * 5000 + rng.i64(0..1 << (rows % 5))),
            11 => Value::Int(rng.i64(0..1 << (rows % 20))),
            4 => Value::Bool(rng.bool()),
            5 => [Kind::Decimal(2), Kind::Date, Kind::Time, Kind::Micros][rows % 4].value_of(rng.i64(..) % 9999),
            6 => Value::Decimal(Decimal::new(rng.i128(..) / 4, 10)),
            7 => Value::Interval(Interval { months: rng.i32(-9..9), days: rng.i32(-40..40), micros: 0 }),
            _ => Value::Int([i64::MIN, i64::MAX, 0][rng.usize(..3)]),
        };
        let values: Vec<Value> = (0..rows).map(&mut value).collect();
        let is_list = rng.bool();
        let owners: Vec<u32> = (1..=rows as u32).map(|row| if is_list { rng.u32(1..=row) } else { row }).collect();
        Column::of_sets(rows, &owners, Domain::encode(&values, Collation::Folded))
    }

    fn values(column: &Column) -> Vec<Vec<Value>> {
        let row = |row| column.vector.row(row).map(|code| column.domain.value(code)).collect();
        (0..column.vector.rows()).map(row).collect()
    }

    #[test]
    fn columns_read_back_as_written() {
        let mut rng = fastrand::Rng::with_seed(6);
        for rows in (0..700).chain(66_000..66_012) {
            let column = sample(&mut rng, rows);
            assert_eq!(values(&decode_column(&encode_column(&column).unwrap(), rows, false).unwrap()), values(&column));
        }
    }

    #[test]
    fn a_dictionary_in_the_order_of_format_1_is_sorted_again() {
        let mut old = Dictionary::new(Collation::Folded);
        ["ας", "αςγ", "ασ", "ασβ"].into_iter().for_each(|text| old.push(text));
        let column = Column::new(Domain::Text(Arc::new(old)), Vector::single(vec![0_u8, 2, 4, 1, 3]));
        let read = decode_column(&encode_column(&column).unwrap(), 4, false).unwrap();
        assert_eq!(values(&read), values(&column));
        assert_eq!(Vec::from_iter(read.vector.codes.iter()), [0, 4, 3, 1, 2]);
    }

    #[test]
    fn damaged_bytes_are_refused_or_safe_to_read() {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut refused = 0;
        for _ in 0..1500 {
            let mut bytes = encode_column(&sample(&mut rng, 300)).unwrap();
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
            match decode_column(&bytes, 300, false) {
                Ok(column) => assert_eq!(values(&column).len(), 301),
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 150, "{refused}");
    }
}
