//! UPDATE and DELETE: a query finds the rows, and the write deletes them and, for an UPDATE, adds their new versions.

use std::collections::HashSet;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use futures::TryStreamExt;
use volans_shared::table::WriteOptions;

use super::syntax::{items, select, table_named};
use super::{Identities, Outcome, Parameters, Target, bind_returning, finish, to_columns};
use crate::client::Client;
use crate::dialect::ast;
use crate::error::{Result, SqlError};
use crate::query::{Binder, Query, Run};

pub(crate) struct Change {
    pub(crate) target: Target,
    pub(crate) returning: Option<Query>,
    /// Gives each row's identity, and then the whole row if it is written or returned.
    rows: Query,
    is_update: bool,
    /// A join can find one row several times. It is changed by the first.
    may_repeat: bool,
}

/// The parts that both statements have.
struct Clauses<'a> {
    table: &'a ast::TableWithJoins,
    assignments: Option<&'a [ast::Assignment]>,
    joined: &'a [ast::TableWithJoins],
    condition: &'a Option<ast::Expr>,
    returning: Option<&'a Vec<ast::SelectItem>>,
}

impl Change {
    pub(crate) fn update(binder: &Binder, update: &ast::Update, parameters: &mut Parameters) -> Result<Self> {
        if update.or.is_some() || update.output.is_some() || update.limit.is_some() || !update.order_by.is_empty() {
            return Err(SqlError::unsupported("UPDATE with OR, OUTPUT, ORDER BY or LIMIT"));
        }
        let joined = match &update.from {
            Some(ast::UpdateTableFromKind::AfterSet(from) | ast::UpdateTableFromKind::BeforeSet(from)) => &from[..],
            None => &[],
        };
        let (assignments, returning) = (Some(update.assignments.as_slice()), update.returning.as_ref());
        let clauses = Clauses { table: &update.table, assignments, joined, condition: &update.selection, returning };
        Self::bind(binder, &clauses, parameters)
    }

    pub(crate) fn delete(binder: &Binder, delete: &ast::Delete, parameters: &mut Parameters) -> Result<Self> {
        let (ast::FromTable::WithFromKeyword(from) | ast::FromTable::WithoutKeyword(from)) = &delete.from;
        let is_plain =
            delete.tables.is_empty() && delete.output.is_none() && delete.limit.is_none() && delete.order_by.is_empty();
        let ([table], true) = (from.as_slice(), is_plain) else {
            return Err(SqlError::unsupported("DELETE from several tables, or with OUTPUT, ORDER BY or LIMIT"));
        };
        let (joined, returning) = (delete.using.as_deref().unwrap_or_default(), delete.returning.as_ref());
        Self::bind(
            binder,
            &Clauses { table, assignments: None, joined, condition: &delete.selection, returning },
            parameters,
        )
    }

    fn bind(binder: &Binder, clauses: &Clauses<'_>, parameters: &mut Parameters) -> Result<Self> {
        let (ast::TableFactor::Table { name, alias, args: None, .. }, []) =
            (&clauses.table.relation, clauses.table.joins.as_slice())
        else {
            return Err(SqlError::syntax("only a table can be changed: name what it is joined to after FROM or USING"));
        };
        let target = Target::new(binder, name, alias.as_ref().map(|alias| &alias.name))?;
        let mut columns = target.identity().map(|expr| (expr, None)).to_vec();
        if clauses.assignments.is_some() || clauses.returning.is_some() {
            columns.extend(target.assigned(clauses.assignments.unwrap_or_default())?);
        }
        let (exprs, targets): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let from = [&[table_named(&target.table.name, &target.alias)?], clauses.joined].concat();
        let query = select(items(exprs), from, clauses.condition.clone())?;
        let rows = parameters.note(binder.assignment(&query, &parameters.0, &targets, None)?);
        let returning = bind_returning(binder, &target, clauses.returning, parameters)?;
        Ok(Self {
            target,
            returning,
            rows,
            is_update: clauses.assignments.is_some(),
            may_repeat: !clauses.joined.is_empty(),
        })
    }

    pub(crate) fn command(&self) -> &'static str {
        if self.is_update { "UPDATE" } else { "DELETE" }
    }

    pub(crate) async fn run(&self, client: &Client, run: &Run) -> Result<Outcome> {
        let table = &self.target.table;
        let mut batches = self.rows.start(run, Vec::new()).await?;
        let options = WriteOptions::default();
        let mut writer = client
            .node()
            .begin_write(&client.database, &table.name, options, run.snapshot.clone(), &run.request)
            .await?;
        let (mut seen, mut kept) = (HashSet::new(), Vec::new());
        while let Some(mut batch) = batches.try_next().await? {
            if self.may_repeat {
                batch = first_of_each(&batch, &mut seen)?;
            }
            let (identities, columns) = Identities::split_off(&batch);
            identities.delete_from(&mut writer)?;
            if self.is_update {
                writer.push(to_columns(table, columns, batch.num_rows(), Some(&identities))?).await?;
            }
            if self.returning.is_some() {
                kept.push(self.target.whole_rows(columns, batch.num_rows())?);
            }
        }
        let outcome = finish(client, run, writer, self.returning.as_ref(), kept).await?;
        if !self.is_update {
            client.audit(&client.database, "delete rows", &table.name);
        }
        Ok(outcome)
    }
}

fn first_of_each(batch: &RecordBatch, seen: &mut HashSet<(String, String)>) -> Result<RecordBatch> {
    let (identities, _) = Identities::split_off(batch);
    let is_first = identities.rows().map(|(shard, id)| seen.insert((shard.to_owned(), id.to_owned())));
    Ok(filter_record_batch(batch, &BooleanArray::from(is_first.collect::<Vec<_>>()))?)
}
