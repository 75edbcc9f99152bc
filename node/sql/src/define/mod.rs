//! CREATE, ALTER, DROP and TRUNCATE.

mod alter;
mod columns;
mod create;
mod database;
mod drop;

use volans_shared::table::Change;

use crate::client::Client;
use crate::dialect::ast;
use crate::error::{Result, SqlError};
use crate::query::{Binder, Run};
use crate::tag::Tag;

/// One try at a statement that changes the catalog.
struct Definer<'a> {
    client: &'a Client,
    binder: &'a Binder,
    run: &'a Run,
}

pub(crate) async fn run(client: &Client, binder: &Binder, run: &Run, statement: &ast::Statement) -> Result<Tag> {
    use ast::{ObjectType, Statement};
    let definer = Definer { client, binder, run };
    match statement {
        Statement::CreateDatabase { db_name, if_not_exists, .. } => {
            return definer.create_database(db_name, *if_not_exists).await;
        }
        Statement::Drop { object_type: ObjectType::Database, names, if_exists, .. } => {
            return definer.drop_database(names, *if_exists).await;
        }
        _ => client.require_write(&client.database)?,
    }
    match statement {
        Statement::CreateTable(create) => definer.create_table(create).await,
        Statement::CreateView(create) => definer.create_view(create).await,
        Statement::CreateIndex(create) => definer.create_index(create),
        Statement::AlterTable(alter) => definer.alter_table(alter).await,
        Statement::Truncate(truncate) => definer.truncate(truncate).await,
        Statement::Drop {
            object_type: kind @ (ObjectType::Table | ObjectType::View),
            names,
            if_exists,
            cascade,
            ..
        } => definer.drop(*kind == ObjectType::View, names, *if_exists, *cascade).await,
        other => Err(unsupported(other)),
    }
}

pub(crate) fn is_definition(statement: &ast::Statement) -> bool {
    use ast::ObjectType::{Database, Table, View};
    use ast::Statement::{AlterTable, CreateDatabase, CreateIndex, CreateTable, CreateView, Drop, Truncate};
    match statement {
        Drop { object_type, .. } => matches!(object_type, Database | Table | View),
        _ => matches!(
            statement,
            CreateDatabase { .. } | CreateTable(_) | CreateView(_) | CreateIndex(_) | AlterTable(_) | Truncate(_)
        ),
    }
}

/// Names a statement or a clause by its keywords.
pub(crate) fn unsupported(syntax: &impl ToString) -> SqlError {
    let text = syntax.to_string();
    let keywords = text.split_whitespace().take(3).take_while(|word| word.chars().all(|c| c.is_ascii_uppercase()));
    let name = keywords.collect::<Vec<_>>().join(" ");
    SqlError::unsupported(if name.is_empty() { text } else { name })
}

impl Definer<'_> {
    async fn apply(&self, changes: Vec<Change>) -> Result<()> {
        if !changes.is_empty() {
            self.ensure_database().await?;
            self.client.node().alter(&self.client.database, changes).await?;
            self.client.note_write();
        }
        Ok(())
    }

    fn audit(&self, action: &str, name: &str) {
        self.client.audit(&self.client.database, action, name);
    }
}
