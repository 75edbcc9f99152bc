//! DROP TABLE, DROP VIEW and TRUNCATE.

use volans_shared::table::{Change, TableChange};

use super::Definer;
use crate::catalog::Entry;
use crate::dialect::ast;
use crate::error::{Result, SqlError, state};
use crate::tag::Tag;

impl Definer<'_> {
    pub(super) async fn drop(
        &self,
        views: bool,
        paths: &[ast::ObjectName],
        may_lack: bool,
        cascade: bool,
    ) -> Result<Tag> {
        let (tables, kind) = (self.binder.tables(), if views { "view" } else { "table" });
        let mut dropped: Vec<&str> = Vec::new();
        for path in paths {
            let name = tables.local_name(path)?;
            match tables.require(&name) {
                Ok(entry @ Entry::View(..)) if views => dropped.push(entry.name()),
                Ok(entry @ Entry::Table(_)) if !views => dropped.push(entry.name()),
                Ok(_) => {
                    let message = format!("\"{}\" is not a {kind}", name.text);
                    return Err(SqlError::new(state::WRONG_OBJECT_TYPE, message).at(name.span));
                }
                Err(_) if may_lack => self.client.notice(format!("{kind} \"{}\" does not exist, skipping", name.text)),
                Err(error) => return Err(error),
            }
        }
        // A view lists all that it reads, also through other views. So one that reads more goes before those it reads.
        let known = &self.binder.catalog.database.views;
        let depends = |reads: &[String]| cascade && reads.iter().any(|read| dropped.contains(&read.as_str()));
        let mut doomed: Vec<_> =
            known.iter().filter(|(name, view)| dropped.contains(&name.as_str()) || depends(&view.reads)).collect();
        doomed.sort_by_key(|(_, view)| std::cmp::Reverse(view.reads.len()));
        let mut changes: Vec<_> = doomed.iter().map(|(name, _)| Change::DropView { name: (*name).clone() }).collect();
        changes.extend(dropped.iter().filter(|_| !views).map(|table| Change::DropTable { table: (*table).to_owned() }));
        self.apply(changes).await?;
        doomed.iter().for_each(|(name, _)| self.audit("drop view", name));
        dropped.iter().filter(|_| !views).for_each(|name| self.audit("drop table", name));
        Ok(Tag::new(if views { "DROP VIEW" } else { "DROP TABLE" }))
    }

    pub(super) async fn truncate(&self, truncate: &ast::Truncate) -> Result<Tag> {
        let tables = truncate.table_names.iter().map(|target| self.binder.tables().require_table(&target.name));
        let tables = tables.collect::<Result<Vec<_>>>()?;
        let change = |name: &String| Change::AlterTable { table: name.clone(), change: TableChange::Truncate };
        self.apply(tables.iter().map(|table| change(&table.name)).collect()).await?;
        tables.iter().for_each(|table| self.audit("truncate table", &table.name));
        Ok(Tag::new("TRUNCATE TABLE"))
    }
}
