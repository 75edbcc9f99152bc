//! All of one row, a value a line. An object of a table is fetched with its links, and these can be followed.

use std::sync::Arc;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;
use volans_shared::api::{Column, Language, QueryReply};
use volans_shared::schema::{ID_FIELD, Shape};
use volans_shared::{Result, Value};

use crate::catalog::{Catalog, link};
use crate::keys::Action;
use crate::query::dql_string;
use crate::session::Session;
use crate::widgets::{Click, Cursor, framed};
use crate::work::Ticket;
use crate::{Example, Part, Query, format, theme};

/// How many objects of one link are named; a further line leads to them all.
const MOST_LINKED: usize = 5;

pub(super) struct Inspector {
    /// The query whose row this began with; it says which shards to read.
    origin: Query,
    page: Page,
    earlier: Vec<Page>,
}

#[derive(Default)]
struct Page {
    title: String,
    entries: Vec<Entry>,
    cursor: Cursor,
    /// The object that is being fetched, by its table and ID.
    awaited: Option<(Ticket, String, String)>,
    /// How many shards hold the object.
    shards: usize,
    /// The entry of each line, as last drawn.
    lines: Vec<usize>,
}

struct Entry {
    name: String,
    text: String,
    style: Style,
    leads_to: Option<Target>,
}

#[derive(Clone)]
enum Target {
    /// A table and an ID.
    Object(String, String),
    Listing(Example),
}

impl Entry {
    fn plain(name: &str, text: String, style: Style) -> Self {
        Self { name: name.to_owned(), text, style, leads_to: None }
    }
}

/// An entry for each leaf of a value, named by its path.
fn flatten(name: &str, value: &Value, entries: &mut Vec<Entry>) {
    match value {
        Value::Object(members) if !members.is_empty() => {
            members.iter().for_each(|(key, member)| flatten(&format!("{name}.{key}"), member, entries));
        }
        Value::List(items) if items.iter().any(|item| item.kind().is_none()) => {
            items.iter().enumerate().for_each(|(at, item)| flatten(&format!("{name}.{at}"), item, entries));
        }
        Value::List(items) if !items.is_empty() => {
            let items: Vec<_> = items.iter().map(Value::to_string).collect();
            entries.push(Entry::plain(name, items.join(", "), theme::PLAIN));
        }
        Value::Null => entries.push(Entry::plain(name, "null".to_owned(), theme::FAINT)),
        _ => entries.push(Entry::plain(name, value.to_string(), theme::PLAIN)),
    }
}

impl Inspector {
    pub(super) fn new(origin: &Query, row: &[(&Column, &Value)], session: &mut Session) -> Self {
        let mut page = Page { title: "Row".to_owned(), ..Page::default() };
        row.iter().for_each(|(column, value)| flatten(&column.name, value, &mut page.entries));
        let mut inspector = Self { origin: origin.clone(), page, earlier: Vec::new() };
        if let Some((_, id)) = row.iter().find(|(column, _)| column.name == ID_FIELD) {
            let table = match origin.language {
                Language::Sql => origin.select().and_then(|select| select.only_table()).unwrap_or_default(),
                _ => origin.name.clone(),
            };
            let table = session.catalog.find_source(&origin.app, &table).unwrap_or_default().to_owned();
            inspector.fetch(&table, &id.to_string(), session);
        }
        inspector
    }

    fn query_on(&self, table: &str, filter: String) -> Query {
        let query = Query::new(Language::Dql, &self.origin.app, table);
        query.with(Part::Filter, filter).with(Part::Shards, self.origin.get(Part::Shards))
    }

    fn fetch(&mut self, table: &str, id: &str, session: &mut Session) {
        let Some(described) = session.catalog.table(&self.origin.app, table) else { return };
        let fields =
            described.fields.iter().filter(|field| field.shape != Shape::Group).map(|field| match link(field) {
                Some(_) => format!("{}[{}]", field.name, MOST_LINKED + 1),
                None => field.name.clone(),
            });
        let query = self.query_on(table, format!("{ID_FIELD} = {}", dql_string(id)));
        if let Ok(request) = query.with(Part::Fields, fields.collect::<Vec<_>>().join(",")).request() {
            self.page.title = format!("{table} {id}");
            self.page.awaited = Some((session.ask(request).0, table.to_owned(), id.to_owned()));
        }
    }

    pub(super) fn answer(&mut self, ticket: Ticket, answer: &Result<Arc<QueryReply>>, catalog: &Catalog) {
        let Some((_, table, id)) = self.page.awaited.take_if(|awaited| awaited.0 == ticket) else { return };
        match answer {
            Ok(reply) if reply.rows.is_empty() => {
                self.page.entries.push(Entry::plain("", "No shard holds this object.".to_owned(), theme::FAINT));
            }
            Ok(reply) => {
                self.page.entries = self.describe(&table, &id, reply, catalog);
                self.page.shards = reply.rows.len();
            }
            Err(error) => self.page.entries.insert(0, Entry::plain("✗", error.to_string(), theme::BAD)),
        }
    }

    /// Each shard that holds the ID gives a row; a field shows the distinct values of them all.
    fn describe(&self, table: &str, id: &str, reply: &QueryReply, catalog: &Catalog) -> Vec<Entry> {
        let mut entries = Vec::new();
        for (at, Column { name, .. }) in reply.columns.iter().enumerate().filter(|(_, column)| column.name != ID_FIELD)
        {
            let mut seen = std::collections::HashSet::new();
            let values = reply.rows.iter().filter_map(|row| row.get(at)).flat_map(|cell| cell.0.items());
            let values: Vec<_> = values.filter(|value| seen.insert(*value)).cloned().collect();
            let field = catalog.table(&self.origin.app, table).and_then(|table| table.field(name));
            let Some((far, inverse)) = field.and_then(link).filter(|_| !values.is_empty()) else {
                flatten(name, &if values.is_empty() { Value::Null } else { Value::List(values) }, &mut entries);
                continue;
            };
            let mut targets: Vec<_> = values
                .iter()
                .take(MOST_LINKED)
                .map(|linked| (format!("→ {linked}"), Target::Object(far.to_owned(), linked.to_string())))
                .collect();
            if values.len() > MOST_LINKED {
                let all = self.query_on(far, format!("{inverse}.{ID_FIELD} = {}", dql_string(id)));
                targets.push((
                    "→ list them all".to_owned(),
                    Target::Listing(Example::new(format!("{name} of {id}"), all)),
                ));
            }
            for (place, (text, target)) in targets.into_iter().enumerate() {
                let name = if place == 0 { name } else { "" };
                entries.push(Entry { leads_to: Some(target), ..Entry::plain(name, text, theme::ACCENT) });
            }
        }
        entries
    }

    /// False if there is nowhere to go back to.
    pub(super) fn go_back(&mut self) -> bool {
        self.earlier.pop().map(|page| self.page = page).is_some()
    }

    /// Gives a query, if the action asks for a list of objects.
    pub(super) fn act(&mut self, action: Action, session: &mut Session) -> Option<Example> {
        self.page.cursor.step(action, self.page.lines.len());
        let entry = self.page.entries.get(*self.page.lines.get(self.page.cursor.at)?)?;
        match entry.leads_to.clone().filter(|_| action == Action::Accept)? {
            Target::Listing(listing) => Some(listing),
            Target::Object(table, id) => {
                self.earlier.push(std::mem::take(&mut self.page));
                self.fetch(&table, &id, session);
                None
            }
        }
    }

    pub(super) fn click(&mut self, position: Position) -> Click {
        self.page.cursor.click(position)
    }

    pub(super) fn draw(&mut self, frame: &mut Frame, area: Rect, focused: bool) {
        let page = &mut self.page;
        let title = format!("{}{}", "‹ ".repeat(self.earlier.len().min(3)), page.title);
        let title = format::fit(&title, usize::from(area.width).saturating_sub(4));
        let state = match page.shards {
            _ if page.awaited.is_some() => "fetching…".to_owned(),
            0 | 1 => String::new(),
            shards => format!("the values of {shards} shards together"),
        };
        let state = theme::remark(&state, theme::FAINT);
        let inside = framed(frame, theme::pane(&title, focused).title_bottom(state), area);
        let widest = page.entries.iter().map(|entry| entry.name.width()).max().unwrap_or(0);
        let names = widest.min(usize::from(inside.width) / 2);

        let mut lines = Vec::new();
        page.lines.clear();
        for (at, entry) in page.entries.iter().enumerate() {
            let (text, room) = (entry.text.replace('\t', "    "), usize::from(inside.width).saturating_sub(names + 2));
            let texts = text.split('\n').flat_map(|line| format::wrap(line.trim_end_matches('\r'), room));
            for (place, text) in texts.enumerate() {
                let name = format::pad(if place == 0 { &entry.name } else { "" }, names) + "  ";
                lines.push(Line::from_iter([Span::styled(name, theme::FAINT), Span::styled(text, entry.style)]));
                page.lines.push(at);
            }
        }
        for (at, line) in page.cursor.view(inside, lines.len()) {
            frame.render_widget(&lines[at], line);
            if focused && at == page.cursor.at {
                frame.buffer_mut().set_style(line, theme::SELECTED);
            }
        }
    }
}
