//! The table that a statement writes, and how Arrow's rows become its columns.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, StringViewArray, new_null_array};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use volans_cluster::Writer;
use volans_columns::{Batch, Column, Domain};
use volans_shared::Collation;
use volans_shared::schema::{ID_FIELD, ScalarType, Shape};
use volans_shared::table::{SHARD_FIELD, TableDefinition};

use super::syntax::{self, column_of, is_default, items, parse_default};
use crate::catalog::{Relation, RelationColumn, column_shape, quoted};
use crate::dialect::{Name, OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::query::{Binder, Query};

pub(crate) struct Target {
    pub(crate) table: Arc<TableDefinition>,
    pub(crate) columns: Vec<RelationColumn>,
    /// Positions in `columns`.
    pub(super) key: Vec<usize>,
    /// Of a whole row. Any value may be null until storage has checked it.
    pub(super) schema: SchemaRef,
    /// What the statement's expressions call the table.
    pub(crate) alias: ast::Ident,
}

/// Fills in the columns that an INSERT or a COPY leaves out.
pub(crate) struct Completer {
    schema: SchemaRef,
    cells: Vec<Cell>,
}

enum Cell {
    Given(usize),
    Default(Box<Query>),
    Null,
}

/// Where rows that were read are stored.
pub(crate) struct Identities {
    shards: StringViewArray,
    ids: StringViewArray,
}

impl Target {
    pub(crate) fn new(binder: &Binder, path: &ast::ObjectName, alias: Option<&ast::Ident>) -> Result<Self> {
        let table = binder.tables().require_table(path)?.clone();
        if table.has_links() {
            let message = format!("table \"{}\" has links, and so is changed only by batches", table.name);
            return Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, message)
                .with_hint("Post a Doradus batch and merge its shard, or use `volans import`."));
        }
        let Relation { columns, key, .. } = Relation::of_table(&table);
        let fields: Vec<_> = columns.iter().map(|column| column.ty.field(&column.name, true)).collect();
        let alias = alias.cloned().unwrap_or_else(|| quoted(&table.name));
        Ok(Self { table, columns, key, schema: Arc::new(Schema::new(fields)), alias })
    }

    pub(crate) fn position(&self, name: &ast::Ident) -> Result<usize> {
        let (name, known) = (Name::from(name), self.columns.iter().map(|column| column.name.as_str()));
        name.find(known.clone()).ok_or_else(|| {
            let message = format!("column \"{}\" of relation \"{}\" does not exist", name.text, self.table.name);
            SqlError::new(state::UNDEFINED_COLUMN, message).at(name.span).suggest(&name.text, known)
        })
    }

    /// The named columns, each of which may be named once.
    pub(crate) fn positions<'a>(&self, names: impl IntoIterator<Item = &'a ast::Ident>) -> Result<Vec<usize>> {
        let mut seen = HashSet::new();
        let position = |name: &ast::Ident| match self.position(name)? {
            at if seen.insert(at) => Ok(at),
            _ => Err(SqlError::new(
                state::DUPLICATE_COLUMN,
                format!("column \"{}\" specified more than once", name.value),
            )
            .at(name.span)),
        };
        names.into_iter().map(position).collect()
    }

    pub(crate) fn output(&self, at: usize) -> OutputColumn {
        OutputColumn { name: self.columns[at].name.clone(), ty: self.columns[at].ty.clone() }
    }

    pub(super) fn value_or_default(&self, at: usize, value: &ast::Expr) -> Result<ast::Expr> {
        if is_default(value) { parse_default(self.columns[at].default.as_deref()) } else { Ok(value.clone()) }
    }

    /// What a query selects to tell where its rows are stored. [`Identities::split_off`] reads it.
    pub(crate) fn identity(&self) -> [ast::Expr; 2] {
        [SHARD_FIELD, ID_FIELD].map(|name| column_of(&self.alias, name))
    }

    /// The values of a whole row after the assignments of a SET, and the types that they are converted to.
    pub(super) fn assigned(&self, assignments: &[ast::Assignment]) -> Result<Vec<(ast::Expr, Option<OutputColumn>)>> {
        let mut pairs = Vec::new();
        for assignment in assignments {
            match (&assignment.target, &assignment.value) {
                (ast::AssignmentTarget::ColumnName(name), value) => pairs.push((name, value)),
                (ast::AssignmentTarget::Tuple(names), ast::Expr::Tuple(values)) if names.len() == values.len() => {
                    pairs.extend(names.iter().zip(values));
                }
                _ => {
                    return Err(SqlError::unsupported("assigning several columns from anything but a list of as many"));
                }
            }
        }
        let names = pairs.iter().map(|(name, _)| column_name(name)).collect::<Result<Vec<_>>>()?;
        let mut row: Vec<_> = self.columns.iter().map(|column| (column_of(&self.alias, &column.name), None)).collect();
        for (at, (_, value)) in self.positions(names)?.into_iter().zip(pairs) {
            row[at] = (self.value_or_default(at, value)?, Some(self.output(at)));
        }
        Ok(row)
    }

    pub(super) fn whole_rows(&self, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
        let count = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns.to_vec(), &count)?)
    }
}

pub(super) fn column_name(path: &ast::ObjectName) -> Result<&ast::Ident> {
    match path.0.as_slice() {
        [name] if let Some(name) = name.as_ident() => Ok(name),
        _ => Err(SqlError::syntax(format!("a column that is written is named without its table, not as {path}"))),
    }
}

impl Completer {
    /// `given` are the table's columns that the rows have, in their order.
    pub(crate) fn new(binder: &Binder, target: &Target, given: &[usize]) -> Result<Self> {
        let cell = |(at, column): (usize, &RelationColumn)| match given.iter().position(|known| *known == at) {
            Some(position) => Ok(Cell::Given(position)),
            None if column.default.is_none() => Ok(Cell::Null),
            None => {
                let query = syntax::select(items([parse_default(column.default.as_deref())?]), Vec::new(), None)?;
                let default = binder.assignment(&query, &[], &[Some(target.output(at))], None);
                Ok(Cell::Default(Box::new(default.map_err(SqlError::without_place)?)))
            }
        };
        let cells = target.columns.iter().enumerate().map(cell).collect::<Result<_>>()?;
        Ok(Self { schema: target.schema.clone(), cells })
    }

    pub(crate) fn complete(&self, given: &RecordBatch) -> Result<RecordBatch> {
        let rows = given.num_rows();
        let columns = self.cells.iter().zip(self.schema.fields()).map(|(cell, field)| match cell {
            Cell::Given(at) => Ok(given.column(*at).clone()),
            Cell::Default(query) => Ok(query.repeat(rows)?.column(0).clone()),
            Cell::Null => Ok(new_null_array(field.data_type(), rows)),
        });
        let count = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_>>()?, &count)?)
    }
}

impl Identities {
    /// Takes [`Target::identity`] from the front of a query's columns.
    pub(crate) fn split_off(batch: &RecordBatch) -> (Self, &[ArrayRef]) {
        let [shards, ids] = [0, 1].map(|at| batch.column(at).as_string_view().clone());
        (Self { shards, ids }, &batch.columns()[2..])
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = (&str, &str)> {
        (0..self.ids.views().len()).map(|row| (self.shards.value(row), self.ids.value(row)))
    }

    pub(super) fn delete_from(&self, writer: &mut Writer) -> Result<()> {
        let mut by_shard: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for (shard, id) in self.rows() {
            by_shard.entry(shard).or_default().push(id.to_owned());
        }
        by_shard.into_iter().try_for_each(|(shard, ids)| Ok(writer.delete(shard, ids)?))
    }
}

/// Whole rows as a batch for storage. Rows of a table with no key keep the shard and the ID that they had.
pub(crate) fn to_columns(
    table: &TableDefinition,
    arrays: &[ArrayRef],
    rows: usize,
    identities: Option<&Identities>,
) -> Result<Batch> {
    const TEXT: Shape = Shape::Scalar { ty: ScalarType::Text, many: false };
    let convert = |name: &str, shape, array: &dyn datafusion::arrow::array::Array| {
        let column = volans_files::arrow::try_column(array, shape).map_err(|misfit| {
            let code = if misfit.is_out_of_range { state::NUMERIC_VALUE_OUT_OF_RANGE } else { state::DATA_EXCEPTION };
            SqlError::new(code, misfit.into_error(name, 0).message)
        })?;
        Ok((name.to_owned(), shape, column))
    };
    let stored = table.columns.iter().filter(|column| column.shape.scalar().is_some());
    let fields = stored.zip(arrays).map(|(column, array)| convert(&column.name, column_shape(column), array));
    let mut fields = fields.collect::<Result<Vec<_>>>()?;
    let mut ids = None;
    if let Some(identities) = identities.filter(|_| table.primary_key.is_empty()) {
        fields.push(convert(SHARD_FIELD, &TEXT, &identities.shards)?);
        let texts: Vec<&str> = identities.rows().map(|(_, id)| id).collect();
        ids = Some(Column::of_values(Domain::encode_texts(&texts, Collation::Bytes)));
    }
    Ok(Batch::of_columns(&table.name, rows, ids, fields))
}
