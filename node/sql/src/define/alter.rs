//! ALTER TABLE. Most changes touch only the catalog. One that the stored rows might not fit rewrites the table, by a
//! query that gives every row in its new form.

use std::sync::Arc;

use futures::TryStreamExt;
use volans_shared::Value;
use volans_shared::table::{Change, ColumnDefinition, Database, Refusal, TableChange, TableDefinition, WriteOptions};

use super::columns::{Declared, TableOption, bind_default, key_columns};
use super::{Definer, unsupported};
use crate::catalog::{DatabaseTables, column_shape, parse_query, shape_of, type_of};
use crate::dialect::{self, Name, OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::state::base_state;
use crate::tag::Tag;
use crate::types::SqlType;
use crate::write::{Identities, Target, column_of, items, select, table_named, to_columns};

/// The table as the clauses so far leave it.
struct Draft {
    target: Target,
    table: TableDefinition,
    /// For each of the table's columns, its value in terms of the old row.
    values: Vec<ast::Expr>,
    changes: Vec<TableChange>,
    needs_rewrite: bool,
}

impl Definer<'_> {
    pub(super) async fn alter_table(&self, alter: &ast::AlterTable) -> Result<Tag> {
        let tag = Tag::new("ALTER TABLE");
        let target = match Target::new(self.binder, &alter.name, None) {
            Err(error) if alter.if_exists && error.code == state::UNDEFINED_TABLE => {
                self.client.notice(format!("{error}, skipping"));
                return Ok(tag);
            }
            found => found?,
        };
        let mut table = target.table.as_ref().clone();
        table.columns.iter_mut().for_each(|column| column.shape = column_shape(column).clone());
        let values = table.columns.iter().map(|column| column_of(&target.alias, &column.name)).collect();
        let mut draft = Draft { target, table, values, changes: Vec::new(), needs_rewrite: false };
        for operation in &alter.operations {
            self.alter(&mut draft, operation)?;
        }
        self.require_views_unchanged(&draft)?;

        let name = &draft.target.table.name;
        let change = |change: &TableChange| Change::AlterTable { table: name.clone(), change: change.clone() };
        let changes: Vec<Change> = draft.changes.iter().map(change).collect();
        if !draft.needs_rewrite {
            match self.client.node().alter(&self.client.database, changes.clone()).await {
                Err(error) if error.refusal == Some(Refusal::NeedsRewrite) => draft.needs_rewrite = true,
                altered => altered?,
            }
        }
        if draft.needs_rewrite {
            self.rewrite(&draft, changes).await?;
        }
        self.client.note_write();
        for change in &draft.changes {
            if let TableChange::DropColumn(column) = change {
                self.audit("drop column", &format!("{name}.{column}"));
            }
        }
        Ok(tag)
    }

    fn alter(&self, draft: &mut Draft, operation: &ast::AlterTableOperation) -> Result<()> {
        use ast::AlterTableOperation as Clause;
        match operation {
            Clause::AddColumn { column_def, if_not_exists, .. } => match draft.position(&column_def.name) {
                Ok(_) if *if_not_exists => {
                    self.client.notice(format!("column \"{}\" already exists, skipping", column_def.name.value));
                }
                _ => self.add_column(draft, column_def)?,
            },
            Clause::DropColumn { column_names, if_exists, .. } => {
                for name in column_names {
                    match draft.position(name) {
                        Err(error) if *if_exists => self.client.notice(format!("{error}, skipping")),
                        found => draft.drop_column(found?),
                    }
                }
            }
            Clause::RenameColumn { old_column_name, new_column_name } => {
                let (at, to) = (draft.position(old_column_name)?, Name::from(new_column_name).text);
                let from = std::mem::replace(&mut draft.table.columns[at].name, to.clone());
                draft.changes.push(TableChange::RenameColumn { from, to });
            }
            Clause::RenameTable { table_name: ast::RenameTableNameKind::To(to) | ast::RenameTableNameKind::As(to) } => {
                draft.table.name = self.binder.tables().local_name(to)?.text;
                draft.changes.push(TableChange::Rename(draft.table.name.clone()));
            }
            Clause::AlterColumn { column_name, op } => self.alter_column(draft, draft.position(column_name)?, op)?,
            Clause::AddConstraint { constraint, .. } => draft.add_key(key_columns(constraint, &draft.names())?)?,
            Clause::DropConstraint { name, .. }
                if !draft.table.primary_key.is_empty()
                    && Name::from(name).text == format!("{}_pkey", draft.table.name) =>
            {
                draft.table.primary_key.clear();
                draft.changes.push(TableChange::SetPrimaryKey(Vec::new()));
            }
            Clause::SetOptionsParens { options } => {
                for option in options {
                    let change = match TableOption::read(option, &draft.names())? {
                        TableOption::ShardBy(shard_by) => TableChange::SetShardBy(shard_by),
                        TableOption::Keep(keep) => TableChange::SetKeep(keep),
                    };
                    draft.changes.push(change);
                }
            }
            other => return Err(unsupported(other)),
        }
        Ok(())
    }

    fn add_column(&self, draft: &mut Draft, definition: &ast::ColumnDef) -> Result<()> {
        let Declared { column, ty, default, is_key } = Declared::read(self.binder, definition)?;
        let value = default.unwrap_or(ast::Expr::value(ast::Value::Null));
        let default = bind_default(self.binder, &value, &column.name, &ty)?;
        let backfill = volans_files::arrow::to_values(default.repeat(1)?.column(0))?.pop().unwrap_or_default();
        // Each row calls a volatile default for itself, and an array has no form as one stored value.
        draft.needs_rewrite |= default.is_volatile() || matches!(backfill, Value::List(_));
        draft.values.push(value);
        draft.table.columns.push(ColumnDefinition {
            id: String::new(),
            name: column.name.clone(),
            shape: column.shape.clone(),
            not_null: column.not_null,
            default: None,
            backfill: Value::Null,
        });
        let key = vec![column.name.clone()];
        let backfill = if draft.needs_rewrite { Value::Null } else { backfill };
        draft.changes.push(TableChange::AddColumn { column, backfill });
        if is_key { draft.add_key(key) } else { Ok(()) }
    }

    fn alter_column(&self, draft: &mut Draft, at: usize, operation: &ast::AlterColumnOperation) -> Result<()> {
        use ast::AlterColumnOperation as Clause;
        let column = draft.table.columns[at].name.clone();
        let old = type_of(&draft.table.columns[at].shape).ok_or_else(|| SqlError::unsupported("altering an xlink"))?;
        draft.changes.push(match operation {
            Clause::SetNotNull => TableChange::SetNotNull { column, not_null: true },
            Clause::DropNotNull => TableChange::SetNotNull { column, not_null: false },
            Clause::DropDefault => TableChange::SetDefault { column, default: None },
            Clause::SetDefault { value } => {
                bind_default(self.binder, value, &column, &old)?.repeat(1)?;
                TableChange::SetDefault { column, default: Some(value.to_string()) }
            }
            Clause::SetDataType { data_type, using, .. } => {
                let new = SqlType::from_ast(data_type)?;
                draft.needs_rewrite |= using.is_some() || !keeps_values(&old, &new);
                if let Some(using) = using {
                    draft.values[at] = using.clone();
                }
                draft.table.columns[at].shape = shape_of(&new)?;
                TableChange::Retype { column, shape: shape_of(&new)? }
            }
            other => return Err(unsupported(other)),
        });
        Ok(())
    }

    /// A view is kept as text, and so must mean after the change what it meant before.
    fn require_views_unchanged(&self, draft: &Draft) -> Result<()> {
        let (before, name) = (self.binder.catalog.database.as_ref(), &draft.target.table.name);
        let readers: Vec<_> = before.views.iter().filter(|(_, view)| view.reads.contains(name)).collect();
        if readers.is_empty() {
            return Ok(());
        }
        let mut after = before.clone();
        after.tables.retain(|table| table.name != *name);
        after.tables.push(Arc::new(draft.table.clone()));
        for (view_name, view) in readers {
            let query = parse_query(&view.sql)?;
            let columns = |database: &Database| {
                let planned = dialect::plan_query(base_state(), &DatabaseTables::new(database), &query, &[]).ok()?;
                Some(planned.columns.into_iter().take(view.columns.len()).map(|c| (c.name, c.ty)).collect::<Vec<_>>())
            };
            if columns(before) != columns(&after) {
                let message = format!("cannot alter table \"{name}\" so, because view \"{view_name}\" depends on it");
                return Err(SqlError::new(state::DEPENDENT_OBJECTS_STILL_EXIST, message)
                    .with_hint("Drop the view first, and create it again afterwards."));
            }
        }
        Ok(())
    }

    async fn rewrite(&self, draft: &Draft, changes: Vec<Change>) -> Result<()> {
        let columns = draft.table.columns.iter().zip(&draft.values).filter_map(|(column, value)| {
            Some((value.clone(), Some(OutputColumn { name: column.name.clone(), ty: type_of(&column.shape)? })))
        });
        let (exprs, targets): (Vec<_>, Vec<_>) =
            draft.target.identity().map(|expr| (expr, None)).into_iter().chain(columns).unzip();
        let from = vec![table_named(&draft.target.table.name, &draft.target.alias)?];
        let query = self.binder.assignment(&select(items(exprs), from, None)?, &[], &targets, None)?;
        let mut batches = query.start(self.run, Vec::new()).await?;
        let options = WriteOptions { changes, rewrite: true, ..WriteOptions::default() };
        let (node, snapshot) = (self.client.node(), self.run.snapshot.clone());
        let mut writer =
            node.begin_write(&self.client.database, &draft.table.name, options, snapshot, &self.run.request).await?;
        while let Some(batch) = batches.try_next().await? {
            let (identities, columns) = Identities::split_off(&batch);
            writer.push(to_columns(writer.definition(), columns, batch.num_rows(), Some(&identities))?).await?;
        }
        writer.commit().await?;
        Ok(())
    }
}

impl Draft {
    fn names(&self) -> Vec<&str> {
        self.table.columns.iter().map(|column| column.name.as_str()).collect()
    }

    fn position(&self, name: &ast::Ident) -> Result<usize> {
        let name = Name::from(name);
        name.find(self.names()).ok_or_else(|| {
            let message = format!("column \"{}\" of relation \"{}\" does not exist", name.text, self.table.name);
            SqlError::new(state::UNDEFINED_COLUMN, message).at(name.span).suggest(&name.text, self.names())
        })
    }

    fn drop_column(&mut self, at: usize) {
        self.values.remove(at);
        self.changes.push(TableChange::DropColumn(self.table.columns.remove(at).name));
    }

    fn add_key(&mut self, columns: Vec<String>) -> Result<()> {
        if !self.table.primary_key.is_empty() {
            let message = format!("multiple primary keys for table \"{}\" are not allowed", self.table.name);
            return Err(SqlError::new(state::INVALID_TABLE_DEFINITION, message));
        }
        self.table.primary_key.clone_from(&columns);
        self.changes.push(TableChange::SetPrimaryKey(columns));
        Ok(())
    }
}

/// Whether every value of the old type is, as it is stored, a value of the new one.
fn keeps_values(old: &SqlType, new: &SqlType) -> bool {
    use SqlType::{BigInt, Integer, SmallInt, Text, Varchar};
    match (old, new) {
        (SmallInt, Integer | BigInt) | (Integer, BigInt) | (Varchar(_), Text | Varchar(None)) => true,
        (Varchar(Some(length)), Varchar(Some(longer))) => length <= longer,
        _ => old == new,
    }
}
