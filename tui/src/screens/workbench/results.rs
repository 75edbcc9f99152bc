//! One query's answer: its rows, a chart if they are groups, and what it cost.

use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::text::Text;
use unicode_width::UnicodeWidthStr;
use volans_shared::api::{Column, Language, QueryReply};
use volans_shared::{Json, Value, time};

use crate::dialog::Dialog;
use crate::export::Rows;
use crate::query::drill::drill;
use crate::query::sql::starter::is_log_message;
use crate::session::Session;
use crate::widgets::chart::Timeline;
use crate::widgets::{Grid, framed, placard, wrapped};
use crate::{Example, Part, Query, format, theme};

pub(super) struct Results {
    pub query: Query,
    pub grid: Grid,
    pub shows_chart: bool,
    /// Whether the limit that the console adds may have left rows out.
    pub is_partial: bool,
    /// The text that was last searched for.
    pub sought: String,
    title: String,
    /// The key that holds moments, if one does.
    clock: Option<usize>,
    /// The lines of one metric over that key.
    timeline: Option<(usize, Timeline)>,
}

/// A year alone would pass for a timestamp, so a whole date is asked for.
fn moment(value: &Value) -> Option<i64> {
    value.as_text().filter(|text| text.len() >= "yyyy-MM-dd".len()).and_then(time::parse)
}

/// A reply to SQL does not say which columns are keys of groups, so that is read off the query.
fn with_keys(query: &Query, reply: &Arc<QueryReply>) -> Arc<QueryReply> {
    let mut reply = reply.clone();
    for key in query.select().and_then(|select| select.key_columns()).unwrap_or_default() {
        Arc::make_mut(&mut reply).columns.get_mut(key).into_iter().for_each(|column| column.key = true);
    }
    reply
}

impl Results {
    pub(super) fn new(Example { title, query }: Example, reply: &Arc<QueryReply>) -> Self {
        let reply = with_keys(&query, reply);
        let is_partial = query.added_limit() == Some(reply.rows.len() as u64);
        let holds_moments = |at: usize| {
            let mut values = reply.rows.iter().filter_map(|row| row.get(at)).filter(|cell| !cell.0.is_null());
            values.clone().count() > 1 && values.all(|cell| moment(&cell.0).is_some())
        };
        let clock = (0..reply.columns.len()).find(|&at| reply.columns[at].key && holds_moments(at));
        let title = if title.is_empty() { "Results".to_owned() } else { title };
        let grid = Grid::new(reply);
        Self { query, grid, shows_chart: true, is_partial, sought: String::new(), title, clock, timeline: None }
    }

    pub(super) fn replace_rows(&mut self, reply: &Arc<QueryReply>) {
        if reply.columns.len() == self.grid.reply().columns.len() {
            self.grid.show(with_keys(&self.query, reply));
            self.timeline = None;
        }
    }

    pub(super) fn is_log(&self) -> bool {
        self.grid.reply().columns.iter().any(|column| is_log_message(&column.name))
    }

    /// The query in the order that the grid has. `None` if the console cannot write it.
    pub(super) fn sorted_query(&self) -> Option<Query> {
        let query = self.query.clone();
        let Some((column, descends)) = self.grid.sort() else { return Some(query) };
        if query.language == Language::Dql {
            let name = &self.grid.reply().columns.get(column)?.name;
            return Some(query.with(Part::Order, format!("{name} {}", if descends { "DESC" } else { "ASC" })));
        }
        Some(query.with(Part::Text, self.query.select()?.sorted(column, descends).to_string()))
    }

    pub(super) fn export_dialog(&self) -> Dialog {
        let whole = self.sorted_query().unwrap_or_else(|| self.query.clone()).whole_request();
        match whole.ok().filter(|_| self.is_partial) {
            Some(request) => Dialog::export_rows("The query runs again, for all of its rows.", Rows::OfQuery(request)),
            None => Dialog::export(&self.grid),
        }
    }

    pub(super) fn find_next(&mut self, session: &mut Session) {
        if !self.sought.is_empty() && !self.grid.find(&self.sought) {
            let rows = if self.is_partial { "the rows that were fetched" } else { "the results" };
            session.notify(format!("{:?} is not in {rows}", self.sought), theme::WARNING);
        }
    }

    pub(super) fn is_grouped(&self) -> bool {
        self.grid.reply().columns.iter().any(|column| column.key)
    }

    /// The query for what is in the chosen group.
    pub(super) fn drill(&self) -> Option<Example> {
        let row = self.grid.row()?;
        let keys: Vec<_> =
            row.iter().filter(|(column, _)| column.key).map(|(column, key)| (&*column.name, *key)).collect();
        let names: Vec<_> = keys.iter().map(|(_, key)| key.to_string().replace(format::MIDNIGHT, "")).collect();
        Some(Example::new(format!("{} › {}", self.title, names.join(", ")), drill(&self.query, &keys)?))
    }

    /// Draws the lines anew if another metric was chosen. The other keys name them.
    fn update_timeline(&mut self) {
        let Some((clock, metric)) = self.clock.zip(self.grid.metric()) else { return };
        if self.timeline.as_ref().is_some_and(|(drawn, _)| *drawn == metric) {
            return;
        }
        let QueryReply { columns, rows, .. } = self.grid.reply();
        let point = |row: &Vec<Json>| {
            let is_name = |(at, (column, _)): &(usize, (&Column, &Json))| column.key && *at != clock;
            let names: Vec<_> =
                columns.iter().zip(row).enumerate().filter(is_name).map(|(_, (_, key))| key.0.to_string()).collect();
            let name = if names.is_empty() { columns[metric].name.clone() } else { names.join(", ") };
            Some((name, moment(&row.get(clock)?.0)?, row.get(metric)?.0.as_number()?))
        };
        self.timeline = Some((metric, Timeline::new(rows.iter().filter_map(point))));
    }

    /// The title, without its first steps if it is too long.
    fn heading(&self, room: usize) -> String {
        let tails = self.title.match_indices(" › ").map(|(at, _)| format!("…{}", &self.title[at..]));
        let mut heading = self.title.clone();
        for tail in tails {
            if heading.width() > room {
                heading = tail;
            }
        }
        format::fit(&heading, room)
    }

    /// The time taken, and as much of what was read as fits.
    fn cost(&self, room: usize) -> String {
        let reply = self.grid.reply();
        let mut facts = Vec::from_iter(self.is_partial.then(|| "first rows".to_owned()));
        facts.push(format::duration(reply.elapsed_ms));
        facts.extend((reply.rows_scanned > 0).then(|| format::count(reply.rows_scanned, "object")));
        facts.extend((reply.shards_read > 0).then(|| format::count(reply.shards_read, "shard")));
        // For SQL it is only the number of rows, which the position gives.
        let is_sql = self.query.language == Language::Sql;
        let matched = reply.matched.filter(|matched| *matched != reply.rows_scanned && !is_sql);
        facts.extend(matched.map(|matched| format!("{} matched", format::grouped(matched))));
        (1..=facts.len())
            .rev()
            .map(|count| facts[..count].join(" · "))
            .find(|text| text.width() <= room)
            .unwrap_or_default()
    }

    pub(super) fn draw(&mut self, frame: &mut Frame, area: Rect, focused: bool) {
        let room = usize::from(area.width).saturating_sub(4);
        // The upper border also holds the position, which grows as the cursor moves.
        let position = 2 * format::grouped(self.grid.reply().rows.len() as u64).len() + 7;
        let block = theme::pane(&self.heading(room.saturating_sub(position)), focused)
            .title_bottom(theme::remark(&self.cost(room), theme::FAINT));
        let inside = framed(frame, block, area);
        let notices = self.grid.reply().notices.iter();
        let notices: Text =
            notices.flat_map(|notice| wrapped(&format!("! {notice}"), theme::WARNING, inside.width)).take(3).collect();
        let [above, mut rows] =
            Layout::vertical([Constraint::Length(notices.height() as u16), Constraint::Fill(1)]).areas(inside);
        frame.render_widget(notices, above);
        if self.grid.reply().rows.is_empty() {
            let is_write = self.query.language == Language::Sql && self.query.may_write();
            return placard(frame, rows, &[(if is_write { "Done." } else { "Nothing matches." }, theme::FAINT)]);
        }

        self.update_timeline();
        if let Some((_, timeline)) = self.timeline.as_ref().filter(|(_, lines)| self.shows_chart && !lines.is_empty()) {
            let chart;
            [chart, rows] =
                Layout::vertical([Constraint::Fill(1), Constraint::Length((rows.height / 3).max(3))]).areas(rows);
            let chosen = self.grid.row().zip(self.clock).and_then(|(row, clock)| moment(row.get(clock)?.1));
            timeline.draw(frame, chart, chosen.filter(|_| focused));
        }
        self.grid.draw(frame, rows, focused, self.shows_chart);
        frame.render_widget(theme::remark(&self.grid.position(), theme::FAINT), area.inner(Margin::new(1, 0)));
    }
}
