//! `/_bullet`: a query's results, and what they are taken over.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::QueryReply;
use crate::{Error, ErrorKind, Json, Value};

/// The `over` parameter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Over {
    /// Records as they arrive.
    #[default]
    Live,
    /// A table or a collection, at once.
    Stored,
    /// A collection, and then each insert.
    Both,
}

/// One result of a query: that of a window, or the only one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub records: Vec<Json>,
    pub meta: Json,
}

impl Over {
    pub fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Stored => "stored",
            Self::Both => "both",
        }
    }
}

impl Window {
    /// The fields that some record has, in the order in which they come.
    pub fn columns(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let names = self.records.iter().flat_map(|Json(record)| fields(record)).map(|(name, _)| name);
        names.filter(|name| seen.insert(*name)).collect()
    }

    /// The records under their [columns](Self::columns), with notices of all that makes the result less than exact.
    pub fn table(&self) -> QueryReply {
        let names: Vec<String> = self.columns().into_iter().map(str::to_owned).collect();
        let row = |Json(record): &Json| {
            let fields: HashMap<&str, &Value> = fields(record).into_iter().rev().collect();
            names.iter().map(|name| fields.get(name.as_str()).copied().cloned().into()).collect()
        };
        let rows = self.records.iter().map(row).collect();
        QueryReply { notices: self.notices(), ..QueryReply::table(names, 0, rows) }
    }

    pub fn is_last(&self) -> bool {
        self.meta.0.get("Query").is_some_and(|query| query.get("Finish Time").is_some())
    }

    /// What refused or ended the query, followed by what to do about it.
    pub fn error(&self) -> Option<Error> {
        let error = self.meta.0.get("errors")?.items().first()?;
        let kind = error.get("kind").and_then(|kind| serde_json::from_str(&kind.to_json()).ok());
        let cause = error.get("error")?.as_text()?;
        let stop = if cause.ends_with(['.', '?']) { "" } else { "." };
        let message = format!("{cause}{stop} {}", error.get("resolutions")?.items().first()?);
        Some(Error::new(kind.unwrap_or(ErrorKind::Invalid), message))
    }

    fn notices(&self) -> Vec<String> {
        let sketch = self.meta.0.get("Sketch").filter(|sketch| sketch.get("Was Estimated").is_some_and(Value::is_true));
        let missing = self.meta.0.get("Missing Nodes");
        let missing = missing.map(|nodes| format!("records that arrived at the nodes {nodes} may be missing"));
        sketch.and_then(accuracy).into_iter().chain(missing).collect()
    }
}

/// A document that is an array is one field.
fn fields(record: &Value) -> Vec<(&str, &Value)> {
    match record {
        Value::Object(members) => members.iter().map(|(name, value)| (name.as_str(), value)).collect(),
        other => vec![("value", other)],
    }
}

fn accuracy(sketch: &Value) -> Option<String> {
    let number = |key| sketch.get(key)?.as_number();
    let range = || {
        let bounds = sketch.get("Standard Deviations")?.get("3")?;
        Some(format!("{:.0} to {:.0}", bounds.get("lowerBound")?.as_number()?, bounds.get("upperBound")?.as_number()?))
    };
    Some(match sketch.get("Family")?.as_text()? {
        "TUPLE" => format!("these are a sample of {} groups", range()?),
        "QUANTILES" => format!("estimated: a rank may be off by {:.2}%", 100.0 * number("Normalized Rank Error")?),
        "FREQUENCY" => format!("estimated: a count may be too high by {}", number("Maximum Count Error")?),
        _ => format!("estimated: the true count is {}", range()?),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_has_every_field_and_says_what_is_inexact() {
        let window = r#"{"records": [{"a": 1}, {"b": "x", "a": 2}], "meta": {"Missing Nodes": [3],
            "Sketch": {"Was Estimated": true, "Family": "FREQUENCY", "Maximum Count Error": 7}}}"#;
        let table = serde_json::from_str::<Window>(window).unwrap().table();
        assert_eq!(serde_json::to_string(&table.rows).unwrap(), r#"[[1,null],[2,"x"]]"#);
        let notices =
            ["estimated: a count may be too high by 7", "records that arrived at the nodes [3] may be missing"];
        assert_eq!(table.notices, notices);
    }
}
