//! The editor of a query: a box for each of its parts, with colours, completion, and an error marked where it is.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::style::Modifier;
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Block, Clear};
use volans_shared::Error;
use volans_shared::api::Language;

use super::{Click, Cursor, Input, Typed, framed, wrapped};
use crate::catalog::{Catalog, ColumnName};
use crate::keys::{Action, Context};
use crate::query::complete::{Completion, complete};
use crate::query::syntax::highlight;
use crate::{Part, Query, format, theme};

const LABEL_WIDTH: u16 = 8;
/// The frame and its padding.
const MARGINS: u16 = 4;
const MOST_ERROR_LINES: usize = 4;
const MOST_CANDIDATES_SHOWN: usize = 8;

pub(crate) struct Editor {
    /// The query's source and language.
    blank: Query,
    boxes: Vec<(Part, Input)>,
    focus: usize,
    error: Option<Error>,
    completion: Option<(Completion, Cursor)>,
    /// Where the cursor was last drawn.
    caret: Position,
}

/// The boxes of a language, line by line.
fn form(language: Language) -> &'static [&'static [Part]] {
    use Part::{Fields, Filter, From, Groups, Limit, Metrics, Order, Shards, Text};
    match language {
        Language::Dql => &[&[Filter], &[Metrics], &[Groups], &[Fields], &[Order, Shards, Limit]],
        Language::Bullet => &[&[From], &[Text]],
        Language::Jql | Language::Jx | Language::Qbj | Language::Sql => &[&[Text]],
    }
}

fn placeholder(part: Part) -> &'static str {
    match part {
        Part::From => "App.Name of a stream, table or collection",
        Part::Text => "ctrl+o has examples",
        Part::Filter => "e.g. Field > 5 AND Link.Field:word",
        Part::Metrics => "e.g. COUNT(*), AVERAGE(Field)",
        Part::Groups => "e.g. TOP(10, Link.Field)",
        Part::Fields => "e.g. Field, Link.Field",
        Part::Order => "any",
        Part::Shards => "all",
        Part::Limit => "auto",
    }
}

/// For each box of a line, the areas of its label and its text.
fn split_line(parts: &[Part], line: Rect) -> Vec<[Rect; 2]> {
    let widths =
        parts.iter().map(|part| if *part == Part::Limit { Constraint::Length(13) } else { Constraint::Fill(1) });
    let split = |(at, (part, area)): (usize, (&Part, &Rect))| {
        let label =
            if at == 0 && *part != Part::Text { LABEL_WIDTH } else { part.label().len() as u16 + u16::from(at > 0) };
        Layout::horizontal([Constraint::Length(label), Constraint::Fill(1)]).areas(*area)
    };
    parts.iter().zip(Layout::horizontal(widths).spacing(1).split(line).iter()).enumerate().map(split).collect()
}

impl Editor {
    pub(crate) fn new(query: &Query) -> Self {
        let text = |part| if part == Part::From { query.source() } else { query.get(part).to_owned() };
        let parts = form(query.language).concat();
        Self {
            blank: Query::new(query.language, &query.app, &query.name),
            focus: parts.iter().position(|part| *part == Part::Text).unwrap_or(0),
            boxes: parts.into_iter().map(|part| (part, Input::new(&text(part), part == Part::Text))).collect(),
            error: None,
            completion: None,
            caret: Position::ORIGIN,
        }
    }

    pub(crate) fn query(&self) -> Query {
        let mut query = self.blank.clone();
        for (part, input) in &self.boxes {
            let text = input.text();
            if *part == Part::From {
                let (app, name) = text.split_once('.').unwrap_or((&text, ""));
                (query.app, query.name) = (app.trim().to_owned(), name.trim().to_owned());
            } else {
                query = query.with(*part, text);
            }
        }
        query
    }

    pub(crate) fn has_error(&self) -> bool {
        self.error.is_some()
    }

    /// Shows the error, and puts the cursor on its place.
    pub(crate) fn set_error(&mut self, error: Option<Error>) {
        (self.error, self.completion) = (error, None);
        if let Some((at, position)) = self.fault() {
            self.focus = at;
            self.boxes[at].1.move_to(position);
        }
    }

    /// The box and the character at fault.
    fn fault(&self) -> Option<(usize, usize)> {
        let error = self.error.as_ref()?;
        let is_blamed =
            |(part, _): &(Part, Input)| *part == Part::Text || error.parameter.as_deref() == Some(part.label());
        Some((self.boxes.iter().position(is_blamed)?, error.position?))
    }

    pub(crate) fn contexts(&self) -> Vec<Context> {
        self.completion.iter().map(|_| Context::Completion).chain([Context::Editor]).collect()
    }

    /// False if the action is not the editor's to take.
    pub(crate) fn act(&mut self, action: Action, catalog: &Catalog) -> bool {
        let (completion, input) = (self.completion.take(), &mut self.boxes[self.focus].1);
        match (action, completion) {
            (Action::Up | Action::Down, Some((completion, mut cursor))) => {
                cursor.step(action, completion.candidates.len());
                self.completion = Some((completion, cursor));
            }
            (Action::Accept, Some((completion, cursor))) => {
                input.replace(&completion.typed, &completion.candidates[cursor.at].0);
            }
            (Action::Back, Some(_)) => {}
            (Action::Up | Action::Down, None) => {
                let down = action == Action::Down;
                if !input.move_line(down) {
                    self.focus = self.focus.saturating_add_signed(if down { 1 } else { -1 }).min(self.boxes.len() - 1);
                }
            }
            (Action::NewLine, _) => input.break_line(),
            (Action::Complete, _) => self.suggest(catalog, true),
            _ => return false,
        }
        true
    }

    pub(crate) fn write(&mut self, typed: Typed, catalog: &Catalog) {
        let is_key = matches!(typed, Typed::Key(_));
        self.completion = None;
        if self.boxes[self.focus].1.write(typed) {
            // The mark would no longer be on the fault, but the message still helps.
            self.error.iter_mut().for_each(|error| error.position = None);
            if is_key {
                self.suggest(catalog, false);
            }
        }
    }

    /// Unasked, it speaks up only in a word that is not yet whole, or after a dot, so that Enter still runs a
    /// finished query.
    pub(crate) fn suggest(&mut self, catalog: &Catalog, asked: bool) {
        let (part, input) = &self.boxes[self.focus];
        let before = input.before_cursor();
        let completion = complete(catalog, &self.query(), *part, &before);
        let ignores_case = self.blank.language == Language::Sql;
        let is_typed =
            |word: &str| word == completion.typed || (ignores_case && word.eq_ignore_ascii_case(&completion.typed));
        let is_whole = completion.candidates.iter().any(|(word, _)| is_typed(word));
        let is_due = asked || before.ends_with('.') || !(completion.typed.is_empty() || is_whole);
        self.completion = (is_due && !completion.candidates.is_empty()).then(|| (completion, Cursor::default()));
    }

    /// The column whose values could be offered at the cursor, if they are not yet known.
    pub(crate) fn missing_values(&self, catalog: &Catalog) -> Option<ColumnName> {
        let (part, input) = &self.boxes[self.focus];
        let column = complete(catalog, &self.query(), *part, &input.before_cursor()).values_of;
        column.filter(|column| !catalog.common_values.contains_key(column))
    }

    /// False if the click was on no box and no candidate.
    pub(crate) fn click(&mut self, position: Position, catalog: &Catalog) -> bool {
        if self.completion.as_mut().is_some_and(|(_, cursor)| cursor.click(position) != Click::Elsewhere) {
            return self.act(Action::Accept, catalog);
        }
        self.completion = None;
        let Some(at) = self.boxes.iter().position(|(_, input)| input.area().contains(position)) else { return false };
        self.focus = at;
        self.boxes[at].1.click(position);
        true
    }

    /// How many lines each line of the form wraps to.
    fn heights(&self, width: u16) -> Vec<u16> {
        let mut inputs = self.boxes.iter().map(|(_, input)| input);
        let height = |parts: &&[Part]| {
            let boxes = split_line(parts, Rect::new(0, 0, width, 1)).into_iter().zip(&mut inputs);
            let height = boxes.map(|([_, text], input)| input.height(text.width)).max().unwrap_or(1);
            if parts[0] == Part::Text { height.clamp(3, 100) } else { height.min(3) }
        };
        form(self.blank.language).iter().map(height).collect()
    }

    fn error_lines(&self, width: u16) -> Text<'static> {
        let lines = self.error.iter().flat_map(|error| wrapped(&format!("✗ {error}"), theme::BAD, width));
        lines.take(MOST_ERROR_LINES).collect()
    }

    /// The height that shows everything, frame included.
    pub(crate) fn height(&self, width: u16) -> u16 {
        let width = width.saturating_sub(MARGINS);
        self.heights(width).iter().sum::<u16>() + self.error_lines(width).height() as u16 + 2
    }

    pub(crate) fn draw(&mut self, frame: &mut Frame, block: Block, area: Rect, focused: bool) {
        let inside = framed(frame, block, area);
        let error = self.error_lines(inside.width);
        let [inside, below] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(error.height() as u16)]).areas(inside);
        frame.render_widget(error, below);

        // Where there is too little room, the tallest box gives way and scrolls.
        let mut heights = self.heights(inside.width);
        while heights.iter().sum::<u16>() > inside.height
            && let Some(tallest) = heights.iter_mut().max()
        {
            *tallest -= 1;
        }
        let lines = Layout::vertical(heights).split(inside);
        let areas =
            form(self.blank.language).iter().zip(lines.iter()).flat_map(|(parts, line)| split_line(parts, *line));
        let (query, fault) = (self.query(), self.fault());
        for (at, ((part, input), [label, area])) in self.boxes.iter_mut().zip(areas).enumerate() {
            let (text, has_cursor) = (input.text(), focused && at == self.focus);
            frame.render_widget(
                Span::styled(part.label(), if has_cursor { theme::HEADING } else { theme::FAINT }),
                label,
            );
            let mut styles = highlight(self.blank.language, *part, &text);
            styles.push(theme::PLAIN);
            if let Some((_, position)) = fault.filter(|(blamed, _)| *blamed == at) {
                let position = position.min(styles.len() - 1);
                let word = text.chars().skip(position).take_while(|c| c.is_alphanumeric() || *c == '_').count();
                styles[position..position + word.max(1)].fill(theme::FAULT);
            }
            if query.ignores(*part) {
                styles.fill(theme::FAINT.add_modifier(Modifier::CROSSED_OUT));
            }
            self.caret = input.draw(frame, area, &styles, placeholder(*part), has_cursor).unwrap_or(self.caret);
        }
    }

    /// Drawn after the panes that it hangs over.
    pub(crate) fn draw_completion(&mut self, frame: &mut Frame) {
        let Some((Completion { typed, candidates, .. }, cursor)) = &mut self.completion else { return };
        let widest = |width: fn(&(String, String)) -> usize| candidates.iter().map(width).max().unwrap_or(0).min(32);
        let (words, details) = (widest(|(word, _)| word.len()), widest(|(_, detail)| detail.chars().count()));
        let area = Rect {
            x: self.caret.x.saturating_sub(typed.chars().count() as u16 + 2),
            y: self.caret.y + 1,
            width: (words + 2 + details) as u16 + MARGINS,
            height: candidates.len().min(MOST_CANDIDATES_SHOWN) as u16 + 2,
        };
        let area = area.clamp(frame.area());
        frame.render_widget(Clear, area);
        let inside = framed(frame, theme::frame(false), area);
        for (at, line) in cursor.view(inside, candidates.len()) {
            let (word, detail) = &candidates[at];
            let spans =
                [Span::raw(format::pad(word, words + 2)), Span::styled(format::fit(detail, details), theme::FAINT)];
            frame.render_widget(Line::from_iter(spans), line);
            if at == cursor.at {
                frame.buffer_mut().set_style(line, theme::SELECTED);
            }
        }
    }
}
