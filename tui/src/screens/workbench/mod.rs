//! The Query screen: the tree, the editor and the results, and the queries that pass between them.

mod draw;
mod inspector;
mod results;
mod tree;

use std::collections::HashMap;
use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use volans_shared::Result;
use volans_shared::api::{ColumnType, Language, QueryReply};

use self::inspector::Inspector;
use self::results::Results;
use self::tree::{Node, Tree};
use super::{Screen, cycle};
use crate::dialog::Dialog;
use crate::keys::{Action, Context};
use crate::query::{LANGUAGES, starter};
use crate::session::Session;
use crate::widgets::{Click, Editor, Typed};
use crate::work::{Request, Ticket};
use crate::{Example, Query, theme};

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
    editor: Editor,
    /// What was in the editor when each language was left.
    drafts: HashMap<Language, Query>,
    running: Option<Running>,
    /// The results that were drilled into, and last the ones on show.
    trail: Vec<Results>,
    inspector: Option<Inspector>,
    /// Where the panes and the languages' names were last drawn.
    areas: [Rect; 3],
    tabs: Vec<(Language, Rect)>,
}

struct Running {
    ticket: Ticket,
    id: String,
    since: i64,
    asked: Example,
    purpose: Purpose,
}

enum Purpose {
    /// To replace the results.
    Show,
    /// To go on top of them, with a way back.
    Drill,
    /// To learn the bounds of the field at this path, and then ask for its distribution.
    Measure(String),
}

impl Workbench {
    pub(crate) fn new() -> Self {
        Self {
            focus: Pane::Tree,
            is_zoomed: false,
            tree: Tree::default(),
            editor: Editor::new(&Query::default()),
            drafts: HashMap::new(),
            running: None,
            trail: Vec::new(),
            inspector: None,
            areas: [Rect::ZERO; 3],
            tabs: Vec::new(),
        }
    }

    pub(crate) fn query(&self) -> Query {
        self.editor.query()
    }

    /// Shows something as soon as there is data, unless the user got there first.
    pub(crate) fn greet(&mut self, session: &mut Session) {
        if self.query() != Query::default() {
            return;
        }
        let catalog = &session.catalog;
        let mut apps = catalog.apps().iter().map(|app| app.schema.name.as_str());
        let rows = apps.find_map(|app| Some(starter::rows(catalog, app, catalog.sources(app).next()?)));
        if let Some(first) = session.examples.first().cloned().or(rows.map(|rows| Example::new("", rows))) {
            self.tree.reveal(&first.query, &session.catalog);
            self.load(&first.query, session);
            self.send(first, Purpose::Show, session);
        }
    }

    /// Puts a query in the editor, and runs it or leaves it to be edited.
    pub(crate) fn open(&mut self, example: Example, runs: bool, session: &mut Session) {
        self.tree.reveal(&example.query, &session.catalog);
        self.load(&example.query, session);
        if runs {
            self.focus = Pane::Results;
            self.run(example, Purpose::Show, session);
        } else {
            self.focus_on(Pane::Editor);
        }
    }

    fn load(&mut self, query: &Query, session: &mut Session) {
        let left = self.query();
        if left.source() != query.source() {
            session.sample(&query.app, &query.name);
        }
        self.drafts.insert(left.language, left);
        self.editor = Editor::new(query);
    }

    fn focus_on(&mut self, pane: Pane) {
        self.focus = pane;
        self.is_zoomed &= pane == Pane::Results;
    }

    fn switch_to(&mut self, language: Language, session: &mut Session) {
        let current = self.query();
        if language != current.language {
            let draft = self.drafts.remove(&language).filter(|draft| draft.source() == current.source());
            self.load(&draft.unwrap_or_else(|| starter::first(language, &current.app, &current.name)), session);
        }
        self.focus_on(Pane::Editor);
    }

    fn run(&mut self, asked: Example, purpose: Purpose, session: &mut Session) {
        if asked.query.is_live() {
            session.handover = Some(asked);
        } else {
            session.remember(&asked.query);
            self.send(asked, purpose, session);
        }
    }

    /// A newer query replaces one that still runs.
    fn send(&mut self, asked: Example, purpose: Purpose, session: &mut Session) {
        self.cancel(session);
        let request = asked.query.request();
        self.editor.set_error(request.as_ref().err().cloned());
        if let Ok(request) = request {
            let (ticket, id) = session.ask(request);
            self.running = Some(Running { ticket, id, since: session.now, asked, purpose });
        }
    }

    fn cancel(&mut self, session: &mut Session) {
        session.requests.extend(self.running.take().map(|running| Request::Abandon(running.id)));
    }

    pub(crate) fn answer(&mut self, ticket: Ticket, answer: Result<Arc<QueryReply>>, session: &mut Session) {
        let Some(Running { asked, purpose, .. }) = self.running.take_if(|running| running.ticket == ticket) else {
            return self.inspector.iter_mut().for_each(|inspector| inspector.answer(ticket, &answer, &session.catalog));
        };
        match (answer, purpose) {
            (Err(error), _) if asked.query == self.query() => self.editor.set_error(Some(error)),
            (Err(error), _) => session.notify(error.message, theme::BAD),
            (Ok(reply), Purpose::Measure(path)) => {
                let query = starter::spread(&asked.query, &path, &reply);
                self.load(&query, session);
                self.run(Example { query, ..asked }, Purpose::Show, session);
            }
            (Ok(reply), purpose) => {
                if matches!(purpose, Purpose::Show) {
                    self.trail.clear();
                }
                self.trail.push(Results::new(asked, reply));
                self.inspector = None;
            }
        }
    }

    /// The first query on what was chosen in the tree.
    fn explore(&mut self, Node { app, source, path, ty, .. }: Node, session: &mut Session) {
        let Some(source) = source else { return };
        let (catalog, path) = (&session.catalog, path.join("."));
        let is_table = catalog.table(&app, &source).is_some();
        let title = format!("{source} by {path}");
        let asked = match ty {
            _ if path.is_empty() => Example::new(&source, starter::rows(catalog, &app, &source)),
            Some(ColumnType::Integer | ColumnType::Float | ColumnType::Timestamp) if is_table => {
                let bounds = starter::bounds(&app, &source, &path);
                self.load(&bounds, session);
                return self.send(Example::new(title, bounds), Purpose::Measure(path), session);
            }
            None if !is_table => return,
            _ => Example::new(title, starter::commonest(catalog, &app, &source, &path)),
        };
        self.load(&asked.query, session);
        self.run(asked, Purpose::Show, session);
    }

    fn descend(&mut self, asked: Example, session: &mut Session) {
        self.load(&asked.query, session);
        self.run(asked, Purpose::Drill, session);
    }

    fn act_on_results(&mut self, action: Action, session: &mut Session) {
        if let Some(inspector) = &mut self.inspector {
            if action == Action::Back && !inspector.go_back() {
                self.inspector = None;
            } else if let Some(listing) = inspector.act(action, session) {
                self.descend(listing, session);
            }
            return;
        }
        let Some(results) = self.trail.last_mut() else { return };
        match action {
            Action::Accept if results.is_grouped() => match results.drill() {
                Some(inside) => self.descend(inside, session),
                None => session.notify("No filter can be written for this group", theme::WARNING),
            },
            Action::Accept => {
                self.inspector = results.grid.row().map(|row| Inspector::new(&results.query, &row, session))
            }
            Action::Back => {
                self.trail.pop();
                if let Some(results) = self.trail.last() {
                    self.editor = Editor::new(&results.query);
                }
            }
            Action::Chart => results.shows_chart = !results.shows_chart,
            Action::Export => session.dialog = Some(Dialog::export(&results.grid)),
            _ => results.grid.act(action),
        }
    }
}

impl Screen for Workbench {
    fn contexts(&self) -> Vec<Context> {
        let browsing = [Context::Query, Context::List, Context::Browsing];
        let inner = match (self.focus, self.trail.last()) {
            (Pane::Editor, _) => [self.editor.contexts(), vec![Context::Query]].concat(),
            (Pane::Results, _) if self.inspector.is_some() => [&[Context::Inspector], &browsing[..]].concat(),
            (Pane::Results, Some(results)) => {
                let rows = if results.is_grouped() { Context::Groups } else { Context::Objects };
                let drilled = (self.trail.len() > 1).then_some(Context::Drilled);
                [rows].into_iter().chain(drilled).chain([Context::Results]).chain(browsing).collect()
            }
            (Pane::Results, None) => browsing.into(),
            (Pane::Tree, _) => [&[Context::Tree], &browsing[..]].concat(),
        };
        self.running.iter().map(|_| Context::Running).chain(inner).collect()
    }

    fn act(&mut self, action: Action, session: &mut Session) {
        if self.focus == Pane::Editor && self.editor.act(action, &session.catalog) {
            return;
        }
        match (action, self.focus) {
            (Action::Run, _) => self.run(Example::new("", self.query()), Purpose::Show, session),
            (Action::Cancel, _) => {
                self.cancel(session);
                session.notify("Cancelled the query", theme::WARNING);
            }
            (Action::NextPane | Action::PreviousPane, _) => {
                self.focus_on(cycle(&PANES, self.focus, action == Action::NextPane));
            }
            (Action::NextLanguage, _) => self.switch_to(cycle(&LANGUAGES, self.query().language, true), session),
            (Action::Edit, _) => self.focus_on(Pane::Editor),
            (Action::Zoom, _) => self.is_zoomed = !self.is_zoomed,
            (Action::Back, Pane::Editor) => self.focus = if self.trail.is_empty() { Pane::Tree } else { Pane::Results },
            (_, Pane::Editor) => {}
            (_, Pane::Results) => self.act_on_results(action, session),
            (_, Pane::Tree) => self.tree.act(action, session).into_iter().for_each(|node| self.explore(node, session)),
        }
    }

    fn write(&mut self, typed: Typed, session: &mut Session) {
        if matches!(typed, Typed::Paste(_)) {
            self.focus_on(Pane::Editor);
        }
        if self.focus == Pane::Editor {
            self.editor.write(typed, &session.catalog);
        }
    }

    fn point(&mut self, position: Position) {
        if let Some(at) = self.areas.iter().position(|area| area.contains(position)) {
            self.focus = PANES[at];
        }
    }

    fn click(&mut self, position: Position, session: &mut Session) {
        if let Some(&(language, _)) = self.tabs.iter().find(|(_, tab)| tab.contains(position)) {
            return self.switch_to(language, session);
        }
        if !self.is_zoomed && self.editor.click(position, &session.catalog) {
            return self.focus_on(Pane::Editor);
        }
        let before = self.focus;
        self.point(position);
        let accepts = match (self.focus, &mut self.inspector, self.trail.last_mut()) {
            (Pane::Tree, ..) => self.tree.cursor.click(position) != Click::Elsewhere,
            (Pane::Results, Some(inspector), _) => inspector.click(position) == Click::Again,
            (Pane::Results, _, Some(results)) => {
                results.grid.click(position) == Click::Again && before == Pane::Results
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
