//! The columns that a query can name, and how a name finds its column.

use datafusion::common::Column;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;

use super::binder::{Binder, Clause, Level, Output, Typed};
use super::{Name, plan};
use crate::error::{Result, SqlError, state};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Visibility {
    Everywhere,
    /// Only by its name, not by `*`.
    Hidden,
    /// Only with its table's name, since USING has merged it with another.
    Qualified,
}

#[derive(Clone)]
pub(super) struct ScopeColumn {
    pub(super) table: Option<String>,
    pub(super) name: String,
    pub(super) value: Typed,
    pub(super) visibility: Visibility,
}

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) columns: Vec<ScopeColumn>,
    pub(super) tables: Vec<String>,
    /// The primary key of each table that has one.
    pub(super) keys: Vec<Vec<Column>>,
    /// The columns of functions that give only one. Such a function's name stands for its value, not for a row.
    pub(super) scalars: Vec<Expr>,
}

impl Scope {
    pub(super) fn of_outputs(table: Option<&str>, outputs: &[Output]) -> Self {
        let table = table.map(str::to_owned);
        let column = |output: &Output| ScopeColumn {
            table: table.clone(),
            name: output.name.clone(),
            value: output.value(),
            visibility: Visibility::Everywhere,
        };
        Self {
            columns: outputs.iter().map(column).collect(),
            tables: table.iter().cloned().collect(),
            ..Self::default()
        }
    }

    /// Applies `AS name (columns)`.
    pub(super) fn alias(mut self, alias: Option<&ast::TableAlias>) -> Result<Self> {
        let Some(alias) = alias else { return Ok(self) };
        let table = Name::from(&alias.name).text;
        self.columns.retain(|column| column.visibility != Visibility::Qualified);
        let shown = self.columns.iter_mut().filter(|column| column.visibility == Visibility::Everywhere);
        rename(shown.map(|column| &mut column.name).collect(), alias)?;
        for column in &mut self.columns {
            column.table = Some(table.clone());
        }
        Ok(Self { tables: vec![table], ..self })
    }

    pub(super) fn append(&mut self, other: Self) -> Result<()> {
        if let Some(table) = other.tables.iter().find(|table| self.tables.contains(table)) {
            return Err(SqlError::new(
                state::DUPLICATE_ALIAS,
                format!("table name \"{table}\" specified more than once"),
            ));
        }
        self.columns.extend(other.columns);
        self.tables.extend(other.tables);
        self.keys.extend(other.keys);
        self.scalars.extend(other.scalars);
        Ok(())
    }

    /// The position of the only column of this name, in `table` or else in any.
    pub(super) fn find(&self, table: Option<&str>, name: &Name, exactly: bool) -> Result<Option<usize>> {
        let mut found = self.columns.iter().enumerate().filter(|(_, column)| {
            let in_reach =
                table.map_or(column.visibility != Visibility::Qualified, |_| column.table.as_deref() == table);
            in_reach && name.matches(&column.name, exactly)
        });
        match (found.next(), found.next()) {
            (Some(_), Some(_)) => {
                let message = format!("column reference \"{}\" is ambiguous", name.text);
                Err(SqlError::new(state::AMBIGUOUS_COLUMN, message).at(name.span))
            }
            (only, _) => Ok(only.map(|(position, _)| position)),
        }
    }

    pub(super) fn find_unqualified(&self, name: &Name) -> Result<Option<usize>> {
        self.find(None, name, true)?.map_or_else(|| self.find(None, name, false), |found| Ok(Some(found)))
    }
}

/// Gives the first of `names` the column names of an alias.
pub(super) fn rename(names: Vec<&mut String>, alias: &ast::TableAlias) -> Result<()> {
    if alias.columns.len() > names.len() {
        let (table, available, specified) = (&alias.name.value, names.len(), alias.columns.len());
        let message = format!("table \"{table}\" has {available} columns available but {specified} columns specified");
        return Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, message).at(alias.name.span));
    }
    for (name, given) in names.into_iter().zip(&alias.columns) {
        if given.data_type.is_some() {
            return Err(SqlError::unsupported("a column definition list").at(given.name.span));
        }
        *name = Name::from(&given.name).text;
    }
    Ok(())
}

/// A column, by how many levels out its query is and by its position in that scope.
type Place = (usize, usize);

impl Binder<'_> {
    /// The levels from the innermost out.
    fn levels(&self) -> impl Iterator<Item = &Level> {
        [&self.level].into_iter().chain(self.outer_levels.iter().rev())
    }

    fn find_table(&self, table: &Name) -> Option<(usize, &Scope, &str)> {
        self.levels().enumerate().find_map(|(depth, Level { scope, .. })| {
            table.find(&scope.tables).map(|position| (depth, scope, scope.tables[position].as_str()))
        })
    }

    fn missing_table(&self, table: &Name) -> SqlError {
        SqlError::new(state::UNDEFINED_TABLE, format!("missing FROM-clause entry for table \"{}\"", table.text))
            .at(table.span)
            .suggest(&table.text, self.levels().flat_map(|level| &level.scope.tables))
    }

    fn find_column(&self, table: Option<&Name>, name: &Name) -> Result<Option<Place>> {
        for exactly in [true, false] {
            if let Some(table) = table {
                let (depth, scope, table) = self.find_table(table).ok_or_else(|| self.missing_table(table))?;
                if let Some(position) = scope.find(Some(table), name, exactly)? {
                    return Ok(Some((depth, position)));
                }
                continue;
            }
            for (depth, level) in self.levels().enumerate() {
                if let Some(position) = level.scope.find(None, name, exactly)? {
                    return Ok(Some((depth, position)));
                }
            }
        }
        Ok(None)
    }

    /// The name and the value of a column.
    fn reference(&mut self, (depth, position): Place, name: &Name) -> Result<(String, Typed)> {
        let outer = self.outer_levels.len().wrapping_sub(depth);
        let level = self.outer_levels.get_mut(outer).unwrap_or(&mut self.level);
        if matches!(level.clause, Clause::Select | Clause::Window | Clause::Having) {
            level.references.push((position, name.span));
        }
        let ScopeColumn { name, mut value, .. } = level.scope.columns[position].clone();
        if depth > 0 {
            value.expr = plan::as_outer(value.expr, &level.schema)?;
            self.correlated = true;
        }
        Ok((name, value))
    }

    /// Binds `column`, `table.column` or `schema.table.column`, or a table's name, which stands for its row.
    pub(super) fn column(&mut self, parts: &[&ast::Ident]) -> Result<(String, Typed)> {
        let (table, name) = match parts {
            [name] => (None, Name::from(*name)),
            [.., table, name] if parts.len() <= 4 => (Some(Name::from(*table)), Name::from(*name)),
            _ => return Err(SqlError::syntax("improper qualified name (too many dotted names)")),
        };
        if let Some(place) = self.find_column(table.as_ref(), &name)? {
            return self.reference(place, &name);
        }
        if let (None, Some((_, scope, table))) = (&table, self.find_table(&name)) {
            let is_scalar = |column: &ScopeColumn| {
                column.table.as_deref() == Some(table) && scope.scalars.contains(&column.value.expr)
            };
            let is_scalar = scope.columns.iter().any(is_scalar);
            let mut fields = self.star(Some(&name), &name)?;
            return Ok((name.text, if is_scalar { fields.remove(0).1 } else { self.record(fields)? }));
        }
        let (written, span) = match &table {
            Some(table) => (format!("{}.{}", table.text, name.text), table.span),
            None => (format!("\"{}\"", name.text), name.span),
        };
        let known = self.levels().flat_map(|level| &level.scope.columns).filter(|column| {
            table.as_ref().is_none_or(|table| column.table.as_ref().is_some_and(|own| table.matches(own, false)))
        });
        Err(SqlError::new(state::UNDEFINED_COLUMN, format!("column {written} does not exist"))
            .at(span)
            .suggest(&name.text, known.map(|column| &column.name)))
    }

    /// The columns of `*` or of `table.*`, which was written at `at`.
    pub(super) fn star(&mut self, table: Option<&Name>, at: &Name) -> Result<Vec<(String, Typed)>> {
        let (depth, scope, table) = match table {
            Some(name) => {
                let (depth, scope, table) = self.find_table(name).ok_or_else(|| self.missing_table(name))?;
                (depth, scope, Some(table))
            }
            None => (0, &self.level.scope, None),
        };
        let shown = |column: &ScopeColumn| match table {
            Some(_) => column.table.as_deref() == table && column.visibility != Visibility::Hidden,
            None => column.visibility == Visibility::Everywhere,
        };
        let positions: Vec<usize> =
            (0..scope.columns.len()).filter(|position| shown(&scope.columns[*position])).collect();
        positions.into_iter().map(|position| self.reference((depth, position), at)).collect()
    }
}
