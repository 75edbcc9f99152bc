//! Reads a cell as a value of the type that was decided for its column.

use std::borrow::Cow;

use jiff::tz::TimeZone;
use unicode_normalization::{UnicodeNormalization, is_nfc};
use volans_shared::api::import::{DateOrder, Decimal};
use volans_shared::schema::ScalarType;
use volans_shared::time::{self, Date};
use volans_shared::{Error, Result, Value};

use super::Nulls;
use crate::cell::date::{Written, from_local};
use crate::cell::number::{self, Number};
use crate::cell::{self, binary, trim};
use crate::read::Cell;
use crate::text::quoted;

/// A value as columns take it: booleans and timestamps are integers.
pub(crate) enum Typed<'a> {
    Null,
    Int(i64),
    Float(f64),
    Text(Cow<'a, str>),
}

#[derive(Clone, Debug)]
pub(crate) struct Reading<'a> {
    pub(crate) ty: ScalarType,
    pub(crate) decimal: Decimal,
    pub(crate) order: DateOrder,
    pub(crate) zone: Option<TimeZone>,
    pub(crate) nulls: Nulls<'a>,
    /// Whether `NA` is one of the column's codes.
    pub(crate) has_codes: bool,
    pub(crate) is_verbatim: bool,
}

impl Reading<'_> {
    #[inline(always)]
    pub(crate) fn takes_ints_as_they_are(&self) -> bool {
        matches!((self.ty, self.nulls.0), (ScalarType::Integer | ScalarType::Long, []))
    }

    #[inline(always)]
    pub(crate) fn read<'c>(&self, cell: &'c Cell<'_>) -> Result<Typed<'c>> {
        if let (true, Cell::Loose(text)) = (self.takes_ints_as_they_are(), cell)
            && let Some(int) = number::small_int(text)
        {
            return Ok(Typed::Int(int));
        }
        if self.ty == ScalarType::Text {
            return Ok(self.text(cell).map_or(Typed::Null, Typed::Text));
        }
        self.convert(cell)
            .ok_or_else(|| Error::invalid(format!("{} is not a valid {}", quoted(&spelled(cell)), self.ty.name())))
    }

    /// Like [`read`](Self::read), as a value that stands on its own.
    pub(crate) fn value(&self, cell: &Cell<'_>) -> Result<Value> {
        Ok(match (self.read(cell)?, self.ty) {
            (Typed::Null, _) => Value::Null,
            (Typed::Int(int), ScalarType::Boolean) => Value::Bool(int != 0),
            (Typed::Int(millis), ScalarType::Timestamp) => Value::Timestamp(millis),
            (Typed::Int(int), _) => Value::Int(int),
            (Typed::Float(float), _) => Value::Float(float),
            (Typed::Text(text), _) => Value::Text(text.into_owned()),
        })
    }

    /// The cell as text, whatever the column's type. Accents are composed, so that one word is one value.
    #[inline(always)]
    pub(crate) fn text<'c>(&self, cell: &'c Cell<'_>) -> Option<Cow<'c, str>> {
        let text = spelled(cell);
        let is_null = match cell {
            Cell::Loose(text) if self.has_codes && text == "NA" => self.nulls.were_given_for(text),
            Cell::Loose(text) => self.nulls.mark_null(text),
            _ => text.is_empty() || self.nulls.were_given_for(&text),
        };
        match text {
            _ if is_null => None,
            text if text.is_ascii() || self.is_verbatim || is_nfc(&text) => Some(text),
            text => Some(text.nfc().collect()),
        }
    }

    fn convert<'c>(&self, cell: &Cell<'_>) -> Option<Typed<'c>> {
        let (text, decimal) = match (cell, self.ty) {
            (Cell::Loose(text) | Cell::String(text) | Cell::Text(text), _) => (trim(text), self.decimal),
            (Cell::Number("NaN"), _) => return Some(Typed::Null),
            (Cell::Number(text), _) => (*text, Decimal::Point),
            (Cell::Float(float), _) if float.is_nan() => return Some(Typed::Null),
            (Cell::Int(_) | Cell::Float(_), _)
                if !self.nulls.0.is_empty() && self.nulls.were_given_for(&spelled(cell)) =>
            {
                return Some(Typed::Null);
            }
            (Cell::Float(float), _) => return self.number(Number::Float(*float)),
            (Cell::Int(int), _) => return self.number(Number::Int(*int)),
            (Cell::Bool(value), ScalarType::Boolean) => return Some(Typed::Int((*value).into())),
            (Cell::Timestamp(millis), ScalarType::Timestamp) => return instant(*millis),
            (Cell::Bool(_) | Cell::Timestamp(_), _) => return None,
        };
        if self.nulls.were_given_for(text) {
            return Some(Typed::Null);
        }
        self.parse(text, decimal).or_else(|| self.nulls.mark_gap(text).then_some(Typed::Null))
    }

    fn parse<'c>(&self, text: &str, decimal: Decimal) -> Option<Typed<'c>> {
        match self.ty {
            ScalarType::Boolean => cell::declared_boolean(text).map(|value| Typed::Int(value.into())),
            ScalarType::Binary(encoding) => binary::canonical(text, encoding).map(|text| Typed::Text(text.into())),
            ScalarType::Timestamp => match Written::parse(text) {
                Some(written) => instant(written.instant(self.order, self.zone.as_ref())?),
                None => match time::parse(text) {
                    Some(time) => instant(from_local(time, self.zone.as_ref().filter(|_| !text.ends_with('Z')))?),
                    None => self.number(number::parse(text, decimal)?),
                },
            },
            _ => self.number(number::small_int(text).map(Number::Int).or_else(|| number::parse(text, decimal))?),
        }
    }

    fn number<'c>(&self, number: Number) -> Option<Typed<'c>> {
        match self.ty {
            ScalarType::Integer | ScalarType::Long => number.whole().map(Typed::Int),
            ScalarType::Double => Some(Typed::Float(number.float())),
            ScalarType::Float => {
                let narrow = number.float() as f32;
                (narrow.is_finite() == number.float().is_finite()).then_some(Typed::Float(narrow.into()))
            }
            ScalarType::Boolean => number.whole().filter(|int| matches!(int, 0 | 1)).map(Typed::Int),
            ScalarType::Timestamp => instant(numbered_instant(number, self.zone.as_ref())?),
            _ => None,
        }
    }
}

#[inline(always)]
fn spelled<'c>(cell: &'c Cell<'_>) -> Cow<'c, str> {
    match cell {
        Cell::Loose(text) | Cell::String(text) | Cell::Text(text) => Cow::Borrowed(text),
        Cell::Number(text) => Cow::Borrowed(text),
        Cell::Bool(value) => value.to_string().into(),
        Cell::Int(int) => int.to_string().into(),
        Cell::Float(float) => Value::Float(*float).to_string().into(),
        Cell::Timestamp(millis) => time::format(*millis).into(),
    }
}

/// Timestamps have four-digit years.
fn instant<'c>(millis: i64) -> Option<Typed<'c>> {
    const YEARS_0_TO_9999: std::ops::Range<i64> = -719_528 * time::DAY..2_932_897 * time::DAY;
    YEARS_0_TO_9999.contains(&millis).then_some(Typed::Int(millis))
}

/// A number in a column that is known to hold instants. The sizes of the forms do not overlap from 1973 to 2200.
fn numbered_instant(number: Number, zone: Option<&TimeZone>) -> Option<i64> {
    const SPREADSHEET_DAY_OF_1970: f64 = 25_569.0;
    let millis = match number.float() {
        days @ 1e4..1.1e5 => {
            return from_local(((days - SPREADSHEET_DAY_OF_1970) * time::DAY as f64).round() as i64, zone);
        }
        1e7..1e8 => {
            let digits = number.whole()?;
            let date = Date { year: digits / 10_000, month: digits / 100 % 100, day: digits % 100 };
            return from_local(date.exists().then(|| date.midnight())?, zone);
        }
        seconds @ 1e8..1e10 => seconds * 1e3,
        millis @ 1e11..1e13 => millis,
        micros @ 1e14..1e16 => micros / 1e3,
        nanos @ 1e17..1e19 => nanos / 1e6,
        _ => return None,
    };
    Some(millis.round() as i64)
}
