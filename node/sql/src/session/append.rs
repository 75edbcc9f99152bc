//! Rows that a client streams into a table, as COPY does. They are stored all together or not at all.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use volans_cluster::{Request, Writer};
use volans_shared::table::WriteOptions;

use super::Session;
use crate::client::Client;
use crate::dialect::{OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::write::{Completer, Target, to_columns};

/// Dropping it stores nothing.
pub struct Append {
    client: Arc<Client>,
    columns: Vec<OutputColumn>,
    request: Request,
    completer: Arc<Completer>,
    writer: Writer,
}

impl Session {
    /// With no `columns`, the rows have all of the table's. The node's time limit is for queries, and does not bound
    /// how long a client may keep sending.
    pub async fn append(&mut self, table: &ast::ObjectName, columns: &[ast::Ident]) -> Result<Append> {
        self.require_usable(true)?;
        let limit = self.settings().statement_timeout().unwrap_or(Duration::MAX);
        let (client, request) = (self.client.clone(), self.begin_request(Some(&Request::new(limit))));
        let (table, columns) = (table.clone(), columns.to_vec());
        let begin = async move {
            client.require_write(&client.database)?;
            let binder = client.binder(&client.snapshot(&request).await?.0, &request).await?;
            let target = Target::new(&binder, &table, None)?;
            let given =
                if columns.is_empty() { (0..target.columns.len()).collect() } else { target.positions(&columns)? };
            let completer = Arc::new(Completer::new(&binder, &target, &given)?);
            let options = WriteOptions::default();
            let writer =
                client.node().begin_write(&client.database, &target.table.name, options, None, &request).await?;
            if writer.definition().columns != target.table.columns {
                return Err(SqlError::new(state::SERIALIZATION_FAILURE, "the table was altered as the rows began"));
            }
            Ok(Append {
                client,
                columns: given.iter().map(|at| target.output(*at)).collect(),
                request,
                completer,
                writer,
            })
        };
        self.client.service.run(begin).await.inspect_err(|_| self.fail())
    }
}

impl Append {
    pub fn columns(&self) -> &[OutputColumn] {
        &self.columns
    }

    /// The batch's columns must have the Arrow types of [`Self::columns`].
    pub async fn push(&mut self, rows: RecordBatch) -> Result<()> {
        self.check()?;
        let (completer, table) = (self.completer.clone(), self.writer.definition().clone());
        let convert = async move { to_columns(&table, completer.complete(&rows)?.columns(), rows.num_rows(), None) };
        Ok(self.writer.push(self.client.service.run(convert).await?).await?)
    }

    /// Gives the number of rows.
    pub async fn commit(self) -> Result<u64> {
        self.check()?;
        self.client.require_write(&self.client.database)?;
        let rows = self.writer.commit().await?.rows;
        if rows > 0 {
            self.client.note_write();
        }
        Ok(rows)
    }

    fn check(&self) -> Result<()> {
        self.request.check().map_err(|ended| SqlError::new(state::QUERY_CANCELED, ended.message))
    }
}
