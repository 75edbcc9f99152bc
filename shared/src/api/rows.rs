//! A reply's rows in JSON, with nothing lost that a float in JSON cannot say.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

use crate::{FloatStyle, Json, Value};

struct Row<'a>(&'a [Json]);
struct Cell<V>(V);

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().map(|Json(value)| Cell(value)))
    }
}

impl Serialize for Cell<&Value> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Float(float) if !float.is_finite() => out.serialize_str(&self.0.to_text(FloatStyle::Scientific)),
            Value::List(items) => out.collect_seq(items.iter().map(Cell)),
            value => Json(value).serialize(out),
        }
    }
}

impl<'de> Deserialize<'de> for Cell<Value> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Value::from_exact_json(Box::<RawValue>::deserialize(input)?.get()).map(Self).map_err(de::Error::custom)
    }
}

pub(super) fn serialize<S: Serializer>(rows: &[Vec<Json>], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(rows.iter().map(|row| Row(row)))
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Vec<Json>>, D::Error> {
    let rows = Vec::<Vec<Cell<Value>>>::deserialize(input)?;
    Ok(rows.into_iter().map(|row| row.into_iter().map(|Cell(value)| Json(value)).collect()).collect())
}
