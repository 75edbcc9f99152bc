//! All that an import can be told.

use std::ops::Deref;

use volans_shared::api::import::{Options, Sharding};
use volans_shared::schema::ScalarType;
use volans_shared::table::{Retention, ShardBy};
use volans_shared::{Error, Result, suggest};

use crate::read::LogFormat;

/// The parameters that [`Options`] does not know.
const OWN_PARAMETERS: [&str; 7] = ["first-line", "keep", "pattern", "sheet", "orient", "escape", "year"];

/// [`Options`], whose fields are a released interface, and the settings that stand beside them.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub options: Options,
    pub shard_by: Option<ShardBy>,
    pub keep: Option<Retention>,
    /// About how many bytes the import may hold at a time. It is the node's to set.
    pub memory: Option<usize>,
    /// Set if the input is a later part of a file: the number of its first record's line.
    pub(crate) first_line: Option<u64>,
    pub(crate) format: Option<InputFormat>,
    /// A regular expression whose named groups are a log's columns.
    pub(crate) pattern: Option<String>,
    /// A workbook's sheet, by its name or its number from 1.
    pub(crate) sheet: Option<String>,
    pub(crate) orient: Option<Orient>,
    /// Whether a backslash escapes a quote inside a quoted cell.
    pub(crate) backslash_escapes: Option<bool>,
    /// Columns are set apart by runs of at least so many spaces.
    pub(crate) spaces: Option<u8>,
    /// The year of syslog lines that have none.
    pub(crate) year: Option<i16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InputFormat {
    Csv,
    Tsv,
    Json,
    Ndjson,
    Parquet,
    Arrow,
    Workbook,
    /// Any log that is known, if none is named.
    Log(Option<LogFormat>),
}

/// How pandas lays a table out in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Orient {
    Columns,
    Index,
    Split,
    Values,
}

impl Deref for Settings {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.options
    }
}

impl Settings {
    /// Reads a request's parameters, which are named as the flags of `volans import` are.
    pub fn parse<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self> {
        let (mut settings, mut others) = (Self::default(), Vec::new());
        for (name, value) in parameters {
            let name = name.replace('_', "-");
            if !settings.set(&name, value).map_err(|error| error.context(format!("option {name}")))? {
                others.push((name, value));
            }
        }
        let options = Options::parse(others.iter().map(|(name, value)| (name.as_str(), *value)));
        let suggest_own = |error: Error| {
            let near = others.iter().find_map(|(name, _)| {
                suggest::nearest(name, OWN_PARAMETERS)
                    .filter(|_| error.message.contains(&format!("option {name:?}")))?;
                Some(Error::invalid(suggest::unknown("option", name, OWN_PARAMETERS)))
            });
            near.unwrap_or(error)
        };
        settings.options = Options { types: settings.options.types, ..options.map_err(suggest_own)? };
        settings.check().map(|()| settings)
    }

    /// False if the parameter is left to [`Options`].
    fn set(&mut self, name: &str, value: &str) -> Result<bool> {
        match name {
            "shard-by" if self.shard_by.is_some() => return Err(Error::invalid("give it once")),
            "shard-by" => self.shard_by = Some(value.parse()?),
            "keep" => self.keep = Some(value.parse()?),
            "type" => self.options.types.push(column_type(value)?),
            "input-format" => self.format = Some(InputFormat::named(value)?),
            "first-line" => {
                self.first_line =
                    Some(value.parse::<u64>().map_err(|_| Error::invalid("expected a number"))?.min(1 << 60))
            }
            "pattern" => self.pattern = Some(value.to_owned()),
            "sheet" => self.sheet = Some(value.to_owned()),
            "orient" => {
                use Orient::{Columns, Index, Split, Values};
                let orients = [("columns", Columns), ("index", Index), ("split", Split), ("values", Values)];
                self.orient = Some(choose(value, orients)?);
            }
            "escape" => self.backslash_escapes = Some(choose(value, [("backslash", true), ("quote", false)])?),
            "separator" if value == "spaces" => self.spaces = Some(1),
            "separator" if value == "aligned" => self.spaces = Some(2),
            "year" => {
                let year = value.parse().ok().filter(|year| (1000..=9999).contains(year));
                self.year = Some(year.ok_or_else(|| Error::invalid("expected a year of four digits"))?);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn check(&self) -> Result<()> {
        let refusal = if self.collection && (self.shard_by.is_some() || self.keep.is_some()) {
            "a collection numbers its own documents, and has no id, shard, keep or link option"
        } else if self.shard_by.is_some() && self.sharding != Sharding::Automatic {
            "give one of shard and shard-by, once"
        } else if self.pattern.is_some() && self.format.is_some_and(|format| format != InputFormat::Log(None)) {
            "give one of pattern and input-format"
        } else {
            return Ok(());
        };
        Err(Error::invalid(refusal))
    }

    /// Whether the input is one stretch of a file that is being followed, so that later rows may show more.
    pub(crate) fn is_partial(&self) -> bool {
        self.first_line.is_some()
    }
}

impl InputFormat {
    const NAMES: [(&str, Self); 10] = [
        ("csv", Self::Csv),
        ("tsv", Self::Tsv),
        ("json", Self::Json),
        ("ndjson", Self::Ndjson),
        ("jsonl", Self::Ndjson),
        ("parquet", Self::Parquet),
        ("arrow", Self::Arrow),
        ("feather", Self::Arrow),
        ("xlsx", Self::Workbook),
        ("log", Self::Log(None)),
    ];

    fn named(name: &str) -> Result<Self> {
        let logs = LogFormat::all().map(|format| (format.name(), Self::Log(Some(format))));
        choose(name, Self::NAMES.into_iter().chain(logs))
    }

    /// What a file's name suggests. A rotated log has a number or a date after its ending.
    pub(crate) fn of_file(name: &str) -> Option<Self> {
        let (_, ending) =
            name.trim_end_matches(|last: char| last.is_ascii_digit() || "-_.".contains(last)).rsplit_once('.')?;
        choose(ending, Self::NAMES).ok()
    }
}

fn column_type(value: &str) -> Result<(String, ScalarType)> {
    let (field, name) =
        value.rsplit_once('=').ok_or_else(|| Error::invalid(format!("expected FIELD=TYPE, not {value:?}")))?;
    let known = "text, boolean, integer, long, float, double, numeric(P,S), date, time, timestamp, timestamptz, \
                 interval, uuid, json, binary";
    let ty = ScalarType::named(name).ok_or_else(|| Error::invalid(format!("{name:?} is not one of {known}")))?;
    Ok((field.to_owned(), ty))
}

fn choose<T>(given: &str, choices: impl IntoIterator<Item = (&'static str, T)>) -> Result<T> {
    let mut names = Vec::new();
    for (name, choice) in choices {
        if name.eq_ignore_ascii_case(given) {
            return Ok(choice);
        }
        names.push(name);
    }
    Err(Error::invalid(format!("{given:?} is not one of {}", names.join(", "))))
}
