//! Keys and metrics, digit for digit as Doradus prints them.

use volans_shared::plan::function::TimeUnit;
use volans_shared::{FloatStyle, Value, time};

use crate::dql::calendar::MONTHS;
use crate::dql::lower::{KeyStyle, MeasureStyle};

pub(super) fn key(key: &Value, style: &KeyStyle) -> String {
    match (key, style) {
        (Value::Null, _) => "(null)".to_owned(),
        (Value::Int(month @ 1..=12), KeyStyle::Month) => MONTHS[*month as usize - 1].to_owned(),
        (Value::Int(at), KeyStyle::Range(labels)) => labels.get(*at as usize).cloned().unwrap_or_default(),
        (Value::Timestamp(millis), KeyStyle::Truncated(unit)) => {
            let mut text = time::format(*millis);
            let dropped = match unit {
                TimeUnit::Year => "-01-01 00:00:00",
                _ if *unit >= TimeUnit::Day => " 00:00:00",
                _ => "",
            };
            text.truncate(text.len() - dropped.len());
            text
        }
        _ => metric(key, MeasureStyle::Plain),
    }
}

pub(super) fn metric(value: &Value, style: MeasureStyle) -> String {
    match (value, style) {
        (Value::Null, _) => String::new(),
        (Value::Float(float), _) if !float.is_finite() => value.to_text(FloatStyle::Scientific),
        (Value::Float(mean), MeasureStyle::MeanOfIntegers) => three_decimals(*mean),
        (Value::Decimal(mean), MeasureStyle::MeanOfIntegers) => mean.rescale(3).unwrap_or(*mean).to_string(),
        (Value::Float(float), _) => number(*float),
        (Value::Timestamp(mean), MeasureStyle::MeanOfTimestamps) => time::format(mean - mean.rem_euclid(time::SECOND)),
        _ => value.to_string(),
    }
}

/// The nearest integer if that is within 0.001, and else up to nine decimals.
fn number(float: f64) -> String {
    let nearest = float.round();
    if (float - nearest).abs() < 0.001 {
        // Adding zero drops the sign of -0.
        return (nearest + 0.0).to_string();
    }
    let shortest = float.to_string();
    if shortest.split_once('.').is_none_or(|(_, decimals)| decimals.len() <= 9) {
        return shortest;
    }
    format!("{float:.9}").trim_end_matches('0').to_owned()
}

/// A half goes up. It is a half in the shortest decimal form, whichever side of it the float lies on.
fn three_decimals(mean: f64) -> String {
    let is_half = mean.to_string().split_once('.').is_some_and(|(_, decimals)| decimals.get(3..) == Some("5"));
    format!("{:.3}", if is_half { mean + 0.0001_f64.copysign(mean) } else { mean })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn halves_go_up_and_near_integers_lose_their_fraction() {
        assert_eq!([0.0625, 1.0005, -2.0005, 7.0].map(three_decimals), ["0.063", "1.001", "-2.001", "7.000"]);
        assert_eq!(
            [-0.0004, 2.9995, 1.0 / 3.0, 0.1 + 0.2, 4e15].map(number),
            ["0", "3", "0.333333333", "0.3", "4000000000000000"]
        );
    }
}
