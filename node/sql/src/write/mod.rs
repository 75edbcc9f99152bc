//! INSERT, UPDATE and DELETE. Each reads under one snapshot, and commits what it found as one write. Storage refuses
//! the write if another has changed those rows in the meantime, and the statement is then run again.

mod change;
mod insert;
mod syntax;
mod target;

use datafusion::arrow::array::RecordBatch;
use volans_cluster::Writer;
use volans_shared::table::{Refusal, TableError};

pub(crate) use self::change::Change;
pub(crate) use self::insert::Insert;
pub(crate) use self::syntax::{column_of, items, select, table_named};
pub(crate) use self::target::{Completer, Identities, Target, to_columns};
use crate::client::Client;
use crate::dialect::ast;
use crate::error::{Result, SqlError, state};
use crate::query::{Binder, GIVEN_ROWS, Query, Run};
use crate::types::SqlType;

/// What a statement wrote.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) rows: u64,
    pub(crate) returned: Vec<RecordBatch>,
}

/// RETURNING is a query over the rows that were written or deleted.
fn bind_returning(
    binder: &Binder,
    target: &Target,
    items: Option<&Vec<ast::SelectItem>>,
    parameters: &mut Parameters,
) -> Result<Option<Query>> {
    let bind = |items: &Vec<ast::SelectItem>| {
        let query = select(items.clone(), vec![table_named(GIVEN_ROWS, &target.alias)?], None)?;
        Ok(parameters.note(binder.assignment(&query, &parameters.0, &[], Some(target.schema.clone()))?))
    };
    items.map(bind).transpose()
}

/// RETURNING is evaluated before the commit, so that an error in it leaves nothing written.
async fn finish(
    client: &Client,
    run: &Run,
    writer: Writer,
    returning: Option<&Query>,
    rows: Vec<RecordBatch>,
) -> Result<Outcome> {
    let returned = match returning {
        Some(query) => query.collect(run, rows).await?,
        None => Vec::new(),
    };
    run.bounded(async { Ok(()) }).await?;
    let written = writer.commit().await?;
    let rows = written.rows.max(written.deleted);
    if rows > 0 {
        client.note_write();
    }
    Ok(Outcome { rows, returned })
}

/// The types of a statement's parameters, gathered from the several queries that it is made of.
pub(crate) struct Parameters(Vec<Option<SqlType>>);

impl Parameters {
    pub(crate) fn new(declared: &[Option<SqlType>]) -> Self {
        Self(declared.to_vec())
    }

    fn note(&mut self, query: Query) -> Query {
        for (at, ty) in query.used_parameters() {
            self.0.resize(self.0.len().max(at + 1), None);
            self.0[at].get_or_insert_with(|| ty.clone());
        }
        query
    }

    pub(crate) fn into_types(self) -> Vec<SqlType> {
        self.0.into_iter().map(|ty| ty.unwrap_or(SqlType::Text)).collect()
    }
}

impl From<TableError> for SqlError {
    fn from(error: TableError) -> Self {
        let Some(refusal) = error.refusal else { return error.error.into() };
        let code = match refusal {
            Refusal::DuplicateKey => state::UNIQUE_VIOLATION,
            Refusal::NotNull => state::NOT_NULL_VIOLATION,
            Refusal::Changed | Refusal::MarkerMoved => state::SERIALIZATION_FAILURE,
            Refusal::NameTaken => state::DUPLICATE_TABLE,
            Refusal::NoSuchTable => state::UNDEFINED_TABLE,
            Refusal::ColumnExists => state::DUPLICATE_COLUMN,
            Refusal::NoSuchColumn => state::UNDEFINED_COLUMN,
            Refusal::InUse => state::DEPENDENT_OBJECTS_STILL_EXIST,
            Refusal::NeedsRewrite | Refusal::Unsupported => state::FEATURE_NOT_SUPPORTED,
        };
        Self::new(code, error.error.message)
    }
}
