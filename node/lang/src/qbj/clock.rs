//! The functions of dates and times.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use volans_shared::{Error, Result, Value};

use super::call::Arguments;
use super::convert::time_text;
use super::typed::{Type, Typed};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Zone {
    /// That of the node which answers.
    Local,
    Utc,
}

/// The moment `now` as a `date`, a `time` or a `datetime`.
pub(super) fn read(now: i64, ty: Type, zone: Zone) -> Result<Typed> {
    let zone = if zone == Zone::Local { TimeZone::system() } else { TimeZone::UTC };
    let now = zone.to_datetime(jiff::Timestamp::from_millisecond(now).map_err(Error::internal)?);
    let text = match ty {
        Type::Date => now.date().to_string(),
        Type::Time => time_text(now.time()),
        _ => format!("{}T{}", now.date(), time_text(now.time())),
    };
    Ok(Typed::Scalar(ty, text.into()))
}

pub(super) fn format(arguments: &Arguments) -> Result<Typed> {
    const LONGEST_FORMAT: usize = 1000;
    let moment: DateTime = arguments.get("datetime_instance", |moment| match moment {
        Typed::Scalar(Type::Date | Type::DateTime, Value::Text(text)) => text.parse().map_err(Error::invalid),
        Typed::Scalar(Type::Time, Value::Text(text)) => format!("1900-01-01T{text}").parse().map_err(Error::invalid),
        _ => Err(moment.expected("a date, a time or a datetime")),
    })?;
    let format = arguments.text("dtformat")?;
    if format.len() > LONGEST_FORMAT {
        return Err(Error::limit(format!("a format may have at most {LONGEST_FORMAT} bytes")));
    }
    jiff::fmt::strtime::format(format, moment).map(Typed::of).map_err(Error::invalid)
}
