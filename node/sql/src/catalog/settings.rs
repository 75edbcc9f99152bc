//! A session's settings, as SET and SHOW know them. None of them is a setting of the node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{Result, SqlError, state};
use crate::types::Zone;

const TIME_ZONE: &str = "TimeZone";
const STATEMENT_TIMEOUT: &str = "statement_timeout";
const PUSHDOWN: &str = "volans.pushdown";
const DEFAULT_READ_ONLY: &str = "default_transaction_read_only";

/// The most settings of their own, such as `app.tenant`, that a session's client may add, and the longest value.
const MAX_CUSTOM: usize = 256;
const MAX_VALUE_BYTES: usize = 8192;

/// Which values a setting takes.
#[derive(Clone, Copy)]
enum Values {
    /// It describes the server.
    Fixed,
    /// It is kept for the client's sake, and changes nothing.
    Any,
    /// These spellings all mean the default, which is the only value that is supported.
    Only(&'static [&'static str]),
    Switch,
    Milliseconds,
    Zone,
}

const SETTINGS: &[(&str, &str, Values)] = &[
    ("application_name", "", Values::Any),
    ("bytea_output", "hex", Values::Only(&["hex"])),
    ("client_encoding", "UTF8", Values::Only(&["utf8", "utf-8", "unicode", "'utf-8'", "sql_ascii"])),
    ("client_min_messages", "notice", Values::Any),
    ("DateStyle", "ISO, MDY", Values::Only(&["iso", "iso, mdy", "iso,mdy", "iso, ymd", "iso, dmy"])),
    ("default_table_access_method", "heap", Values::Any),
    ("default_transaction_isolation", "read committed", Values::Only(&["read committed", "read uncommitted"])),
    (DEFAULT_READ_ONLY, "off", Values::Switch),
    ("extra_float_digits", "1", Values::Any),
    ("idle_in_transaction_session_timeout", "0", Values::Any),
    ("integer_datetimes", "on", Values::Fixed),
    ("IntervalStyle", "postgres", Values::Only(&["postgres"])),
    ("is_superuser", "off", Values::Fixed),
    ("jit", "off", Values::Switch),
    ("lc_collate", "C", Values::Fixed),
    ("lc_ctype", "C", Values::Fixed),
    ("lock_timeout", "0", Values::Any),
    ("max_identifier_length", "63", Values::Fixed),
    ("max_index_keys", "32", Values::Fixed),
    ("search_path", "\"$user\", public", Values::Any),
    ("server_encoding", "UTF8", Values::Fixed),
    ("server_version", concat!("15.0 (Volans ", env!("CARGO_PKG_VERSION"), ")"), Values::Fixed),
    ("server_version_num", "150000", Values::Fixed),
    ("standard_conforming_strings", "on", Values::Only(&["on", "true"])),
    (STATEMENT_TIMEOUT, "0", Values::Milliseconds),
    ("synchronous_commit", "on", Values::Any),
    (TIME_ZONE, "UTC", Values::Zone),
    ("transaction_isolation", "read committed", Values::Only(&["read committed", "read uncommitted"])),
    ("transaction_read_only", "off", Values::Fixed),
    (PUSHDOWN, "on", Values::Switch),
];

/// Cheap to clone and to compare.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// Those that have been set, under their proper names.
    changed: Arc<BTreeMap<String, String>>,
}

impl Settings {
    /// The name is read without regard to case.
    pub fn get(&self, name: &str) -> Option<&str> {
        match known(name) {
            Some((name, default, _)) => Some(self.changed.get(name).map_or(default, String::as_str)),
            None => self.changed.get(&name.to_lowercase()).map(String::as_str),
        }
    }

    /// Every setting's name and value.
    pub fn all(&self) -> Vec<(&str, &str)> {
        let custom = self.changed.keys().map(String::as_str).filter(|name| known(name).is_none());
        let names = SETTINGS.iter().map(|setting| setting.0).chain(custom);
        names.filter_map(|name| Some((name, self.get(name)?))).collect()
    }

    pub fn zone(&self) -> Zone {
        self.changed.get(TIME_ZONE).and_then(|name| Zone::parse_setting(name).ok()).unwrap_or(Zone::UTC)
    }

    pub(crate) fn zone_name(&self) -> &str {
        self.get(TIME_ZONE).unwrap_or_default()
    }

    pub(crate) fn statement_timeout(&self) -> Option<Duration> {
        self.changed.get(STATEMENT_TIMEOUT).and_then(|text| duration(text)).filter(|limit| !limit.is_zero())
    }

    pub(crate) fn pushes_down(&self) -> bool {
        self.get(PUSHDOWN) == Some("on")
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.get(DEFAULT_READ_ONLY) == Some("on")
    }

    /// The setting's name as PostgreSQL spells it, and its value.
    pub(crate) fn show(&self, name: &str) -> Result<(String, String)> {
        let value = self.get(name).ok_or_else(|| unrecognized(name))?;
        Ok((known(name).map_or(name, |setting| setting.0).to_owned(), value.to_owned()))
    }

    pub(crate) fn set(&mut self, name: &str, value: &str) -> Result<()> {
        if value.len() > MAX_VALUE_BYTES || self.changed.len() > SETTINGS.len() + MAX_CUSTOM {
            let limits = format!("a session keeps {MAX_CUSTOM} settings of up to {MAX_VALUE_BYTES} bytes");
            return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, limits));
        }
        let (name, value) = match known(name) {
            Some((name, default, values)) => (name.to_owned(), values.check(name, default, value)?),
            None if name.contains('.') && !name.starts_with("datafusion.") => (name.to_lowercase(), value.to_owned()),
            None => return Err(unrecognized(name)),
        };
        Arc::make_mut(&mut self.changed).insert(name, value);
        Ok(())
    }

    /// Gives a setting the value that it has in `defaults`.
    pub(crate) fn reset(&mut self, name: &str, defaults: &Self) -> Result<()> {
        let (name, _) = self.show(name)?;
        let changed = Arc::make_mut(&mut self.changed);
        match defaults.changed.get(&name) {
            Some(value) => changed.insert(name, value.clone()),
            None => changed.remove(&name),
        };
        Ok(())
    }
}

impl Values {
    /// The value as SHOW gives it.
    fn check(self, name: &str, default: &str, value: &str) -> Result<String> {
        let invalid = || SqlError::invalid_parameter(format!("invalid value for parameter \"{name}\": \"{value}\""));
        let lower = value.trim().to_lowercase();
        match self {
            Self::Fixed => Err(SqlError::new("55P02", format!("parameter \"{name}\" cannot be changed"))),
            Self::Any => Ok(value.to_owned()),
            Self::Only(spellings) if spellings.contains(&lower.as_str()) => Ok(default.to_owned()),
            Self::Only(_) => Err(SqlError::unsupported(format!("{name} = '{value}'"))),
            Self::Switch if ["on", "true", "yes", "1"].contains(&lower.as_str()) => Ok("on".to_owned()),
            Self::Switch if ["off", "false", "no", "0"].contains(&lower.as_str()) => Ok("off".to_owned()),
            Self::Switch => Err(invalid()),
            Self::Milliseconds => duration(&lower).map(duration_text).ok_or_else(invalid),
            Self::Zone => Zone::parse_setting(value).map(|_| value.to_owned()),
        }
    }
}

fn known(name: &str) -> Option<(&'static str, &'static str, Values)> {
    SETTINGS.iter().copied().find(|setting| setting.0.eq_ignore_ascii_case(name))
}

fn unrecognized(name: &str) -> SqlError {
    SqlError::new(state::UNDEFINED_OBJECT, format!("unrecognized configuration parameter \"{name}\""))
        .suggest(name, SETTINGS.iter().map(|setting| setting.0))
}

const UNITS: [(&str, u64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

/// A number with no unit counts milliseconds.
fn duration(text: &str) -> Option<Duration> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = Some(&text[number.len()..]).filter(|unit| !unit.is_empty()).unwrap_or("ms");
    let (_, millis) = UNITS.iter().find(|(name, _)| *name == unit)?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * *millis as f64 / 1000.0).ok()
}

/// In the largest unit that gives a whole number.
fn duration_text(duration: Duration) -> String {
    let total = (duration.as_secs_f64() * 1000.0).round() as u64;
    let whole = UNITS.iter().find(|(_, millis)| total > 0 && total.is_multiple_of(*millis));
    whole.map_or_else(|| "0".to_owned(), |(unit, millis)| format!("{}{unit}", total / millis))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_checked_and_shown_as_postgresql_shows_them() {
        let mut settings = Settings::default();
        settings.set("Statement_Timeout", "120000").unwrap();
        assert_eq!(settings.get("statement_timeout"), Some("2min"));
        assert_eq!(settings.statement_timeout(), Some(Duration::from_secs(120)));
        let refusals = [
            ("statement_timeout", "-1", "22023"),
            ("timezone", "Mars/Olympus", "22023"),
            ("datestyle", "German", "0A000"),
            ("server_version", "9", "55P02"),
            ("datafusion.execution.batch_size", "1", "42704"),
        ];
        for (name, value, code) in refusals {
            assert_eq!(settings.set(name, value).unwrap_err().code, code, "{name}");
        }
        settings.reset("statement_timeout", &Settings::default()).unwrap();
        assert_eq!(settings, Settings::default());
    }
}
