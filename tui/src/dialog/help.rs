//! The help page, made from the key table.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::overlay;
use crate::keys::{Action, BINDINGS, Context};
use crate::{format, theme};

const KEYS_WIDTH: usize = 19;

pub(crate) struct Help {
    lines: Vec<Line<'static>>,
    top: usize,
    page: usize,
}

impl Help {
    /// The keys of `contexts`, where the user is, come first.
    pub(crate) fn new(contexts: &[Context]) -> Self {
        let mut headings = Vec::new();
        for heading in contexts
            .iter()
            .chain(BINDINGS.iter().map(|binding| &binding.context))
            .filter_map(|context| context.heading())
        {
            if !headings.contains(&heading) {
                headings.push(heading);
            }
        }
        let mut lines = Vec::new();
        for heading in headings {
            lines.push(Line::styled(heading, theme::STRONG));
            lines.extend(BINDINGS.iter().filter(|binding| binding.context.heading() == Some(heading)).map(|binding| {
                let keys = format::pad(&format!(" {}", binding.keys.replace(' ', ", ")), KEYS_WIDTH);
                Line::from_iter([Span::styled(keys, theme::ACCENT), Span::raw(" "), Span::raw(binding.help)])
            }));
            lines.push(Line::default());
        }
        lines.push(Line::styled("The mouse chooses, scrolls and sorts. Hold shift to select text.", theme::FAINT));
        Self { lines, top: 0, page: 1 }
    }

    pub(super) fn scroll(&mut self, action: Action) {
        self.top = match action {
            Action::Up => self.top.saturating_sub(1),
            Action::Down => self.top + 1,
            Action::PageUp => self.top.saturating_sub(self.page),
            Action::PageDown => self.top + self.page,
            Action::First => 0,
            Action::Last => self.lines.len(),
            _ => self.top,
        };
    }

    pub(super) fn draw(&mut self, frame: &mut Frame, area: Rect) {
        self.page = area.height.saturating_sub(2).into();
        let lowest_top = self.lines.len().saturating_sub(self.page);
        self.top = self.top.min(lowest_top);
        let more = theme::remark(if self.top < lowest_top { "↓ more" } else { "" }, theme::FAINT);
        let inside = overlay(frame, theme::pane("Keys", true).title_bottom(more), area, 80, area.height);
        self.lines[self.top..].iter().zip(inside.rows()).for_each(|(line, row)| frame.render_widget(line, row));
    }
}
