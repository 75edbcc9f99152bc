//! Applications, their schemas, and the records of their tasks.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_shared::api::Application;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use crate::catalog::{AppChange, Catalog, Holding};
use crate::query::describe;
use crate::raft::Output;
use crate::{Node, Request};

impl Node {
    pub async fn applications(&self, request: &Request) -> Result<Vec<Arc<Application>>> {
        Ok(self.catalog_for(request).await?.applications.values().map(|app| app.description.clone()).collect())
    }

    pub async fn application(&self, name: &str, request: &Request) -> Result<Option<Arc<Application>>> {
        let catalog = request.guard(self.catalog_about(name, request)).await?;
        Ok(catalog.applications.get(name).map(|app| app.description.clone()))
    }

    /// Creates or modifies an application atomically: if another change comes between, `change` is called again.
    pub async fn define_application(
        &self,
        name: &str,
        mut change: impl FnMut(Option<&Application>) -> Result<Schema>,
    ) -> Result<Arc<Application>> {
        let request = Request::default();
        loop {
            let old = self.catalog_for(&request).await?.applications.get(name).cloned();
            let schema = Schema { name: name.to_owned(), ..change(old.as_ref().map(|old| &*old.description))? };
            if let Some(old) = &old {
                if !old.implicit && old.description.schema == schema {
                    return Ok(old.description.clone());
                }
                check_widening(&old.description.schema, &schema)?;
            }
            let revision = old.as_ref().map(|old| old.revision);
            if self.change_catalog(AppChange::Define { schema: schema.clone(), revision }).await? == Output::Done {
                let collections = old.map(|old| old.description.collections.clone()).unwrap_or_default();
                return Ok(Arc::new(Application { schema, collections }));
            }
        }
    }

    /// Deletes an application and all of its data, if `allow` agrees. False if there was none.
    pub async fn delete_application(&self, name: &str, allow: impl Fn(&Application) -> Result<()>) -> Result<bool> {
        let request = Request::default();
        while let Some(app) = self.catalog_for(&request).await?.applications.get(name).cloned() {
            allow(&app.description)?;
            if self.change_catalog(AppChange::Delete { app: name.to_owned(), revision: app.revision }).await?
                == Output::Done
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub async fn task_records(&self, app: &str, request: &Request) -> Result<BTreeMap<String, String>> {
        Ok(self.catalog_for(request).await?.app(app)?.tasks.clone())
    }

    /// Sets or removes a record if it is as expected. Of several nodes that claim one run of a task so, one succeeds.
    pub async fn swap_task_record(
        &self,
        app: &str,
        key: &str,
        expected: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool> {
        let (expected, new) = (expected.map(str::to_owned), new.map(str::to_owned));
        let swap = AppChange::SwapTask { app: app.to_owned(), key: key.to_owned(), expected, new };
        Ok(self.change_catalog(swap).await? == Output::Done)
    }

    /// The catalog, or an error that names what the application held when this node last knew.
    pub(crate) async fn catalog_about(&self, app: &str, request: &Request) -> Result<Arc<Catalog>> {
        self.catalog_for(request).await.map_err(|error| {
            let held = |kind| {
                let names = self.catalog().applications.get(app)?.holdings(kind).clone();
                (!names.is_empty()).then(|| format!("{} of ", describe(kind, names.keys().map(String::as_str))))
            };
            let held = held(Holding::Shard).or_else(|| held(Holding::Collection)).unwrap_or_default();
            error.context(format!("cannot reach {held}application {app}"))
        })
    }
}

/// Segments keep the types that they were written with, so a field may change only to a type that can read them.
fn check_widening(old: &Schema, new: &Schema) -> Result<()> {
    let fields = old.tables.iter().flat_map(|table| table.fields.iter().map(move |field| (table, field)));
    for (table, field) in fields {
        let changed = new.table(&table.name).and_then(|table| table.field(&field.name));
        if let Some(((from, _), (to, _))) = field.shape.scalar().zip(changed.and_then(|field| field.shape.scalar()))
            && !from.widens_to(to)
        {
            let (table, field, from, to) = (&table.name, &field.name, from.name(), to.name());
            return Err(Error::invalid(format!(
                "field {table}.{field} cannot change from {from} to {to}, which cannot hold its values: add a new field"
            )));
        }
    }
    Ok(())
}
