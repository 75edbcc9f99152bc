//! `NOW`, `PERIOD` and time zones. The clock is read while parsing, so the tree holds plain timestamps.

use std::ops::Bound;

use volans_shared::calendar::{Span, rules_of, start_of, wall_clock, zone_named};
use volans_shared::plan::function::{TimeUnit, Zone};
use volans_shared::{Result, time};

use super::source::is_name_character;
use super::{Comparison, Literal, Place, Scanner};
use crate::dql::calendar;

const ZONE: &str = "a time zone such as PST, Europe/Berlin or GMT+5:30";

impl Scanner {
    /// The inside of `NOW([zone] [±amount unit])`.
    pub(super) fn now(&mut self) -> Result<i64> {
        let now = self.local_time()?;
        let sign = if self.eat("-") { -1 } else { 1 };
        // A `+` that was not escaped in a URL arrives as a space.
        if sign == 1 && !self.eat("+") && !self.peek().is_some_and(|next| next.is_ascii_digit()) {
            return Ok(now);
        }
        let Ok(amount) = self.run(|digit| digit.is_ascii_digit()).parse::<i32>() else {
            return Err(self.expected("a whole number before a unit"));
        };
        let singular = |name: &str| calendar::unit(name.strip_suffix('S').unwrap_or(name));
        let unit = self.word("a unit from SECONDS to YEARS", singular)?;
        Ok(Span::of(unit).after(now, (sign * amount).into()))
    }

    /// `PERIOD([zone]).NAME` or `PERIOD.NAME`, if either is next.
    pub(super) fn period(&mut self) -> Result<Option<Comparison>> {
        let names_period = |scanner: &mut Self| scanner.eat(".") && period(&scanner.run(is_name_character)).is_some();
        let now = if self.function("PERIOD") {
            self.enclosed(Self::local_time)?
        } else if self.attempt(|scanner| scanner.keyword("PERIOD") && scanner.sees(names_period)) {
            self.now
        } else {
            return Ok(None);
        };
        self.expect(".")?;
        self.period_at(now).map(Some)
    }

    fn period_at(&mut self, now: i64) -> Result<Comparison> {
        let place = self.place();
        let (is_last, unit) = self.word("a period such as TODAY, THISWEEK or LASTMONTH", period)?;
        let instant = |millis| Literal::instant(place, millis);
        if !is_last {
            let start = start_of(now, unit);
            let end = Span::of(unit).after(start, 1);
            return Ok(Comparison::Range(Bound::Included(instant(start)?), Bound::Excluded(instant(end)?)));
        }
        // A parenthesis after a space begins the next clause.
        let has_count = self.rest().first() == Some(&'(') && self.eat("(");
        let count: i32 = if has_count { self.enclosed(Self::whole_number)? } else { 1 };
        let start = Span::of(unit).after(now, (-count).into());
        Ok(Comparison::Range(Bound::Included(instant(start)?), Bound::Included(instant(now)?)))
    }

    /// The present time, on the clocks of the zone that is next if one is.
    fn local_time(&mut self) -> Result<i64> {
        if !self.peek().is_some_and(|next| next.is_alphabetic() || matches!(next, '"' | '\'')) {
            return Ok(self.now);
        }
        let place = self.place();
        let zone = self.zone()?;
        Ok(wall_clock(self.now, &rules_of(&zone).map_err(|error| place.mark(error))?))
    }

    pub(super) fn zone(&mut self) -> Result<Zone> {
        let is_quoted = matches!(self.peek(), Some('"' | '\''));
        let start = self.at;
        let mut name = match is_quoted {
            true => self.literal()?.text,
            false => self.run(|character| is_name_character(character) || "/+-:".contains(character)),
        };
        if name == "GMT" && !is_quoted {
            // The `+` of an offset may have arrived as a space. A number before a unit is an adjustment instead.
            self.attempt(|scanner| {
                let offset = scanner.run(|character| character.is_ascii_digit() || character == ':');
                let is_offset = !offset.is_empty() && !scanner.peek().is_some_and(char::is_alphabetic);
                if is_offset {
                    name = format!("GMT+{offset}");
                }
                is_offset
            });
        }
        if let Some(zone) = zone_named(&name) {
            return Ok(zone);
        }
        // In `NOW(PST-1 DAY)` the sign begins an adjustment.
        let head = name.rsplit_once(['+', '-']).map(|(head, _)| head).filter(|head| !is_quoted && *head != "GMT");
        self.at = start;
        let (head, zone) = head.and_then(|head| Some((head, zone_named(head)?))).ok_or_else(|| self.expected(ZONE))?;
        self.at += head.chars().count();
        Ok(zone)
    }

    pub(super) fn time_unit(&mut self) -> Result<TimeUnit> {
        self.word(&format!("one of {}", calendar::UNITS.map(|(name, _)| name).join(", ")), calendar::unit)
    }
}

/// Whether the period of this name ends now, and its unit.
fn period(name: &str) -> Option<(bool, TimeUnit)> {
    let unit = if name == "TODAY" { "DAY" } else { name.strip_prefix("THIS").or_else(|| name.strip_prefix("LAST"))? };
    Some((name.starts_with("LAST"), calendar::unit(unit)?))
}

impl Literal {
    pub(super) fn instant(place: Place, millis: i64) -> Result<Self> {
        let text = time::format(millis);
        if time::parse(&text).is_none() {
            return Err(place.invalid("this time lies outside the years 0 to 9999"));
        }
        let mut literal = Self::empty(place, true);
        text.chars().for_each(|character| literal.push(character));
        Ok(literal)
    }
}
