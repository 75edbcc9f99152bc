//! The `:` command line, which goes to any screen or pane by its name.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Span;
use ratatui::widgets::Clear;
use volans_shared::{Error, Result, suggest};

use crate::keys::{Action, Tab};
use crate::screens::Pane;
use crate::theme;
use crate::widgets::{Input, Typed};

pub(crate) enum Command {
    Act(Action),
    /// Shows the shards that pass this filter.
    Shards(String),
    Cluster(Pane),
    /// Asks whether to drain the node of this id.
    Drain(u64),
}

const NAMES: [&str; 11] =
    ["query", "live", "shards", "cluster", "nodes", "groups", "running", "tasks", "drain", "help", "quit"];

#[derive(Default)]
pub(crate) struct CommandLine(Input);

fn beginning_with(start: &str) -> Vec<&'static str> {
    NAMES.into_iter().filter(|name| name.starts_with(start)).collect()
}

impl CommandLine {
    pub(crate) fn write(&mut self, typed: Typed) {
        self.0.write(typed);
    }

    pub(crate) fn complete(&mut self) {
        let typed = self.0.before_cursor();
        if let Some(name) = beginning_with(&typed).first() {
            self.0.replace(&typed, &format!("{name} "));
        }
    }

    /// A name may be shortened as long as it stays the only one that fits. `None` if the line is empty.
    pub(crate) fn parse(&self) -> Result<Option<Command>> {
        let text = self.0.text();
        let (word, rest) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        let name = match (word, &beginning_with(word)[..]) {
            ("", _) => return Ok(None),
            ("q", _) => "quit",
            (_, [name]) => name,
            (_, []) => return Err(Error::invalid(suggest::unknown("command", word, NAMES))),
            (_, names) => return Err(Error::invalid(format!("'{word}' may be {}", names.join(" or ")))),
        };
        Ok(Some(match (name, rest.trim()) {
            ("shards", filter) => Command::Shards(filter.to_owned()),
            ("drain", id) => {
                Command::Drain(id.parse().map_err(|_| Error::invalid("drain takes a node's id, as in drain 3"))?)
            }
            ("query", "") => Command::Act(Action::Show(Tab::Query)),
            ("live", "") => Command::Act(Action::Show(Tab::Live)),
            ("cluster", "") => Command::Act(Action::Show(Tab::Cluster)),
            ("nodes", "") => Command::Cluster(Pane::Nodes),
            ("groups", "") => Command::Cluster(Pane::Groups),
            ("running", "") => Command::Cluster(Pane::Queries),
            ("tasks", "") => Command::Cluster(Pane::Tasks),
            ("help", "") => Command::Act(Action::Help),
            ("quit", "") => Command::Act(Action::Quit),
            _ => return Err(Error::invalid(format!("{name} takes nothing after it"))),
        }))
    }

    /// The names that still fit stand to the right of what is typed.
    pub(crate) fn draw(&mut self, frame: &mut Frame, area: Rect) {
        let text = self.0.text();
        let typed = Span::raw(text.as_str()).width().saturating_add(2).min(area.width.into()) as u16;
        let widths = [Constraint::Length(1), Constraint::Length(typed), Constraint::Fill(1)];
        let [colon, input, names] = area.layout(&Layout::horizontal(widths));
        frame.render_widget(Clear, area);
        frame.render_widget(Span::styled(":", theme::HEADING), colon);
        self.0.draw(frame, input, &[], "", true);
        frame.render_widget(Span::styled(beginning_with(&text).join(" "), theme::FAINT), names);
    }
}
