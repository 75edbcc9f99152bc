//! Index entries: values as bytes that sort as the values do.
//!
//! An index holds every value under its own type, whatever the index's kind, and every document, even one that lacks
//! the path. That is why an index can never change a result: any filter finds in it all that a scan would. The kind
//! only decides what counts as a duplicate.
//!
//! An entry is one byte for its [`Section`] and class, and then the value if that is a scalar.

use volans_shared::plan::write::{Index, find};
use volans_shared::{Collation, Kind, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Section {
    /// What lies at the path: one entry for each document.
    Whole = 0x00,
    /// The members of the list or object at the path.
    Members = 0x10,
    /// In a unique index, a scalar as the index's kind, if that changes it.
    Converted = 0x20,
}

pub(super) const MISSING: u8 = 0;
pub(super) const NULL: u8 = 1;
/// Above every class.
pub(super) const END: u8 = 8;

pub(super) fn class(value: &Value) -> u8 {
    match value {
        Value::Object(_) => 6,
        Value::List(_) => 7,
        _ => value.kind().map_or(NULL, class_of_kind),
    }
}

pub(super) fn class_of_kind(kind: Kind) -> u8 {
    match kind {
        Kind::Bool => 2,
        Kind::Int | Kind::Float | Kind::Decimal(_) => 3,
        Kind::Timestamp | Kind::Date | Kind::Time | Kind::Micros | Kind::Interval => 4,
        Kind::Text | Kind::NonEmptyText => 5,
    }
}

/// No entry begins with another.
pub(super) fn encode(section: Section, value: &Value) -> Vec<u8> {
    let mut bytes = vec![section as u8 | class(value)];
    match value {
        Value::Bool(truth) => bytes.push(u8::from(*truth)),
        Value::Float(float) => push_number(&mut bytes, *float, 0),
        Value::Int(int) => push_number(&mut bytes, *int as f64, i128::from(*int) - *int as f64 as i128),
        Value::Text(text) => {
            for byte in text.bytes() {
                bytes.push(byte);
                bytes.extend((byte == 0).then_some(1));
            }
            bytes.extend([0, 0]);
        }
        // Containers have no bytes of their own, and JSON has none of the other types.
        _ => {}
    }
    bytes
}

/// The nearest float, and then how far a long integer lies from it, which is at most 512.
fn push_number(bytes: &mut Vec<u8>, nearest: f64, offset: i128) {
    // Adding zero turns -0.0 into 0.0, which it equals.
    let bits = if nearest.is_nan() { f64::NAN.abs() } else { nearest + 0.0 }.to_bits();
    bytes.extend(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }.to_be_bytes());
    bytes.extend(((offset + 0x8000) as u16).to_be_bytes());
}

/// What one document puts into one index.
#[derive(Default)]
pub(super) struct Entries {
    /// Sorted, and each once.
    pub all: Vec<Vec<u8>>,
    /// How many scalars users would say are indexed.
    pub scalars: u64,
}

impl Entries {
    pub(super) fn of(index: &Index, document: &Value) -> Self {
        let Some(value) = find(document, &index.keys) else {
            return Self { all: vec![vec![MISSING]], scalars: 0 };
        };
        let mut all = vec![encode(Section::Whole, value)];
        match value {
            Value::List(items) => all.extend(items.iter().map(|item| encode(Section::Members, item))),
            Value::Object(members) => all.extend(members.iter().map(|(_, member)| encode(Section::Members, member))),
            _ => {
                let differs = |converted: &Value| converted.compare(value, Collation::Bytes).is_ne();
                let converted = unique_value(index, document).filter(differs);
                all.extend(converted.map(|converted| encode(Section::Converted, &converted)));
            }
        }
        all.sort_unstable();
        all.dedup();
        let counted = if index.unique { std::slice::from_ref(value) } else { value.items() };
        Self { all, scalars: counted.iter().filter(|item| item.kind().is_some()).count() as u64 }
    }
}

/// The value that no other document may have.
pub(super) fn unique_value(index: &Index, document: &Value) -> Option<Value> {
    index.kind.convert(find(document, &index.keys).filter(|_| index.unique)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_sort_as_their_values_do() {
        let values = r#"[null, false, true, -1e300, -9223372036854775808, -9007199254740993, -1.5, -1, -0.0, 0, 1e-300, 1,
            1.0, 9007199254740992, 9007199254740992.0, 9007199254740993, 9223372036854775807, 9223372036854775808.0,
            "", "\u0000", "\u0000\u0000", "\u0001", "a", "a\u0000", "ab", "é", {}, []]"#;
        let values = Value::from_json(values.as_bytes()).unwrap();
        for a in values.items() {
            for b in values.items() {
                let order = encode(Section::Whole, a).cmp(&encode(Section::Whole, b));
                assert_eq!(order, a.compare(b, Collation::Bytes), "{a:?} {b:?}");
            }
        }
    }
}
