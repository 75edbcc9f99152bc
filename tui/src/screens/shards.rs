//! The Shards screen: every shard's size, state and replicas, and the changes that can be made to one.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::text::Span;
use volans_shared::api::{Language, ShardStatus};
use volans_shared::time::{self, DAY, HOUR};
use volans_shared::{Error, Result};

use super::{Screen, replication, staleness};
use crate::backend::Change;
use crate::dialog::Dialog;
use crate::keys::{Action, Context};
use crate::query::starter;
use crate::session::Session;
use crate::widgets::Heading::{Left, Right};
use crate::widgets::{Cursor, Input, Listing, Typed, framed, placard, spinner};
use crate::work::{Feed, Request};
use crate::{Example, Part, format, theme};

#[derive(Default)]
pub(crate) struct Shards {
    /// `None` until the node has first answered.
    shards: Option<Vec<ShardStatus>>,
    filter: Input,
    is_filtering: bool,
    cursor: Cursor,
}

/// The words by which the filter finds a shard.
fn words(shard: &ShardStatus) -> String {
    let states =
        [(shard.merging, "merging"), (shard.unmerged_batches > 0, "unmerged"), (shard.expires.is_some(), "expires")];
    let states: Vec<_> = states.into_iter().filter_map(|(holds, word)| holds.then_some(word)).collect();
    format!("{}/{} {}", shard.app, shard.name, states.join(" ")).to_lowercase()
}

/// A moment in the future, as a timestamp or as `30d` or `12h` from now; nothing for never.
fn expiry(text: &str, now: i64) -> Result<Option<i64>> {
    let ahead = |suffix, unit: i64| {
        Some(now - now % time::SECOND + i64::from(text.strip_suffix(suffix)?.parse::<u16>().ok()?) * unit)
    };
    match time::parse(text).or_else(|| ahead('d', DAY)).or_else(|| ahead('h', HOUR)) {
        None if matches!(text, "" | "never") => Ok(None),
        None => Err(Error::invalid("Write a date such as 2031-01-31, or 30d, 12h or never")),
        Some(at) if at <= now => Err(Error::invalid("That is past. To delete the shard now, press esc and then d")),
        at => Ok(at),
    }
}

impl Shards {
    /// The cursor stays on its shard while others come and go, so that a key never meets another than the one seen.
    pub(crate) fn update(&mut self, shards: Vec<ShardStatus>) {
        let chosen = self.chosen();
        self.shards = Some(shards);
        let is_chosen = |shard: &&ShardStatus| {
            chosen.as_ref().is_some_and(|was| (&was.app, &was.name) == (&shard.app, &shard.name))
        };
        self.cursor.at = self.shown().iter().position(is_chosen).unwrap_or(self.cursor.at);
    }

    fn shown(&self) -> Vec<&ShardStatus> {
        let filter = self.filter.text().to_lowercase();
        let passes = |shard: &&ShardStatus| filter.split_whitespace().all(|word| words(shard).contains(word));
        self.shards.iter().flatten().filter(passes).collect()
    }

    fn chosen(&self) -> Option<ShardStatus> {
        self.shown().get(self.cursor.at).copied().cloned()
    }

    fn act_on(shard: ShardStatus, action: Action, session: &mut Session) {
        let name = format!("{}/{}", shard.app, shard.name);
        match action {
            Action::Accept => {
                let table = session.catalog.sources(&shard.app).next().unwrap_or_default();
                let query = starter::first(Language::Dql, &shard.app, table).with(Part::Shards, &shard.name);
                session.handover = Some(Example::new(format!("{table} in {}", shard.name), query));
            }
            Action::Merge => {
                session.notify(format!("Merging {name}…"), theme::PLAIN);
                session.requests.push(Request::Change(Change::Merge(shard)));
            }
            Action::Expire => {
                let (now, current) = (session.now, shard.expires.map(time::format).unwrap_or_default());
                let question =
                    format!("When should {name} be deleted? Give a date in UTC, or 30d or 12h from now, or never.");
                let answer = move |text: &str| Ok(Request::Change(Change::Expire(shard.clone(), expiry(text, now)?)));
                session.dialog = Some(Dialog::prompt("Set the expiry", question, &current, answer));
            }
            Action::Delete => {
                let objects = format::count(shard.objects, "object");
                let question =
                    format!("Delete {name}, with its {objects} and any unmerged batches? This cannot be undone.");
                session.dialog = Some(Dialog::confirm("Delete the shard", question, Change::Delete(shard)));
            }
            _ => {}
        }
    }

    fn row(shard: &ShardStatus, session: &Session) -> [Span<'static>; 8] {
        let batches = match shard.unmerged_batches {
            _ if shard.merging => Span::styled(format!("{} merging", spinner(session.now)), theme::ACCENT),
            0 => Span::styled("·", theme::FAINT),
            batches => Span::styled(format::grouped(batches), theme::WARNING),
        };
        let expires = match shard.expires.map(|at| at - session.now) {
            None => Span::styled("never", theme::FAINT),
            Some(..=0) => Span::styled("due", theme::BAD),
            Some(left) => Span::raw(format!("in {}", format::duration(left as f64))),
        };
        let group = session.cluster.groups.iter().find(|group| group.id == shard.group);
        let [leader, replicas] = group.map(|group| replication(&session.cluster, group)).unwrap_or_default();
        let (objects, size) = (format::grouped(shard.objects), format::bytes(shard.bytes));
        let name = Span::styled(shard.name.clone(), theme::STRONG);
        [shard.app.clone().into(), name, objects.into(), size.into(), batches, expires, leader, replicas]
    }
}

impl Screen for Shards {
    fn contexts(&self) -> Vec<Context> {
        if self.is_filtering { vec![Context::Filter] } else { vec![Context::Shards, Context::List, Context::Browsing] }
    }

    fn feeds(&self) -> &'static [Feed] {
        &[Feed::Shards]
    }

    fn act(&mut self, action: Action, session: &mut Session) {
        match action {
            Action::Edit => self.is_filtering = true,
            Action::Accept if self.is_filtering => self.is_filtering = false,
            Action::Back => (self.filter, self.is_filtering) = (Input::default(), false),
            _ => {
                self.cursor.step(action, self.shown().len());
                self.chosen().into_iter().for_each(|shard| Self::act_on(shard, action, session));
            }
        }
    }

    fn write(&mut self, typed: Typed, _: &mut Session) {
        if self.is_filtering && self.filter.write(typed) {
            self.cursor.at = 0;
        }
    }

    fn click(&mut self, position: Position, _: &mut Session) {
        self.is_filtering = false;
        self.cursor.click(position);
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, session: &Session) {
        let shown = self.shown();
        let sum = |measure: fn(&ShardStatus) -> u64| shown.iter().copied().map(measure).sum();
        let totals = [
            format::count(shown.len() as u64, "shard"),
            format::count(sum(|shard| shard.objects), "object"),
            format::bytes(sum(|shard| shard.bytes)),
        ];
        let rows: Vec<_> = shown.iter().map(|shard| Self::row(shard, session)).collect();
        let block = theme::pane("Shards", true)
            .title(theme::remark(&totals.join(" · "), theme::FAINT))
            .title_bottom(staleness(session, Feed::Shards, area.width));
        let inside = framed(frame, block, area);

        let has_filter = self.is_filtering || !self.filter.text().is_empty();
        let [filter, list] =
            Layout::vertical([Constraint::Length(has_filter.into()), Constraint::Fill(1)]).areas(inside);
        let [slash, filter] = Layout::horizontal([Constraint::Length(2), Constraint::Fill(1)]).areas(filter);
        frame.render_widget(Span::styled("/", theme::HEADING), slash);
        self.filter.draw(frame, filter, &[], "part of a name, or unmerged, merging, expires", self.is_filtering);
        let nothing = match &self.shards {
            None => "Asking…",
            Some(all) if all.is_empty() => "There are no shards yet. `volans import` makes them.",
            Some(_) => "No shard passes the filter.",
        };
        if rows.is_empty() {
            return placard(frame, list, &[(nothing, theme::FAINT)]);
        }
        let headings = [
            Left("APP"),
            Left("SHARD"),
            Right("OBJECTS"),
            Right("SIZE"),
            Right("UNMERGED"),
            Left("EXPIRES"),
            Left("LEADER"),
            Left("REPLICAS+LAG"),
        ];
        Listing { headings, rows }.draw(frame, list, &mut self.cursor, !self.is_filtering);
    }
}
