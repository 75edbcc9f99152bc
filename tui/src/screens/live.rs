//! The Live screen: the windows of a SQL or Bullet query as they arrive, as a chart and a tail.

use std::collections::VecDeque;
use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Position, Rect};
use volans_shared::api::{Column, ColumnType, Language, QueryReply};
use volans_shared::time::SECOND;
use volans_shared::{Error, Json, Result};

use super::Screen;
use crate::dialog::Dialog;
use crate::keys::{Action, Context};
use crate::query::starter;
use crate::session::Session;
use crate::widgets::chart::Timeline;
use crate::widgets::{Click, Editor, Grid, Typed, framed, is_number, placard};
use crate::work::{Request, Ticket};
use crate::{Example, Part, Query, format, theme};

/// How much the chart shows, and how many of the newest records the tail keeps.
const CHART_SPAN: i64 = 120 * SECOND;
const TAIL_ROWS: usize = 2000;
const MOST_COLUMNS: usize = 100;
/// The first column of a SQL aggregate's windows. The tail shows the time of arrival instead.
const SQL_WINDOW_COLUMN: &str = "window_end";

pub(crate) struct Live {
    editor: Editor,
    is_editing: bool,
    editor_area: Rect,
    watch: Option<Watch>,
}

/// One run of a query.
struct Watch {
    ticket: Ticket,
    /// The query ends when this is dropped.
    lease: Option<Arc<()>>,
    title: String,
    /// Whether windows hold records as they came, and not aggregates of them.
    is_raw: bool,
    is_sql: bool,
    windows: u64,
    /// The first column is the time of arrival.
    columns: Vec<Column>,
    /// Newest first.
    rows: VecDeque<Vec<Json>>,
    points: VecDeque<(String, i64, f64)>,
    notice: String,
    /// What is on show, and how many windows there were when it was made.
    shown: (Grid, Timeline, u64),
    is_paused: bool,
}

impl Watch {
    fn add(&mut self, mut window: QueryReply, now: i64) {
        if self.is_sql && window.columns.first().is_some_and(|column| column.name == SQL_WINDOW_COLUMN) {
            self.is_raw = false;
            window.columns.remove(0);
            window.rows.iter_mut().for_each(|row| drop(row.remove(0)));
        }
        self.windows += 1;
        self.notice = window.notices.join("; ");
        self.plot(&window, now);
        while self.points.front().is_some_and(|(_, at, _)| *at < now - CHART_SPAN) {
            self.points.pop_front();
        }
        // Records of a stream need not agree on their fields, so columns are added as they are first seen.
        let mut place = |column: Column| {
            let known = self.columns.iter().skip(1).position(|known| known.name == column.name);
            known.map(|at| at + 1).or_else(|| {
                let at = Some(self.columns.len()).filter(|at| *at <= MOST_COLUMNS)?;
                self.columns.push(column);
                Some(at)
            })
        };
        let places: Vec<_> = window.columns.into_iter().map(&mut place).collect();
        if places.contains(&None) && self.notice.is_empty() {
            self.notice = format!("only the first {MOST_COLUMNS} fields are shown; name others in a projection");
        }
        for values in window.rows.into_iter().rev() {
            let mut row = vec![Json::default(); self.columns.len()];
            row[0] = Json(format::clock(now).into());
            let placed = places.iter().zip(values).filter_map(|(place, value)| Some(((*place)?, value)));
            placed.for_each(|(place, value)| row[place] = value);
            self.rows.push_front(row);
        }
        self.rows.truncate(TAIL_ROWS);
    }

    /// Records are counted by the second. One row gives a line for each metric, and groups a line each.
    fn plot(&mut self, window: &QueryReply, now: i64) {
        if self.is_raw {
            let (second, count) = (now - now % SECOND, window.rows.len() as f64);
            match self.points.back_mut().filter(|(_, at, _)| *at == second) {
                Some((_, _, sum)) => *sum += count,
                None => self.points.push_back(("records shown a second".to_owned(), second, count)),
            }
            return;
        }
        for row in &window.rows {
            let cells = window.columns.iter().zip(row);
            let (keys, metrics): (Vec<_>, Vec<_>) = cells.partition(|(column, _)| column.key || !is_number(column));
            let group = keys.iter().map(|(_, key)| key.0.to_string()).collect::<Vec<_>>().join(", ");
            for (column, value) in metrics.into_iter().take(if keys.is_empty() { usize::MAX } else { 1 }) {
                let name = if keys.is_empty() { &column.name } else { &group };
                self.points.extend(value.0.as_number().map(|number| (name.clone(), now, number)));
            }
        }
    }

    fn catch_up(&mut self) {
        let (grid, timeline, windows) = &mut self.shown;
        if !self.is_paused && *windows != self.windows {
            let rows = self.rows.iter().cloned().collect();
            grid.show(Arc::new(QueryReply { columns: self.columns.clone(), rows, ..QueryReply::default() }));
            (*timeline, *windows) = (Timeline::new(self.points.iter().cloned()), self.windows);
        }
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, focused: bool) {
        self.catch_up();
        let (grid, timeline, windows) = &mut self.shown;
        let (state, style) = match (self.is_paused, &self.lease) {
            (true, _) => {
                (format!("‖ paused, {} waiting", format::count(self.windows - *windows, "window")), theme::WARNING)
            }
            (false, Some(_)) => (format!("● live, {}", format::count(self.windows, "window")), theme::GOOD),
            (false, None) => (format!("■ ended after {}", format::count(self.windows, "window")), theme::FAINT),
        };
        let block = theme::pane(&self.title, focused).title(theme::remark(&state, style));
        let inside =
            framed(frame, block.title_bottom(theme::remark(&self.notice, theme::WARNING).left_aligned()), area);
        if self.rows.is_empty() {
            let text = if self.lease.is_some() { "Listening. Nothing has arrived yet." } else { "Nothing arrived." };
            return placard(frame, inside, &[(text, theme::FAINT)]);
        }
        let chart = if timeline.is_empty() { 0 } else { inside.height * 3 / 5 };
        let [chart, tail] = Layout::vertical([Constraint::Length(chart), Constraint::Fill(1)]).areas(inside);
        timeline.draw(frame, chart, None);
        grid.draw(frame, tail, focused && self.is_paused, true);
        let border = area.inner(Margin::new(1, 0)).rows().next_back().unwrap_or_default();
        frame.render_widget(theme::remark(&grid.position(), theme::FAINT), border);
    }
}

impl Live {
    pub(crate) fn new() -> Self {
        let editor = Editor::new(&Query::new(Language::Bullet, "", ""));
        Self { editor, is_editing: false, editor_area: Rect::ZERO, watch: None }
    }

    /// At the first visit, starts a live example, or else a tail of what the Query screen is on.
    pub(crate) fn greet(&mut self, current: &Query, session: &mut Session) {
        if self.watch.is_some() || !self.editor.query().app.is_empty() {
            return;
        }
        let example = session.examples.iter().find(|example| example.query.is_live()).cloned();
        let example = example.unwrap_or_else(|| Example::new("", starter::tail(&current.app, &current.name)));
        self.editor = Editor::new(&example.query);
        if !example.query.name.is_empty() {
            self.start(example.title, session);
        }
    }

    pub(crate) fn open(&mut self, example: Example, runs: bool, session: &mut Session) {
        (self.editor, self.is_editing) = (Editor::new(&example.query), !runs);
        if runs {
            session.remember(&example.query);
            self.start(example.title, session);
        }
    }

    fn start(&mut self, title: String, session: &mut Session) {
        let mut query = self.editor.query();
        let is_sql = is_sql(&query);
        if is_sql {
            query = Query::new(Language::Sql, &query.app, "").with(Part::Text, query.get(Part::Text));
        }
        let is_named = !query.app.is_empty() && (is_sql || !query.name.is_empty());
        self.editor.set_error((!is_named).then(|| Error::invalid("say what to listen to, as App.Name, after from")));
        if !is_named {
            return;
        }
        self.is_editing = false;
        let kind = query.json().and_then(|json| Some(json["aggregation"]["type"].as_str()?.to_uppercase()));
        let (ticket, lease) = (session.ticket(), Arc::new(()));
        let title = if title.is_empty() { query.source() } else { title };
        session.requests.push(Request::Follow(ticket, query, Arc::downgrade(&lease)));
        self.watch = Some(Watch {
            ticket,
            lease: Some(lease),
            title,
            is_raw: matches!(kind.as_deref(), None | Some("RAW" | "LIMIT")),
            is_sql,
            windows: 0,
            columns: vec![Column { name: "arrived".to_owned(), ty: ColumnType::Text, key: false }],
            rows: VecDeque::new(),
            points: VecDeque::new(),
            notice: String::new(),
            shown: Default::default(),
            is_paused: false,
        });
    }

    pub(crate) fn window(&mut self, ticket: Ticket, window: QueryReply, now: i64) {
        if let Some(watch) = self.watch.as_mut().filter(|watch| watch.ticket == ticket && watch.lease.is_some()) {
            watch.add(window, now);
        }
    }

    pub(crate) fn ended(&mut self, ticket: Ticket, outcome: Result<()>) {
        if let Some(watch) = self.watch.as_mut().filter(|watch| watch.ticket == ticket) {
            watch.lease = None;

            self.editor.set_error(outcome.err());
        }
    }
}

/// The editor takes either language. Bullet's is JSON, and so never begins with a letter.
fn is_sql(query: &Query) -> bool {
    query.get(Part::Text).trim_start().starts_with(char::is_alphabetic)
}

impl Screen for Live {
    fn contexts(&self) -> Vec<Context> {
        if self.is_editing {
            [self.editor.contexts(), vec![Context::Live]].concat()
        } else {
            vec![Context::Tail, Context::Live, Context::List, Context::Browsing]
        }
    }

    fn act(&mut self, action: Action, session: &mut Session) {
        if self.is_editing && self.editor.act(action, &session.catalog) {
            return;
        }
        match (action, &mut self.watch) {
            (Action::Run, _) => {
                session.remember(&self.editor.query());
                self.start(String::new(), session);
            }
            (Action::Edit | Action::NextPane | Action::Back, _) => self.is_editing = !self.is_editing,
            (_, None) => {}
            (Action::Cancel, Some(watch)) => watch.lease = None,
            (Action::Export, Some(watch)) => session.dialog = Some(Dialog::export(&watch.shown.0)),
            (Action::Pause, Some(watch)) => {
                watch.is_paused = !watch.is_paused;
                watch.shown.0.act(Action::First);
            }
            (_, Some(watch)) => {
                // Rows that move cannot be read.
                watch.is_paused |= !matches!(action, Action::Left | Action::Right);
                watch.shown.0.act(action);
            }
        }
    }

    fn write(&mut self, typed: Typed, session: &mut Session) {
        self.is_editing |= matches!(typed, Typed::Paste(_));
        if self.is_editing {
            self.editor.write(typed, &session.catalog);
        }
    }

    fn point(&mut self, position: Position) {
        self.is_editing = self.editor_area.contains(position);
    }

    fn click(&mut self, position: Position, session: &mut Session) {
        self.point(position);
        self.is_editing |= self.editor.click(position, &session.catalog);
        if let Some(watch) = self.watch.as_mut().filter(|_| !self.is_editing) {
            watch.is_paused |= watch.shown.0.click(position) != Click::Elsewhere;
        }
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, _: &Session) {
        let most = if self.is_editing || self.editor.has_error() { area.height * 3 / 5 } else { area.height / 4 + 1 };
        let height = self.editor.height(area.width).min(most);
        let [editor, windows] = Layout::vertical([Constraint::Length(height), Constraint::Fill(1)]).areas(area);
        self.editor_area = editor;
        let language = if is_sql(&self.editor.query()) { "SQL" } else { "Bullet" };
        self.editor.draw(frame, theme::pane(language, self.is_editing), editor, self.is_editing);
        if let Some(watch) = &mut self.watch {
            watch.draw(frame, windows, !self.is_editing);
        } else {
            let inside = framed(frame, theme::pane("Windows", !self.is_editing), windows);
            let text = "A live query reads records as they arrive. Press / to name a stream, a table or a collection.";
            placard(frame, inside, &[(text, theme::FAINT)]);
        }
        if self.is_editing {
            self.editor.draw_completion(frame);
        }
    }
}
