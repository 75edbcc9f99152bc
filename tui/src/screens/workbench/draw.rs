//! How the Query screen is laid out.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::text::Span;
use volans_shared::api::Language;

use super::results::Results;
use super::{Pane, Workbench};
use crate::query::{LANGUAGES, language_name};
use crate::session::Session;
use crate::widgets::{framed, placard, spinner};
use crate::work::Feed;
use crate::{format, theme};

/// A query that is quicker than this, in milliseconds, never shows a spinner.
const PATIENCE: i64 = 150;
/// On a screen narrower than this, the tree gives its room to a log that is being read.
const WIDE_SCREEN: u16 = 100;

impl Workbench {
    pub(super) fn draw_panes(&mut self, frame: &mut Frame, area: Rect, session: &Session) {
        (self.areas, self.languages) = ([Rect::ZERO, Rect::ZERO, area], Vec::new());
        if self.is_zoomed {
            return self.draw_results(frame, area, session);
        }
        let reads_log = self.focus == Pane::Results && self.sheet().trail.last().is_some_and(Results::is_log);
        let tree_width = if reads_log && area.width < WIDE_SCREEN { 0 } else { (area.width * 3 / 10).min(36) };
        let [tree, right] = Layout::horizontal([Constraint::Length(tree_width), Constraint::Fill(1)]).areas(area);
        let editor_height = self.sheet().editor.height(right.width).min(right.height * 3 / 5);
        let [editor, results] = Layout::vertical([Constraint::Length(editor_height), Constraint::Fill(1)]).areas(right);
        self.areas = [tree, editor, results];

        self.tree.draw(frame, tree, &session.catalog, self.focus == Pane::Tree);
        self.draw_editor(frame, editor);
        self.draw_results(frame, results, session);
        if self.focus == Pane::Editor {
            self.sheet().editor.draw_completion(frame);
        }
    }

    /// The languages are tabs on its upper border.
    fn draw_editor(&mut self, frame: &mut Frame, area: Rect) {
        let (query, focused) = (self.query(), self.focus == Pane::Editor);
        // SQL names its own tables.
        let source = if query.language == Language::Sql { query.app.clone() } else { query.source() };
        let source = format::fit(&source, usize::from(area.width).saturating_sub(39));
        let place = (self.sheets.len() > 1).then(|| format!("tab {} of {}", self.current + 1, self.sheets.len()));
        let block = theme::frame(focused)
            .title(theme::remark(&source, theme::STRONG))
            .title_bottom(theme::remark(&place.unwrap_or_default(), theme::ACCENT));
        self.sheet().editor.draw(frame, block, area, focused);
        let mut tab = Rect { width: 0, height: 1, x: area.x + 1, ..area };
        for language in LANGUAGES {
            let name = language_name(language);
            let (label, style) = match (language == query.language, focused) {
                (true, true) => (format!("[{name}]"), theme::SELECTED),
                (true, false) => (format!("[{name}]"), theme::HEADING),
                (false, _) => (format!(" {name} "), theme::FAINT),
            };
            tab = Rect { x: tab.right(), width: label.len() as u16, ..tab }.intersection(area);
            frame.render_widget(Span::styled(label, ratatui::style::Style::reset().patch(style)), tab);
            self.languages.push((language, tab));
        }
    }

    fn draw_results(&mut self, frame: &mut Frame, area: Rect, session: &Session) {
        let focused = self.focus == Pane::Results;
        let sheet = self.sheet();
        match (&mut sheet.inspector, sheet.trail.last_mut()) {
            (Some(inspector), _) => inspector.draw(frame, area, focused),
            (None, Some(results)) => results.draw(frame, area, focused),
            (None, None) => {
                let inside = framed(frame, theme::pane("Results", focused), area);
                draw_welcome(frame, inside, session);
            }
        }
        // These results are not those of the query above them.
        let waited = self
            .sheet()
            .running
            .as_ref()
            .map(|running| session.now - running.since)
            .filter(|waited| *waited > PATIENCE);
        if waited.is_some() || self.sheet().editor.has_error() {
            frame.buffer_mut().set_style(area.inner(Margin::new(1, 1)), theme::FAINT);
        }
        if let Some(waited) = waited {
            let progress = format!("{} running for {:.1} s", spinner(session.now), waited as f64 / 1000.0);
            frame.render_widget(theme::remark(&progress, theme::WARNING), area.inner(Margin::new(1, 0)));
        }
    }
}

fn draw_welcome(frame: &mut Frame, area: Rect, session: &Session) {
    let catalog = &session.catalog;
    let is_empty = catalog.apps().iter().all(|app| catalog.sources(&app.schema.name).next().is_none());
    let paragraphs: &[_] = match (session.failure(Feed::Catalog), &catalog.apps) {
        (Some(error), _) => &[("The node does not list its data", theme::BAD), (&error.message, theme::PLAIN)],
        (None, None) => &[("Connecting…", theme::FAINT)],
        (None, Some(_)) if is_empty => &[
            ("There is no data here yet.", theme::STRONG),
            ("", theme::PLAIN),
            ("Load CSV, JSON or Parquet from another terminal,", theme::PLAIN),
            ("with the same --data or --url as here, if any:", theme::PLAIN),
            ("  volans import sales.csv --into Shop.Sales", theme::ACCENT),
            ("", theme::PLAIN),
            ("Or quit with q, and look around a sample:", theme::PLAIN),
            ("  volans demo", theme::ACCENT),
        ],
        (None, Some(_)) => &[("Choose a table or a field in the tree.", theme::FAINT)],
    };
    placard(frame, area, paragraphs);
}
