//! The proleptic Gregorian calendar over days and microseconds since 1970, across PostgreSQL's whole range of years.

use crate::error::{Result, SqlError, state};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;

/// The Julian day of 1 January 1970.
pub(crate) const JULIAN_EPOCH: i64 = 2_440_588;

/// The last day whose timestamps fit in 64 bits with room for any offset, in the year 294,000 or so.
const LAST_DAY: i64 = 106_750_000;

pub(crate) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(crate) const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A date. The year before 1 is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Civil {
    pub(crate) year: i64,
    pub(crate) month: i64,
    pub(crate) day: i64,
}

// The two conversions are Howard Hinnant's, which count in eras of 400 years that begin on 1 March.
impl Civil {
    pub(crate) fn from_days(days: i64) -> Self {
        let days = days + 719_468;
        let (era, day_of_era) = (days.div_euclid(146_097), days.rem_euclid(146_097));
        let year_of_era = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
        let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
        let from_march = (5 * day_of_year + 2) / 153;
        let month = if from_march < 10 { from_march + 3 } else { from_march - 9 };
        let day = day_of_year - (153 * from_march + 2) / 5 + 1;
        Self { year: era * 400 + year_of_era + i64::from(month <= 2), month, day }
    }

    pub(crate) fn days(self) -> i64 {
        let year = self.year - i64::from(self.month <= 2);
        let (era, year_of_era) = (year.div_euclid(400), year.rem_euclid(400));
        let day_of_year = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        era * 146_097 + year_of_era * 365 + year_of_era / 4 - year_of_era / 100 + day_of_year - 719_468
    }

    pub(crate) fn first_of(year: i64, month: i64) -> Self {
        Self { year, month, day: 1 }
    }

    /// The days since 1970, if this date exists and is in range.
    pub(crate) fn checked_days(self) -> Option<i64> {
        let exists = self.year.unsigned_abs() < 300_000
            && (1..=12).contains(&self.month)
            && (1..=days_in_month(self.year, self.month)).contains(&self.day);
        exists.then(|| self.days()).filter(|days| (-JULIAN_EPOCH..=LAST_DAY).contains(days))
    }

    /// The same day of another month, or that month's last day.
    #[must_use]
    pub(crate) fn add_months(self, months: i64) -> Self {
        let months = self.year * 12 + self.month - 1 + months;
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12) + 1);
        Self { year, month, day: self.day.min(days_in_month(year, month)) }
    }

    /// The year as it is written, counting back from 1 for years BC.
    pub(crate) fn year_of_era(self) -> i64 {
        if self.year > 0 { self.year } else { 1 - self.year }
    }
}

pub(crate) fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The day of the week, from 0 for Sunday.
pub(crate) fn weekday(days: i64) -> i64 {
    (days + 4).rem_euclid(7)
}

/// The Monday on or before this day.
pub(crate) fn monday(days: i64) -> i64 {
    days - (days + 3).rem_euclid(7)
}

pub(crate) fn day_of_year(days: i64) -> i64 {
    days - Civil::first_of(Civil::from_days(days).year, 1).days() + 1
}

/// The ISO 8601 year and week, which are those of the week's Thursday.
pub(crate) fn iso_week(days: i64) -> (i64, i64) {
    let thursday = monday(days) + 3;
    (Civil::from_days(thursday).year, (day_of_year(thursday) - 1) / 7 + 1)
}

/// The day and the time of day.
pub(crate) fn split(micros: i64) -> (i64, i64) {
    (micros.div_euclid(DAY), micros.rem_euclid(DAY))
}

pub(crate) fn out_of_range(what: &str) -> SqlError {
    SqlError::new(state::DATETIME_FIELD_OVERFLOW, format!("{what} out of range"))
}

pub(crate) fn check_date(days: i64) -> Result<i32> {
    if (-JULIAN_EPOCH..=LAST_DAY).contains(&days) { Ok(days as i32) } else { Err(out_of_range("date")) }
}

pub(crate) fn check_timestamp(micros: Option<i64>) -> Result<i64> {
    micros
        .filter(|micros| (-JULIAN_EPOCH * DAY..=LAST_DAY * DAY).contains(micros))
        .ok_or_else(|| out_of_range("timestamp"))
}

/// The timestamp at a time of a day.
pub(crate) fn join(days: i64, time: i64) -> Result<i64> {
    check_timestamp(days.checked_mul(DAY).and_then(|midnight| midnight.checked_add(time)))
}
