//! INSERT, with ON CONFLICT and RETURNING.

use std::collections::HashSet;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use futures::TryStreamExt;
use volans_cluster::Writer;
use volans_shared::table::{OnConflict, WriteOptions};

use super::syntax::{binary, column_of, is_default, items, parse_default, select, table_named};
use super::target::column_name;
use super::{Completer, Identities, Outcome, Parameters, Target, bind_returning, finish, to_columns};
use crate::catalog::quoted;
use crate::client::Client;
use crate::dialect::ast;
use crate::error::{Result, SqlError, state};
use crate::query::{Binder, GIVEN_ROWS, Query, Run};

pub(crate) struct Insert {
    pub(crate) target: Target,
    pub(crate) returning: Option<Query>,
    source: Query,
    completer: Completer,
    on_conflict: Resolution,
}

/// What becomes of a row whose key is taken.
enum Resolution {
    /// Storage decides, and the statement need not read the table.
    Blind(OnConflict),
    Read {
        /// Gives the keys of the proposed rows that are taken.
        taken: Box<Query>,
        /// For DO UPDATE, gives the identities of the rows that it changes, and their new values.
        updates: Option<Box<Query>>,
    },
}

impl Insert {
    pub(crate) fn bind(binder: &Binder, insert: &ast::Insert, parameters: &mut Parameters) -> Result<Self> {
        let is_plain = insert.or.is_none() && !insert.ignore && !insert.overwrite && !insert.replace_into;
        let (ast::TableObject::TableName(name), true) = (&insert.table, is_plain && insert.assignments.is_empty())
        else {
            return Err(SqlError::unsupported("this form of INSERT"));
        };
        let target = Target::new(binder, name, insert.table_alias.as_ref().map(|alias| &alias.alias))?;
        let (source, given) = bind_source(binder, &target, insert, parameters)?;
        let completer = Completer::new(binder, &target, &given)?;
        let on_conflict = match &insert.on {
            None => Resolution::Blind(OnConflict::Refuse),
            Some(ast::OnInsert::OnConflict(clause)) => {
                Resolution::bind(binder, &target, clause, insert.returning.is_some(), parameters)?
            }
            Some(_) => return Err(SqlError::unsupported("ON DUPLICATE KEY UPDATE").with_hint("Use ON CONFLICT.")),
        };
        let returning = bind_returning(binder, &target, insert.returning.as_ref(), parameters)?;
        Ok(Self { target, returning, source, completer, on_conflict })
    }

    pub(crate) async fn run(&self, client: &Client, run: &Run) -> Result<Outcome> {
        let (on_conflict, snapshot) = match self.on_conflict {
            Resolution::Blind(on_conflict) => (on_conflict, None),
            Resolution::Read { .. } => (OnConflict::Refuse, run.snapshot.clone()),
        };
        let mut batches = self.source.start(run, Vec::new()).await?;
        let (table, options) = (&self.target.table, WriteOptions { on_conflict, ..WriteOptions::default() });
        let mut writer =
            client.node().begin_write(&client.database, &table.name, options, snapshot, &run.request).await?;
        let (mut kept, mut proposed_keys) = (Vec::new(), HashSet::new());
        while let Some(batch) = batches.try_next().await? {
            let mut rows = self.completer.complete(&batch)?;
            if let Resolution::Read { taken, updates } = &self.on_conflict {
                rows = self.without_repeats(&rows, &mut proposed_keys, updates.is_some())?;
                if let Some(updates) = updates {
                    self.update(updates.collect(run, vec![rows.clone()]).await?, &mut writer, &mut kept).await?;
                }
                rows = self.without_keys(&rows, &taken.collect(run, vec![rows.clone()]).await?)?;
            }
            writer.push(to_columns(table, rows.columns(), rows.num_rows(), None)?).await?;
            kept.extend(self.returning.is_some().then_some(rows));
        }
        finish(client, run, writer, self.returning.as_ref(), kept).await
    }

    async fn update(&self, updates: Vec<RecordBatch>, writer: &mut Writer, kept: &mut Vec<RecordBatch>) -> Result<()> {
        for batch in updates {
            let (identities, columns) = Identities::split_off(&batch);
            identities.delete_from(writer)?;
            writer.push(to_columns(&self.target.table, columns, batch.num_rows(), None)?).await?;
            if self.returning.is_some() {
                kept.push(self.target.whole_rows(columns, batch.num_rows())?);
            }
        }
        Ok(())
    }

    fn keys(&self, rows: &RecordBatch) -> Result<Rows> {
        encode_keys(&self.target.key.iter().map(|at| rows.column(*at).clone()).collect::<Vec<_>>())
    }

    /// Of rows with one key, DO NOTHING keeps the first. DO UPDATE refuses them, since their order would matter.
    fn without_repeats(&self, rows: &RecordBatch, seen: &mut HashSet<Vec<u8>>, refuses: bool) -> Result<RecordBatch> {
        let is_first: Vec<bool> = self.keys(rows)?.iter().map(|key| seen.insert(key.as_ref().to_vec())).collect();
        if refuses && is_first.contains(&false) {
            let message = "ON CONFLICT DO UPDATE command cannot affect row a second time";
            return Err(SqlError::new(state::CARDINALITY_VIOLATION, message));
        }
        Ok(filter_record_batch(rows, &BooleanArray::from(is_first))?)
    }

    fn without_keys(&self, rows: &RecordBatch, taken: &[RecordBatch]) -> Result<RecordBatch> {
        let taken = taken.iter().map(|keys| encode_keys(keys.columns())).collect::<Result<Vec<_>>>()?;
        let taken: HashSet<&[u8]> = taken.iter().flat_map(|keys| keys.iter().map(|key| key.data())).collect();
        let is_free: Vec<bool> = self.keys(rows)?.iter().map(|key| !taken.contains(key.data())).collect();
        Ok(filter_record_batch(rows, &BooleanArray::from(is_free))?)
    }
}

/// As bytes that are equal where the keys are.
fn encode_keys(columns: &[ArrayRef]) -> Result<Rows> {
    let fields = columns.iter().map(|column| SortField::new(column.data_type().clone())).collect();
    Ok(RowConverter::new(fields)?.convert_columns(columns)?)
}

/// The query that gives the rows, and which of the table's columns it gives.
fn bind_source(
    binder: &Binder,
    target: &Target,
    insert: &ast::Insert,
    parameters: &mut Parameters,
) -> Result<(Query, Vec<usize>)> {
    let Some(source) = &insert.source else {
        // DEFAULT VALUES is one row that gives no column.
        return Ok((binder.query(&select(items([parse_default(None)?]), Vec::new(), None)?, &[])?, Vec::new()));
    };
    let mut given = target.positions(insert.columns.iter().map(column_name).collect::<Result<Vec<_>>>()?)?;
    let mut source = source.as_ref().clone();
    let width = match source.body.as_mut() {
        ast::SetExpr::Values(values) => values.rows.first().map_or(0, |row| row.len()),
        _ => binder.query(&source, &parameters.0)?.columns.len(),
    };
    if insert.columns.is_empty() {
        given = (0..width.min(target.columns.len())).collect();
    }
    match width.cmp(&given.len()) {
        std::cmp::Ordering::Greater => return Err(SqlError::syntax("INSERT has more expressions than target columns")),
        std::cmp::Ordering::Less => return Err(SqlError::syntax("INSERT has more target columns than expressions")),
        std::cmp::Ordering::Equal => {}
    }
    if let ast::SetExpr::Values(values) = source.body.as_mut() {
        let cells = values.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&given));
        for (cell, at) in cells.filter(|(cell, _)| is_default(cell)) {
            *cell = target.value_or_default(*at, cell)?;
        }
    }
    let targets: Vec<_> = given.iter().map(|at| Some(target.output(*at))).collect();
    Ok((parameters.note(binder.assignment(&source, &parameters.0, &targets, None)?), given))
}

impl Resolution {
    fn bind(
        binder: &Binder,
        target: &Target,
        clause: &ast::OnConflict,
        returns: bool,
        parameters: &mut Parameters,
    ) -> Result<Self> {
        check_arbiter(target, clause)?;
        let update = match &clause.action {
            ast::OnConflictAction::DoUpdate(update) => Some(update),
            ast::OnConflictAction::DoNothing if target.key.is_empty() => return Ok(Self::Blind(OnConflict::Refuse)),
            ast::OnConflictAction::DoNothing if !returns => return Ok(Self::Blind(OnConflict::Skip)),
            ast::OnConflictAction::DoNothing => None,
        };
        let excluded = quoted("excluded");
        let from = vec![table_named(&target.table.name, &target.alias)?, table_named(GIVEN_ROWS, &excluded)?];
        let key = |table| target.key.iter().map(move |at| column_of(table, &target.columns[*at].name));
        let same_key = || key(&target.alias).zip(key(&excluded)).map(|(a, b)| binary(a, ast::BinaryOperator::Eq, b));
        let and = |a, b| binary(a, ast::BinaryOperator::And, b);
        let given = || Some(target.schema.clone());

        let taken = select(items(key(&excluded)), from.clone(), same_key().reduce(and))?;
        let taken = Box::new(binder.assignment(&taken, &[], &[], given())?);
        let Some(update) = update else { return Ok(Self::Read { taken, updates: None }) };
        let columns =
            target.identity().map(|expr| (expr, None)).into_iter().chain(target.assigned(&update.assignments)?);
        let (exprs, targets): (Vec<_>, Vec<_>) = columns.unzip();
        let updates = select(items(exprs), from, same_key().chain(update.selection.clone()).reduce(and))?;
        let updates = parameters.note(binder.assignment(&updates, &parameters.0, &targets, given())?);
        Ok(Self::Read { taken, updates: Some(Box::new(updates)) })
    }
}

/// The primary key is the only constraint that a row can conflict on.
fn check_arbiter(target: &Target, clause: &ast::OnConflict) -> Result<()> {
    let is_the_key = match &clause.conflict_target {
        Some(ast::ConflictTarget::Columns(names)) => {
            let named = target.positions(names)?;
            named.len() == target.key.len() && named.iter().all(|at| target.key.contains(at))
        }
        Some(ast::ConflictTarget::OnConstraint(name)) => {
            !target.key.is_empty()
                && column_name(name)?.value.eq_ignore_ascii_case(&format!("{}_pkey", target.table.name))
        }
        None if matches!(clause.action, ast::OnConflictAction::DoNothing) => true,
        None => {
            return Err(SqlError::syntax("ON CONFLICT DO UPDATE requires inference specification or constraint name"));
        }
    };
    let message = "there is no unique or exclusion constraint matching the ON CONFLICT specification";
    if is_the_key { Ok(()) } else { Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, message)) }
}
