//! What syslog leaves to its reader: the meaning of a priority, and the year.

use volans_shared::api::import::DateOrder;
use volans_shared::time::{DAY, Date};

use crate::cell::date::ParsedTime;

const LEVELS: [&str; 8] = ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"];
const FACILITIES: [&str; 24] = [
    "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv", "ftp", "ntp",
    "audit", "alert", "clock", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
];

/// The facility and the level.
pub(super) fn priority(digits: &str) -> Option<(&'static str, &'static str)> {
    let priority: usize = digits.parse().ok()?;
    Some((FACILITIES.get(priority / 8)?, LEVELS[priority % 8]))
}

/// Gives a year to times such as `Mar  5 10:00:01`.
#[derive(Clone, Copy, Debug)]
pub(in crate::read) enum Year {
    Given(i16),
    /// The latest that does not put the time after this instant, in milliseconds since 1970.
    LatestBy(i64),
}

impl Year {
    /// Two days ahead leave room for time zones, and for a clock that is wrong.
    pub(super) fn latest() -> Self {
        Self::LatestBy(jiff::Timestamp::now().as_millisecond() + 2 * DAY)
    }

    /// The time with a year after it, if it is such a time.
    pub(super) fn complete(self, time: &str) -> Option<String> {
        let in_year = |year: i64| {
            let text = format!("{time} {year}");
            Some((ParsedTime::parse(&text)?.date(DateOrder::Ymd)?, text))
        };
        match self {
            Self::Given(year) => in_year(year.into()),
            // The last 29 February may be eight years ago.
            Self::LatestBy(limit) => (0..=8)
                .filter_map(|back| in_year(Date::of(limit).year - back))
                .find(|(date, _)| date.midnight() <= limit),
        }
        .map(|(_, text)| text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_that_spans_new_year_gets_both_years() {
        let year = Year::LatestBy(volans_shared::time::parse("2026-01-03").unwrap());
        let years = ["Dec 31 23:59:59", "Jan  1 00:00:01", "Feb 29 12:00:00"].map(|time| year.complete(time).unwrap());
        assert_eq!(years, ["Dec 31 23:59:59 2025", "Jan  1 00:00:01 2026", "Feb 29 12:00:00 2024"]);
    }
}
