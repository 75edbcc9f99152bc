//! The help page, made from the key table.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::overlay;
use crate::keys::{Action, BINDINGS, Context};
use crate::{format, theme};

const KEYS_WIDTH: usize = 19;

/// A reminder of SQL, as a task and an example of it.
const SYNTAX: [(&str, &str); 11] = [
    ("filter", "SELECT * FROM t WHERE a = 'x' AND n BETWEEN 1 AND 9"),
    ("search words", "WHERE has_terms(message, 'disk full')"),
    ("the last hour", "WHERE ts > now() - INTERVAL '1 hour'"),
    ("bar chart", "SELECT a, count(*) FROM t GROUP BY 1 ORDER BY 2 DESC"),
    ("line chart", "SELECT date_trunc('day', ts), avg(n) FROM t GROUP BY 1"),
    ("join", "FROM t JOIN u ON u.id = t.u_id"),
    ("window", "sum(n) OVER (PARTITION BY a ORDER BY ts)"),
    ("percentile", "percentile_cont(0.99) WITHIN GROUP (ORDER BY n)"),
    ("documents", "SELECT doc->'a'->>'b' FROM collection"),
    ("write", "INSERT INTO t VALUES (…); DELETE FROM t WHERE …"),
    ("plan", "EXPLAIN ANALYZE SELECT …"),
];

pub(crate) struct Help {
    lines: Vec<Line<'static>>,
    top: usize,
    page: usize,
}

impl Help {
    /// The keys of `contexts`, where the user is, come first. In the editor, SQL's syntax comes before them.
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
        let mut syntax = vec![Line::styled("SQL", theme::STRONG)];
        syntax.extend(SYNTAX.map(|(task, example)| {
            let task = Span::styled(format::pad(&format!(" {task}"), KEYS_WIDTH + 1), theme::ACCENT);
            Line::from_iter([task, Span::raw(example)])
        }));
        syntax.push(Line::default());
        lines = if contexts.contains(&Context::Editor) { [syntax, lines].concat() } else { [lines, syntax].concat() };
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
        let inside = overlay(frame, theme::pane("Help", true).title_bottom(more), area, 80, area.height);
        self.lines[self.top..].iter().zip(inside.rows()).for_each(|(line, row)| frame.render_widget(line, row));
    }
}
