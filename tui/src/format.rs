//! Values and measures as short text that is safe to draw.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};
use volans_shared::Value;
use volans_shared::render::printable;
use volans_shared::time::{DAY, HOUR, MINUTE, SECOND};

/// How a timestamp's text ends at the start of a day.
pub(crate) const MIDNIGHT: &str = " 00:00:00";

/// More of a value than this is never seen in a cell.
const MOST_CELL_CHARACTERS: usize = 200;

/// `1,234,567`.
pub(crate) fn grouped(number: impl Into<i128>) -> String {
    let number = number.into();
    let mut text = number.unsigned_abs().to_string();
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    if number < 0 { format!("-{text}") } else { text }
}

/// `1 row`, `1,000 rows`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// About three digits: `0.25`, `12.3k`, `4M`.
pub(crate) fn compact(number: f64) -> String {
    let scales = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    match scales.into_iter().find(|(scale, _)| number.abs() >= scale * 0.9995) {
        _ if number != 0.0 && !(1e-2..1e15).contains(&number.abs()) => format!("{number:.1e}"),
        Some((scale, suffix)) => three_digits(number / scale) + suffix,
        None => three_digits(number),
    }
}

fn three_digits(number: f64) -> String {
    let decimals = [100.0, 10.0].into_iter().filter(|limit| number.abs() < *limit).count();
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

pub(crate) fn bytes(bytes: u64) -> String {
    let power = bytes.max(1).ilog(1024).min(4);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
    format!("{} {unit}", three_digits(bytes as f64 / 1024_f64.powi(power as i32)))
}

/// A length of time, given in milliseconds, in its largest fitting unit.
pub(crate) fn duration(millis: f64) -> String {
    let units = [(DAY, "d"), (HOUR, "h"), (MINUTE, "min"), (SECOND, "s")];
    let (size, unit) = units.into_iter().find(|(size, _)| millis >= *size as f64).unwrap_or((1, "ms"));
    format!("{} {unit}", three_digits(millis / size as f64))
}

/// `HH:mm:ss`, in UTC.
pub(crate) fn clock(millis: i64) -> String {
    let time = millis.rem_euclid(DAY);
    format!("{:02}:{:02}:{:02}", time / HOUR, time % HOUR / MINUTE, time % MINUTE / SECOND)
}

/// A value on one line. A measure is rounded and has its thousands marked; a year or an id would suffer from that.
pub(crate) fn cell(value: &Value, is_measure: bool) -> String {
    match value {
        Value::Int(int) if is_measure => grouped(*int),
        Value::Float(float) if is_measure && (1.0..1e15).contains(&float.abs()) => {
            let hundredths = (float * 100.0).round() as i64;
            format!("{}.{:02}", grouped(hundredths / 100), (hundredths % 100).abs())
        }
        Value::Float(float) if is_measure && (1e-3..1.0).contains(&float.abs()) => format!("{float:.4}"),
        Value::List(items) => {
            let items = items.iter().take(MOST_CELL_CHARACTERS / 3).map(|item| cell(item, false));
            items.collect::<Vec<_>>().join(", ")
        }
        Value::Text(text) => start_of(text),
        _ => start_of(&value.to_string()),
    }
}

fn start_of(text: &str) -> String {
    let end = text.char_indices().nth(MOST_CELL_CHARACTERS).map_or(text.len(), |(at, _)| at);
    printable(&text[..end]).into_owned()
}

/// The text made printable, and cut with an ellipsis if it is wider than `width` cells.
pub(crate) fn fit(text: &str, width: usize) -> String {
    let text = printable(text);
    if text.width() <= width {
        return text.into_owned();
    }
    let mut used = 0;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used < width
    };
    text.chars().take_while(fits).chain((width > 0).then_some('…')).collect()
}

/// Like [`fit`], and filled with spaces to exactly `width` cells.
pub(crate) fn pad(text: &str, width: usize) -> String {
    let text = fit(text, width);
    let spaces = " ".repeat(width.saturating_sub(text.width()));
    text + &spaces
}

/// The text made printable, as lines of at most `width` cells that break at spaces where they can.
pub(crate) fn wrap(text: &str, width: usize) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in printable(text).split_inclusive(' ') {
        if !line.is_empty() && line.width() + word.trim_end().width() > width {
            lines.push(std::mem::take(&mut line));
        }
        for character in word.chars() {
            if character != ' ' && !line.is_empty() && line.width() + character.width().unwrap_or(0) > width {
                lines.push(std::mem::take(&mut line));
            }
            line.push(character);
        }
    }
    lines.push(line);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measures_are_short() {
        assert_eq!([0, 999, 1000, -1_234_567].map(grouped), ["0", "999", "1,000", "-1,234,567"]);
        assert_eq!([0.0, 0.25, 100.0, 12_340.0, 999_900.0].map(compact), ["0", "0.25", "100", "12.3k", "1M"]);
        assert_eq!([0, 1536, 5 << 30].map(bytes), ["0 B", "1.5 KiB", "5 GiB"]);
        assert_eq!([0.31, 1500.0, 9e7].map(duration), ["0.31 ms", "1.5 s", "1.04 d"]);
        assert_eq!(cell(&Value::Float(-1234.999), true), "-1,235.00");
        assert_eq!(cell(&Value::Int(2024), false), "2024");
    }

    #[test]
    fn wide_characters_count_twice() {
        assert_eq!(pad("東京都庁", 6), "東京… ");
        assert_eq!(wrap("go to 東京都庁 now", 6), ["go to ", "東京都", "庁 now"]);
    }
}
