//! What all screens share: what is known of the database, and the ways to ask for work and to speak to the user.

use std::collections::HashMap;

use ratatui::style::Style;
use volans_shared::Error;
use volans_shared::api::{ClusterStatus, QueryRequest};

use crate::catalog::Catalog;
use crate::dialog::Dialog;
use crate::history::History;
use crate::work::{Feed, Request, Ticket};
use crate::{Example, Query, theme};

/// How long a notice stays, in milliseconds, unless a key is pressed first.
const NOTICE_TIME: i64 = 6000;

pub(crate) struct Session {
    /// Milliseconds since 1970.
    pub now: i64,
    pub catalog: Catalog,
    pub cluster: ClusterStatus,
    pub history: History,
    pub examples: Vec<Example>,
    pub dialog: Option<Dialog>,
    pub notice: Option<Notice>,
    /// A query that one screen hands to another, to be run there.
    pub handover: Option<Example>,
    pub requests: Vec<Request>,
    pub effects: Vec<Effect>,
    feeds: HashMap<Feed, Polling>,
    last_ticket: Ticket,
}

/// Work that needs the terminal itself.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Copy(String),
    /// Opens the query's text in the user's own editor.
    Edit(Query),
}

pub(crate) struct Notice {
    pub text: String,
    pub style: Style,
    pub until: i64,
}

#[derive(Default)]
struct Polling {
    /// When to ask next; the end of time while a request is under way.
    due: i64,
    failure: Option<Error>,
}

impl Session {
    pub(crate) fn new(history: History, examples: Vec<Example>) -> Self {
        Self {
            now: 0,
            catalog: Catalog::default(),
            cluster: ClusterStatus::default(),
            history,
            examples,
            dialog: None,
            notice: None,
            handover: None,
            requests: Vec::new(),
            effects: Vec::new(),
            feeds: HashMap::new(),
            last_ticket: 0,
        }
    }

    pub(crate) fn ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        self.last_ticket
    }

    /// Sends a query. Gives the ticket that its answer will bear, and the id by which the node can cancel it.
    pub(crate) fn ask(&mut self, request: QueryRequest) -> (Ticket, String) {
        let ticket = self.ticket();
        let id = format!("console-{}-{}-{ticket}", std::process::id(), self.now);
        self.requests.push(Request::Run(ticket, QueryRequest { id: Some(id.clone()), ..request }));
        (ticket, id)
    }

    pub(crate) fn remember(&mut self, query: &Query) {
        if let Err(error) = self.history.add(query) {
            self.notify(format!("The history cannot be saved: {error}"), theme::WARNING);
        }
    }

    /// Looks afresh at which fields a collection has.
    pub(crate) fn sample(&mut self, app: &str, name: &str) {
        if self.catalog.has_collection(app, name) {
            self.requests.push(Request::Sample(app.to_owned(), name.to_owned()));
        }
    }

    pub(crate) fn notify(&mut self, text: impl Into<String>, style: Style) {
        self.notice = Some(Notice { text: text.into(), style, until: self.now + NOTICE_TIME });
    }

    /// Asks for the feed if that is due.
    pub(crate) fn poll(&mut self, feed: Feed) {
        let polling = self.feeds.entry(feed).or_default();
        if polling.due <= self.now {
            polling.due = i64::MAX;
            self.requests.push(Request::Poll(feed));
        }
    }

    pub(crate) fn polled(&mut self, feed: Feed, failure: Option<Error>) {
        self.feeds.insert(feed, Polling { due: self.now + feed.interval(), failure });
    }

    /// Makes every feed due, so that a change shows at once.
    pub(crate) fn refresh(&mut self) {
        self.feeds.values_mut().filter(|polling| polling.due != i64::MAX).for_each(|polling| polling.due = 0);
    }

    /// Why the feed's last request failed, if it did.
    pub(crate) fn failure(&self, feed: Feed) -> Option<&Error> {
        self.feeds.get(&feed)?.failure.as_ref()
    }
}
