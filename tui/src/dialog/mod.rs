//! What opens over a screen and takes its keys: the help page, a list of queries, and questions.

mod help;
mod picker;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::text::{Line, Text};
use ratatui::widgets::{Block, Clear};
use volans_shared::{Error, Result};

pub(crate) use help::Help;
pub(crate) use picker::Picker;

use crate::backend::Change;
use crate::export::{Export, Rows};
use crate::keys::{Action, Context};
use crate::widgets::{Click, Grid, Input, Typed, framed, wrapped};
use crate::work::Request;
use crate::{Example, Query, format, theme};

const QUESTION_WIDTH: u16 = 62;

pub(crate) enum Dialog {
    Help(Help),
    Picker(Picker),
    Prompt(Question, Prompt),
    Confirm(Question, Change),
    ConfirmQuery(Question, Query),
}

pub(crate) struct Question {
    title: &'static str,
    text: String,
}

/// Gives the outcome that a prompt's answer asks for, or says what is wrong with the answer.
type Answer = Box<dyn Fn(&str) -> Result<Outcome>>;

pub(crate) struct Prompt {
    input: Input,
    answer: Answer,
    error: Option<Error>,
}

/// How a dialog closes.
pub(crate) enum Outcome {
    Nothing,
    Request(Box<Request>),
    /// A query, and whether to run it at once.
    Query(Example, bool),
    Response(Response),
}

/// Text that the Query screen asked the user for.
pub(crate) enum Response {
    Find(String),
    /// The name to save the query under.
    Save(String),
    /// The query's text, back from the user's own editor.
    Edited(String),
}

impl Dialog {
    pub(crate) fn prompt(
        title: &'static str,
        text: String,
        start: &str,
        answer: impl Fn(&str) -> Result<Request> + 'static,
    ) -> Self {
        Self::ask(title, text, start, move |text| answer(text).map(Box::new).map(Outcome::Request))
    }

    fn ask(title: &'static str, text: String, start: &str, answer: impl Fn(&str) -> Result<Outcome> + 'static) -> Self {
        Self::Prompt(
            Question { title, text },
            Prompt { input: Input::suggesting(start), answer: Box::new(answer), error: None },
        )
    }

    pub(crate) fn confirm(title: &'static str, text: String, change: Change) -> Self {
        Self::Confirm(Question { title, text }, change)
    }

    pub(crate) fn confirm_query(statement: &str, query: Query) -> Self {
        let statement = statement.split_whitespace().collect::<Vec<_>>().join(" ");
        let text = format!("This cannot be undone: {}", format::fit(&statement, 2 * usize::from(QUESTION_WIDTH)));
        Self::ConfirmQuery(Question { title: "Run it?", text }, query)
    }

    /// Exports the rows that the grid holds, and says so if more matched.
    pub(crate) fn export(grid: &Grid) -> Self {
        let fetched = grid.reply().rows.len() as u64;
        let is_grouped = grid.reply().columns.iter().any(|column| column.key);
        let scope = match grid.reply().matched.filter(|matched| *matched > fetched && !is_grouped) {
            Some(matched) => {
                format!("The query's limit keeps {} of {}.", format::grouped(fetched), format::count(matched, "row"))
            }
            None => format!("The result has {}.", format::count(fetched, "row")),
        };
        Self::export_rows(&scope, Rows::Fetched(grid.sorted_reply()))
    }

    pub(crate) fn export_rows(scope: &str, rows: Rows) -> Self {
        let text = format!("{scope} Name a new file that ends with .csv, .json, .ndjson or .parquet.");
        Self::prompt("Export the rows", text, "results.csv", move |path| {
            Export::new(path, rows.clone()).map(Request::Export)
        })
    }

    pub(crate) fn find(last: &str) -> Self {
        let text = "Text to look for in the results, in any case.".to_owned();
        Self::ask("Find", text, last, |text| Ok(Outcome::Response(Response::Find(text.to_owned()))))
    }

    pub(crate) fn save() -> Self {
        let text = "A name for the query. It replaces a saved query of that name.".to_owned();
        Self::ask("Save the query", text, "", |name| match name {
            "" => Err(Error::invalid("Type a name")),
            _ => Ok(Outcome::Response(Response::Save(name.to_owned()))),
        })
    }

    pub(crate) fn contexts(&self) -> Vec<Context> {
        match self {
            Self::Help(_) => vec![Context::Help, Context::List],
            Self::Picker(_) => vec![Context::Picker],
            Self::Prompt(..) => vec![Context::Prompt],
            Self::Confirm(..) | Self::ConfirmQuery(..) => vec![Context::Confirm],
        }
    }

    /// `None` while it stays open.
    pub(crate) fn act(&mut self, action: Action) -> Option<Outcome> {
        match (self, action) {
            (_, Action::Back) => return Some(Outcome::Nothing),
            (Self::Help(help), _) => help.scroll(action),
            (Self::Picker(picker), _) => return picker.act(action),
            (Self::Prompt(_, prompt), Action::Accept) => match (prompt.answer)(prompt.input.text().trim()) {
                Ok(outcome) => return Some(outcome),
                Err(error) => prompt.error = Some(error),
            },
            (Self::Confirm(_, change), Action::Accept) => {
                return Some(Outcome::Request(Box::new(Request::Change(change.clone()))));
            }
            (Self::ConfirmQuery(_, query), Action::Accept) => {
                return Some(Outcome::Query(Example::new("", query.clone()), true));
            }
            _ => {}
        }
        None
    }

    pub(crate) fn write(&mut self, typed: Typed) {
        match self {
            Self::Picker(picker) => picker.write(typed),
            Self::Prompt(_, prompt) => _ = prompt.input.write(typed),
            Self::Help(_) | Self::Confirm(..) | Self::ConfirmQuery(..) => {}
        }
    }

    /// The action that a click stands for.
    pub(crate) fn click(&mut self, position: Position) -> Option<Action> {
        match self {
            Self::Help(_) => Some(Action::Back),
            Self::Picker(picker) => (picker.cursor.click(position) == Click::Again).then_some(Action::Accept),
            Self::Prompt(..) | Self::Confirm(..) | Self::ConfirmQuery(..) => None,
        }
    }

    pub(crate) fn draw(&mut self, frame: &mut Frame, area: Rect) {
        frame.buffer_mut().set_style(area, ratatui::style::Style::reset().patch(theme::FAINT));
        match self {
            Self::Help(help) => help.draw(frame, area),
            Self::Picker(picker) => picker.draw(frame, area),
            Self::Prompt(question, prompt) => {
                let [input, error] = question.draw(frame, area);
                prompt.input.draw(frame, input, &[], "", true);
                frame.render_widget(
                    Line::styled(prompt.error.as_ref().map_or("", |error| &error.message), theme::BAD),
                    error,
                );
            }
            Self::Confirm(question, _) | Self::ConfirmQuery(question, _) => {
                let [choice, _] = question.draw(frame, area);
                frame.render_widget(Line::styled("Press y to go ahead, or n to change nothing.", theme::BAD), choice);
            }
        }
    }
}

impl Question {
    /// Gives the two lines below the text.
    fn draw(&self, frame: &mut Frame, area: Rect) -> [Rect; 2] {
        let text: Text = wrapped(&self.text, theme::PLAIN, QUESTION_WIDTH.min(area.width.saturating_sub(4))).collect();
        let height = text.height() as u16;
        let inside = overlay(frame, theme::pane(self.title, true), area, QUESTION_WIDTH + 4, height + 6);
        let [_, above, _, first, second] = inside.layout(&Layout::vertical([1, height, 1, 1, 1]));
        frame.render_widget(text, above);
        [first, second]
    }
}

/// Clears and frames the middle of the area, and gives what is inside the frame.
fn overlay(frame: &mut Frame, block: Block, area: Rect, width: u16, height: u16) -> Rect {
    let area = area.centered(Constraint::Length(width), Constraint::Length(height));
    frame.render_widget(Clear, area);
    framed(frame, block, area)
}
