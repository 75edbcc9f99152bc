//! A system table as DataFusion sees it. Its rows are made when it is scanned, as text, and then read as values.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, StringArray};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use volans_sql::error::Result;
use volans_sql::types::{Zone, parse_column};

use super::objects::{Column, Namespace, Objects, Relation};
use super::{cluster, information_schema, pg_catalog};

/// The cells that differ from their columns' defaults, by name.
pub(super) type Row = Vec<(&'static str, Option<String>)>;

/// Makes a [`Row`] of `column = value` pairs.
macro_rules! row {
    ($($column:ident = $value:expr),* $(,)?) => {
        vec![$((stringify!($column), $crate::catalog::table::Cell::text(&$value))),*]
    };
}
pub(super) use row;

/// A value that has a text in SQL, or is NULL.
pub(super) trait Cell {
    fn text(&self) -> Option<String>;
}

macro_rules! displayed_cells {
    ($($ty:ty),*) => {$(
        impl Cell for $ty {
            fn text(&self) -> Option<String> {
                Some(self.to_string())
            }
        }
    )*};
}
displayed_cells!(str, String, bool, u8, i16, i32, u32, u64, usize);

impl<T: Cell + ?Sized> Cell for &T {
    fn text(&self) -> Option<String> {
        T::text(self)
    }
}

impl<T: Cell> Cell for Option<T> {
    fn text(&self) -> Option<String> {
        self.as_ref()?.text()
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn text(&self) -> Option<String> {
        let quoted = |text: String| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        let items = self.iter().map(|item| item.text().map_or_else(|| "NULL".to_owned(), quoted));
        Some(format!("{{{}}}", Vec::from_iter(items).join(",")))
    }
}

pub(super) struct SystemTable {
    definition: &'static Relation,
    schema: SchemaRef,
    objects: Objects,
}

impl SystemTable {
    pub(super) fn new(definition: &'static Relation, objects: Objects) -> Self {
        let fields: Vec<_> = definition.columns.iter().map(|column| column.ty.field(&column.name, true)).collect();
        Self { definition, schema: Arc::new(Schema::new(fields)), objects }
    }

    fn batch(&self, projection: &[usize]) -> Result<RecordBatch> {
        let (Relation { name, namespace, columns, .. }, objects) = (self.definition, &self.objects);
        let is_wanted = |name: &str| projection.iter().any(|index| columns[*index].name == name);
        let rows = match namespace {
            Namespace::InformationSchema => information_schema::rows(name, objects),
            _ if name.starts_with("volans_") => cluster::rows(name, objects)?,
            _ => pg_catalog::rows(name, objects, &is_wanted)?,
        };
        debug_assert!(rows.iter().flatten().all(|(name, _)| columns.iter().any(|column| column.name == *name)));
        let column = |Column { name, ty, default, .. }: &Column| {
            let cells =
                rows.iter().map(|row| row.iter().find(|(column, _)| column == name).map_or(default, |(_, text)| text));
            parse_column(&cells.map(Option::as_deref).collect::<StringArray>(), ty, &Zone::UTC)
        };
        let values = projection.iter().map(|index| column(&columns[*index])).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        Ok(RecordBatch::try_new_with_options(Arc::new(self.schema.project(projection)?), values, &options)?)
    }
}

impl fmt::Debug for SystemTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.definition.name)
    }
}

#[async_trait]
impl TableProvider for SystemTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&[usize]>,
        _: &[Expr],
        _: Option<usize>,
    ) -> datafusion::common::Result<Arc<dyn ExecutionPlan>> {
        let all = Vec::from_iter(0..self.definition.columns.len());
        let batch = self.batch(projection.unwrap_or(&all))?;
        let schema = batch.schema();
        Ok(MemorySourceConfig::try_new_exec(&[vec![batch]], schema, None)?)
    }
}
