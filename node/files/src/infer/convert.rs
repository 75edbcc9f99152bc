//! Converts a cell to the type that was decided for its column.

use std::borrow::Cow;

use jiff::tz::TimeZone;
use unicode_normalization::{UnicodeNormalization, is_nfc};
use volans_shared::api::import::{DateOrder, Decimal};
use volans_shared::schema::{Encoding, ScalarType};
use volans_shared::time::{self, Date, micros};
use volans_shared::{Error, Interval, Kind, Result, Value};

use super::Nulls;
use crate::cell::date::{ParsedTime, TimeForm, from_local};
use crate::cell::number::Numeral;
use crate::cell::plain::{POWERS_OF_TEN, Plain};
use crate::cell::{self, binary, trim};
use crate::read::Cell;
use crate::text::quoted;

/// A value in the form that its column's builder takes.
pub(crate) enum Typed<'a> {
    Null,
    /// An integer, a boolean, or a date or time in its type's units.
    Int(i64),
    Float(f64),
    /// In units of the type's last decimal.
    Decimal(i128),
    Interval(Interval),
    Text(Cow<'a, str>),
}

impl Typed<'_> {
    pub(crate) fn into_owned(self) -> Typed<'static> {
        match self {
            Self::Null => Typed::Null,
            Self::Int(int) => Typed::Int(int),
            Self::Float(float) => Typed::Float(float),
            Self::Decimal(units) => Typed::Decimal(units),
            Self::Interval(interval) => Typed::Interval(interval),
            Self::Text(text) => Typed::Text(text.into_owned().into()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Converter<'a> {
    pub(crate) ty: ScalarType,
    pub(crate) decimal: Decimal,
    /// With none, a date like `01/02/2024` is refused.
    pub(crate) order: Option<DateOrder>,
    pub(crate) zone: Option<TimeZone>,
    pub(crate) nulls: Nulls<'a>,
    /// Whether `NA` is one of the column's codes.
    pub(crate) has_codes: bool,
    /// Whether `NaN` in delimited text is a value, and not a mark for a missing one.
    pub(crate) keeps_nan: bool,
    /// Whether bytes become text by Base64, and not as UTF-8.
    pub(crate) encodes_bytes: bool,
    pub(crate) is_verbatim: bool,
}

impl Converter<'_> {
    /// `plain` is what [`Nulls::plain`] gives for the cell.
    #[inline(always)]
    pub(crate) fn convert<'c>(&self, cell: &'c Cell<'_>, plain: Option<Plain>) -> Result<Typed<'c>> {
        if self.ty == ScalarType::Text {
            return Ok(self.text(cell).map_or(Typed::Null, Typed::Text));
        }
        match plain.and_then(|plain| self.plain(plain)) {
            Some(typed) => Ok(typed),
            None => self.convert_any(cell).ok_or_else(|| self.misfit(cell.text())),
        }
    }

    /// A value from a file that has types of its own.
    pub(crate) fn convert_value<'v>(&self, value: &'v Value) -> Result<Typed<'v>> {
        let is_null = !self.nulls.0.is_empty() && self.nulls.were_given_for(&value.to_string());
        let typed = match (value, self.ty.kind()) {
            _ if is_null || value.is_null() => Some(Typed::Null),
            (Value::Text(text), _) if self.ty == ScalarType::Text => Some(Typed::Text(self.composed(text.into()))),
            (Value::Text(text), _) => self.parse_or_null(text, self.decimal),
            (Value::Float(float), Kind::Float) => self.float(*float),
            // This is how pandas writes a missing integer.
            (Value::Float(float), Kind::Int | Kind::Decimal(_)) if float.is_nan() => Some(Typed::Null),
            (Value::Float(float), Kind::Decimal(scale)) => {
                self.exact(volans_shared::Decimal::from_float(*float, scale))
            }
            (_, Kind::Date | Kind::Timestamp | Kind::Micros) if let Some(instant) = value.instant() => {
                instant.try_into().ok().and_then(|instant| self.instant(instant))
            }
            _ => self.parse(&value.to_string(), Decimal::Point),
        };
        typed.ok_or_else(|| self.misfit(&value.to_string()))
    }

    /// Like [`convert`](Self::convert), as a value that stands on its own.
    pub(crate) fn value(&self, cell: &Cell<'_>) -> Result<Value> {
        let kind = self.ty.kind();
        Ok(match self.convert(cell, self.nulls.plain(cell))? {
            Typed::Null => Value::Null,
            Typed::Int(units) => kind.value_of(units),
            Typed::Float(float) => Value::Float(float),
            Typed::Decimal(units) => Value::Decimal(volans_shared::Decimal::new(units, kind.scale().unwrap_or(0))),
            Typed::Interval(interval) => Value::Interval(interval),
            Typed::Text(text) => Value::Text(text.into_owned()),
        })
    }

    /// The cell as text, whatever the column's type.
    #[inline(always)]
    pub(crate) fn text<'c>(&self, cell: &'c Cell<'_>) -> Option<Cow<'c, str>> {
        let text = cell.text();
        let is_null = match cell {
            Cell::Untyped(text) if self.has_codes && text == "NA" => self.nulls.were_given_for(text),
            Cell::Untyped(text) => self.nulls.mark_null(text),
            Cell::NullItem | Cell::EmptyList => true,
            _ => self.nulls.were_given_for(text),
        };
        (!is_null).then(|| self.composed(text.into()))
    }

    /// Accents are composed, so that one word is one value.
    #[inline(always)]
    fn composed<'c>(&self, text: Cow<'c, str>) -> Cow<'c, str> {
        if self.keeps_text(&text) { text } else { text.nfc().collect() }
    }

    /// Whether the text is stored as it is.
    #[inline(always)]
    pub(crate) fn keeps_text(&self, text: &str) -> bool {
        // Nothing below U+0300 composes, and neither do the dashes and quotes from U+2010 to U+203F.
        let is_inert = |character: char| character < '\u{300}' || ('\u{2010}'..='\u{203f}').contains(&character);
        text.is_ascii() || self.is_verbatim || text.chars().all(is_inert) || is_nfc(text)
    }

    /// `None` leaves the cell to the general path.
    #[inline(always)]
    fn plain<'c>(&self, plain: Plain) -> Option<Typed<'c>> {
        let has_point = self.decimal == Decimal::Point;
        Some(match (plain, self.ty) {
            (Plain::Int(int), ScalarType::Long) => Typed::Int(int),
            (Plain::Int(int), ScalarType::Integer) => Typed::Int(i32::try_from(int).ok()?.into()),
            (Plain::Int(int), ScalarType::Double) => Typed::Float(int as f64),
            // Both are exact as floats, so their quotient is the nearest float.
            (Plain::Fraction { units, scale }, ScalarType::Double) if has_point => {
                Typed::Float(units as f64 / POWERS_OF_TEN[usize::from(scale)] as f64)
            }
            (Plain::Float { value, .. }, ScalarType::Double) if has_point => Typed::Float(value),
            (Plain::Time { micros, form: TimeForm::Date }, ScalarType::Date) => Typed::Int(micros / micros::DAY),
            (Plain::Time { micros, form }, ScalarType::TimestampMicros | ScalarType::TimestampTz)
                if form == TimeForm::Zoned || self.zone.is_none() =>
            {
                Typed::Int(micros)
            }
            _ => return None,
        })
    }

    fn convert_any<'c>(&self, cell: &Cell<'_>) -> Option<Typed<'c>> {
        match (cell, self.ty.kind()) {
            (Cell::NullItem | Cell::EmptyList, _) => Some(Typed::Null),
            (_, Kind::Text) if let ScalarType::Varchar(_) = self.ty => {
                self.text(cell).map_or(Some(Typed::Null), |text| self.parse(&text, self.decimal))
            }
            (Cell::Number("NaN"), Kind::Float) => Some(Typed::Float(f64::NAN)),
            (Cell::Number("NaN"), _) => Some(Typed::Null),
            (Cell::Number(text), _) => self.parse_or_null(text, Decimal::Point),
            _ => self.parse_or_null(cell.text(), self.decimal),
        }
    }

    fn parse_or_null<'c>(&self, text: &str, decimal: Decimal) -> Option<Typed<'c>> {
        let word = trim(text);
        if word.is_empty() || self.nulls.were_given_for(word) {
            return Some(Typed::Null);
        }
        self.parse(text, decimal).or_else(|| self.nulls.mark_missing(word).then_some(Typed::Null))
    }

    fn parse<'c>(&self, text: &str, decimal: Decimal) -> Option<Typed<'c>> {
        let word = trim(text);
        let numeral = || Numeral::parse(word, decimal);
        match (self.ty, self.ty.kind()) {
            (ScalarType::Binary(Encoding::Base64), _) => {
                binary::canonical(word, Encoding::Base64).map(|text| Typed::Text(text.into()))
            }
            (_, Kind::Bool) => {
                let as_number = || numeral()?.int().filter(|int| matches!(int, 0 | 1));
                cell::declared_boolean(word).map(i64::from).or_else(as_number).map(Typed::Int)
            }
            (ScalarType::SmallInt, _) => Some(Typed::Int(i16::try_from(numeral()?.int()?).ok()?.into())),
            (ScalarType::Integer, _) => Some(Typed::Int(i32::try_from(numeral()?.int()?).ok()?.into())),
            (_, Kind::Int) => numeral()?.int().map(Typed::Int),
            (_, Kind::Float) if self.keeps_nan && word.eq_ignore_ascii_case("nan") => Some(Typed::Float(f64::NAN)),
            (_, Kind::Float) => self.float(numeral()?.float()),
            (_, Kind::Decimal(scale)) => {
                let numeral = numeral()?;
                let decimals = numeral.parts().map_or(0, |(_, decimals)| decimals.trim_end_matches('0').len());
                self.exact(numeral.decimal(scale).filter(|_| decimals <= scale.into()))
            }
            (_, Kind::Date | Kind::Timestamp | Kind::Micros) => self.instant(self.parse_instant(word, decimal)?),
            _ => match self.ty.parse(text)? {
                Value::Text(text) => Some(Typed::Text(text.into())),
                Value::Interval(interval) => Some(Typed::Interval(interval)),
                value => value.units().map(Typed::Int),
            },
        }
    }

    fn parse_instant(&self, text: &str, decimal: Decimal) -> Option<i64> {
        let zone = self.zone.as_ref().filter(|_| self.ty != ScalarType::Date);
        if let Some(time) = ParsedTime::parse(text) {
            return time.instant(self.order.or(time.is_certain().then_some(DateOrder::Ymd))?, zone);
        }
        match time::parse(text) {
            Some(millis) => from_local(millis * 1000, zone.filter(|_| !text.ends_with('Z'))),
            None => numbered_instant(&Numeral::parse(text, decimal)?, zone),
        }
    }

    fn float<'c>(&self, float: f64) -> Option<Typed<'c>> {
        let narrowed = if self.ty == ScalarType::Float { (float as f32).into() } else { float };
        (narrowed.is_finite() == float.is_finite()).then_some(Typed::Float(narrowed))
    }

    fn exact<'c>(&self, decimal: Option<volans_shared::Decimal>) -> Option<Typed<'c>> {
        let ScalarType::Numeric { precision, .. } = self.ty else { return None };
        decimal.filter(|decimal| decimal.fits(precision)).map(|decimal| Typed::Decimal(decimal.units))
    }

    /// Timestamps have four-digit years, and a date has no time of day.
    fn instant<'c>(&self, instant: i64) -> Option<Typed<'c>> {
        const YEARS_0_TO_9999: std::ops::Range<i64> = -719_528 * micros::DAY..2_932_897 * micros::DAY;
        let tick = self.ty.kind().tick()?;
        let fits = YEARS_0_TO_9999.contains(&instant) && (self.ty != ScalarType::Date || instant % tick == 0);
        fits.then(|| Typed::Int(instant.div_euclid(tick)))
    }

    #[cold]
    fn misfit(&self, text: &str) -> Error {
        let is_unordered = self.order.is_none() && ParsedTime::parse(text).is_some_and(|time| !time.is_certain());
        let advice = if is_unordered && self.ty.kind().tick().is_some() { "; give --date-order" } else { "" };
        // This is what the import's report calls a field of 64 bits.
        let name = if self.ty == ScalarType::Long { "INTEGER".to_owned() } else { self.ty.sql_name() };
        Error::invalid(format!("{} is not a valid {name}{advice}", quoted(text)))
    }
}

/// A number in a column that is known to hold instants. The sizes of the forms do not overlap from 1973 to 2200.
fn numbered_instant(numeral: &Numeral<'_>, zone: Option<&TimeZone>) -> Option<i64> {
    const SPREADSHEET_DAY_OF_1970: f64 = 25_569.0;
    // A float would round the microseconds of a count since 1970.
    let shifted = |places: u8| i64::try_from(numeral.decimal(places)?.units).ok();
    match numeral.float() {
        // A spreadsheet's fraction of a day is good for milliseconds only.
        days @ 1e4..1.1e5 => {
            from_local(((days - SPREADSHEET_DAY_OF_1970) * time::DAY as f64).round() as i64 * 1000, zone)
        }
        1e7..1e8 => {
            let digits = numeral.int()?;
            let date = Date { year: digits / 10_000, month: digits / 100 % 100, day: digits % 100 };
            from_local(date.exists().then(|| date.midnight() * 1000)?, zone)
        }
        1e8..1e10 => shifted(6),
        1e11..1e13 => shifted(3),
        1e14..1e16 => shifted(0),
        1e17..1e19 => Some(shifted(0)? / 1000),
        _ => None,
    }
}
