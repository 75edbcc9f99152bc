//! The Query screen: the tree, the editor and the results, and the queries that pass between them.

mod draw;
mod inspector;
mod results;
mod sheet;
mod tree;

use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use volans_shared::Result;
use volans_shared::api::{Language, QueryReply};

use self::sheet::{Purpose, Sheet};
use self::tree::Tree;
use super::{Screen, cycle};
use crate::catalog::ColumnName;
use crate::dialog::{Dialog, Response};
use crate::keys::{Action, Context};
use crate::query::{LANGUAGES, sql, starter};
use crate::session::{Effect, Session};
use crate::widgets::{Click, Typed};
use crate::work::Ticket;
use crate::{Example, Part, Query, theme};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pane {
    Tree,
    Editor,
    Results,
}

const PANES: [Pane; 3] = [Pane::Tree, Pane::Editor, Pane::Results];

pub(crate) struct Workbench {
    focus: Pane,
    is_zoomed: bool,
    tree: Tree,
    /// The tabs, of which there is always one, and the place of the one on show.
    sheets: Vec<Sheet>,
    current: usize,
    /// The queries for columns' common values that are under way.
    lookups: Vec<(Ticket, ColumnName)>,
    /// Where the panes and the languages' names were last drawn.
    areas: [Rect; 3],
    languages: Vec<(Language, Rect)>,
}

fn blank(app: &str) -> Query {
    Query::new(Language::Sql, app, "")
}

impl Workbench {
    pub(crate) fn new() -> Self {
        Self {
            focus: Pane::Tree,
            is_zoomed: false,
            tree: Tree::default(),
            sheets: vec![Sheet::new(&blank(""))],
            current: 0,
            lookups: Vec::new(),
            areas: [Rect::ZERO; 3],
            languages: Vec::new(),
        }
    }

    fn sheet(&mut self) -> &mut Sheet {
        &mut self.sheets[self.current]
    }

    pub(crate) fn query(&self) -> Query {
        self.sheets[self.current].editor.query()
    }

    /// Shows something as soon as there is data, unless the user got there first.
    pub(crate) fn greet(&mut self, session: &mut Session) {
        if self.query() != blank("") || !self.sheet().trail.is_empty() {
            return;
        }
        let catalog = &session.catalog;
        let mut apps = catalog.apps().iter().map(|app| app.schema.name.as_str());
        let rows = apps.find_map(|app| Some(starter::rows(catalog, app, catalog.sources(app).next()?)));
        if let Some(first) = session.examples.first().cloned().or(rows.map(|rows| Example::new("", rows))) {
            self.tree.reveal(&first.query, &session.catalog);
            self.sheet().load(&first.query, session);
            self.sheet().send(first, Purpose::Show, session);
        }
    }

    /// Puts a query in the editor, and runs it or leaves it to be edited.
    pub(crate) fn open(&mut self, example: Example, runs: bool, session: &mut Session) {
        self.tree.reveal(&example.query, &session.catalog);
        self.sheet().load(&example.query, session);
        if runs {
            self.focus = Pane::Results;
            self.sheet().run(example, Purpose::Show, session);
        } else {
            self.focus_on(Pane::Editor);
        }
    }

    /// Goes on with what the user said to a question, or wrote in their own editor.
    pub(crate) fn resume(&mut self, response: Response, session: &mut Session) {
        let query = self.query();
        match response {
            Response::Find(text) => {
                if let Some(results) = self.sheet().trail.last_mut() {
                    results.sought = text;
                    results.find_next(session);
                }
            }
            Response::Save(name) => match session.history.save(&name, &query) {
                Ok(()) => session.notify(format!("Saved as {name}; ctrl+r lists it"), theme::GOOD),
                Err(error) => session.notify(format!("The query cannot be saved: {error}"), theme::BAD),
            },
            Response::Edited(text) => self.open(Example::new("", query.with(Part::Text, text)), false, session),
        }
    }

    fn focus_on(&mut self, pane: Pane) {
        self.focus = pane;
        self.is_zoomed &= pane == Pane::Results;
    }

    fn switch_to(&mut self, language: Language, session: &mut Session) {
        self.sheet().switch_to(language, session);
        self.focus_on(Pane::Editor);
    }

    /// Runs what is in the editor, after a question if it would drop or change everything.
    fn run(&mut self, session: &mut Session) {
        let query = self.query();
        match sql::destructive(query.get(Part::Text)).filter(|_| query.language == Language::Sql) {
            Some(statement) => session.dialog = Some(Dialog::confirm_query(statement, query.clone())),
            None => self.sheet().run(Example::new("", query), Purpose::Show, session),
        }
    }

    pub(crate) fn answer(&mut self, ticket: Ticket, answer: Result<Arc<QueryReply>>, session: &mut Session) {
        let Some(at) = self.lookups.iter().position(|lookup| lookup.0 == ticket) else {
            return self.sheets.iter_mut().for_each(|sheet| sheet.answer(ticket, &answer, session));
        };
        let rows = answer.iter().flat_map(|reply| &reply.rows);
        let values = rows.filter_map(|row| row.first()?.0.as_text()).map(str::to_owned).collect();
        session.catalog.common_values.insert(self.lookups.swap_remove(at).1, values);
        if self.focus == Pane::Editor {
            self.sheet().editor.suggest(&session.catalog, false);
        }
    }

    /// Asks for a column's common values when the user starts to type one.
    fn look_up_values(&mut self, session: &mut Session) {
        if let Some(name) = self.sheet().editor.missing_values(&session.catalog)
            && self.lookups.iter().all(|lookup| lookup.1 != name)
            && let Ok(request) = sql::starter::commonest(&name.app, &name.table, &name.column).request()
        {
            self.lookups.push((session.ask(request).0, name));
        }
    }

    fn close_sheet(&mut self, session: &mut Session) {
        if self.sheets.len() > 1 {
            self.sheets.remove(self.current).cancel(session);
            self.current = self.current.saturating_sub(1);
        }
    }
}

impl Screen for Workbench {
    fn contexts(&self) -> Vec<Context> {
        let sheet = &self.sheets[self.current];
        let browsing = [Context::Query, Context::List, Context::Browsing];
        let inner = match (self.focus, sheet.trail.last()) {
            (Pane::Editor, _) => [sheet.editor.contexts(), vec![Context::Query]].concat(),
            (Pane::Results, _) if sheet.inspector.is_some() => [&[Context::Inspector], &browsing[..]].concat(),
            (Pane::Results, Some(results)) => {
                let rows = if results.is_grouped() { Context::Groups } else { Context::Objects };
                let drilled = (sheet.trail.len() > 1).then_some(Context::Drilled);
                [rows].into_iter().chain(drilled).chain([Context::Results]).chain(browsing).collect()
            }
            (Pane::Results, None) => browsing.into(),
            (Pane::Tree, _) => [&[Context::Tree], &browsing[..]].concat(),
        };
        sheet.running.iter().map(|_| Context::Running).chain(inner).collect()
    }

    fn act(&mut self, action: Action, session: &mut Session) {
        if self.focus == Pane::Editor && self.sheet().editor.act(action, &session.catalog) {
            return;
        }
        match (action, self.focus) {
            (Action::Run, _) => self.run(session),
            (Action::Cancel, _) => {
                self.sheet().cancel(session);
                session.notify("Cancelled the query", theme::WARNING);
            }
            (Action::NextPane | Action::PreviousPane, _) => {
                self.focus_on(cycle(&PANES, self.focus, action == Action::NextPane));
            }
            (Action::NextLanguage, _) => self.switch_to(cycle(&LANGUAGES, self.query().language, true), session),
            (Action::NewSheet, _) => {
                self.sheets.push(Sheet::new(&blank(&self.query().app)));
                self.current = self.sheets.len() - 1;
                self.focus_on(Pane::Editor);
            }
            (Action::NextSheet, _) => self.current = (self.current + 1) % self.sheets.len(),
            (Action::CloseSheet, _) => self.close_sheet(session),
            (Action::Save, _) => session.dialog = Some(Dialog::save()),
            (Action::EditOutside, _) => match self.query() {
                query if query.language == Language::Dql => {
                    session.notify("A DQL query is edited in its boxes", theme::WARNING);
                }
                query => session.effects.push(Effect::Edit(query)),
            },
            (Action::Edit, _) => self.focus_on(Pane::Editor),
            (Action::Zoom, _) => self.is_zoomed = !self.is_zoomed,
            (Action::Back, Pane::Editor) => {
                self.focus = if self.sheet().trail.is_empty() { Pane::Tree } else { Pane::Results };
            }
            (_, Pane::Editor) => {}
            (_, Pane::Results) => self.sheet().act_on_results(action, session),
            (_, Pane::Tree) => {
                if let Some(node) = self.tree.act(action, session) {
                    self.sheet().explore(node, session);
                }
            }
        }
    }

    fn write(&mut self, typed: Typed, session: &mut Session) {
        if matches!(typed, Typed::Paste(_)) {
            self.focus_on(Pane::Editor);
        }
        if self.focus == Pane::Editor {
            self.sheet().editor.write(typed, &session.catalog);
            self.look_up_values(session);
        }
    }

    fn point(&mut self, position: Position) {
        if let Some(at) = self.areas.iter().position(|area| area.contains(position)) {
            self.focus = PANES[at];
        }
    }

    fn click(&mut self, position: Position, session: &mut Session) {
        if let Some(&(language, _)) = self.languages.iter().find(|(_, tab)| tab.contains(position)) {
            return self.switch_to(language, session);
        }
        if !self.is_zoomed && self.sheet().editor.click(position, &session.catalog) {
            return self.focus_on(Pane::Editor);
        }
        let before = self.focus;
        self.point(position);
        let sheet = &mut self.sheets[self.current];
        let accepts = match (self.focus, &mut sheet.inspector, sheet.trail.last_mut()) {
            (Pane::Tree, ..) => self.tree.cursor.click(position) != Click::Elsewhere,
            (Pane::Results, Some(inspector), _) => inspector.click(position) == Click::Again,
            (Pane::Results, _, Some(results)) => {
                let (order, click) = (results.grid.sort(), results.grid.click(position));
                if results.grid.sort() != order {
                    sheet.sort_whole(session);
                }
                click == Click::Again && before == Pane::Results
            }
            _ => false,
        };
        if accepts {
            self.act(Action::Accept, session);
        }
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, session: &Session) {
        self.draw_panes(frame, area, session);
    }
}
