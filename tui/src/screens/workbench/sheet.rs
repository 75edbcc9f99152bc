//! One tab of the Query screen: an editor, the query that it runs, and the results.

use std::collections::HashMap;
use std::sync::Arc;

use volans_shared::Result;
use volans_shared::api::{ColumnType, Language, QueryReply};

use super::inspector::Inspector;
use super::results::Results;
use super::tree::Node;
use crate::dialog::Dialog;
use crate::keys::Action;
use crate::query::{sql, starter};
use crate::session::{Effect, Session};
use crate::widgets::Editor;
use crate::work::{Request, Ticket};
use crate::{Example, Query, format, theme};

pub(super) struct Sheet {
    pub editor: Editor,
    pub running: Option<Running>,
    /// The results that were drilled into, and last the ones on show.
    pub trail: Vec<Results>,
    pub inspector: Option<Inspector>,
    /// What was in the editor when each language was left.
    drafts: HashMap<Language, Query>,
}

pub(super) struct Running {
    pub since: i64,
    ticket: Ticket,
    id: String,
    asked: Example,
    purpose: Purpose,
}

pub(super) enum Purpose {
    /// To replace the results.
    Show,
    /// To go on top of them, with a way back.
    Drill,
    /// To give them their first rows in another order.
    Sort,
    /// To learn the bounds of the field at this path, and then ask for its distribution.
    Measure(String),
}

impl Sheet {
    pub(super) fn new(query: &Query) -> Self {
        Self { editor: Editor::new(query), running: None, trail: Vec::new(), inspector: None, drafts: HashMap::new() }
    }

    pub(super) fn load(&mut self, query: &Query, session: &mut Session) {
        let left = self.editor.query();
        if left.source() != query.source() {
            session.sample(&query.app, &query.name);
        }
        self.drafts.insert(left.language, left);
        self.editor = Editor::new(query);
    }

    pub(super) fn switch_to(&mut self, language: Language, session: &mut Session) {
        let current = self.editor.query();
        if language != current.language {
            let draft = self.drafts.remove(&language).filter(|draft| draft.source() == current.source());
            self.load(&draft.unwrap_or_else(|| starter::first(language, &current.app, &current.name)), session);
        }
    }

    pub(super) fn run(&mut self, asked: Example, purpose: Purpose, session: &mut Session) {
        if asked.query.is_live() {
            session.handover = Some(asked);
        } else {
            session.remember(&asked.query);
            self.send(asked, purpose, session);
        }
    }

    /// A newer query replaces one that still runs.
    pub(super) fn send(&mut self, asked: Example, purpose: Purpose, session: &mut Session) {
        self.cancel(session);
        let request = asked.query.request();
        self.editor.set_error(request.as_ref().err().cloned());
        if let Ok(request) = request {
            let (ticket, id) = session.ask(request);
            self.running = Some(Running { ticket, id, since: session.now, asked, purpose });
        }
    }

    pub(super) fn cancel(&mut self, session: &mut Session) {
        session.requests.extend(self.running.take().map(|running| Request::Abandon(running.id)));
    }

    /// Ignores an answer that is not for this sheet.
    pub(super) fn answer(&mut self, ticket: Ticket, answer: &Result<Arc<QueryReply>>, session: &mut Session) {
        let Some(Running { asked, purpose, .. }) = self.running.take_if(|running| running.ticket == ticket) else {
            return self.inspector.iter_mut().for_each(|inspector| inspector.answer(ticket, answer, &session.catalog));
        };
        if asked.query.may_write() {
            session.refresh();
        }
        match (answer.clone(), purpose) {
            (Err(error), _) if asked.query == self.editor.query() => self.editor.set_error(Some(error)),
            (Err(error), _) => session.notify(error.message, theme::BAD),
            (Ok(reply), Purpose::Measure(path)) => {
                let query = match asked.query.language {
                    Language::Sql => sql::starter::distribution(&asked.query, &path, &reply),
                    _ => starter::spread(&asked.query, &path, &reply),
                };
                self.load(&query, session);
                self.run(Example { query, ..asked }, Purpose::Show, session);
            }
            (Ok(reply), Purpose::Sort) => {
                self.trail.last_mut().into_iter().for_each(|results| results.replace_rows(&reply))
            }
            (Ok(reply), purpose) => {
                if matches!(purpose, Purpose::Show) {
                    self.trail.clear();
                }
                self.trail.push(Results::new(asked, &reply));
                self.inspector = None;
            }
        }
    }

    /// The first query on what was chosen in the tree: SQL for a column, and DQL for a path along links.
    pub(super) fn explore(&mut self, Node { app, source, path, ty, .. }: Node, session: &mut Session) {
        let Some(source) = source else { return };
        let (catalog, path) = (&session.catalog, path.join("."));
        let is_table = catalog.table(&app, &source).is_some();
        let title = format!("{source} by {path}");
        let asked = match ty {
            _ if path.is_empty() => Example::new(&source, starter::rows(catalog, &app, &source)),
            Some(ty @ (ColumnType::Integer | ColumnType::Float | ColumnType::Timestamp)) if is_table => {
                let bounds = if catalog.is_plain_column(&app, &source, &path) {
                    sql::starter::bounds(&app, &source, &path, ty)
                } else {
                    starter::bounds(&app, &source, &path)
                };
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

    /// If the results are only the first rows of an answer, asks for the first in the order that was just chosen.
    pub(super) fn sort_whole(&mut self, session: &mut Session) {
        let Some(results) = self.trail.last().filter(|results| results.is_partial) else { return };
        match results.sorted_query() {
            Some(query) => self.send(Example::new("", query), Purpose::Sort, session),
            None => session.notify("Only the rows that were fetched are sorted", theme::WARNING),
        }
    }

    pub(super) fn act_on_results(&mut self, action: Action, session: &mut Session) {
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
                self.inspector = results.grid.row().map(|row| Inspector::new(&results.query, &row, session));
            }
            Action::Back => {
                self.trail.pop();
                self.cancel(session);
                if let Some(results) = self.trail.last() {
                    self.editor = Editor::new(&results.query);
                }
            }
            Action::Chart => results.shows_chart = !results.shows_chart,
            Action::Export => session.dialog = Some(results.export_dialog()),
            Action::Find => session.dialog = Some(Dialog::find(&results.sought)),
            Action::FindNext => results.find_next(session),
            Action::Copy => {
                session.effects.extend(results.grid.cell().map(|value| Effect::Copy(value.to_string())));
                session.notify("Copied the value", theme::GOOD);
            }
            Action::CopyAll => {
                session.effects.push(Effect::Copy(results.grid.tab_separated()));
                let rows = format::count(results.grid.reply().rows.len() as u64, "row");
                session.notify(format!("Copied {rows}"), theme::GOOD);
            }
            Action::Sort => {
                results.grid.act(action);
                self.sort_whole(session);
            }
            _ => results.grid.act(action),
        }
    }
}
