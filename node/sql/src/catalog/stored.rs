//! A table or a collection as DataFusion's planner sees it.

use std::sync::Arc;

use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::{Constraint, Constraints};
use datafusion::logical_expr::{self as logical, TableProviderFilterPushDown, TableScan, TableSource};
use volans_shared::Kind;
use volans_shared::plan::write::Access;
use volans_shared::plan::{Expr, Link, Scalar, Scan, Shards};
use volans_shared::schema::{ID_FIELD, ScalarType, Shape};
use volans_shared::table::{ColumnDefinition, SHARD_FIELD, TableDefinition};

use super::{column_shape, type_of};
use crate::types::SqlType;

pub(super) const DOCUMENT_ID: &str = "_id";
pub(super) const DOCUMENT: &str = "doc";

pub(crate) struct StoredTable {
    pub(crate) scan: Scan,
    pub(crate) columns: Vec<SourceColumn>,
    schema: SchemaRef,
    constraints: Option<Constraints>,
}

/// A column of a stage: how the engine computes it, and how its values become Arrow's.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SourceColumn {
    pub(crate) field: FieldRef,
    pub(crate) scalar: Scalar,
    pub(crate) shape: Shape,
}

impl StoredTable {
    pub(crate) fn of_table(table: &TableDefinition) -> Self {
        let mut columns: Vec<_> = table.columns.iter().filter_map(SourceColumn::of_definition).collect();
        let position = |name: &String| columns.iter().position(|column| column.field.name() == name);
        let key = table.primary_key.iter().filter_map(position).collect();
        columns.push(SourceColumn::required(ID_FIELD, &SqlType::Text, ScalarType::Text, Expr::Id));
        columns.push(SourceColumn::required(SHARD_FIELD, &SqlType::Text, ScalarType::Text, Expr::Shard));
        Self::new(Scan::Table { name: table.name.clone(), shards: Shards::All }, columns, key)
    }

    pub(crate) fn of_collection(name: &str) -> Self {
        let columns = vec![
            SourceColumn::required(DOCUMENT_ID, &SqlType::BigInt, ScalarType::Long, Expr::Id),
            SourceColumn::required(DOCUMENT, &SqlType::Json, ScalarType::Json, Expr::Json),
        ];
        Self::new(Scan::Collection { name: name.to_owned(), access: Access::default() }, columns, vec![0])
    }

    fn new(scan: Scan, columns: Vec<SourceColumn>, key: Vec<usize>) -> Self {
        let schema = Arc::new(Schema::new(columns.iter().map(|column| column.field.clone()).collect::<Vec<_>>()));
        let constraints = (!key.is_empty()).then(|| Constraints::new_unverified(vec![Constraint::PrimaryKey(key)]));
        Self { scan, columns, schema, constraints }
    }

    /// `None` if the scan reads something else, such as a system table.
    pub(crate) fn of_scan(scan: &TableScan) -> Option<&Self> {
        (scan.source.as_ref() as &dyn std::any::Any).downcast_ref()
    }
}

impl TableSource for StoredTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn constraints(&self) -> Option<&Constraints> {
        self.constraints.as_ref()
    }

    /// A scan takes every filter that reads only its own row. The few that the engine cannot run are put back above
    /// the scan when it becomes a stage.
    fn supports_filters_pushdown(
        &self,
        filters: &[&logical::Expr],
    ) -> datafusion::common::Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&logical::Expr| match is_row_local(filter) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }
}

impl SourceColumn {
    fn required(name: &str, ty: &SqlType, stored: ScalarType, expr: Expr) -> Self {
        let shape = Shape::Scalar { ty: stored, many: false };
        Self { field: Arc::new(ty.field(name, false)), scalar: Scalar::First(expr), shape }
    }

    fn of_definition(column: &ColumnDefinition) -> Option<Self> {
        let field = Arc::new(type_of(column_shape(column))?.field(&column.name, !column.not_null));
        if let Shape::Link { table, .. } = &column.shape {
            let far_ids = Scalar::All(Expr::Id.behind(Link::new(&column.name, table)));
            return Some(Self { field, scalar: far_ids, shape: Shape::Scalar { ty: ScalarType::Text, many: true } });
        }
        let (ty, many) = column.shape.scalar()?;
        // SQL reads every timestamp in microseconds, also one that a Doradus schema keeps in milliseconds.
        let kind = if ty.kind() == Kind::Timestamp { Kind::Micros } else { ty.kind() };
        let values = Expr::field(&column.name, kind);
        let scalar = if many { Scalar::All(values) } else { Scalar::First(values) };
        Some(Self { field, scalar, shape: column_shape(column).clone() })
    }
}

/// Whether the expression gives the same value each time from the columns of one row.
pub(crate) fn is_row_local(expr: &logical::Expr) -> bool {
    use datafusion::common::tree_node::TreeNode;
    use logical::Expr::{Exists, InSubquery, OuterReferenceColumn, Placeholder, ScalarSubquery, SetComparison};
    let reaches_out = expr.exists(|part| {
        Ok(part.is_volatile_node()
            || matches!(
                part,
                Exists(_)
                    | InSubquery(_)
                    | SetComparison(_)
                    | ScalarSubquery(_)
                    | OuterReferenceColumn(..)
                    | Placeholder(_)
            ))
    });
    reaches_out.is_ok_and(|reaches_out| !reaches_out)
}
