//! A function of the catalogs as DataFusion sees it. It runs a row at a time on text, since catalogs are small.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int32Array, ListArray, StringArray, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature, TypeSignature, Volatility,
};
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{SqlType, TextWriter, Zone, parse_column};

use super::objects::Objects;
use crate::state;

/// What a function takes, gives and does.
#[derive(Clone)]
pub(super) struct Definition {
    pub(super) arguments: RangeInclusive<usize>,
    pub(super) result: SqlType,
    pub(super) body: Body,
}

/// Is not called if the first argument is NULL.
pub(super) type Body = fn(&Objects, &Arguments) -> Result<Option<String>>;

/// One row's arguments, as text.
pub(super) struct Arguments(pub(super) Vec<Option<String>>);

impl Arguments {
    /// Empty for NULL.
    pub(super) fn text(&self, index: usize) -> &str {
        self.0.get(index).and_then(Option::as_deref).unwrap_or_default()
    }

    pub(super) fn number<T: FromStr>(&self, index: usize) -> Option<T> {
        self.text(index).parse().ok()
    }

    /// The first argument. One that is no OID is 0, which no object has.
    pub(super) fn oid(&self) -> u32 {
        self.number(0).unwrap_or_default()
    }
}

pub(super) struct Function {
    name: &'static str,
    definition: Definition,
    signature: Signature,
    objects: Arc<Objects>,
}

impl Function {
    pub(super) fn new(name: &'static str, definition: Definition, objects: Arc<Objects>) -> Self {
        let signature = Signature::one_of(vec![TypeSignature::Nullary, TypeSignature::VariadicAny], Volatility::Stable);
        Self { name, definition, signature, objects }
    }

    fn call(&self, args: &ScalarFunctionArgs) -> Result<ArrayRef> {
        let columns = args.args.iter().zip(&args.arg_fields).map(|(values, field)| {
            TextWriter::new(&values.to_array(args.number_rows)?, &SqlType::from_field(field)?, &Zone::UTC)
        });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let results = (0..args.number_rows).map(|row| {
            let arguments = Arguments(columns.iter().map(|column| column.text(row)).collect());
            if matches!(arguments.0[..], [None, ..]) {
                Ok(None)
            } else {
                (self.definition.body)(&self.objects, &arguments)
            }
        });
        parse_column(&results.collect::<Result<StringArray>>()?, &self.definition.result, &Zone::UTC)
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.definition.result.arrow())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> DataFusionResult<FieldRef> {
        let count = args.arg_fields.len();
        if !self.definition.arguments.contains(&count) {
            let message = format!("function {} does not take {count} arguments", self.name);
            return Err(SqlError::new(state::UNDEFINED_FUNCTION, message).into());
        }
        Ok(Arc::new(self.definition.result.field(self.name, true)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        Ok(ColumnarValue::Array(self.call(&args)?))
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)
    }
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

/// `_pg_expandarray(array)`: a record of each element `x` and its position `n`. The planner makes rows of the list.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct ExpandArray(Signature);

impl ExpandArray {
    pub(super) const NAME: &str = "_pg_expandarray";

    pub(super) fn new() -> Self {
        Self(Signature::any(1, Volatility::Immutable))
    }
}

impl ScalarUDFImpl for ExpandArray {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> DataFusionResult<DataType> {
        let Some(SqlType::Array(element)) = types.first().map(SqlType::from_arrow).transpose()? else {
            return Err(SqlError::new(state::UNDEFINED_FUNCTION, "function _pg_expandarray takes an array").into());
        };
        Ok(SqlType::array(SqlType::Record(vec![("x".into(), *element), ("n".into(), SqlType::Integer)])).arrow())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(&args.args)?;
        let Some(lists) = arrays.first().and_then(|array| array.as_list_opt::<i32>()) else {
            return internal_err!("_pg_expandarray was given no array");
        };
        let (offsets, element) = (lists.offsets(), SqlType::from_arrow(&lists.value_type())?.arrow());
        let items = lists.values().slice(offsets[0] as usize, (offsets[lists.len()] - offsets[0]) as usize);
        let positions = Int32Array::from_iter_values(offsets.lengths().flat_map(|length| 1..=length as i32));
        let fields = vec![Field::new("x", element.clone(), true), Field::new("n", DataType::Int32, true)];
        let records = StructArray::try_new(fields.into(), vec![cast(&items, &element)?, Arc::new(positions)], None)?;
        let field = Arc::new(Field::new_list_field(records.data_type().clone(), true));
        let offsets = OffsetBuffer::from_lengths(offsets.lengths());
        Ok(ColumnarValue::Array(Arc::new(ListArray::try_new(
            field,
            offsets,
            Arc::new(records),
            lists.nulls().cloned(),
        )?)))
    }
}
