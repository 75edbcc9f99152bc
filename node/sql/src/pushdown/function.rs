//! Expressions that the engine has no kernel for. They travel to the owners as bytes, and DataFusion evaluates them there.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::StringViewArray;
use datafusion::arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Case, Cast, Expr, Like, Operator, binary_expr, in_list};
use datafusion::physical_plan::PhysicalExpr;
use serde::{Deserialize, Serialize};
use volans_columns::{Array, Chunk};
use volans_engine::BatchFunction;
use volans_shared::Value;
use volans_shared::schema::{self, ScalarType, Shape};
use volans_shared::wire::Format;

use super::columns::to_batch;
use super::scalar::named;
use crate::catalog::SourceColumn;
use crate::error::{Result, SqlError};
use crate::state::base_state;
use crate::types::{SqlType, TextWriter, Zone, parse_value};

const FORMAT: Format = Format { name: "SQL function", version: 2 };

/// An operator travels as its position in this list.
const OPERATORS: [Operator; 10] = [
    Operator::Eq,
    Operator::NotEq,
    Operator::Lt,
    Operator::LtEq,
    Operator::Gt,
    Operator::GtEq,
    Operator::And,
    Operator::Or,
    Operator::IsDistinctFrom,
    Operator::IsNotDistinctFrom,
];

#[derive(Serialize, Deserialize)]
pub(super) enum Function {
    /// The value at a path of a document, as `->>` gives it.
    JsonText,
    /// The steps are in postfix order. Being flat, they cannot overflow the stack of the node that decodes them.
    Expression { steps: Vec<Step>, arguments: Vec<(Type, Shape)>, result: Shape, zone: Option<String> },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Step {
    Argument(usize),
    /// In PostgreSQL's text.
    Literal(Type, Option<String>),
    Binary(usize),
    Not,
    IsNull,
    IsNotNull,
    Cast(Type),
    Like {
        negated: bool,
        escape: Option<char>,
        ignores_case: bool,
    },
    InList {
        negated: bool,
        items: usize,
    },
    Case {
        has_subject: bool,
        branches: usize,
        has_else: bool,
    },
    Call {
        function: String,
        args: usize,
    },
}

/// An Arrow type, with the metadata that tells SQL's types apart.
#[derive(Serialize, Deserialize)]
pub(super) struct Type(String, BTreeMap<String, String>);

impl Type {
    fn of(field: &Field) -> Self {
        Self(field.data_type().to_string(), field.metadata().iter().map(|(k, v)| (k.clone(), v.clone())).collect())
    }

    fn field(&self, name: impl Into<String>) -> Result<FieldRef> {
        let metadata: std::collections::HashMap<_, _> = self.1.clone().into_iter().collect();
        Ok(Arc::new(Field::new(name, self.0.parse()?, true).with_metadata(metadata)))
    }
}

impl Function {
    /// `None` if the expression has a form or a function that another node could not make again.
    pub(super) fn of_expression(
        body: &Expr,
        arguments: &[SourceColumn],
        result: Shape,
        state: &SessionState,
    ) -> Option<Self> {
        let mut steps = Vec::new();
        flatten(body, arguments, &mut steps)?;
        let arguments = arguments.iter().map(|column| (Type::of(&column.field), column.shape.clone())).collect();
        let zone = state.config_options().execution.time_zone.as_ref().map(ToString::to_string);
        Some(Self::Expression { steps, arguments, result, zone })
    }

    pub(super) fn encode(&self) -> Option<Vec<u8>> {
        FORMAT.encode(self).ok()
    }
}

fn flatten(expr: &Expr, arguments: &[SourceColumn], steps: &mut Vec<Step>) -> Option<()> {
    let (operands, step): (Vec<&Expr>, Step) = match expr {
        Expr::Column(column) => {
            (Vec::new(), Step::Argument(arguments.iter().position(|known| *known.field.name() == column.name)?))
        }
        Expr::Literal(value, metadata) => (Vec::new(), literal_step(value, metadata.as_ref())?),
        Expr::BinaryExpr(binary) => {
            let operator = OPERATORS.iter().position(|known| *known == binary.op)?;
            (vec![&binary.left, &binary.right], Step::Binary(operator))
        }
        Expr::Not(of) => (vec![of], Step::Not),
        Expr::IsNull(of) => (vec![of], Step::IsNull),
        Expr::IsNotNull(of) => (vec![of], Step::IsNotNull),
        Expr::Cast(cast) => (vec![&cast.expr], Step::Cast(Type::of(&cast.field))),
        Expr::Like(Like { negated, expr, pattern, escape_char, case_insensitive }) => (
            vec![expr, pattern],
            Step::Like { negated: *negated, escape: *escape_char, ignores_case: *case_insensitive },
        ),
        Expr::InList(list) => (
            std::iter::once(list.expr.as_ref()).chain(&list.list).collect(),
            Step::InList { negated: list.negated, items: list.list.len() },
        ),
        Expr::Case(Case { expr, when_then_expr: branches, else_expr }) => (
            (expr.iter().chain(branches.iter().flat_map(|(when, then)| [when, then])).chain(else_expr))
                .map(AsRef::as_ref)
                .collect(),
            Step::Case { has_subject: expr.is_some(), branches: branches.len(), has_else: else_expr.is_some() },
        ),
        Expr::ScalarFunction(call) => {
            let function = call.name().to_owned();
            base_state().scalar_functions().get(&function).filter(|found| **found == call.func)?;
            (call.args.iter().collect(), Step::Call { function, args: call.args.len() })
        }
        _ => return None,
    };
    operands.into_iter().try_for_each(|operand| flatten(operand, arguments, steps))?;
    steps.push(step);
    Some(())
}

fn literal_step(value: &ScalarValue, metadata: Option<&FieldMetadata>) -> Option<Step> {
    let field = Field::new("", value.data_type(), true);
    let field = metadata.map_or_else(|| field.clone(), |metadata| metadata.add_to_field(field.clone()));
    let ty = SqlType::from_arrow(field.data_type()).ok()?;
    let text = TextWriter::new(&value.cast_to(&ty.arrow()).ok()?.to_array().ok()?, &ty, &Zone::UTC).ok()?.text(0);
    let ty = Type::of(&field);
    literal(&ty, text.as_deref()).is_ok_and(|read| read.as_literal() == Some(value)).then_some(Step::Literal(ty, text))
}

fn literal(ty: &Type, text: Option<&str>) -> Result<Expr> {
    let field = ty.field("")?;
    let value = match text {
        Some(text) => {
            parse_value(text, &SqlType::from_arrow(field.data_type())?, &Zone::UTC)?.cast_to(field.data_type())?
        }
        None => ScalarValue::try_new_null(field.data_type())?,
    };
    Ok(Expr::Literal(value, (!ty.1.is_empty()).then(|| FieldMetadata::from(field.as_ref()))))
}

fn rebuild(steps: &[Step]) -> Result<Expr> {
    let malformed = || SqlError::internal("a function that was sent to this node is malformed");
    let mut stack: Vec<Expr> = Vec::new();
    for step in steps {
        let count = match step {
            Step::Argument(_) | Step::Literal(..) => 0,
            Step::Not | Step::IsNull | Step::IsNotNull | Step::Cast(_) => 1,
            Step::Binary(_) | Step::Like { .. } => 2,
            Step::InList { items, .. } => items.saturating_add(1),
            Step::Case { has_subject, branches, has_else } => {
                branches.saturating_mul(2).saturating_add(usize::from(*has_subject) + usize::from(*has_else))
            }
            Step::Call { args, .. } => *args,
        };
        let mut operands = stack.split_off(stack.len().checked_sub(count).ok_or_else(malformed)?).into_iter();
        let mut next = || operands.next().unwrap_or_default();
        stack.push(match step {
            Step::Argument(at) => named(&at.to_string()),
            Step::Literal(ty, text) => literal(ty, text.as_deref())?,
            Step::Binary(at) => binary_expr(next(), *OPERATORS.get(*at).ok_or_else(malformed)?, next()),
            Step::Not => Expr::Not(next().into()),
            Step::IsNull => next().is_null(),
            Step::IsNotNull => next().is_not_null(),
            Step::Cast(ty) => Expr::Cast(Cast::new_from_field(next().into(), ty.field("")?)),
            Step::Like { negated, escape, ignores_case } => {
                Expr::Like(Like::new(*negated, next().into(), next().into(), *escape, *ignores_case))
            }
            Step::InList { negated, items } => in_list(next(), (0..*items).map(|_| next()).collect(), *negated),
            Step::Case { has_subject, branches, has_else } => Expr::Case(Case::new(
                has_subject.then(|| next().into()),
                (0..*branches).map(|_| (next().into(), next().into())).collect(),
                has_else.then(|| next().into()),
            )),
            Step::Call { function, args } => (base_state().scalar_functions().get(function))
                .ok_or_else(|| SqlError::unsupported(format!("on this node, the function {function}")))?
                .call((0..*args).map(|_| next()).collect()),
        });
    }
    stack.pop().ok_or_else(malformed)
}

/// What a node's engine evaluates these functions with.
pub(crate) struct Functions;

impl volans_engine::Functions for Functions {
    fn prepare(&self, function: &[u8]) -> volans_shared::Result<Arc<dyn BatchFunction>> {
        Ok(match FORMAT.decode(function)? {
            Function::JsonText => Arc::new(JsonText),
            Function::Expression { steps, arguments, result, zone } => {
                Arc::new(Compiled::new(&steps, arguments, result, zone.as_deref())?)
            }
        })
    }
}

struct Compiled {
    expr: Arc<dyn PhysicalExpr>,
    schema: SchemaRef,
    shapes: Vec<Shape>,
    result: Shape,
}

impl Compiled {
    fn new(steps: &[Step], arguments: Vec<(Type, Shape)>, result: Shape, zone: Option<&str>) -> Result<Self> {
        let fields = arguments.iter().enumerate().map(|(at, (ty, _))| ty.field(at.to_string()));
        let schema = Arc::new(Schema::new(fields.collect::<Result<Vec<_>>>()?));
        let mut options = base_state().config_options().as_ref().clone();
        if let Some(zone) = zone {
            options.set("datafusion.execution.time_zone", zone)?;
        }
        let expr = crate::state::compile(&rebuild(steps)?, &DFSchema::try_from(schema.clone())?, Arc::new(options))?;
        Ok(Self { expr, schema, shapes: arguments.into_iter().map(|(_, shape)| shape).collect(), result })
    }
}

impl BatchFunction for Compiled {
    fn call(&self, args: &Chunk) -> volans_shared::Result<Array> {
        let batch = to_batch(args, &self.schema, &self.shapes)?;
        let values =
            self.expr.evaluate(&batch).and_then(|values| values.into_array(args.rows)).map_err(SqlError::from)?;
        from_arrow(&values, self.result.clone())
    }
}

struct JsonText;

impl BatchFunction for JsonText {
    fn call(&self, args: &Chunk) -> volans_shared::Result<Array> {
        let text = |value: Value| match value {
            Value::Null => None,
            Value::Text(text) => Some(text),
            other => Some(other.to_json()),
        };
        let rows = args.columns.first().into_iter().flat_map(|column| (0..args.rows).map(|row| column.value(row)));
        from_arrow(&rows.map(text).collect::<StringViewArray>(), Shape::Scalar { ty: ScalarType::Text, many: false })
    }
}

fn from_arrow(values: &dyn datafusion::arrow::array::Array, shape: Shape) -> volans_shared::Result<Array> {
    let field = schema::Field { name: String::new(), shape, group: None };
    Ok(Array::from(&volans_files::arrow::to_column(values, &field)?))
}
