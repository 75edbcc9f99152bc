//! When an application's expired shards are looked for.

use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use super::{DEFAULT_FREQUENCY, FREQUENCY_OPTION};

pub const AGING_TASK: &str = "data-aging";

const CRON_FORM: &str = "a minute (0-59), an hour (0-23), a day (1-31 or L), a month (1-12) and a weekday (0-6)";

/// A cron expression, in UTC.
pub struct Timetable {
    text: String,
    cron: Cron,
}

impl Timetable {
    /// The schema's schedule, or else the one that its `aging-check-frequency` amounts to.
    pub fn of(schema: &Schema) -> Result<Self> {
        let by_frequency =
            from_frequency(schema.options.get(FREQUENCY_OPTION).map_or(DEFAULT_FREQUENCY, String::as_str))?;
        let text = schema.schedules.first().map_or(by_frequency, |schedule| schedule.cron.clone());
        let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
        let cron = parser.dom_and_dow(true).sloppy_ranges(true).build().parse(&text);
        let cron =
            cron.map_err(|error| Error::invalid(format!("the schedule {text:?} must be {CRON_FORM}: {error}")))?;
        Ok(Self { text, cron })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The latest time at or before `now` at which the task was due.
    pub fn last_due(&self, now: i64) -> Option<i64> {
        let now = TimeZone::UTC.to_datetime(Timestamp::from_second(now.div_euclid(1000)).ok()?);
        let due = self.cron.find_previous_occurrence(&now, true).ok()?;
        Some(TimeZone::UTC.to_timestamp(due).ok()?.as_millisecond())
    }
}

fn from_frequency(frequency: &str) -> Result<String> {
    let (count, unit) = frequency.trim().split_once(' ').unwrap_or_default();
    match (count.parse::<u32>(), unit.trim().to_ascii_uppercase().trim_end_matches('S')) {
        (Ok(count @ 1..60), "MINUTE") => Ok(format!("*/{count} * * * *")),
        (Ok(count @ 1..24), "HOUR") => Ok(format!("0 */{count} * * *")),
        (Ok(60..), "MINUTE") => Ok("0 * * * *".to_owned()),
        (Ok(1), "DAY") | (Ok(24..), "HOUR") => Ok("0 0 * * *".to_owned()),
        (Ok(count @ 2..), "DAY") => Ok(format!("0 0 */{} * *", count.min(31))),
        _ => Err(Error::invalid(format!("{FREQUENCY_OPTION} is a count of MINUTES, HOURS or DAYS, not {frequency:?}"))),
    }
}
