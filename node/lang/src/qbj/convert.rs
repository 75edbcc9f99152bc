//! Converts a value to the type that its argument names.

use jiff::civil::{Date, Time};
use volans_shared::{Error, Result, Value};

use super::typed::{TYPES, Type, Typed};

pub(super) const HAP_ID: &str = "hap_id";
pub(super) const HAPS_ID: &str = "haps_id";
pub(super) const WEIGHT: &str = "weight";

pub(super) fn convert(from: Typed, to: Type) -> Result<Typed> {
    match from {
        _ if to == Type::None => Ok(Typed::NONE),
        Typed::Items(_, items) if to.has_items() => Ok(Typed::Items(Type::List, items)),
        Typed::Members(..) if to == Type::Edge => edge(&from),
        Typed::Members(_, mut members) if matches!(to, Type::Haplotype | Type::Fact) => {
            members.retain(|(_, member)| *member != Typed::NONE);
            let record = Typed::Members(to, members);
            attribute(&record, HAP_ID)?;
            Ok(record)
        }
        Typed::Members(_, members) if to.has_members() => Ok(Typed::Members(to, members)),
        Typed::Scalar(_, value) => match scalar(&value, to) {
            Some(converted) => Ok(Typed::Scalar(to, converted)),
            None => Err(Error::invalid(format!("{:.80} is no {}", value.to_json(), to.name()))),
        },
        _ => Err(from.expected(to.name())),
    }
}

pub(super) fn attribute<'a>(record: &'a Typed, name: &str) -> Result<&'a Typed> {
    record.get(name).ok_or_else(|| Error::invalid(format!("this {} has no {name:?}", record.ty().name())))
}

fn edge(record: &Typed) -> Result<Typed> {
    let weight = convert(attribute(record, WEIGHT)?.clone(), Type::Float)?;
    let ends = Typed::Items(Type::Tuple, attribute(record, HAPS_ID)?.items()?.to_vec());
    Ok(Typed::members(Type::Edge, [(WEIGHT, weight), (HAPS_ID, ends)]))
}

fn scalar(value: &Value, to: Type) -> Option<Value> {
    let number = if let Value::Bool(truth) = value { Some(f64::from(*truth)) } else { value.as_number() };
    Some(match (to, value) {
        (Type::Int | Type::Long, Value::Int(_)) | (Type::Unicode, Value::Text(_)) => value.clone(),
        (Type::Int | Type::Long, Value::Text(text)) => Value::Int(text.trim().parse().ok()?),
        (Type::Int | Type::Long, _) => Value::Int(number.filter(|number| number.abs() < i64::MAX as f64)? as i64),
        (Type::Float, Value::Text(text)) => finite(text.trim())?.into(),
        (Type::Float, _) => number?.into(),
        (Type::Bool, Value::Text(text)) => text.eq_ignore_ascii_case("true").into(),
        (Type::Bool, _) => (number? != 0.0).into(),
        (Type::Unicode, Value::Bool(truth)) => if *truth { "True" } else { "False" }.into(),
        (Type::Unicode | Type::Decimal, Value::Int(_) | Value::Float(_)) => value.to_string().into(),
        (Type::Decimal, Value::Text(text)) => finite(text.trim()).map(|_| text.trim())?.into(),
        (Type::Complex, Value::Text(_) | Value::Int(_) | Value::Float(_)) => complex(&value.to_string())?.into(),
        (Type::Date, Value::Text(text)) => date(text)?.to_string().into(),
        (Type::Time, Value::Text(text)) => time_text(time(text)?).into(),
        (Type::DateTime, Value::Text(text)) => {
            let (day, clock) = text.split_once('T')?;
            format!("{}T{}", date(day)?, time_text(time(clock)?)).into()
        }
        (Type::Name, Value::Text(text)) if TYPES.iter().any(|(name, _)| name == text) => value.clone(),
        _ => return None,
    })
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|float: &f64| float.is_finite())
}

/// `1.5-2j`, perhaps in brackets, of which either part may be left out.
fn complex(text: &str) -> Option<String> {
    let text = text.trim();
    let text = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(text);
    let (real, imaginary) = match text.strip_suffix(['j', 'J']) {
        None => (text, "0"),
        Some(both) => {
            let mut signs = both.rmatch_indices(['+', '-']).map(|(at, _)| at);
            both.split_at(signs.find(|at| !both[..*at].ends_with(['e', 'E'])).unwrap_or(0))
        }
    };
    let real = if real.is_empty() && !text.is_empty() { 0.0 } else { finite(real)? };
    let imaginary =
        if matches!(imaginary, "" | "+" | "-") { finite(&format!("{imaginary}1")) } else { finite(imaginary) }?;
    Some(if real == 0.0 { format!("{imaginary}j") } else { format!("({real}{imaginary:+}j)") })
}

fn date(text: &str) -> Option<Date> {
    Date::strptime("%Y-%m-%d", text).ok()
}

fn time(text: &str) -> Option<Time> {
    const MOST_DIGITS: usize = 6;
    let is_coarse = text.split_once('.').is_none_or(|(_, fraction)| fraction.len() <= MOST_DIGITS);
    Time::strptime("%H:%M:%S%.f", text).ok().filter(|_| is_coarse)
}

/// With microseconds, unless they are zero.
pub(super) fn time_text(time: Time) -> String {
    time.strftime(if time.subsec_nanosecond() < 1000 { "%H:%M:%S" } else { "%H:%M:%S%.6f" }).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scalars_convert_or_are_refused() {
        let cases = [
            (Type::Int, "-8.9", Some("-8")),
            (Type::Int, r#""8.9""#, None),
            (Type::Long, "1e19", None),
            (Type::Float, r#""nan""#, None),
            (Type::Unicode, "8.0", Some("8.0")),
            (Type::Unicode, "null", None),
            (Type::Decimal, r#""0.500""#, Some("0.500")),
            (Type::Complex, r#""-1e-2-j""#, Some("(-0.01-1j)")),
            (Type::Complex, r#""(-4j)""#, Some("-4j")),
            (Type::Complex, r#""()""#, None),
            (Type::Date, r#""2031-04-31""#, None),
            (Type::Time, r#""07:08:09.0000001""#, None),
            (Type::DateTime, r#""2031-04-09T07:08:09.01""#, Some("2031-04-09T07:08:09.010000")),
            (Type::Name, r#""str""#, None),
        ];
        for (ty, json, expected) in cases {
            let converted = scalar(&Value::from_json(json.as_bytes()).unwrap(), ty);
            assert_eq!(converted.map(|value| value.to_string()).as_deref(), expected, "{ty:?} {json}");
        }
    }
}
