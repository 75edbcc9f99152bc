//! The tree of applications, tables, collections and fields. A link opens into the fields of its far table.

use std::collections::HashSet;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;
use volans_shared::api::ColumnType;

use crate::catalog::Catalog;
use crate::keys::Action;
use crate::session::Session;
use crate::widgets::{Cursor, framed};
use crate::{Query, format, theme};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Node {
    pub app: String,
    /// The table or collection; `None` for the application itself.
    pub source: Option<String>,
    pub path: Vec<String>,
    /// The type of a leaf; any other node can be opened.
    pub ty: Option<ColumnType>,
    detail: String,
}

#[derive(Default)]
pub(super) struct Tree {
    pub cursor: Cursor,
    /// The nodes that the user has opened or closed. Applications start open, and the rest closed.
    toggled: HashSet<Vec<String>>,
}

impl Node {
    /// The names from the root down to it.
    fn names(&self) -> Vec<String> {
        [&self.app].into_iter().chain(&self.source).chain(&self.path).cloned().collect()
    }

    fn depth(&self) -> usize {
        self.source.iter().count() + self.path.len()
    }

    fn children(&self, catalog: &Catalog) -> Vec<Self> {
        let Some(source) = &self.source else {
            let source = |name: &str| {
                let detail = if catalog.table(&self.app, name).is_some() { "table" } else { "collection" };
                Self { source: Some(name.to_owned()), detail: detail.to_owned(), ..self.clone() }
            };
            return catalog.sources(&self.app).map(source).collect();
        };
        let members = catalog.members(&self.app, source, &self.path).into_iter();
        let path = |name| self.path.iter().cloned().chain([name]).collect();
        members
            .map(|member| Self { path: path(member.name), ty: member.ty, detail: member.detail, ..self.clone() })
            .collect()
    }
}

impl Tree {
    fn is_open(&self, node: &Node) -> bool {
        node.ty.is_none() && node.source.is_none() != self.toggled.contains(&node.names())
    }

    fn set_open(&mut self, node: &Node, open: bool) {
        if open == node.source.is_none() {
            self.toggled.remove(&node.names());
        } else {
            self.toggled.insert(node.names());
        }
    }

    fn rows(&self, catalog: &Catalog) -> Vec<Node> {
        let apps = catalog.apps().iter().rev();
        let mut waiting: Vec<_> = apps.map(|app| Node { app: app.schema.name.clone(), ..Node::default() }).collect();
        let mut rows = Vec::new();
        while let Some(node) = waiting.pop() {
            if self.is_open(&node) {
                waiting.extend(node.children(catalog).into_iter().rev());
            }
            rows.push(node);
        }
        rows
    }

    /// Opens the query's table or collection, and moves to it.
    pub(super) fn reveal(&mut self, query: &Query, catalog: &Catalog) {
        let names = vec![query.app.clone(), query.name.clone()];
        self.toggled.remove(&names[..1]);
        self.cursor.at = self.rows(catalog).iter().position(|node| node.names() == names).unwrap_or(self.cursor.at);
        self.toggled.insert(names);
    }

    /// Gives the node if it was chosen.
    pub(super) fn act(&mut self, action: Action, session: &mut Session) -> Option<Node> {
        let rows = self.rows(&session.catalog);
        let node = rows.get(self.cursor.at)?;
        match action {
            Action::Left if self.is_open(node) => self.set_open(node, false),
            Action::Left => {
                let parent = rows[..self.cursor.at].iter().rposition(|row| row.depth() < node.depth());
                self.cursor.at = parent.unwrap_or(self.cursor.at);
            }
            Action::Accept if node.source.is_none() => self.set_open(node, !self.is_open(node)),
            Action::Right | Action::Accept => {
                self.set_open(node, true);
                if let (Some(source), []) = (&node.source, &node.path[..]) {
                    session.sample(&node.app, source);
                }
            }
            _ => self.cursor.step(action, rows.len()),
        }
        (action == Action::Accept).then(|| node.clone())
    }

    pub(super) fn draw(&mut self, frame: &mut Frame, area: Rect, catalog: &Catalog, focused: bool) {
        let inside = framed(frame, theme::pane("Data", focused).padding(Default::default()), area);
        let rows = self.rows(catalog);
        for (at, line) in self.cursor.view(inside, rows.len()) {
            let node = &rows[at];
            let arrow = match (node.ty, self.is_open(node)) {
                (Some(_), _) => ' ',
                (None, true) => '▾',
                (None, false) => '▸',
            };
            let lead = format!("{}{arrow} ", " ".repeat(node.depth()));
            let room = usize::from(line.width).saturating_sub(lead.width());
            let name = format::fit(node.path.last().or(node.source.as_ref()).unwrap_or(&node.app), room);
            // The name comes first, and the type gets what is left.
            let spare = room.saturating_sub(name.width() + 1);
            let detail = if spare < 3 { String::new() } else { format::fit(&node.detail, spare) };
            let style = [theme::HEADING, theme::STRONG].get(node.depth()).copied().unwrap_or_default();
            frame.render_widget(Line::from(Span::styled(detail, theme::FAINT)).right_aligned(), line);
            frame.render_widget(Line::from_iter([Span::styled(lead, theme::FAINT), Span::styled(name, style)]), line);
            if focused && at == self.cursor.at {
                frame.buffer_mut().set_style(line, theme::SELECTED);
            }
        }
    }
}
