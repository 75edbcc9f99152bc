//! PostgreSQL's scalar and set-returning functions, and the kernels behind its operators.
//!
//! Each file has a table of overloads, written as signatures such as `lpad(text, int4, text = ' ') -> text`. The
//! planner chooses an overload by SQL's types. All overloads of a name share one stateless DataFusion function, which
//! finds the overload again by Arrow's types, so a plan can be sent to another node with names alone.

mod arithmetic;
mod arrays;
mod call;
mod casts;
mod date_format;
mod date_parts;
mod dates;
mod encodings;
mod json;
mod math;
mod number_format;
mod ordering;
mod overload;
mod patterns;
mod sliding;
mod text;

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DataFusionError, ScalarValue};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
};

pub use self::arithmetic::arithmetic;
use self::call::Call;
pub(crate) use self::date_parts::is_whole_field;
pub(crate) use self::overload::{Overload, Parameter};
pub(crate) use self::sliding::recomputed;
use crate::error::{Result, SqlError};
use crate::types::SqlType;

struct Entry {
    overloads: Arc<[Overload]>,
    udf: Arc<ScalarUDF>,
}

static FUNCTIONS: LazyLock<HashMap<&'static str, Entry>> = LazyLock::new(|| {
    let tables = [
        arithmetic::overloads(),
        arrays::overloads(),
        casts::overloads(),
        date_format::overloads(),
        date_parts::overloads(),
        dates::overloads(),
        encodings::overloads(),
        json::overloads(),
        math::overloads(),
        number_format::overloads(),
        ordering::overloads(),
        patterns::overloads(),
        text::overloads(),
    ];
    let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
    for overload in tables.into_iter().flatten() {
        by_name.entry(overload.name).or_default().push(overload);
    }
    let entry = |(name, overloads): (&'static str, Vec<Overload>)| {
        let signature =
            Signature::one_of(vec![TypeSignature::VariadicAny, TypeSignature::Nullary], overloads[0].volatility);
        let overloads: Arc<[Overload]> = overloads.into();
        let udf = Arc::new(ScalarUDF::from(Function { name, overloads: Arc::clone(&overloads), signature }));
        (name, Entry { overloads, udf })
    };
    by_name.into_iter().map(entry).collect()
});

pub(crate) fn all() -> impl Iterator<Item = Arc<ScalarUDF>> {
    FUNCTIONS.values().map(|entry| Arc::clone(&entry.udf))
}

pub(crate) fn overloads(name: &str) -> &'static [Overload] {
    FUNCTIONS.get(name).map_or(&[], |entry| &entry.overloads)
}

/// The names that SQL may call.
pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().filter(|(_, entry)| !entry.overloads[0].internal).map(|(name, _)| *name)
}

/// Calls a function with arguments that have the types of one of its overloads.
pub(crate) fn call(name: &str, args: Vec<Expr>) -> Result<Expr> {
    let entry = FUNCTIONS.get(name).ok_or_else(|| SqlError::internal(format!("there is no function {name}")))?;
    Ok(Expr::ScalarFunction(ScalarFunction::new_udf(Arc::clone(&entry.udf), args)))
}

/// Whether some value of a column can make this function fail.
pub(crate) fn can_fail(call: &ScalarFunction) -> bool {
    match call.name() {
        casts::CONVERT => casts::can_fail(&call.args),
        name => overloads(name).iter().any(|overload| !overload.total),
    }
}

#[derive(Debug)]
struct Function {
    name: &'static str,
    overloads: Arc<[Overload]>,
    signature: Signature,
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Function {
    fn overload(&self, types: &[DataType]) -> Result<&Overload> {
        let found = self.overloads.iter().find(|overload| overload.takes(types));
        found.ok_or_else(|| SqlError::internal(format!("{} has no overload for {types:?}", self.name)))
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType, DataFusionError> {
        let overload = self.overload(types)?;
        let types = types.iter().map(SqlType::from_arrow).collect::<Result<Vec<_>>>()?;
        Ok(overload.result(&types).arrow())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs<'_>) -> Result<FieldRef, DataFusionError> {
        let data_type = match self.name {
            casts::CONVERT => casts::target(args.scalar_arguments)?.arrow(),
            _ => {
                self.return_type(&args.arg_fields.iter().map(|field| field.data_type().clone()).collect::<Vec<_>>())?
            }
        };
        Ok(Arc::new(Field::new(self.name, data_type, true)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue, DataFusionError> {
        let overload = self.overload(&args.args.iter().map(ColumnarValue::data_type).collect::<Vec<_>>())?;
        let call = Call::new(&args, overload.volatility)?;
        let result = (overload.kernel)(&call)?;
        Ok(if call.rows == args.number_rows && !call.is_constant() {
            ColumnarValue::Array(result)
        } else {
            ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?)
        })
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult, DataFusionError> {
        Ok(match self.overloads[0].simplify.and_then(|simplify| simplify(&args, context)) {
            Some(simpler) => ExprSimplifyResult::Simplified(simpler),
            None => ExprSimplifyResult::Original(args),
        })
    }

    fn should_evaluate_const(&self, _: &[&ScalarValue]) -> bool {
        // A set may be large, and `now()` must come from the query's start.
        !self.overloads[0].returns_set && self.name != dates::NOW
    }
}
