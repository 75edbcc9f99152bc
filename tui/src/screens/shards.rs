//! The Shards screen: every shard's size, state and replicas, and the changes that can be made to some.

use std::collections::BTreeSet;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::text::Span;
use volans_shared::api::{Language, ShardStatus};
use volans_shared::time::{self, DAY, HOUR};
use volans_shared::{Error, Result};

use super::{Screen, replication, staleness};
use crate::backend::{Change, Shard};
use crate::dialog::Dialog;
use crate::keys::{Action, Context};
use crate::query::starter;
use crate::session::Session;
use crate::widgets::Heading::{Left, Right};
use crate::widgets::{Cursor, Input, Listing, Typed, framed, placard, spinner};
use crate::work::{Feed, Request};
use crate::{Example, Part, format, theme};

/// A narrower screen leaves out the leader.
const WIDE: u16 = 100;

#[derive(Default)]
pub(crate) struct Shards {
    /// `None` until the node has first answered.
    shards: Option<Vec<Shard>>,
    /// By their [paths](path). Only those that are also shown are acted on.
    marked: BTreeSet<String>,
    filter: Input,
    is_filtering: bool,
    cursor: Cursor,
}

fn path(shard: &ShardStatus) -> String {
    format!("{}/{}", shard.app, shard.name)
}

/// The words by which the filter finds a shard.
fn words(shard: &Shard) -> String {
    let states = [
        (shard.status.merging, "merging"),
        (shard.status.unmerged_batches > 0, "unmerged"),
        (shard.compactions > 0, "compacting"),
        (shard.status.expires.or(shard.retained_until).is_some(), "expires"),
    ];
    let states: Vec<_> = states.into_iter().filter_map(|(holds, word)| holds.then_some(word)).collect();
    format!("{} {}", path(&shard.status), states.join(" ")).to_lowercase()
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
    pub(crate) fn update(&mut self, shards: Vec<Shard>) {
        let chosen = self.chosen().as_ref().map(path);
        let present: BTreeSet<_> = shards.iter().map(|shard| path(&shard.status)).collect();
        self.marked.retain(|marked| present.contains(marked));
        self.shards = Some(shards);
        let is_chosen = |shard: &&Shard| Some(path(&shard.status)) == chosen;
        self.cursor.at = self.shown().iter().position(is_chosen).unwrap_or(self.cursor.at);
    }

    pub(crate) fn filter_by(&mut self, words: &str) {
        (self.filter, self.is_filtering, self.cursor.at) = (Input::new(words, false), false, 0);
    }

    fn shown(&self) -> Vec<&Shard> {
        let filter = self.filter.text().to_lowercase();
        let passes = |shard: &&Shard| filter.split_whitespace().all(|word| words(shard).contains(word));
        self.shards.iter().flatten().filter(passes).collect()
    }

    fn chosen(&self) -> Option<ShardStatus> {
        self.shown().get(self.cursor.at).map(|shard| shard.status.clone())
    }

    fn marked(&self) -> Vec<ShardStatus> {
        let shown = self.shown().into_iter().map(|shard| &shard.status);
        shown.filter(|shard| self.marked.contains(&path(shard))).cloned().collect()
    }

    fn query(shard: &ShardStatus, session: &mut Session) {
        let table = session.catalog.sources(&shard.app).next().unwrap_or_default();
        let query = starter::first(Language::Dql, &shard.app, table).with(Part::Shards, &shard.name);
        session.handover = Some(Example::new(format!("{table} in {}", shard.name), query));
    }

    /// Changes the marked shards, or else the one under the cursor.
    fn change(&self, action: Action, session: &mut Session) {
        let shards = Some(self.marked()).filter(|marked| !marked.is_empty());
        let shards = shards.unwrap_or_else(|| Vec::from_iter(self.chosen()));
        let (name, expires) = match &shards[..] {
            [] => return,
            [shard] => (path(shard), shard.expires),
            [first, .., last] => (format!("{} marked shards, {} to {}", shards.len(), path(first), path(last)), None),
        };
        match action {
            Action::Merge => {
                session.notify(format!("Merging {name}…"), theme::PLAIN);
                session.requests.push(Request::Change(Change::to_each(&shards, Change::Merge)));
            }
            Action::Expire => {
                let (now, current) = (session.now, expires.map(time::format).unwrap_or_default());
                let question =
                    format!("When should {name} be deleted? Give a date in UTC, or 30d or 12h from now, or never.");
                let answer = move |text: &str| {
                    let at = expiry(text, now)?;
                    Ok(Request::Change(Change::to_each(&shards, |shard| Change::Expire(shard, at))))
                };
                session.dialog = Some(Dialog::prompt("Set the expiry", question, &current, answer));
            }
            _ => {
                let objects = format::count(shards.iter().map(|shard| shard.objects).sum(), "object");
                let (title, whose) =
                    if shards.len() == 1 { ("Delete the shard", "its") } else { ("Delete the shards", "their") };
                let question =
                    format!("Delete {name}, with {whose} {objects} and any unmerged batches? This cannot be undone.");
                session.dialog = Some(Dialog::confirm(title, question, Change::to_each(&shards, Change::Delete)));
            }
        }
    }

    fn row(&self, shard: &Shard, session: &Session, is_wide: bool) -> [Span<'static>; 10] {
        let status = &shard.status;
        let nothing = || Span::styled("·", theme::FAINT);
        let count = |count: u64| if count == 0 { nothing() } else { format::grouped(count).into() };
        let busy = |work| Span::styled(format!("{} {work}", spinner(session.now)), theme::ACCENT);
        let work = match status.unmerged_batches {
            _ if status.merging => busy("merging"),
            0 if shard.compactions > 0 => busy("compacting"),
            0 => nothing(),
            batches => Span::styled(format!("{} unmerged", format::grouped(batches)), theme::WARNING),
        };
        let expires = match status.expires.into_iter().chain(shard.retained_until).min().map(|at| at - session.now) {
            None => Span::styled("never", theme::FAINT),
            Some(..=0) => Span::styled("due", theme::BAD),
            Some(left) => Span::raw(format!("in {}", format::duration(left as f64))),
        };
        let group = session.cluster.groups.iter().find(|group| group.id == status.group);
        let [leader, replicas] = group.map(|group| replication(&session.cluster, group)).unwrap_or_default();
        let name = match self.marked.contains(&path(status)) {
            true => Span::styled(format!("✓ {}", status.name), theme::ACCENT),
            false => Span::styled(status.name.clone(), theme::STRONG),
        };
        let (objects, size) = (format::grouped(status.objects).into(), format::bytes(status.bytes).into());
        let (runs, tail, leader) =
            (count(shard.runs), count(shard.tail_rows), if is_wide { leader } else { "".into() });
        [status.app.clone().into(), name, objects, size, runs, tail, work, expires, leader, replicas]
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
            Action::Accept => self.chosen().iter().for_each(|shard| Self::query(shard, session)),
            Action::Back if !self.is_filtering && !self.marked.is_empty() => self.marked.clear(),
            Action::Back => (self.filter, self.is_filtering) = (Input::default(), false),
            Action::Mark => {
                if let Some(path) = self.chosen().as_ref().map(path)
                    && !self.marked.remove(&path)
                {
                    self.marked.insert(path);
                }
                self.cursor.step(Action::Down, self.shown().len());
            }
            Action::MarkAll if self.marked().len() == self.shown().len() => self.marked.clear(),
            Action::MarkAll => self.marked = self.shown().iter().map(|shard| path(&shard.status)).collect(),
            Action::Merge | Action::Expire | Action::Delete => self.change(action, session),
            _ => self.cursor.step(action, self.shown().len()),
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
        let sum = |measure: fn(&ShardStatus) -> u64| shown.iter().map(|shard| measure(&shard.status)).sum();
        let mut totals = vec![
            format::count(shown.len() as u64, "shard"),
            format::count(sum(|shard| shard.objects), "object"),
            format::bytes(sum(|shard| shard.bytes)),
        ];
        totals.extend(Some(self.marked().len()).filter(|&marked| marked > 0).map(|marked| format!("{marked} marked")));
        let is_wide = area.width >= WIDE;
        let rows: Vec<_> = shown.iter().map(|shard| self.row(shard, session, is_wide)).collect();
        let block = theme::pane("Shards", true)
            .title(theme::remark(&totals.join(" · "), theme::FAINT))
            .title_bottom(staleness(session, Feed::Shards, area.width));
        let inside = framed(frame, block, area);

        let has_filter = self.is_filtering || !self.filter.text().is_empty();
        let [filter, list] =
            Layout::vertical([Constraint::Length(has_filter.into()), Constraint::Fill(1)]).areas(inside);
        let [slash, filter] = Layout::horizontal([Constraint::Length(2), Constraint::Fill(1)]).areas(filter);
        frame.render_widget(Span::styled("/", theme::HEADING), slash);
        self.filter.draw(
            frame,
            filter,
            &[],
            "part of a name, or unmerged, merging, compacting, expires",
            self.is_filtering,
        );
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
            Right("RUNS"),
            Right("TAIL"),
            Left("WORK"),
            Left("EXPIRES"),
            Left(if is_wide { "LEADER" } else { "" }),
            Left("REPLICAS"),
        ];
        Listing { headings, rows }.draw(frame, list, &mut self.cursor, !self.is_filtering);
    }
}
