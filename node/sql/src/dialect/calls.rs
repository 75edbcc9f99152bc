//! Binds calls of functions, and chooses among overloads as PostgreSQL does.

use std::sync::Arc;

use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{Expr, ReturnFieldArgs, cast};
use datafusion::sql::sqlparser::ast::{self, Expr as Sql, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::binder::{Binder, Clause, Typed};
use super::coerce::{common_type, text_type};
use super::{Name, aggregates, special, windows};
use crate::error::{Result, SqlError, state};
use crate::functions::{self, Overload, Parameter};
use crate::types::{Coercion, SqlType, coercion};

/// The functions of the system catalogs that return sets. Each gives its set as an array.
const REGISTERED_SETS: [&str; 2] = ["_pg_expandarray", "pg_get_keywords"];

/// The arguments, if `expr` is a plain call of `name`.
pub(super) fn arguments_of<'e>(expr: &'e Sql, name: &str) -> Option<Vec<&'e Sql>> {
    let Sql::Function(ast::Function { name: called, args: FunctionArguments::List(list), .. }) = expr else {
        return None;
    };
    called.0.last()?.as_ident().filter(|called| called.value.eq_ignore_ascii_case(name))?;
    let plain = |arg: &'e FunctionArg| {
        if let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = arg { Some(expr) } else { None }
    };
    list.args.iter().map(plain).collect()
}

/// The name of a function, which may be given with the schema of the system.
pub(super) fn function_name(name: &ast::ObjectName) -> Result<String> {
    match Name::split(name)? {
        (Some(schema), _) if schema.find(["pg_catalog", "information_schema"]).is_none() => {
            Err(SqlError::new(state::UNDEFINED_FUNCTION, format!("function {name} does not exist")).at(schema.span))
        }
        (_, name) => Ok(name.text),
    }
}

pub(super) fn no_function(name: &str, types: &[SqlType]) -> SqlError {
    let types: Vec<String> = types.iter().map(SqlType::base_name).collect();
    SqlError::new(state::UNDEFINED_FUNCTION, format!("function {name}({}) does not exist", types.join(", ")))
        .with_hint("No function matches the given name and argument types. You might need to add explicit type casts.")
}

pub(super) fn types_of(args: &[Typed]) -> Vec<SqlType> {
    args.iter().map(|arg| arg.ty.clone()).collect()
}

/// How far an argument is from a parameter, or `None` if it cannot be passed. An exact type beats any cast, and a cast
/// to the type that its category prefers beats another.
fn distance(ty: &SqlType, parameter: &Parameter) -> Option<usize> {
    let preferred = |to: &SqlType| matches!(to, SqlType::Double | SqlType::TimestampTz | SqlType::Text);
    match (ty, parameter) {
        (SqlType::Unknown, Parameter::Type(SqlType::Text)) => Some(0),
        (SqlType::Unknown, Parameter::Type(to)) => Some(if preferred(to) { 1 } else { 2 }),
        (SqlType::Unknown, _) => Some(2),
        (_, Parameter::Type(to)) if ty == to => Some(0),
        (_, Parameter::Type(to)) => {
            (coercion(ty, to) == Some(Coercion::Implicit)).then_some(if preferred(to) { 100 } else { 110 })
        }
        (SqlType::Numeric(_), Parameter::Numeric) => Some(0),
        (_, Parameter::Numeric) => ty.is_integer().then_some(111),
        (_, Parameter::AnyArray | Parameter::AsTexts) => ty.element().map(|_| 0),
        _ => Some(0),
    }
}

/// The type of the elements that a call's polymorphic arguments share, or `None` if they share none.
fn element_type(overload: &Overload, args: &[Typed]) -> Option<SqlType> {
    args.iter().enumerate().try_fold(SqlType::Unknown, |so_far, (n, arg)| match overload.parameter(n)? {
        Parameter::AnyArray => common_type(&so_far, arg.ty.element().unwrap_or(&SqlType::Unknown)),
        Parameter::AnyElement => common_type(&so_far, &arg.ty),
        _ => Some(so_far),
    })
}

fn cost(overload: &Overload, args: &[Typed]) -> Option<usize> {
    let mut missing = overload.arguments.iter().skip(args.len());
    let lacks_only_the_rest = overload.variadic && args.len() + 1 == overload.arguments.len();
    if !(lacks_only_the_rest || missing.all(|argument| argument.default.is_some())) {
        return None;
    }
    element_type(overload, args)?;
    args.iter().enumerate().map(|(n, arg)| distance(&arg.ty, overload.parameter(n)?)).sum()
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &ast::Function) -> Result<Typed> {
        let name = function_name(&function.name)?;
        if let (FunctionArguments::Subquery(query), "array") = (&function.args, name.as_str()) {
            return self.array_subquery(query);
        }
        if function.null_treatment.is_some() || function.parameters != FunctionArguments::None {
            return Err(SqlError::syntax(format!("syntax error after the arguments of {name}")));
        }
        if windows::is_window_function(&name) {
            return self.window_function(&name, function);
        }
        if aggregates::is_aggregate(&name) {
            return self.aggregate_function(&name, function);
        }
        let list = match &function.args {
            FunctionArguments::List(list) => Some(list),
            _ => None,
        };
        let as_aggregate = function.over.is_some()
            || function.filter.is_some()
            || !function.within_group.is_empty()
            || list.is_some_and(|list| list.duplicate_treatment.is_some() || !list.clauses.is_empty());
        let args = self.arguments(&name, list.map_or(&[], |list| &list.args))?;
        let value = if name == "grouping" { self.grouping(args)? } else { self.call(&name, args)? };
        if as_aggregate {
            return Err(SqlError::new(
                state::WRONG_OBJECT_TYPE,
                format!("{name} is not an aggregate or window function"),
            ));
        }
        Ok(value)
    }

    /// Binds arguments, and puts those that are given by name in their places.
    pub(super) fn arguments(&mut self, function: &str, args: &[FunctionArg]) -> Result<Vec<Typed>> {
        let mut values = Vec::new();
        for arg in args {
            let (name, arg) = match arg {
                FunctionArg::Unnamed(arg) => (None, arg),
                FunctionArg::Named { name, arg, .. }
                | FunctionArg::ExprNamed { name: Sql::Identifier(name), arg, .. } => (Some(Name::from(name)), arg),
                FunctionArg::ExprNamed { .. } => {
                    return Err(SqlError::syntax(format!("syntax error at or near \"{arg}\"")));
                }
            };
            let value = match arg {
                FunctionArgExpr::Expr(expr) => self.expr(expr)?,
                FunctionArgExpr::QualifiedWildcard(table) => {
                    let (_, table) = Name::split(table)?;
                    let fields = self.star(Some(&table), &table)?;
                    self.record(fields)?
                }
                _ => return Err(SqlError::new(state::WRONG_OBJECT_TYPE, format!("{function}(*) is not a valid call"))),
            };
            let Some(name) = name else {
                values.push(value);
                continue;
            };
            let declared = functions::overloads(function).first().map_or(&[][..], |overload| &overload.arguments);
            let Some(position) = declared.iter().position(|argument| argument.name == Some(&name.text)) else {
                let message = format!("function {function} has no parameter \"{}\"", name.text);
                return Err(SqlError::new(state::UNDEFINED_FUNCTION, message).at(name.span));
            };
            let skipped = declared.iter().take(position + 1).skip(values.len());
            values.extend(skipped.map(|argument| Typed::unknown(argument.default.unwrap_or_default())));
            values[position] = value;
        }
        Ok(values)
    }

    /// Calls a function by the name that SQL knows it by.
    pub(super) fn call(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        let name = special::canonical_name(name);
        let args = match self.special_function(name, args)? {
            Ok(value) => return Ok(value),
            Err(args) => args,
        };
        let overloads = functions::overloads(name);
        if overloads.first().is_some_and(|overload| !overload.internal) {
            return self.builtin(name, args);
        }
        match self.state.scalar_functions().get(name).filter(|_| overloads.is_empty()) {
            Some(function) => self.registered(Arc::clone(function), args),
            None if special::is_missing(name) => Err(SqlError::unsupported(format!("the function {name}"))),
            None => Err(no_function(name, &types_of(&args)).suggest(
                name,
                functions::names().chain(special::names()).chain(aggregates::names()).filter(|known| *known != name),
            )),
        }
    }

    pub(super) fn builtin(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        let types = types_of(&args);
        self.overloaded(name, args)?.ok_or_else(|| no_function(name, &types))
    }

    /// Calls the overload that fits best, or gives `None` if none does.
    pub(super) fn overloaded(&mut self, name: &str, mut args: Vec<Typed>) -> Result<Option<Typed>> {
        let fitting = functions::overloads(name).iter().filter_map(|overload| Some((cost(overload, &args)?, overload)));
        let Some((_, overload)) = fitting.min_by_key(|(cost, _)| *cost) else { return Ok(None) };
        let defaults = overload.arguments.iter().skip(args.len()).filter_map(|argument| argument.default);
        args.extend(defaults.map(Typed::unknown));

        // Literals take their types first, since a NUMERIC one may widen the type that the arguments share.
        let known = element_type(overload, &args).unwrap_or(SqlType::Unknown);
        let known = if known == SqlType::Unknown { SqlType::Text } else { known };
        let adapt = |(n, arg)| match overload.parameter(n) {
            Some(Parameter::AnyElement) => self.like(arg, &known),
            Some(Parameter::AnyArray | Parameter::AsTexts) => self.like(arg, &SqlType::array(known.clone())),
            _ => Ok(arg),
        };
        let args = args.into_iter().enumerate().map(adapt).collect::<Result<Vec<_>>>()?;
        let element = element_type(overload, &args).unwrap_or(known);

        let pass = |(n, arg)| self.pass(arg, overload.parameter(n).unwrap_or(&Parameter::Any), &element);
        let args = args.into_iter().enumerate().map(pass).collect::<Result<Vec<_>>>()?;
        let ty = overload.result(&types_of(&args));
        let value = Typed::new(functions::call(name, args.into_iter().map(|arg| arg.expr).collect())?, ty);
        if overload.returns_set { self.set_of(name, value).map(Some) } else { Ok(Some(value)) }
    }

    fn pass(&mut self, arg: Typed, parameter: &Parameter, element: &SqlType) -> Result<Typed> {
        match parameter {
            Parameter::Type(ty) => self.coerce(arg, ty, Coercion::Implicit),
            Parameter::Numeric => self.numeric(arg, Coercion::Implicit),
            Parameter::AnyElement => self.coerce(arg, element, Coercion::Implicit),
            Parameter::AnyArray => self.coerce(arg, &SqlType::array(element.clone()), Coercion::Implicit),
            Parameter::Any => self.settle(arg),
            Parameter::AsText => Ok(Typed::new(self.output_text(arg)?, SqlType::Text)),
            Parameter::AsTexts => {
                let texts = SqlType::array(arg.ty.element().map_or(SqlType::Text, text_type));
                self.coerce(arg, &texts, Coercion::Explicit)
            }
            Parameter::AsJson => Ok(Typed::new(self.json(arg)?, SqlType::Json)),
        }
    }

    /// The value that stands for each element of `array` in turn, once the query has been unnested by it.
    pub(super) fn set_of(&mut self, name: &str, array: Typed) -> Result<Typed> {
        if !matches!(self.level.clause, Clause::Select | Clause::GroupBy | Clause::From) {
            let message = format!("set-returning functions are not allowed in {}", self.level.clause.name());
            return Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, message));
        }
        let element = array.ty.element().cloned().ok_or_else(|| SqlError::internal(format!("{name} gave no array")))?;
        Ok(Typed::new(self.defer(|level| &mut level.sets, name, array.expr), element))
    }

    /// Calls a function that another crate has registered, such as those of the system catalogs.
    fn registered(&mut self, function: Arc<datafusion::logical_expr::ScalarUDF>, args: Vec<Typed>) -> Result<Typed> {
        let args = args.into_iter().map(|arg| self.settle(arg)).collect::<Result<Vec<_>>>()?;
        let given: Vec<_> = args.iter().map(|arg| Arc::new(arg.ty.field("", true))).collect();
        let fields =
            fields_with_udf(&given, function.as_ref()).map_err(|_| no_function(function.name(), &types_of(&args)))?;
        let constants: Vec<_> = args.iter().map(|arg| arg.expr.as_literal()).collect();
        let field =
            function.return_field_from_args(ReturnFieldArgs { arg_fields: &fields, scalar_arguments: &constants })?;
        let exprs = args.into_iter().zip(&fields).map(|(arg, field)| match field.data_type() {
            wanted if *wanted == arg.ty.arrow() => arg.expr,
            wanted => cast(arg.expr, wanted.clone()),
        });
        let (name, ty) = (function.name().to_owned(), SqlType::from_field(&field)?);
        let call = Expr::ScalarFunction(ScalarFunction::new_udf(function, exprs.collect()));
        let value = Typed::new(if *field.data_type() == ty.arrow() { call } else { cast(call, ty.arrow()) }, ty);
        if REGISTERED_SETS.contains(&name.as_str()) { self.set_of(&name, value) } else { Ok(value) }
    }
}
