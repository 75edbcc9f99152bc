//! Binds functions in FROM.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::datasource::provider_as_source;
use datafusion::functions_table::generate_series::{GenSeriesArgs, GenerateSeriesTable};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast;

use super::binder::{Binder, Clause, Level, Output, Typed};
use super::coerce::{common_type, integer};
use super::from::{Preceding, Source};
use super::scope::Scope;
use super::{Name, expr, plan};
use crate::error::{Result, SqlError};
use crate::functions;
use crate::types::SqlType;

/// A longer series of constant integers is streamed. A shorter one is made as an array, which keeps its order.
const STREAMED_SERIES: i128 = 1 << 20;

impl Binder<'_> {
    /// The rows of a function. It is always LATERAL.
    pub(super) fn function_source(
        &mut self,
        name: &str,
        arguments: impl FnOnce(&mut Self) -> Result<Vec<Typed>>,
        alias: Option<&ast::TableAlias>,
        with_ordinality: bool,
        preceding: &Preceding<'_>,
    ) -> Result<Source> {
        let label = alias.map_or_else(|| name.to_owned(), |alias| Name::from(&alias.name).text);
        let bind = |binder: &mut Self| {
            let args = arguments(binder)?;
            if !binder.level.sets.is_empty() {
                return Err(SqlError::unsupported("a set-returning function in the arguments of a function in FROM"));
            }
            match binder.long_series(name, &args, &label)?.filter(|_| !with_ordinality) {
                Some((input, value)) => Ok((input, vec![(label.clone(), value)])),
                None => Ok((plan::one_row(), binder.function_columns(name, args, &label, with_ordinality)?)),
            }
        };
        let ((input, columns), level) =
            self.beside(preceding, |binder| binder.within(Level::empty(Clause::From), bind))?;
        let input = self.expand_sets(input, level.sets)?;
        let (mut exprs, mut outputs) = (Vec::new(), Vec::new());
        for (name, Typed { expr, ty }) in columns {
            let column = self.fresh(&name);
            exprs.push(plan::named(expr, &column));
            outputs.push(Output { name, ty, column, untyped: None });
        }
        let mut scope = Scope::of_outputs(Some(name), &outputs);
        if let [only] = &outputs[..] {
            scope.scalars.push(only.value().expr);
        }
        Ok(Source { plan: self.project(input, exprs)?, scope, order: Vec::new() })
    }

    fn function_columns(
        &mut self,
        name: &str,
        mut args: Vec<Typed>,
        label: &str,
        with_ordinality: bool,
    ) -> Result<Vec<(String, Typed)>> {
        let mut columns = match name {
            "unnest" if args.len() > 1 => args
                .into_iter()
                .map(|array| Ok((name.to_owned(), self.call(name, vec![array])?)))
                .collect::<Result<_>>()?,
            "json_each" | "jsonb_each" | "json_each_text" | "jsonb_each_text" if args.len() == 1 => {
                self.json_members(name, args.remove(0))?
            }
            _ => match self.call(name, args)? {
                ref record @ Typed { ty: SqlType::Record(ref fields), .. } => {
                    let field =
                        |name: &String| expr::field(record.clone(), &Name::from(&ast::Ident::with_quote('"', name)));
                    fields.iter().map(|(name, _)| Ok((name.clone(), field(name)?))).collect::<Result<_>>()?
                }
                value if name.contains("_array_elements") => vec![("value".to_owned(), value)],
                value if name == "pg_get_keywords" => vec![("word".to_owned(), value)],
                value => vec![(label.to_owned(), value)],
            },
        };
        if with_ordinality {
            let arrays: Vec<_> = self.level.sets.iter().map(|(_, array)| array.clone()).collect();
            let number = match arrays.is_empty() {
                true => self.cast_value(Typed::unknown("1"), &SqlType::BigInt)?,
                false => self.set_of(
                    "ordinality",
                    Typed::new(functions::call("ordinals", arrays)?, SqlType::array(SqlType::BigInt)),
                )?,
            };
            columns.push(("ordinality".to_owned(), number));
        }
        Ok(columns)
    }

    fn long_series(&mut self, name: &str, args: &[Typed], label: &str) -> Result<Option<(LogicalPlan, Typed)>> {
        let numbers: Option<Vec<i64>> = args.iter().map(integer).collect();
        let (start, end, step) = match numbers.as_deref().filter(|_| name == "generate_series") {
            Some(&[start, end]) => (start, end, 1),
            Some(&[start, end, step]) if step != 0 => (start, end, step),
            _ => return Ok(None),
        };
        if (i128::from(end) - i128::from(start)) / i128::from(step) < STREAMED_SERIES {
            return Ok(None);
        }
        let schema = Arc::new(Schema::new(vec![SqlType::BigInt.field("value", false)]));
        let series = GenSeriesArgs::Int64Args { start, end, step, include_end: true, name: "generate_series" };
        let source = provider_as_source(Arc::new(GenerateSeriesTable::new(schema, series)));
        let Source { plan, mut scope, .. } = self.scan(name.to_owned(), label, source)?;
        let ty = args.iter().try_fold(SqlType::Integer, |ty, arg| common_type(&ty, &arg.ty)).unwrap_or(SqlType::BigInt);
        Ok(Some((plan, self.cast_value(scope.columns.remove(0).value, &ty)?)))
    }
}
