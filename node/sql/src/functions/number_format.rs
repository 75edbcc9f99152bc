//! `to_char` and `to_number` with PostgreSQL's templates for numbers, in the C locale.

use datafusion::arrow::array::ArrayRef;

use super::call::{Call, Value};
use super::date_format::{ordinal_suffix, take_literal, take_prefix};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError};
use crate::types::{Numeric, numeric};

pub(super) fn overloads() -> Vec<Overload> {
    vec![
        define("to_char(numeric, text) -> text", |c| {
            let scale = c.digits(0).scale;
            to_char(c, |value: i128, places| exact_digits(value, scale, places))
        }),
        define("to_char(int4, text) -> text", |c| {
            to_char(c, |value: i32, places| exact_digits(value.into(), 0, places))
        }),
        define("to_char(int8, text) -> text", |c| {
            to_char(c, |value: i64, places| exact_digits(value.into(), 0, places))
        }),
        define("to_char(float8, text) -> text", |c| {
            to_char(c, |value: f64, places| format!("{value:.0$}", places.min(400)))
        }),
        define("to_number(text, text) -> trimmed(38,16)", |c| c.map(to_number)),
    ]
}

#[derive(Clone, PartialEq)]
enum Piece {
    /// `9`, or `0`, which is printed even as a leading zero.
    Digit {
        zero: bool,
    },
    Point,
    Group,
    /// `MI`, `PL` or `SG`: what is printed for a negative number and for any other.
    Sign(char, char),
    Ordinal(String),
    Text(String),
}

/// Where the sign goes that has no piece of its own.
#[derive(Clone, Copy, Default, PartialEq)]
enum Sign {
    /// A minus or a space before the first digit.
    #[default]
    Plain,
    /// `S` before the digits, or after them.
    Before,
    After,
    /// `PR`
    Brackets,
    Elsewhere,
}

#[derive(Default)]
struct Template {
    pieces: Vec<Piece>,
    compact: bool,
    sign: Sign,
    whole_digits: usize,
    places: usize,
}

impl Template {
    fn parse(mut text: &str) -> Result<Self> {
        let mut template = Self::default();
        while !text.is_empty() {
            let patterns =
                ["FM", "9", "0", ".", "D", ",", "G", "MI", "PL", "SG", "PR", "S", "L", "TH", "RN", "EEEE", "V"];
            let Some((pattern, written)) =
                patterns.iter().find_map(|name| Some((*name, take_prefix(&mut text, name)?)))
            else {
                template.pieces.push(Piece::Text(take_literal(&mut text)));
                continue;
            };
            let after_point = template.pieces.contains(&Piece::Point);
            match pattern {
                "FM" => template.compact = true,
                "9" | "0" => {
                    *if after_point { &mut template.places } else { &mut template.whole_digits } += 1;
                    template.pieces.push(Piece::Digit { zero: pattern == "0" });
                }
                "." | "D" if after_point => return Err(SqlError::syntax("multiple decimal points")),
                "." | "D" => template.pieces.push(Piece::Point),
                "," | "G" => template.pieces.push(Piece::Group),
                "PL" => template.pieces.push(Piece::Sign(' ', '+')),
                "MI" | "SG" => {
                    template.sign = Sign::Elsewhere;
                    template.pieces.push(Piece::Sign('-', if pattern == "SG" { '+' } else { ' ' }));
                }
                "PR" => template.sign = Sign::Brackets,
                "S" => {
                    template.sign = if template.whole_digits > 0 || after_point { Sign::After } else { Sign::Before }
                }
                "L" => template.pieces.push(Piece::Text(" ".to_owned())),
                "TH" => template.pieces.push(Piece::Ordinal(written.to_owned())),
                _ => return Err(SqlError::unsupported(format!("the pattern {pattern} for numbers"))),
            }
        }
        Ok(template)
    }

    /// The signs before the first digit and after the last.
    fn signs(&self, negative: bool) -> (&'static str, &'static str) {
        let (blank, signed) = (if self.compact { "" } else { " " }, if negative { "-" } else { "+" });
        match self.sign {
            Sign::Plain => (if negative { "-" } else { blank }, ""),
            Sign::Before => (signed, ""),
            Sign::After => ("", signed),
            Sign::Brackets if negative => ("<", ">"),
            Sign::Brackets => (blank, blank),
            Sign::Elsewhere => ("", ""),
        }
    }

    /// Lays out a number that has been written with the template's places.
    fn fill(&self, number: &str) -> String {
        let unsigned = number.trim_start_matches('-');
        let negative = number.starts_with('-') && unsigned.contains(|c| !"0.".contains(c));
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let whole = if whole == "0" && (self.places > 0 || self.whole_digits == 0) { "" } else { whole };
        let overflows = whole.len() > self.whole_digits || !whole.bytes().all(|byte| byte.is_ascii_digit());
        let zeros: Vec<bool> = self.pieces.iter().filter_map(|piece| piece.digit()).collect();
        let first_zero = zeros[..self.whole_digits].iter().position(|zero| *zero);
        let padding = if overflows { 0 } else { self.whole_digits - whole.len() };
        let mut first = first_zero.map_or(padding, |zero| zero.min(padding));
        let kept_places = zeros[self.whole_digits..].iter().rposition(|zero| *zero).map_or(0, |last| last + 1);
        let places = match self.compact && !overflows {
            true => fraction.trim_end_matches('0').len().max(kept_places),
            false => self.places,
        };
        // Zero must show a digit.
        if places == 0 && first == self.whole_digits {
            first = first.saturating_sub(1);
        }
        let digits: Vec<char> = "0".repeat(padding).chars().chain(whole.chars()).chain(fraction.chars()).collect();
        let (before, after) = self.signs(negative);
        let (mut out, mut next, mut started) = (String::new(), 0, false);
        for (n, piece) in self.pieces.iter().enumerate() {
            if !started && (*piece == Piece::Point || piece.digit().is_some() && next >= first) {
                out.push_str(before);
                started = true;
            }
            match piece {
                Piece::Digit { .. } if started && next < self.whole_digits + places => {
                    out.push(if overflows { '#' } else { digits.get(next).copied().unwrap_or('0') });
                }
                Piece::Group if started => out.push(','),
                Piece::Digit { .. } | Piece::Group => out.extend((!self.compact).then_some(' ')),
                Piece::Point => out.push('.'),
                Piece::Sign(minus, plus) => {
                    out.extend(Some(if negative { minus } else { plus }).filter(|sign| **sign != ' ' || !self.compact));
                }
                Piece::Ordinal(written) if !negative && !overflows && self.places == 0 => {
                    out.push_str(&ordinal_suffix(whole[whole.len().saturating_sub(2)..].parse().unwrap_or(0), written));
                }
                Piece::Ordinal(_) => {}
                Piece::Text(text) => out.push_str(text),
            }
            next += usize::from(piece.digit().is_some());
            if piece.digit().is_some() && !self.pieces[n + 1..].iter().any(|piece| piece.digit().is_some()) {
                out.push_str(after);
            }
        }
        out
    }
}

impl Piece {
    fn digit(&self) -> Option<bool> {
        match self {
            Self::Digit { zero } => Some(*zero),
            _ => None,
        }
    }
}

fn to_char<'c, T: Value<'c>>(call: &'c Call<'_>, write: impl Fn(T, usize) -> String) -> Result<ArrayRef> {
    let mut last = ("", Template::default());
    call.map(|(value, text): (T, &'c str)| {
        if last.0 != text {
            last = (text, Template::parse(text)?);
        }
        Ok(last.1.fill(&write(value, last.1.places)))
    })
}

/// Writes a value with at most `places` decimal places.
fn exact_digits(value: i128, scale: u8, places: usize) -> String {
    let kept = places.min(scale.into()) as u8;
    let mut text = String::new();
    numeric::write(numeric::divide_rounded(value, numeric::power(scale - kept)), Numeric::computed(0, kept), &mut text);
    text
}

/// Takes a character of the text for each piece of the template, and keeps those that make a number.
fn to_number((text, template): (&str, &str)) -> Result<i128> {
    let template = Template::parse(template)?;
    let (mut chars, mut number) = (text.chars().peekable(), String::new());
    let negative = text.contains('-') || template.sign == Sign::Brackets && text.contains('<');
    for piece in &template.pieces {
        while number.is_empty() && chars.next_if(|c| " +-<".contains(*c)).is_some() {}
        match piece {
            Piece::Digit { .. } if !number.contains('.') && chars.peek() == Some(&'.') && template.places > 0 => {}
            Piece::Digit { .. } => number.extend(chars.next().filter(char::is_ascii_digit)),
            Piece::Point => number.extend(chars.next_if_eq(&'.')),
            Piece::Group => drop(chars.next_if_eq(&',')),
            _ => drop(chars.next_if(|c| !c.is_ascii_digit() && *c != '.')),
        }
    }
    numeric::parse(&number, Numeric::UNCONSTRAINED).map(|value| if negative { -value } else { value })
}
