//! A database of tables in memory, with nothing between the dialect and DataFusion.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Constraint, Constraints, ScalarValue};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionConfig;
use volans_sql::dialect::{self, Name, OutputColumn, Planned, Relation, Tables, ast};
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{SqlType, TextWriter, Zone};

struct Table {
    schema: SchemaRef,
    key: Vec<usize>,
    batches: Vec<RecordBatch>,
}

pub(crate) struct Database {
    state: SessionState,
    tables: BTreeMap<String, Table>,
    views: BTreeMap<String, String>,
}

#[derive(Default)]
pub(crate) struct Answer {
    pub(crate) columns: Vec<OutputColumn>,
    pub(crate) rows: Vec<Vec<Option<String>>>,
}

impl Tables for Database {
    fn table(&self, _: Option<&Name>, name: &Name) -> Result<Option<Relation>> {
        if let Some(sql) = self.views.get(&name.text) {
            return Ok(Some(Relation::View { name: name.text.clone(), sql: sql.clone() }));
        }
        let Some((name, table)) = name.find(self.tables.keys()).and_then(|n| self.tables.iter().nth(n)) else {
            return Ok(None);
        };
        let key = (!table.key.is_empty()).then(|| Constraint::PrimaryKey(table.key.clone()));
        let rows = MemTable::try_new(Arc::clone(&table.schema), vec![table.batches.clone()])?
            .with_constraints(Constraints::new_unverified(key.into_iter().collect()));
        Ok(Some(Relation::Table { name: name.clone(), source: provider_as_source(Arc::new(rows)) }))
    }

    fn setting(&self, name: &str) -> Option<String> {
        (name == "database").then(|| "Transit".to_owned())
    }

    fn names(&self) -> Vec<String> {
        self.tables.keys().cloned().collect()
    }
}

fn table_name(name: &ast::ObjectName) -> String {
    name.0[0].as_ident().map(|ident| Name::from(ident).text).unwrap_or_default()
}

impl Database {
    pub(crate) fn new() -> Self {
        let builder = SessionStateBuilder::new().with_config(SessionConfig::new().with_target_partitions(2));
        Self { state: dialect::configure(builder).build(), tables: BTreeMap::new(), views: BTreeMap::new() }
    }

    /// Runs one statement: a query, or the simplest forms of CREATE, INSERT and SET TIME ZONE.
    pub(crate) async fn run(&mut self, sql: &str) -> Result<Answer> {
        match dialect::parse(sql)?.pop() {
            Some(ast::Statement::Query(_)) => return self.answer(self.plan(sql, &[])?, Vec::new()).await,
            Some(ast::Statement::CreateTable(create)) => self.create(&create)?,
            Some(ast::Statement::CreateView(view)) => {
                drop(self.views.insert(table_name(&view.name), view.query.to_string()))
            }
            Some(ast::Statement::Insert(insert)) => self.insert(&insert).await.map_err(|error| error.locate(sql))?,
            Some(ast::Statement::Set(ast::Set::SetTimeZone { value, .. })) => {
                Zone::parse_setting(value.to_string().trim_matches('\''))?
                    .store(self.state.config_mut().options_mut())?;
            }
            _ => return Err(SqlError::unsupported("this statement")),
        }
        Ok(Answer::default())
    }

    pub(crate) fn plan(&self, sql: &str, parameters: &[Option<SqlType>]) -> Result<Planned> {
        let Some(ast::Statement::Query(query)) = dialect::parse(sql)?.pop() else {
            return Err(SqlError::syntax("not a query"));
        };
        dialect::plan_query(&self.state, self, &query, parameters).map_err(|error| error.locate(sql))
    }

    pub(crate) async fn answer(&self, planned: Planned, values: Vec<ScalarValue>) -> Result<Answer> {
        let (zone, mut rows) = (Zone::of(self.state.config_options())?, Vec::new());
        for batch in self.execute(&planned, values).await? {
            let mut writers = Vec::new();
            for (values, column) in batch.columns().iter().zip(&planned.columns) {
                assert!(
                    values.data_type().equals_datatype(&column.ty.arrow()),
                    "{} is not {}",
                    values.data_type(),
                    column.ty
                );
                writers.push(TextWriter::new(values, &column.ty, &zone)?);
            }
            rows.extend((0..batch.num_rows()).map(|row| writers.iter().map(|writer| writer.text(row)).collect()));
        }
        Ok(Answer { columns: planned.columns, rows })
    }

    async fn execute(&self, planned: &Planned, values: Vec<ScalarValue>) -> Result<Vec<RecordBatch>> {
        let mut state = self.state.clone();
        state.mark_start_execution();
        let plan =
            if values.is_empty() { planned.plan.clone() } else { planned.plan.clone().with_param_values(values)? };
        let plan = dialect::guard_errors(state.optimize(&plan)?)?;
        let physical = state.query_planner().create_physical_plan(&plan, &state).await?;
        Ok(collect(physical, state.task_ctx()).await?)
    }

    fn create(&mut self, create: &ast::CreateTable) -> Result<()> {
        let (mut fields, mut key) = (Vec::new(), Vec::new());
        for column in &create.columns {
            if column.to_string().contains("PRIMARY KEY") {
                key.push(fields.len());
            }
            fields.push(SqlType::from_ast(&column.data_type)?.field(Name::from(&column.name).text, true));
        }
        self.tables.insert(
            table_name(&create.name),
            Table { schema: Arc::new(Schema::new(fields)), key, batches: Vec::new() },
        );
        Ok(())
    }

    async fn insert(&mut self, insert: &ast::Insert) -> Result<()> {
        let (ast::TableObject::TableName(name), Some(query)) = (&insert.table, &insert.source) else {
            return Err(SqlError::unsupported("this INSERT"));
        };
        let schema = Arc::clone(&self.tables[&table_name(name)].schema);
        let targets = schema
            .fields()
            .iter()
            .map(|field| Ok(Some(OutputColumn { name: field.name().clone(), ty: SqlType::from_field(field)? })));
        let planned = dialect::plan_assignment(&self.state, self, query, &[], &targets.collect::<Result<Vec<_>>>()?)?;
        for batch in self.execute(&planned, Vec::new()).await? {
            let batch = RecordBatch::try_new(Arc::clone(&schema), batch.columns().to_vec())?;
            self.tables.entry(table_name(name)).and_modify(|table| table.batches.push(batch));
        }
        Ok(())
    }
}
