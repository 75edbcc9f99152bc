//! Creates, changes and deletes applications.

use std::sync::Arc;

use volans_shared::api::Application;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use super::Writes;
use crate::base::{Output, Request};
use crate::catalog::AppChange;

impl Writes {
    /// A compare-and-set on the application's revision, which is tried until it holds.
    pub(crate) async fn define_application(
        &self,
        name: &str,
        mut change: impl FnMut(Option<&Application>) -> Result<Schema>,
    ) -> Result<Arc<Application>> {
        let request = Request::default();
        loop {
            let old = self.router.catalog_for(&request).await?.applications.get(name).cloned();
            let schema = Schema { name: name.to_owned(), ..change(old.as_ref().map(|old| &*old.description))? };
            if let Some(old) = &old {
                if !old.implicit && old.description.schema == schema {
                    return Ok(old.description.clone());
                }
                check_widening(&old.description.schema, &schema)?;
            }
            let revision = old.as_ref().map(|old| old.revision);
            if self.router.change_catalog(AppChange::Define { schema: schema.clone(), revision }).await? == Output::Done
            {
                let collections = old.map(|old| old.description.collections.clone()).unwrap_or_default();
                return Ok(Arc::new(Application { schema, collections }));
            }
        }
    }

    pub(crate) async fn delete_application(
        &self,
        name: &str,
        allow: impl Fn(&Application) -> Result<()>,
    ) -> Result<bool> {
        let request = Request::default();
        while let Some(app) = self.router.catalog_for(&request).await?.applications.get(name).cloned() {
            allow(&app.description)?;
            if self.router.change_catalog(AppChange::Delete { app: name.to_owned(), revision: app.revision }).await?
                == Output::Done
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Segments keep the types that they were written with, so a field may change only to a type that can read them.
pub(super) fn check_widening(old: &Schema, new: &Schema) -> Result<()> {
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
