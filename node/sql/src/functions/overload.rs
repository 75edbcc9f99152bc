//! One signature of a function, and its kernel.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Volatility};

use super::call::Call;
use crate::error::Result;
use crate::types::{Numeric, SqlType};

pub(super) type Kernel = fn(&Call<'_>) -> Result<ArrayRef>;
type Simplify = fn(&[Expr], &SimplifyContext) -> Option<Expr>;

/// What an argument may be.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Parameter {
    Type(SqlType),
    /// `numeric`: a NUMERIC of any precision and scale.
    Numeric,
    /// `anyarray`, whose elements have the type of every `anyelement` of the call.
    AnyArray,
    AnyElement,
    /// `any`: a value of any type, as it is.
    Any,
    /// `astext`: a value of any type, which the kernel gets as its text.
    AsText,
    /// `astexts`: an array of any type, which the kernel gets as an array of texts.
    AsTexts,
    /// `asjson`: a value of any type, which the kernel gets as JSON.
    AsJson,
}

#[derive(Debug)]
pub(crate) struct Argument {
    pub(crate) name: Option<&'static str>,
    pub(crate) parameter: Parameter,
    /// The text of the value that stands in when the argument is left out.
    pub(crate) default: Option<&'static str>,
}

#[derive(Debug)]
pub(crate) struct Overload {
    pub(crate) name: &'static str,
    pub(crate) arguments: Vec<Argument>,
    /// The last argument may come any number of times.
    pub(crate) variadic: bool,
    /// The kernel gives each row's set as an array, which the plan unnests.
    pub(crate) returns_set: bool,
    /// Only the planner calls it.
    pub(crate) internal: bool,
    /// No value of a column makes it fail.
    pub(super) total: bool,
    pub(super) volatility: Volatility,
    pub(super) kernel: Kernel,
    pub(super) simplify: Option<Simplify>,
    returns: Parameter,
    computed: Option<fn(&[SqlType]) -> SqlType>,
}

impl Parameter {
    fn parse(name: &str) -> Self {
        match name {
            "numeric" => Self::Numeric,
            "anyarray" => Self::AnyArray,
            "anyelement" => Self::AnyElement,
            "any" => Self::Any,
            "astext" => Self::AsText,
            "astexts" => Self::AsTexts,
            "asjson" => Self::AsJson,
            _ => Self::Type(SqlType::decode(name).expect("signatures name only types that exist")),
        }
    }

    fn takes(&self, data_type: &DataType) -> bool {
        match self {
            Self::Type(ty) => ty.arrow().equals_datatype(data_type),
            Self::Numeric => matches!(data_type, DataType::Decimal128(..)),
            Self::AnyArray | Self::AsTexts => matches!(data_type, DataType::List(_)),
            Self::AsText | Self::AsJson => *data_type == DataType::Utf8View,
            Self::AnyElement | Self::Any => true,
        }
    }
}

/// Reads a signature: `name([label:]type [= default], last...) -> [setof] type`.
pub(super) fn define(signature: &'static str, kernel: Kernel) -> Overload {
    let parts = signature.split_once('(').and_then(|(name, rest)| Some((name, rest.split_once(") -> ")?)));
    let (name, (arguments, returns)) = parts.expect("signatures are well formed");
    let argument = |text: &'static str| {
        let (text, default) = text.split_once(" = ").map_or((text, None), |(text, value)| (text, Some(value)));
        let (name, ty) = text.split_once(':').map_or((None, text), |(name, ty)| (Some(name), ty));
        Argument { name, parameter: Parameter::parse(ty), default: default.map(|value| value.trim_matches('\'')) }
    };
    let element = returns.strip_prefix("setof ");
    Overload {
        name,
        arguments: arguments
            .trim_end_matches("...")
            .split(", ")
            .filter(|text| !text.is_empty())
            .map(argument)
            .collect(),
        variadic: arguments.ends_with("..."),
        returns_set: element.is_some(),
        internal: false,
        total: false,
        volatility: Volatility::Immutable,
        kernel,
        simplify: None,
        returns: Parameter::parse(element.unwrap_or(returns)),
        computed: None,
    }
}

impl Overload {
    pub(super) fn internal(self) -> Self {
        Self { internal: true, ..self }
    }

    pub(super) fn total(self) -> Self {
        Self { total: true, ..self }
    }

    pub(super) fn volatility(self, volatility: Volatility) -> Self {
        Self { volatility, ..self }
    }

    pub(super) fn simplify(self, simplify: Simplify) -> Self {
        Self { simplify: Some(simplify), ..self }
    }

    /// Works out the result's type from those of the arguments.
    pub(super) fn returning(self, computed: fn(&[SqlType]) -> SqlType) -> Self {
        Self { computed: Some(computed), ..self }
    }

    pub(crate) fn parameter(&self, position: usize) -> Option<&Parameter> {
        let argument = self.arguments.get(position).or(self.arguments.last().filter(|_| self.variadic));
        argument.map(|argument| &argument.parameter)
    }

    pub(super) fn takes(&self, types: &[DataType]) -> bool {
        types.len() + usize::from(self.variadic) >= self.arguments.len()
            && types.iter().enumerate().all(|(n, ty)| self.parameter(n).is_some_and(|parameter| parameter.takes(ty)))
    }

    /// The type that the kernel gives for arguments of these types.
    pub(crate) fn result(&self, types: &[SqlType]) -> SqlType {
        let element = || {
            let found = types.iter().enumerate().find_map(|(n, ty)| match self.parameter(n) {
                Some(Parameter::AnyArray) => ty.element(),
                Some(Parameter::AnyElement) => Some(ty),
                _ => None,
            });
            found.map_or(SqlType::Text, SqlType::without_modifier)
        };
        let ty = match (self.computed, &self.returns) {
            (Some(computed), _) => computed(types),
            (None, Parameter::Type(ty)) => ty.clone(),
            (None, Parameter::AnyElement) => element(),
            (None, Parameter::AnyArray) => SqlType::array(element()),
            (None, _) => types.first().map_or(SqlType::Text, SqlType::without_modifier),
        };
        if self.returns_set { SqlType::array(ty) } else { ty }
    }
}

/// The digits of the NUMERIC argument at `position`.
pub(super) fn digits(types: &[SqlType], position: usize) -> Numeric {
    types.get(position).and_then(SqlType::digits).unwrap_or(Numeric::UNCONSTRAINED)
}
