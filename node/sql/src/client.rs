//! The part of a session that its statements need: who asks, in which database, and under which settings.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use parking_lot::Mutex;
use volans_cluster::{Node, Request, Snapshot};
use volans_shared::table::Database;

use crate::catalog::{Catalog, DEFAULT_DATABASE, Settings, User};
use crate::error::{Result, SqlError, state};
use crate::query::Binder;
use crate::service::Service;

pub(crate) struct Client {
    pub(crate) service: Arc<Service>,
    pub(crate) database: String,
    pub(crate) user: User,
    pub(crate) settings: Arc<Mutex<Settings>>,
    notices: Mutex<Vec<String>>,
    /// How many statements have changed something.
    writes: AtomicU64,
    last_binder: Mutex<Option<Arc<Binder>>>,
}

impl Client {
    pub(crate) fn new(service: Arc<Service>, database: String, user: User) -> Self {
        let (settings, notices, writes, last_binder) = Default::default();
        Self { service, database, user, settings, notices, writes, last_binder }
    }

    pub(crate) fn node(&self) -> &Node {
        &self.service.node
    }

    pub(crate) fn settings(&self) -> Settings {
        self.settings.lock().clone()
    }

    pub(crate) fn notice(&self, text: impl Into<String>) {
        self.notices.lock().push(text.into());
    }

    pub(crate) fn take_notices(&self) -> Vec<String> {
        std::mem::take(&mut self.notices.lock())
    }

    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }

    pub(crate) fn note_write(&self) {
        self.writes.fetch_add(1, Ordering::Relaxed);
    }

    /// Logs who destroyed something.
    pub(crate) fn audit(&self, application: &str, action: &str, name: &str) {
        tracing::info!(target: "volans::audit", who = self.user.rights.who(), app = application, action, name);
    }

    pub(crate) fn require_write(&self, application: &str) -> Result<()> {
        if self.user.rights.may_write(application) {
            return Ok(());
        }
        let message = format!("permission denied: this user may not change the database \"{application}\"");
        Err(SqlError::new(state::INSUFFICIENT_PRIVILEGE, message))
    }

    /// The database as it is at this moment. Anyone can be in the default database, and sees it as empty if it does
    /// not exist or is not theirs to read.
    pub(crate) async fn snapshot(&self, request: &Request) -> Result<(Arc<Database>, Option<Snapshot>)> {
        if self.user.rights.may_read(&self.database) {
            let snapshot = self.node().snapshot(&self.database, request).await?;
            if let Some(database) = snapshot.database() {
                return Ok((database, Some(snapshot)));
            }
        }
        match self.database == DEFAULT_DATABASE {
            true => Ok((Arc::new(Database { name: self.database.clone(), ..Database::default() }), None)),
            false => Err(no_such_database(&self.database)),
        }
    }

    pub(crate) async fn binder(&self, database: &Arc<Database>, request: &Request) -> Result<Arc<Binder>> {
        let mut databases = readable_databases(self.node(), &self.user, request).await?;
        if !databases.iter().any(|name| name == DEFAULT_DATABASE) {
            databases.push(DEFAULT_DATABASE.to_owned());
        }
        let catalog = Catalog::new(database.clone(), self.user.clone(), self.settings(), databases);
        let binder = Arc::new(Binder::new(catalog, self.service.system.clone(), set_config(self.settings.clone()))?);
        *self.last_binder.lock() = Some(binder.clone());
        Ok(binder)
    }

    /// For a run of small INSERTs. Only its list of the other databases can be out of date.
    pub(crate) async fn recent_binder(&self, database: &Arc<Database>, request: &Request) -> Result<Arc<Binder>> {
        let last = self.last_binder.lock().clone();
        match last.filter(|last| last.catalog.database.revision == database.revision) {
            Some(last) if last.catalog.settings == self.settings() => Ok(last),
            _ => self.binder(database, request).await,
        }
    }
}

pub(crate) async fn readable_databases(node: &Node, user: &User, request: &Request) -> Result<Vec<String>> {
    let names = node.applications(request).await?.into_iter().map(|application| application.schema.name.clone());
    Ok(names.filter(|name| user.rights.may_read(name)).collect())
}

/// A database that the user may not read gives the same error, so that its name is not revealed.
pub(crate) fn no_such_database(name: &str) -> SqlError {
    SqlError::new(state::INVALID_CATALOG_NAME, format!("database \"{name}\" does not exist"))
}

/// `set_config(name, value, is_local)`, which drivers use in place of SET.
fn set_config(settings: Arc<Mutex<Settings>>) -> ScalarUDF {
    let set = move |args: &[ColumnarValue]| {
        let args = ColumnarValue::values_to_arrays(args)?;
        let (names, values) = (args[0].as_string_view(), args[1].as_string_view());
        let mut settings = settings.lock();
        let mut shown = None;
        for (name, value) in names.iter().zip(values) {
            let name = name.unwrap_or_default();
            match value {
                Some(value) => settings.set(name, value)?,
                None => settings.reset(name, &Settings::default())?,
            }
            shown = settings.get(name).map(str::to_owned);
        }
        Ok(ColumnarValue::Scalar(ScalarValue::Utf8View(shown)))
    };
    let types = vec![DataType::Utf8View, DataType::Utf8View, DataType::Boolean];
    create_udf("set_config", types, DataType::Utf8View, Volatility::Volatile, Arc::new(set))
}
