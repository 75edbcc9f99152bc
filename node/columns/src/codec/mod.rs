//! Columns as bytes, for segments and batches alike. Whoever stores the bytes checksums them and gives them a version.
//!
//! ```text
//! column  = domain, is_list: u8, [numbers: each row's length], numbers: the codes
//! domain  = 0, kind: u8, base: i64, step: u64, len: u64      what is held as integers
//!         | 1                                                floats
//!         | 2, dictionary
//!         | 3, collation: u8, packed: the values in bincode  mixed values
//! packed  = raw length: u64, stored length: u64, bytes       zstd, unless the two lengths are equal
//! ```
//!
//! `numbers` and `dictionary` are described in their files. Integers are little-endian.

mod bytes;
mod numbers;
mod text;

use std::sync::Arc;

use volans_shared::wire::Format;
use volans_shared::{Collation, Kind, Result};

use self::bytes::{Reader, Writer, damaged};
use crate::{Codes, Column, Dictionary, Domain, Ints, Vector, kernels, with_codes};

const VALUES: Format = Format { name: "a column's values", version: 1 };
/// A decimal's tag is followed by its scale.
const KINDS: [Kind; 7] =
    [Kind::Int, Kind::Timestamp, Kind::Bool, Kind::Decimal(0), Kind::Date, Kind::Time, Kind::Micros];
const COLLATIONS: [Collation; 2] = [Collation::Bytes, Collation::Folded];

pub(crate) fn encode_column(column: &Column) -> Result<Vec<u8>> {
    let mut out = Writer::default();
    match &column.domain {
        Domain::Ints(ints) => {
            out.byte(0);
            write_kind(&mut out, ints.kind);
            [ints.base as u64, ints.step, ints.len].into_iter().for_each(|number| out.number(number));
        }
        Domain::Floats => out.byte(1),
        Domain::Text(dictionary) => {
            out.byte(2);
            text::write(&mut out, dictionary)?;
        }
        Domain::Values(values, collation) => {
            out.byte(3);
            out.choice(&COLLATIONS, collation);
            out.packed(&VALUES.encode(values)?)?;
        }
    }
    out.byte(column.vector.offsets.is_some().into());
    if let Some(offsets) = &column.vector.offsets {
        numbers::write(&mut out, &kernels::lengths(offsets))?;
    }
    with_codes!(&column.vector.codes, |codes| numbers::write(&mut out, codes))?;
    Ok(out.finish())
}

/// Checks all that a reader relies on not to index out of bounds. With `is_lasting`, what queries derive from the
/// column's dictionary is cached.
pub(crate) fn decode_column(bytes: &[u8], rows: usize, is_lasting: bool) -> Result<Column> {
    let mut input = Reader::new(bytes);
    let domain = match input.byte()? {
        0 => {
            let (kind, base) = (read_kind(&mut input)?, input.number()? as i64);
            let ints = Ints { kind, base, step: input.number()?, len: input.number()? };
            let span = ints.len.saturating_sub(1).checked_mul(ints.step);
            let fits = span.and_then(|span| base.checked_add_unsigned(span)).is_some();
            Domain::Ints(Some(ints).filter(|_| fits && ints.step > 0).ok_or_else(|| damaged("a span overflows"))?)
        }
        1 => Domain::Floats,
        2 => {
            let dictionary = text::read(&mut input)?;
            Domain::Text(Arc::new(if is_lasting { dictionary.lasting() } else { dictionary }))
        }
        3 => {
            let collation = input.choice(&COLLATIONS)?;
            Domain::Values(VALUES.decode(&input.packed()?)?, collation)
        }
        _ => return Err(damaged("its domain is unknown")),
    };
    let lengths = if input.byte()? == 0 { None } else { Some(numbers::read(&mut input, u32::MAX.into())?) };
    let codes = numbers::read(&mut input, domain.max_code())?;
    let vector = match lengths {
        Some(lengths) => Vector::lists(offsets_of(&lengths, codes.len())?, codes),
        None => Vector::single(codes),
    };
    if vector.rows().checked_sub(1) != Some(rows) || vector.row(0).next().is_some() {
        return Err(damaged("it has the wrong number of rows"));
    }
    Ok(resorted(Column::new(domain, vector), is_lasting))
}

/// Format 1 sorted the final sigma apart from the sigma, so a dictionary that has one may be out of order.
fn resorted(column: Column, is_lasting: bool) -> Column {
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
    Column::new(Domain::Text(Arc::new(if is_lasting { sorted.lasting() } else { sorted })), vector)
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
    text::write(&mut out, dictionary)?;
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
        let family = rng.u8(..9);
        let mut value = |at: usize| match family {
            _ if rng.u8(..9) == 0 => Value::Null,
            0 => Value::Timestamp(at as i64 * 1000 + rng.i64(0..3) * 1000),
            1 => Value::Int(rng.i64(..)),
            2 => Value::Float(rng.f64() - 0.5),
            3 => format!("é{}", "ü€".repeat(rng.usize(..3)) + &rng.u16(..).to_string()).into(),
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
        for rows in (0..200).chain([70_000; 6]) {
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
        for _ in 0..3000 {
            let mut bytes = encode_column(&sample(&mut rng, 20)).unwrap();
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
            match decode_column(&bytes, 20, false) {
                Ok(column) => assert_eq!(values(&column).len(), 21),
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 1000, "{refused}");
    }
}
