//! A result as a table that scrolls both ways and sorts, with a bar beside each group. Only the rows in view are
//! formatted, so the cost of a frame does not depend on the size of the result.

use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::style::Modifier;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;
use volans_shared::api::{Column, ColumnType, QueryReply};
use volans_shared::render::printable;
use volans_shared::schema::ID_FIELD;
use volans_shared::{Collation, Json, Value};

use super::{Click, Cursor};
use crate::keys::Action;
use crate::query::sql::starter::is_log_message;
use crate::{format, theme};

const GAP: u16 = 2;
const WIDEST_COLUMN: u16 = 40;
const WIDEST_LOG_MESSAGE: u16 = 120;
const SHORTEST_BAR: u16 = 6;
/// How many rows set the first widths. Rows further down widen a column when they come into view.
const ROWS_MEASURED: usize = 100;

#[derive(Default)]
pub(crate) struct Grid {
    reply: Arc<QueryReply>,
    /// The rows as they are sorted.
    order: Vec<usize>,
    /// The column, and whether it descends.
    sort: Option<(usize, bool)>,
    cursor: Cursor,
    column: usize,
    leftmost: usize,
    widths: Vec<u16>,
    /// The greatest magnitude in each metric of a grouped result.
    peaks: Vec<Option<f64>>,
    /// Whether each column is a key of whole days, whose midnights would be noise.
    holds_days: Vec<bool>,
    /// The columns in view and their headings' places, as last drawn.
    headings: Vec<(usize, Rect)>,
}

pub(crate) fn is_number(column: &Column) -> bool {
    column.ty.is_number()
}

fn value(row: &[Json], column: usize) -> &Value {
    row.get(column).map_or(&Value::Null, |cell| &cell.0)
}

impl Grid {
    pub(crate) fn new(reply: Arc<QueryReply>) -> Self {
        let mut grid = Self::default();
        grid.show(reply);
        grid
    }

    /// Changes the rows and keeps the cursor and the widths.
    pub(crate) fn show(&mut self, reply: Arc<QueryReply>) {
        let is_grouped = reply.columns.iter().any(|column| column.key);
        let peak = |(at, column): (usize, &Column)| {
            let numbers = reply.rows.iter().filter_map(|row| value(row, at).as_number());
            (is_grouped && !column.key && is_number(column)).then(|| numbers.map(f64::abs).fold(0.0, f64::max))
        };
        self.peaks = reply.columns.iter().enumerate().map(peak).collect();
        let holds_days = |(at, column): (usize, &Column)| {
            let mut texts = reply.rows.iter().filter_map(|row| value(row, at).as_text());
            column.key && column.ty == ColumnType::Timestamp && texts.all(|text| text.ends_with(format::MIDNIGHT))
        };
        self.holds_days = reply.columns.iter().enumerate().map(holds_days).collect();
        self.widths.resize(reply.columns.len(), 0);
        self.column = self.column.min(reply.columns.len().saturating_sub(1));
        self.reply = reply;
        self.arrange();
        self.measure(0..self.order.len().min(ROWS_MEASURED));
    }

    pub(crate) fn reply(&self) -> &QueryReply {
        &self.reply
    }

    /// The chosen row, by column.
    pub(crate) fn row(&self) -> Option<Vec<(&Column, &Value)>> {
        let row = &self.reply.rows[*self.order.get(self.cursor.at)?];
        Some(self.reply.columns.iter().zip(row.iter().map(|cell| &cell.0)).collect())
    }

    /// `3/1,000`, with arrows where columns are out of view.
    pub(crate) fn position(&self) -> String {
        let rows = self.order.len();
        let hides = |end: Option<&(usize, Rect)>, last| end.is_some_and(|(column, _)| *column != last);
        let left = if hides(self.headings.first(), 0) { "‹ " } else { "" };
        let right = if hides(self.headings.last(), self.widths.len().saturating_sub(1)) { " ›" } else { "" };
        let at = format::grouped((self.cursor.at + 1).min(rows) as u64);
        format!("{left}{at}/{}{right}", format::grouped(rows as u64))
    }

    /// The metric to chart: the one under the cursor, or else the first.
    pub(crate) fn metric(&self) -> Option<usize> {
        std::iter::once(self.column)
            .chain(0..self.peaks.len())
            .find(|&at| self.peaks.get(at).is_some_and(Option::is_some))
    }

    /// The column that the rows are sorted by, and whether it descends.
    pub(crate) fn sort(&self) -> Option<(usize, bool)> {
        self.sort
    }

    pub(crate) fn cell(&self) -> Option<&Value> {
        Some(value(&self.reply.rows[*self.order.get(self.cursor.at)?], self.column))
    }

    /// The rows in the order in which they are shown.
    pub(crate) fn sorted_reply(&self) -> QueryReply {
        let rows = self.order.iter().map(|&row| self.reply.rows[row].clone()).collect();
        QueryReply { columns: self.reply.columns.clone(), rows, ..QueryReply::default() }
    }

    /// The headings and rows, as a spreadsheet takes them from the clipboard.
    pub(crate) fn tab_separated(&self) -> String {
        let line = |cells: Vec<String>| cells.iter().map(|cell| printable(cell)).collect::<Vec<_>>().join("\t") + "\n";
        let text = |cell: &Json| if cell.0.is_null() { String::new() } else { cell.0.to_string() };
        let headings = self.reply.columns.iter().map(|column| column.name.clone()).collect();
        let rows = self.order.iter().map(|&row| self.reply.rows[row].iter().map(text).collect());
        std::iter::once(headings).chain(rows).map(line).collect()
    }

    /// Moves to the next cell that holds the text, in any case, and starts again at the top. False if none does.
    pub(crate) fn find(&mut self, text: &str) -> bool {
        let (text, width) = (text.to_lowercase(), self.widths.len());
        let (cells, here) = (self.order.len() * width, self.cursor.at * width + self.column);
        let holds = |cell: &usize| {
            let value = value(&self.reply.rows[self.order[cell / width]], cell % width);
            !value.is_null() && value.to_string().to_lowercase().contains(&text)
        };
        let Some(cell) = (1..=cells).map(|ahead| (here + ahead) % cells).find(holds) else { return false };
        (self.cursor.at, self.column) = (cell / width, cell % width);
        true
    }

    pub(crate) fn act(&mut self, action: Action) {
        match action {
            Action::Left => self.column = self.column.saturating_sub(1),
            Action::Right => self.column = (self.column + 1).min(self.widths.len().saturating_sub(1)),
            Action::Sort => {
                self.sort = match self.sort {
                    Some((column, descends)) if column == self.column => descends.then_some((column, false)),
                    _ => Some((self.column, true)),
                };
                self.cursor.at = 0;
                self.arrange();
            }
            _ => self.cursor.step(action, self.order.len()),
        }
    }

    /// A click on a heading sorts by it.
    pub(crate) fn click(&mut self, position: Position) -> Click {
        let under = self.headings.iter().find(|(_, heading)| (heading.left()..heading.right()).contains(&position.x));
        if let Some(&(column, heading)) = under {
            self.column = column;
            if heading.contains(position) {
                self.act(Action::Sort);
            }
        }
        self.cursor.click(position)
    }

    /// Nulls come last in both directions.
    fn arrange(&mut self) {
        let rows = &self.reply.rows;
        self.order = (0..rows.len()).collect();
        let Some((column, descends)) = self.sort else { return };
        self.order.sort_by(|&left, &right| {
            let (left, right) = (value(&rows[left], column), value(&rows[right], column));
            let order = left.compare(right, Collation::Folded);
            left.is_null().cmp(&right.is_null()).then(if descends { order.reverse() } else { order })
        });
    }

    fn text(&self, row: usize, column: usize) -> String {
        let described = &self.reply.columns[column];
        // An aggregate with no groups is known by the call in its name. In a list of objects, that is a link's filter.
        let is_total = !described.key && described.name.contains('(') && self.reply.columns[0].name != ID_FIELD;
        let is_measure = self.peaks[column].is_some() || is_total;
        match value(&self.reply.rows[self.order[row]], column) {
            Value::Null if described.key => "(null)".to_owned(),
            Value::Null => "·".to_owned(),
            Value::Text(day) if self.holds_days[column] => {
                format::fit(day.trim_end_matches(format::MIDNIGHT), usize::MAX)
            }
            value => format::cell(value, is_measure),
        }
    }

    fn heading(&self, column: usize) -> String {
        let arrow = self.sort.filter(|sort| sort.0 == column).map_or("", |sort| if sort.1 { "▼ " } else { "▲ " });
        format::fit(&format!("{arrow}{}", self.reply.columns[column].name), usize::MAX)
    }

    fn measure(&mut self, rows: std::ops::Range<usize>) {
        for column in 0..self.widths.len() {
            let texts = rows.clone().map(|row| self.text(row, column)).chain([self.heading(column)]);
            let most =
                if is_log_message(&self.reply.columns[column].name) { WIDEST_LOG_MESSAGE } else { WIDEST_COLUMN };
            let widest = texts.map(|text| text.width()).fold(1, usize::max).min(most.into());
            self.widths[column] = self.widths[column].max(widest as u16);
        }
    }

    /// Scrolls sideways to the chosen column, and places the columns that fit.
    fn place_columns(&mut self, line: Rect, widest: u16) {
        let width = |column: usize| self.widths[column].min(widest);
        let span = |from: usize| (from..=self.column).map(|column| usize::from(width(column) + GAP)).sum::<usize>();
        self.leftmost = self.leftmost.min(self.column);
        while self.leftmost < self.column && span(self.leftmost) > usize::from(line.width + GAP) {
            self.leftmost += 1;
        }
        let mut x = line.x;
        self.headings.clear();
        for column in self.leftmost..self.widths.len() {
            let cell = Rect { x, width: width(column), ..line }.intersection(line);
            // Part of a text is of use, but part of a number misleads.
            if cell.width < width(column) && (cell.width < 4 || is_number(&self.reply.columns[column])) {
                break;
            }
            self.headings.push((column, cell));
            x = cell.right() + GAP;
        }
    }

    pub(crate) fn draw(&mut self, frame: &mut Frame, area: Rect, focused: bool, with_bars: bool) {
        let [top, body] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        let rows = self.cursor.view(body, self.order.len());
        let first = rows.first().map_or(0, |(row, _)| *row);
        self.measure(first..first + rows.len());
        let metric = self.metric().filter(|_| with_bars);
        self.place_columns(top, if metric.is_some() { area.width * 2 / 5 } else { area.width });
        let end = self.headings.last().map_or(area.x, |(_, cell)| cell.right());

        let aligned = |column: usize, text: &str, cell: Rect, style| {
            let line = Line::from(Span::styled(format::fit(text, cell.width.into()), style));
            if is_number(&self.reply.columns[column]) { line.right_aligned() } else { line }
        };
        for &(column, cell) in &self.headings {
            let is_chosen = focused && column == self.column;
            let style = if is_chosen { theme::HEADING.add_modifier(Modifier::UNDERLINED) } else { theme::STRONG };
            frame.render_widget(aligned(column, &self.heading(column), cell, style), cell);
        }
        for (row, line) in rows {
            let values = &self.reply.rows[self.order[row]];
            for &(column, cell) in &self.headings {
                let style = if value(values, column).is_null() { theme::FAINT } else { theme::PLAIN };
                frame.render_widget(aligned(column, &self.text(row, column), cell, style), Rect { y: line.y, ..cell });
            }
            if row == self.cursor.at {
                frame.buffer_mut().set_style(Rect { width: end - line.x, ..line }, theme::cursor(focused));
            }
            let room = Rect { x: end + 1, ..line }.intersection(line);
            let amount = metric.and_then(|metric| Some(value(values, metric).as_number()? / self.peaks[metric]?));
            if let Some(share) = amount.filter(|_| room.width >= SHORTEST_BAR) {
                frame.render_widget(super::chart::bar(share, room.width), room);
            }
        }
    }
}
