//! `POST /_import/{app}/{table}`: its parameters, its report, and the events that it can stream meanwhile.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::schema::ScalarType;
use crate::{Error, Result, suggest};

/// What a user may settle. Whatever is left out is read off the files.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The column that holds each object's ID.
    pub id: Option<String>,
    pub sharding: Sharding,
    /// Key columns, each with the table whose IDs it holds.
    pub links: Vec<(String, String)>,
    pub types: Vec<(String, ScalarType)>,
    /// Stores documents in a collection, not objects in a table.
    pub collection: bool,
    pub skip_bad_rows: bool,
    pub format: Option<FileFormat>,
    pub encoding: Option<String>,
    pub separator: Option<u8>,
    /// Takes double quotes as ordinary characters.
    pub no_quotes: bool,
    /// How many lines come before the header.
    pub skip_lines: Option<usize>,
    pub header: Option<bool>,
    /// Names for the columns, in place of the header's.
    pub columns: Vec<String>,
    pub pad_short_rows: bool,
    /// The key of the list of records in a JSON object; empty if the object is itself a record.
    pub records: Option<String>,
    /// If any are given, these alone mark a missing value, beside an empty cell.
    pub nulls: Vec<String>,
    pub decimal: Option<Decimal>,
    /// The order for one column or, with no name, for all that leave it open.
    pub date_orders: Vec<(Option<String>, DateOrder)>,
    /// The zone of times that carry no offset.
    pub time_zone: Option<String>,
    /// Keeps the spaces around text, and its Unicode form.
    pub verbatim: bool,
    /// Replies with a stream of [`Event`]s.
    pub progress: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Sharding {
    #[default]
    Automatic,
    Named(String),
    ByTime(String, Period),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Day,
    Month,
    Year,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    Csv,
    Tsv,
    Json,
    Ndjson,
    Parquet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

const PARAMETERS: [&str; 22] = [
    "id",
    "shard",
    "shard-by",
    "link",
    "type",
    "collection",
    "skip-bad-rows",
    "input-format",
    "encoding",
    "separator",
    "no-quotes",
    "skip-lines",
    "header",
    "columns",
    "pad-short-rows",
    "records",
    "null",
    "decimal",
    "date-order",
    "time-zone",
    "verbatim",
    "progress",
];

impl Options {
    /// Reads a request's parameters, which are named as the flags of `volans import` are.
    pub fn parse<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self> {
        let mut options = Self::default();
        for (name, value) in parameters {
            let name = name.replace('_', "-");
            options.set(&name, value).map_err(|error| error.context(format!("option {name}")))?;
        }
        let is_for_tables =
            options.id.is_some() || options.sharding != Sharding::Automatic || !options.links.is_empty();
        if options.collection && is_for_tables {
            return Err(Error::invalid("a collection numbers its own documents, and has no id, shard or link option"));
        }
        Ok(options)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let switch = || choose(value, [("", true), ("true", true), ("yes", true), ("false", false), ("no", false)]);
        match name {
            "id" => self.id = Some(value.to_owned()),
            "shard" | "shard-by" if self.sharding != Sharding::Automatic => {
                return Err(Error::invalid("give one of shard and shard-by, once"));
            }
            "shard" => self.sharding = Sharding::Named(value.to_owned()),
            "shard-by" => {
                let (field, period) = split(value, ':', "FIELD:day, FIELD:month or FIELD:year")?;
                let period = choose(period, [("day", Period::Day), ("month", Period::Month), ("year", Period::Year)])?;
                self.sharding = Sharding::ByTime(field, period);
            }
            "link" => self.links.push(split(value, '=', "FIELD=Table").map(|(field, table)| (field, table.into()))?),
            "type" => {
                let (field, ty) = split(value, '=', "FIELD=TYPE")?;
                self.types.push((field, scalar_type(ty)?));
            }
            "collection" => self.collection = switch()?,
            "skip-bad-rows" => self.skip_bad_rows = switch()?,
            "input-format" => self.format = Some(value.parse()?),
            "encoding" => self.encoding = Some(value.to_owned()),
            "separator" => self.separator = Some(separator(value)?),
            "no-quotes" => self.no_quotes = switch()?,
            "skip-lines" => self.skip_lines = Some(value.parse().map_err(|_| Error::invalid("expected a number"))?),
            "header" => self.header = Some(switch()?),
            "columns" => self.columns.extend(value.split(',').map(|name| name.trim().to_owned())),
            "pad-short-rows" => self.pad_short_rows = switch()?,
            "records" => self.records = Some(value.to_owned()),
            "null" => self.nulls.push(value.to_owned()),
            "decimal" => self.decimal = Some(choose(value, [("point", Decimal::Point), ("comma", Decimal::Comma)])?),
            "date-order" => {
                let (field, order) =
                    value.rsplit_once('=').map_or((None, value), |(field, order)| (Some(field), order));
                let order = choose(order, [("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)])?;
                self.date_orders.push((field.map(str::to_owned), order));
            }
            "time-zone" => self.time_zone = Some(value.to_owned()),
            "verbatim" => self.verbatim = switch()?,
            "progress" => self.progress = switch()?,
            _ => return Err(Error::invalid(suggest::unknown("option", name, PARAMETERS))),
        }
        Ok(())
    }
}

impl FromStr for FileFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let lines = Self::Ndjson;
        choose(
            name,
            [
                ("csv", Self::Csv),
                ("tsv", Self::Tsv),
                ("json", Self::Json),
                ("ndjson", lines),
                ("jsonl", lines),
                ("parquet", Self::Parquet),
            ],
        )
    }
}

fn choose<T, const N: usize>(given: &str, choices: [(&str, T); N]) -> Result<T> {
    let names: Vec<&str> = choices.iter().map(|(name, _)| *name).filter(|name| !name.is_empty()).collect();
    let chosen = choices.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(given));
    chosen
        .map(|(_, choice)| choice)
        .ok_or_else(|| Error::invalid(format!("{given:?} is not one of {}", names.join(", "))))
}

fn split<'a>(value: &'a str, mark: char, form: &str) -> Result<(String, &'a str)> {
    let (field, rest) =
        value.rsplit_once(mark).ok_or_else(|| Error::invalid(format!("expected {form}, not {value:?}")))?;
    Ok((field.to_owned(), rest))
}

fn scalar_type(name: &str) -> Result<ScalarType> {
    use ScalarType::{Boolean, Double, Float, Integer, Long, Text, Timestamp};
    choose(name, [Text, Boolean, Integer, Long, Float, Double, Timestamp].map(|ty| (ty.name(), ty)))
}

fn separator(value: &str) -> Result<u8> {
    match value.as_bytes() {
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => choose(value, [("comma", b','), ("semicolon", b';'), ("tab", b'\t'), ("\\t", b'\t'), ("space", b' ')]),
    }
}

/// What an import understood and stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub files: Vec<FileReport>,
    pub fields: Vec<FieldReport>,
    /// The column that gave the IDs, unless they were invented.
    pub id: Option<String>,
    pub rows: u64,
    /// The shards that gained rows. They have been merged.
    pub shards: Vec<String>,
    pub skipped_rows: u64,
    /// The first of the skipped rows, unless they were sent as events.
    pub bad_rows: Vec<BadRow>,
    /// The guesses that the user should check, each with the option that overrides it.
    pub notices: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct FileReport {
    pub name: String,
    /// `csv`, `json`, `ndjson` or `parquet`.
    pub format: String,
    pub compression: Option<String>,
    pub encoding: Option<String>,
    pub separator: Option<char>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct FieldReport {
    pub name: String,
    /// What the file calls it; for an xlink, its junction.
    pub column: String,
    #[serde(rename = "type")]
    pub ty: String,
    pub many: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct BadRow {
    pub file: String,
    /// In a Parquet file, the row's number.
    pub line: u64,
    pub cause: String,
    /// The row as the file has it.
    pub text: String,
}

/// With `progress`, the reply is one of these a line. The last is `done` or `failed`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Progress {
        stage: Stage,
        done: u64,
        total: u64,
    },
    /// Skipped rows, with the header line of their file if it has one.
    BadRows {
        header: Option<String>,
        rows: Vec<BadRow>,
    },
    Done(Report),
    Failed(Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// Reads every row to decide the types. Counted in bytes of the files.
    Survey,
    /// Counted in rows.
    Load,
    /// Counted in shards.
    Merge,
}
