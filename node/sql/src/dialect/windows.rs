//! Binds window functions and their frames.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions_window::{cume_dist, lead_lag, nth_value, ntile, rank, row_number};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition, cast, lit,
    when,
};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyContext};
use datafusion::sql::sqlparser::ast::{self, FunctionArguments, NamedWindowExpr, WindowSpec, WindowType};

use super::binder::{Binder, Clause, Deferred, Typed};
use super::calls::{no_function, types_of};
use super::coerce::{common_type, integer};
use super::comparisons::{check_comparable, sort_by};
use super::{Name, plan};
use crate::error::{Result, SqlError, state};
use crate::types::interval::Interval;
use crate::types::{Coercion, SqlType};

/// A bound `OVER (…)`.
#[derive(Clone)]
pub(super) struct Window {
    partition: Vec<Expr>,
    order: Vec<SortExpr>,
    frame: WindowFrame,
}

impl Window {
    /// Whether rows leave the frame as it moves.
    pub(super) fn slides(&self) -> bool {
        !self.frame.is_ever_expanding()
    }
}

pub(super) fn is_window_function(name: &str) -> bool {
    matches!(name, "row_number" | "rank" | "dense_rank" | "percent_rank" | "cume_dist" | "ntile" | "lag" | "lead")
        || matches!(name, "first_value" | "last_value" | "nth_value")
}

fn windowing_error(message: impl std::fmt::Display) -> SqlError {
    SqlError::new(state::WINDOWING_ERROR, message)
}

/// The specification that a name stands for. It can refer only to those before it.
fn named(definitions: &[ast::NamedWindowDefinition], name: &ast::Ident) -> Result<WindowSpec> {
    let name = Name::from(name);
    let Some(position) = definitions.iter().position(|definition| Name::from(&definition.0).text == name.text) else {
        return Err(
            SqlError::new(state::UNDEFINED_OBJECT, format!("window \"{}\" does not exist", name.text)).at(name.span)
        );
    };
    match &definitions[position].1 {
        NamedWindowExpr::NamedWindow(other) => named(&definitions[..position], other),
        NamedWindowExpr::WindowSpec(spec) => inherit(&definitions[..position], spec),
    }
}

fn inherit(definitions: &[ast::NamedWindowDefinition], spec: &WindowSpec) -> Result<WindowSpec> {
    let Some(name) = &spec.window_name else { return Ok(spec.clone()) };
    let base = named(definitions, name)?;
    if !spec.partition_by.is_empty()
        || base.window_frame.is_some()
        || !(spec.order_by.is_empty() || base.order_by.is_empty())
    {
        return Err(windowing_error(format!("cannot override a clause of window \"{}\"", name.value)).at(name.span));
    }
    let order_by = if spec.order_by.is_empty() { base.order_by.clone() } else { spec.order_by.clone() };
    Ok(WindowSpec { order_by, window_frame: spec.window_frame.clone(), ..base })
}

/// Where a bound lies, from the start of the partition to its end.
fn bound_rank(bound: &ast::WindowFrameBound) -> u8 {
    match bound {
        ast::WindowFrameBound::Preceding(offset) => u8::from(offset.is_some()),
        ast::WindowFrameBound::CurrentRow => 2,
        ast::WindowFrameBound::Following(offset) => 3 + u8::from(offset.is_none()),
    }
}

impl Binder<'_> {
    pub(super) fn window(&mut self, over: &WindowType) -> Result<Window> {
        if self.level.clause != Clause::Select {
            let code =
                if self.level.clause.name() == "aggregates" { state::GROUPING_ERROR } else { state::WINDOWING_ERROR };
            return Err(SqlError::new(
                code,
                format!("window functions are not allowed in {}", self.level.clause.name()),
            ));
        }
        let spec = match over {
            WindowType::NamedWindow(name) => named(&self.level.named_windows, name)?,
            WindowType::WindowSpec(spec) => inherit(&self.level.named_windows, spec)?,
        };
        self.in_clause(Clause::Window, |binder| {
            let mut partition = Vec::new();
            for key in &spec.partition_by {
                let value = binder.expr(key).and_then(|value| binder.settle(value))?;
                check_comparable(&value.ty)?;
                partition.push(value.expr);
            }
            let keys = spec.order_by.iter().map(|key| binder.expr(&key.expr).and_then(|value| binder.settle(value)));
            let mut keys = keys.collect::<Result<Vec<_>>>()?;
            let frame = match &spec.window_frame {
                Some(frame) => binder.frame(frame, &mut keys)?,
                None => WindowFrame::new((!keys.is_empty()).then_some(false)),
            };
            let count = keys.len();
            let order = keys.into_iter().zip(&spec.order_by).enumerate();
            let mut order =
                order.map(|(n, (value, key))| sort_by(value, &key.options, n + 1 == count)).collect::<Result<_>>()?;
            frame.regularize_order_bys(&mut order)?;
            Ok(Window { partition, order, frame })
        })
    }

    fn frame(&mut self, frame: &ast::WindowFrame, keys: &mut [Typed]) -> Result<WindowFrame> {
        let bounds = [&frame.start_bound, frame.end_bound.as_ref().unwrap_or(&ast::WindowFrameBound::CurrentRow)];
        let [start, end] = bounds.map(bound_rank);
        if start > end || start == 4 || end == 0 {
            return Err(windowing_error(format!("a frame cannot start at {} and end at {}", bounds[0], bounds[1])));
        }
        let mut offsets = Vec::new();
        for bound in bounds {
            if let ast::WindowFrameBound::Preceding(Some(offset)) | ast::WindowFrameBound::Following(Some(offset)) =
                bound
            {
                offsets.push(self.expr(offset)?);
            }
        }
        let (units, ty) = match frame.units {
            ast::WindowFrameUnits::Rows => (WindowFrameUnits::Rows, SqlType::BigInt),
            ast::WindowFrameUnits::Groups if keys.is_empty() => {
                return Err(windowing_error("GROUPS mode requires an ORDER BY clause"));
            }
            ast::WindowFrameUnits::Groups => (WindowFrameUnits::Groups, SqlType::BigInt),
            ast::WindowFrameUnits::Range if offsets.is_empty() => (WindowFrameUnits::Range, SqlType::BigInt),
            ast::WindowFrameUnits::Range => (WindowFrameUnits::Range, self.range_type(keys, &offsets)?),
        };
        let offsets = offsets.into_iter().map(|offset| self.offset(offset, &ty)).collect::<Result<Vec<_>>>()?;
        // DataFusion wants even an unbounded end to have the type of the offsets.
        let data_type =
            if units == WindowFrameUnits::Range && !offsets.is_empty() { ty.arrow() } else { DataType::UInt64 };
        let unbounded = ScalarValue::try_from(&data_type)?;
        let mut offsets =
            offsets.iter().map(|offset| offset.cast_to(&data_type)).collect::<Result<Vec<_>, _>>()?.into_iter();
        let [start, end] = bounds.map(|bound| {
            let mut distance =
                |offset: &Option<_>| offset.as_ref().and_then(|_| offsets.next()).unwrap_or_else(|| unbounded.clone());
            match bound {
                ast::WindowFrameBound::Preceding(offset) => WindowFrameBound::Preceding(distance(offset)),
                ast::WindowFrameBound::CurrentRow => WindowFrameBound::CurrentRow,
                ast::WindowFrameBound::Following(offset) => WindowFrameBound::Following(distance(offset)),
            }
        });
        Ok(WindowFrame::new_bounds(units, start, end))
    }

    /// The type of the offsets of a RANGE frame. The key is widened so that it can be added to them.
    fn range_type(&mut self, keys: &mut [Typed], offsets: &[Typed]) -> Result<SqlType> {
        let [key] = keys else {
            return Err(windowing_error("RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"));
        };
        let shared = offsets.iter().try_fold(key.ty.clone(), |ty, offset| common_type(&ty, &offset.ty));
        let (key_type, offset_type) = match (&key.ty, shared) {
            (SqlType::Date, _) => (SqlType::Timestamp, SqlType::Interval),
            (SqlType::Timestamp | SqlType::TimestampTz, _) => (key.ty.clone(), SqlType::Interval),
            (_, Some(ty)) if ty.is_integer() => (SqlType::BigInt, SqlType::BigInt),
            (_, Some(ty)) if ty.is_number() => (ty.clone(), ty),
            (ty, _) => {
                return Err(SqlError::unsupported(format!("RANGE with this offset for the type {}", ty.base_name())));
            }
        };
        *key = self.coerce(key.clone(), &key_type, Coercion::Implicit)?;
        Ok(offset_type)
    }

    fn offset(&mut self, offset: Typed, ty: &SqlType) -> Result<ScalarValue> {
        let offset = self.coerce(offset, ty, Coercion::Assignment).map_err(|error| match error.code {
            state::CANNOT_COERCE => SqlError::unsupported(format!("a frame offset that is not of type {ty}")),
            _ => error,
        })?;
        let Expr::Literal(value, _) = ExprSimplifier::new(SimplifyContext::default()).simplify(offset.expr)? else {
            return Err(SqlError::unsupported("a frame offset that is not a constant"));
        };
        let negative = match &value {
            _ if value.is_null() => {
                return Err(SqlError::new(state::NULL_VALUE_NOT_ALLOWED, "frame offset must not be null"));
            }
            ScalarValue::IntervalMonthDayNano(Some(span)) => Interval::from(*span).length() < 0,
            number => *number < ScalarValue::new_zero(&number.data_type())?,
        };
        if negative {
            return Err(SqlError::new(state::INVALID_PRECEDING_OR_FOLLOWING_SIZE, "frame offset must not be negative"));
        }
        Ok(value)
    }

    pub(super) fn defer_window(
        &mut self,
        function: WindowFunctionDefinition,
        args: Vec<Expr>,
        filter: Option<Box<Expr>>,
        window: &Window,
    ) -> Expr {
        let label = function.name().to_owned();
        let mut call = WindowFunction::new(function, args);
        (call.params.partition_by, call.params.order_by) = (window.partition.clone(), window.order.clone());
        (call.params.window_frame, call.params.filter) = (window.frame.clone(), filter);
        self.defer(|level| &mut level.windows, &label, call.into())
    }

    pub(super) fn window_function(&mut self, name: &str, function: &ast::Function) -> Result<Typed> {
        if !function.within_group.is_empty() {
            return Err(SqlError::unsupported(format!("{name} with WITHIN GROUP")));
        }
        let (Some(over), FunctionArguments::List(list)) = (&function.over, &function.args) else {
            return Err(SqlError::new(
                state::WRONG_OBJECT_TYPE,
                format!("window function {name} requires an OVER clause"),
            ));
        };
        if function.filter.is_some() || list.duplicate_treatment.is_some() || !list.clauses.is_empty() {
            return Err(SqlError::unsupported(format!("FILTER, DISTINCT or ORDER BY in a call of {name}")));
        }
        let mut window = self.window(over)?;
        if window.order.is_empty() && matches!(name, "row_number" | "lag" | "lead") && self.level.aggregates.is_empty()
        {
            window.order = self.level.order.clone();
        }
        // Only the three functions that pick a value look at the frame, and a frame of rows needs no search for peers.
        if !name.ends_with("_value") {
            window.frame = WindowFrame::new((!window.order.is_empty()).then_some(true));
        }
        let mut args = self.in_clause(Clause::Window, |binder| binder.arguments(name, &list.args))?;
        let (function, args, ty) = match (name, args.len()) {
            ("row_number", 0) => (row_number::row_number_udwf(), vec![], SqlType::BigInt),
            ("rank", 0) => (rank::rank_udwf(), vec![], SqlType::BigInt),
            ("dense_rank", 0) => (rank::dense_rank_udwf(), vec![], SqlType::BigInt),
            ("percent_rank", 0) => (rank::percent_rank_udwf(), vec![], SqlType::Double),
            ("cume_dist", 0) => (cume_dist::cume_dist_udwf(), vec![], SqlType::Double),
            ("ntile", 1) => {
                let count = self.position(args.remove(0), name, Some(state::INVALID_ARGUMENT_FOR_NTILE))?;
                (ntile::ntile_udwf(), vec![count], SqlType::Integer)
            }
            ("lag" | "lead", 1..=3) => return self.shifted(name, args, &window),
            ("first_value" | "last_value", 1) | ("nth_value", 2) => {
                let Typed { expr, ty } = self.settle(args.remove(0))?;
                let n = args
                    .pop()
                    .map(|n| self.position(n, name, Some(state::INVALID_ARGUMENT_FOR_NTH_VALUE)))
                    .transpose()?;
                let function = match name {
                    "first_value" => nth_value::first_value_udwf(),
                    "last_value" => nth_value::last_value_udwf(),
                    _ => nth_value::nth_value_udwf(),
                };
                (function, [expr].into_iter().chain(n).collect(), ty.without_modifier())
            }
            _ => return Err(no_function(name, &types_of(&args))),
        };
        let value = self.defer_window(function.into(), args, None, &window);
        // DataFusion counts in unsigned integers.
        let counts = matches!(name, "row_number" | "rank" | "dense_rank" | "ntile");
        Ok(Typed::new(if counts { cast(value, ty.arrow()) } else { value }, ty))
    }

    /// An integer argument, which must be the same for all rows. With `error`, it must be positive.
    fn position(&mut self, value: Typed, function: &str, error: Option<&'static str>) -> Result<Expr> {
        if !value.ty.is_integer() && value.ty != SqlType::Unknown {
            return Err(no_function(function, &[value.ty]));
        }
        let value = self.like(value, &SqlType::Integer)?;
        if value.expr.any_column_refs() || value.expr.contains_outer() {
            return Err(SqlError::unsupported(format!("a count for {function} that is not a constant")));
        }
        match error.filter(|_| integer(&value).is_some_and(|n| n <= 0)) {
            Some(code) => Err(SqlError::new(code, format!("argument of {function} must be greater than zero"))),
            None => self.implicit(value, &SqlType::BigInt),
        }
    }

    /// `lag` and `lead`.
    fn shifted(&mut self, name: &str, mut args: Vec<Typed>, window: &Window) -> Result<Typed> {
        let offset = if args.len() > 1 { self.position(args.remove(1), name, None)? } else { lit(1i64) };
        let (mut values, ty) = self.unify(args, name)?;
        let function = if name == "lag" { lead_lag::lag_udwf() } else { lead_lag::lead_udwf() };
        let mut shift = |args| self.defer_window(function.clone().into(), args, None, window);
        let value = values.remove(0);
        let expr = match values.pop() {
            None => shift(vec![value, offset]),
            Some(default @ Expr::Literal(..)) => shift(vec![value, offset, default]),
            // DataFusion's default must be a constant, so another call tells where there is no row.
            Some(default) => {
                let is_missing = shift(vec![value.clone().is_null(), offset.clone()]).is_null();
                when(is_missing, default).otherwise(shift(vec![value, offset]))?
            }
        };
        Ok(Typed::new(expr, ty.without_modifier()))
    }

    /// Adds the columns of window functions. Calls with the same partitions and order share a node.
    pub(super) fn compute_windows(&mut self, mut input: LogicalPlan, calls: Deferred) -> Result<LogicalPlan> {
        let mut nodes: Vec<(_, Vec<Expr>)> = Vec::new();
        for (column, call) in calls {
            let call = self.lower(&mut input, call)?;
            let Expr::WindowFunction(function) = &call else { continue };
            let sorting = (function.params.partition_by.clone(), function.params.order_by.clone());
            match nodes.iter_mut().find(|(other, _)| *other == sorting) {
                Some((_, calls)) => calls.push(plan::named(call, &column)),
                None => nodes.push((sorting, vec![plan::named(call, &column)])),
            }
        }
        // A longer order goes first, since it may serve a shorter one too.
        nodes.sort_by_key(|((partition, order), _)| std::cmp::Reverse(partition.len() + order.len()));
        nodes.into_iter().try_fold(input, |input, (_, calls)| plan::window(input, calls))
    }
}
