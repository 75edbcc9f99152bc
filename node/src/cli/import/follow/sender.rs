//! Stores each stretch of a followed input exactly once, and waits out a node that is down or failing over.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use volans_shared::api::import::{Event, Report, Stage};
use volans_shared::client::{Client, Method};
use volans_shared::{Error, ErrorKind, Result};

use crate::cli::import::bad_rows::BadRows;
use crate::cli::import::{Route, notify, read_events, upload};
use crate::cli::{Connect, Connection};
use crate::http::import::SourcePosition;

/// A node that takes longer is taken for hung. Sending a stretch again is always safe.
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// A conflict that lasts is no race with another write.
const MAX_CONFLICTS: usize = 20;
const MAX_REMEMBERED_NOTICES: usize = 10_000;

pub(super) struct Stretch<'a> {
    pub(super) name: &'a str,
    pub(super) body: Vec<u8>,
    pub(super) parameters: Vec<(&'static str, String)>,
    pub(super) first_line: u64,
    /// Where the file stands after it.
    pub(super) position: String,
}

pub(in crate::cli::import) struct Sender<'a> {
    connect: &'a Connect,
    connection: Connection,
    route: Route<'a>,
    /// `None` for standard input, which cannot be read again and so has no position.
    source: Option<String>,
    stored: Option<String>,
    /// The rows of the last write, as the node counted them before its commit.
    loaded: u64,
    bad_rows: BadRows,
    is_stopping: Arc<AtomicBool>,
    noticed: HashSet<String>,
    pub(in crate::cli::import) rows: u64,
}

impl<'a> Sender<'a> {
    pub(in crate::cli::import) fn new(
        connect: &'a Connect,
        route: Route<'a>,
        source: Option<String>,
        bad_rows: BadRows,
    ) -> Result<Self> {
        let (connection, is_stopping) = (connect.open()?, Arc::new(AtomicBool::new(false)));
        for signal in [SIGINT, SIGTERM] {
            // The first signal lets the write in hand end, and a second does not wait.
            signal_hook::flag::register_conditional_default(signal, is_stopping.clone()).map_err(Error::internal)?;
            signal_hook::flag::register(signal, is_stopping.clone()).map_err(Error::internal)?;
        }
        Ok(Self {
            connect,
            connection,
            route,
            source,
            stored: None,
            loaded: 0,
            bad_rows,
            is_stopping,
            noticed: HashSet::new(),
            rows: 0,
        })
    }

    /// The name under which a file's position is kept, unless the user gives one.
    pub(in crate::cli::import) fn source_of(path: &Path) -> String {
        let host =
            ["/proc/sys/kernel/hostname", "/etc/hostname"].iter().find_map(|file| std::fs::read_to_string(file).ok());
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        // The file itself may be a link that rotation turns elsewhere.
        let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        format!("{}:{}", host.unwrap_or_default().trim(), resolved().as_deref().unwrap_or(&path).display())
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    /// Notices that differ only in their numbers would otherwise come with every stretch.
    pub(super) fn notify_once(&mut self, notice: &str) {
        let kind = notice.replace(|digit: char| digit.is_ascii_digit(), "");
        if self.noticed.len() < MAX_REMEMBERED_NOTICES && self.noticed.insert(kind) {
            notify(notice);
        }
    }

    pub(super) fn stored_position(&mut self) -> Result<Option<String>> {
        self.stored = self.with_retries(|sender| sender.ask_position())?;
        Ok(self.stored.clone())
    }

    pub(super) fn send(&mut self, stretch: &Stretch<'_>) -> Result<()> {
        let (key, mut is_retry) = (format!("{:032x}", fastrand::u128(..)), false);
        let report = self.with_retries(|sender| {
            if std::mem::replace(&mut is_retry, true) && sender.source.is_some() {
                match sender.ask_position()? {
                    Some(stored) if stored == stretch.position => {
                        return Ok(Report { rows: sender.loaded, ..Report::default() });
                    }
                    // With none, the table has been dropped, and gets the lines from here on.
                    stored if stored.is_none() || stored == sender.stored => sender.stored = stored,
                    _ => {
                        return Err(Error::invalid(
                            "another follower is storing the same source in this table (--source)",
                        ));
                    }
                }
            }
            sender.post(stretch, &key)
        })?;
        (self.stored, self.rows) = (Some(stretch.position.clone()), self.rows + report.rows);
        report.notices.iter().for_each(|notice| self.notify_once(notice));
        self.bad_rows.take_notices().iter().for_each(|notice| notify(notice));
        Ok(())
    }

    fn client(&self) -> Client {
        self.connection.client().with_timeout(CALL_TIMEOUT)
    }

    fn ask_position(&self) -> Result<Option<String>> {
        let (client, source) = (self.client(), self.source.as_deref().unwrap_or_default());
        Ok(client
            .call(Method::GET, &self.route.path())
            .param("source", source)
            .send()?
            .json::<SourcePosition>()?
            .position)
    }

    fn post(&mut self, stretch: &Stretch<'_>, key: &str) -> Result<Report> {
        let client = self.client();
        let call = self.route.post(&client).param("skip-bad-rows", true).param("first-line", stretch.first_line);
        let call = stretch.parameters.iter().fold(call, |call, (name, value)| call.param(name, value));
        let call = match &self.source {
            Some(source) => self
                .stored
                .iter()
                .fold(call.param("source", source), |call, stored| call.param("after", stored))
                .param("position", &stretch.position),
            None => call.header("Idempotency-Key", key),
        };
        read_events(upload::send_one(call, stretch.name, &stretch.body)?, &client, |event| {
            if let Event::Progress { stage: Stage::Load, done, .. } = event {
                self.loaded = done;
            }
            self.bad_rows.hear(event)
        })
    }

    fn with_retries<T>(&mut self, mut attempt: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let (mut pause, mut conflicts, mut is_waiting) = (Duration::from_millis(20), 0, false);
        loop {
            let error = match attempt(self) {
                Ok(done) => return Ok(done),
                Err(error) => error,
            };
            // A node that starts again on its folder has a new token, and perhaps a new address.
            let is_guest = self.connection.is_guest();
            let may_be_race = error.kind == ErrorKind::Conflict || (error.kind == ErrorKind::Unauthorized && is_guest);
            conflicts += usize::from(may_be_race);
            let may_pass = may_be_race || matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Cancelled);
            if !may_pass || conflicts > MAX_CONFLICTS || self.is_stopping() {
                return Err(error);
            }
            if !may_be_race && !std::mem::replace(&mut is_waiting, true) {
                notify(&format!("waiting for the node: {error}"));
            }
            thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_PAUSE);
            if let Some(connection) = is_guest.then(|| self.connect.rejoin()).flatten() {
                self.connection = connection;
            }
        }
    }
}
