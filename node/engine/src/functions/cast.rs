//! The cast family.

use volans_shared::plan::function::Cast;
use volans_shared::{Result, Value, parse_float};

use super::Callable;

pub(super) fn prepare(&cast: &Cast) -> Result<Callable> {
    Ok(Box::new(move |operands| operands.first().map_or(Value::Null, |operand| apply(cast, operand))))
}

fn apply(cast: Cast, value: &Value) -> Value {
    match (cast, value) {
        (_, Value::Null) => Value::Null,
        (Cast::ToText(style), _) => value.to_text(style).into(),
        (Cast::Number | Cast::Numeral, Value::Int(_) | Value::Float(_) | Value::Decimal(_)) => value.clone(),
        (Cast::Numeral, Value::Text(text)) => match text.trim_ascii().parse() {
            Ok(int) => Value::Int(int),
            Err(_) => parse_float(text).filter(|float| float.is_finite()).into(),
        },
        (Cast::Number, Value::Text(text)) => parse_float(text).into(),
        (Cast::Number | Cast::Numeral, _) => Value::Null,
        (Cast::Integer, _) => integer(value).into(),
        (Cast::Integer32, _) => integer(value).map(|int| int.clamp(i32::MIN.into(), i32::MAX.into())).into(),
        (Cast::Float, _) => float(value).into(),
        (Cast::Float32, _) => float(value).map(|float| f64::from(float as f32)).into(),
        (Cast::SinglePrecisionDigits, _) => value.with_single_precision_digits(),
        (Cast::Boolean, Value::Text(text)) => text.eq_ignore_ascii_case("true").into(),
        (Cast::Boolean, _) => float(value).map(|float| float != 0.0).into(),
    }
}

fn float(value: &Value) -> Option<f64> {
    match value {
        Value::Bool(flag) => Some(u8::from(*flag).into()),
        Value::Timestamp(millis) => Some(*millis as f64),
        Value::Text(text) => parse_float(text),
        _ => value.as_number(),
    }
}

fn integer(value: &Value) -> Option<i64> {
    let exact = match value {
        Value::Int(int) | Value::Timestamp(int) => Some(*int),
        Value::Decimal(exact) if exact.scale == 0 => value.units(),
        Value::Text(text) => text.trim_ascii().parse().ok(),
        _ => None,
    };
    exact.or_else(|| float(value).map(|float| float as i64))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cast(cast: Cast, json: &str) -> String {
        apply(cast, &Value::from_json(json.as_bytes()).unwrap()).to_json()
    }

    #[test]
    fn numbers_are_cut_and_held_within_their_width() {
        assert_eq!(cast(Cast::Integer, r#""-7.8""#), "-7");
        assert_eq!(cast(Cast::Integer, r#""9007199254740995""#), "9007199254740995");
        assert_eq!(cast(Cast::Integer32, "1e12"), "2147483647");
        assert_eq!(cast(Cast::Float32, "0.1"), "0.10000000149011612");
        assert_eq!(cast(Cast::SinglePrecisionDigits, "0.10000000149011612"), "0.1");
    }

    #[test]
    fn words_and_booleans_are_no_numbers() {
        for json in [r#""inf""#, r#""nan""#, r#""""#, "true", "[1]"] {
            assert_eq!(cast(Cast::Number, json), "null", "{json}");
        }
    }
}
