//! CSV as RFC 4180 has it, with Unix line ends.

use std::io::{self, Write};

use crate::Value;

/// What to do with text that a spreadsheet would run as a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Formulas {
    /// Puts an apostrophe before it.
    Defuse,
    Keep,
}

pub fn write_csv_header<'a>(
    out: &mut impl Write,
    names: impl IntoIterator<Item = &'a str>,
    formulas: Formulas,
) -> io::Result<()> {
    let names: Vec<Value> = names.into_iter().map(Value::from).collect();
    write_csv_row(out, &names, formulas)
}

/// Null is an empty cell; lists and objects are JSON.
pub fn write_csv_row<'a>(
    out: &mut impl Write,
    values: impl IntoIterator<Item = &'a Value>,
    formulas: Formulas,
) -> io::Result<()> {
    let mut values = values.into_iter().enumerate().peekable();
    while let Some((column, value)) = values.next() {
        if column > 0 {
            out.write_all(b",")?;
        }
        match value {
            // A blank line would not be read as a row.
            Value::Null if column == 0 && values.peek().is_none() => out.write_all(b"\"\"")?,
            Value::Null => {}
            Value::Int(int) => write!(out, "{int}")?,
            Value::Float(float) if float.fract() == 0.0 => write!(out, "{float:.1}")?,
            Value::Float(float) => write!(out, "{float}")?,
            Value::Text(text) if formulas == Formulas::Defuse && is_formula(text) => {
                write_text(out, &format!("'{text}"))?;
            }
            Value::Text(text) => write_text(out, text)?,
            _ => write_text(out, &value.to_string())?,
        }
    }
    out.write_all(b"\n")
}

/// Semicolons and tabs are quoted too, since some spreadsheets would start a cell, and so a formula, after them.
fn write_text(out: &mut impl Write, text: &str) -> io::Result<()> {
    if text.is_empty() || text.contains([',', '"', '\n', '\r', ';', '\t']) || text.trim() != text {
        write!(out, "\"{}\"", text.replace('"', "\"\""))
    } else {
        out.write_all(text.as_bytes())
    }
}

fn is_formula(text: &str) -> bool {
    const OPENERS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    let is_number = |rest: &str| rest == "Infinity" || rest.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let opens = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(OPENERS);
    opens && !text.strip_prefix('-').is_some_and(is_number)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(values: &[Value], formulas: Formulas) -> String {
        let mut out = Vec::new();
        write_csv_row(&mut out, values, formulas).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn formulas_are_defused_and_numbers_are_not() {
        let values = ["=1+1".into(), " @A1".into(), "-2+3".into(), "-2.5".into(), Value::Int(-4)];
        assert_eq!(line(&values, Formulas::Defuse), "'=1+1,' @A1,'-2+3,-2.5,-4\n");
        assert_eq!(line(&values, Formulas::Keep), "=1+1,\" @A1\",-2+3,-2.5,-4\n");
    }

    #[test]
    fn cells_read_back_as_they_were() {
        let values = ["a,\"b\"".into(), Value::Null, 1e21.into(), 1e-7.into(), Value::List(vec![1.into(), 2.into()])];
        let expected = "\"a,\"\"b\"\"\",,1000000000000000000000.0,0.0000001,\"[1,2]\"\n";
        assert_eq!(line(&values, Formulas::Defuse), expected);
        assert_eq!(line(&[Value::Null], Formulas::Defuse), "\"\"\n");
    }
}
