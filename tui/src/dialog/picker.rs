//! A list of queries to choose from, narrowed by typing, with the chosen one shown in full.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Block, Borders};

use super::{Outcome, overlay};
use crate::history::History;
use crate::keys::Action;
use crate::query::language_name;
use crate::widgets::{Cursor, Input, Typed, framed, placard, wrapped};
use crate::{Example, format, theme};

const PREVIEW_LINES: u16 = 4;

pub(crate) struct Picker {
    pub(super) cursor: Cursor,
    choices: Vec<Example>,
    is_history: bool,
    filter: Input,
}

impl Picker {
    pub(crate) fn examples(choices: Vec<Example>) -> Self {
        Self { cursor: Cursor::default(), choices, is_history: false, filter: Input::default() }
    }

    /// The saved queries, and then those that were run.
    pub(crate) fn history(history: &History) -> Self {
        let run = history.queries().iter().map(|query| Example::new("", query.clone()));
        Self { is_history: true, ..Self::examples(history.saved().iter().cloned().chain(run).collect()) }
    }

    fn shown(&self) -> Vec<&Example> {
        let filter = self.filter.text().to_lowercase();
        let passes = |Example { title, query }: &&Example| {
            let text =
                || [language_name(query.language), title, &query.source(), &query.summary()].join(" ").to_lowercase();
            filter.split_whitespace().all(|word| text().contains(word))
        };
        self.choices.iter().filter(passes).collect()
    }

    pub(super) fn act(&mut self, action: Action) -> Option<Outcome> {
        self.cursor.step(action, self.shown().len());
        let chosen = self.shown().get(self.cursor.at).copied()?.clone();
        // An old query that can change data should be read before it does so again.
        let may_write = self.is_history && chosen.query.may_write();
        matches!(action, Action::Accept | Action::Edit)
            .then(|| Outcome::Query(chosen, action == Action::Accept && !may_write))
    }

    pub(super) fn write(&mut self, typed: Typed) {
        if self.filter.write(typed) {
            self.cursor.at = 0;
        }
    }

    pub(super) fn draw(&mut self, frame: &mut Frame, area: Rect) {
        let block = theme::pane(if self.is_history { "Saved queries and history" } else { "Examples" }, true);
        let height = self.choices.len().clamp(3, 30) as u16 + PREVIEW_LINES + 4;
        let inside = overlay(frame, block, area, area.width.saturating_sub(4).min(100), height);
        let rows = [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(PREVIEW_LINES + 1)];
        let [filter, list, preview] = inside.layout(&Layout::vertical(rows));
        self.filter.draw(frame, filter, &[], "type to narrow the list", true);
        let preview = framed(frame, Block::new().borders(Borders::TOP).border_style(theme::FAINT), preview);

        let mut cursor = self.cursor;
        let shown = self.shown();
        if shown.is_empty() {
            placard(frame, list, &[("There is no such query.", theme::FAINT)]);
        }
        for (at, line) in cursor.view(list, shown.len()) {
            let Example { title, query } = shown[at];
            let language = Span::styled(format::pad(language_name(query.language), 8), theme::KEYWORD);
            let source = Span::styled(format!(" {}", format::fit(&query.source(), 24)), theme::FAINT);
            let room = usize::from(line.width).saturating_sub(language.width() + source.width());
            let text = format::pad(&if title.is_empty() { query.summary() } else { title.clone() }, room);
            frame.render_widget(Line::from_iter([language, text.into(), source]), line);
            if at == cursor.at {
                frame.buffer_mut().set_style(line, theme::SELECTED);
                frame.render_widget(Text::from_iter(wrapped(&query.summary(), theme::PLAIN, preview.width)), preview);
            }
        }
        self.cursor = cursor;
    }
}
