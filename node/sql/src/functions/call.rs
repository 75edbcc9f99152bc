//! Lets a kernel be written for one row, as a closure over Rust's own types.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BinaryArray, BinaryBuilder, BooleanArray, BooleanBuilder, ListArray,
    NullBufferBuilder, StringViewArray, StringViewBuilder, make_array,
};
use datafusion::arrow::buffer::{Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType, FieldRef, IntervalMonthDayNano};
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, Volatility};

use crate::error::{Result, SqlError, state};
use crate::types::interval::Interval;
use crate::types::{Numeric, SqlType, Zone};

/// The most bytes of text, and the most array elements, that one call may make for one batch of rows.
const MAX_BYTES: usize = 256 << 20;
const MAX_ELEMENTS: usize = 16 << 20;

pub(super) fn check_bytes(bytes: usize) -> Result<()> {
    check_size(bytes, MAX_BYTES, "bytes of text")
}

pub(super) fn check_elements(elements: usize) -> Result<()> {
    check_size(elements, MAX_ELEMENTS, "array elements")
}

fn check_size(size: usize, limit: usize, what: &str) -> Result<()> {
    if size <= limit {
        return Ok(());
    }
    Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, format!("a function may make at most {limit} {what} at once")))
}

/// The arguments of a function for a batch of rows. A constant is an array of one value.
pub(super) struct Call<'a> {
    pub(super) args: Vec<ArrayRef>,
    pub(super) rows: usize,
    pub(super) returns: &'a DataType,
    constant: bool,
    options: &'a ConfigOptions,
}

impl<'a> Call<'a> {
    pub(super) fn new(call: &'a ScalarFunctionArgs, volatility: Volatility) -> Result<Self> {
        let constant =
            volatility != Volatility::Volatile && call.args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        Ok(Self {
            args: call.args.iter().map(|arg| arg.to_array(1)).collect::<Result<_, _>>()?,
            // With no rows there is nothing to fail on, even for constants.
            rows: if constant { call.number_rows.min(1) } else { call.number_rows },
            returns: call.return_field.data_type(),
            constant: constant && call.number_rows > 0,
            options: &call.config_options,
        })
    }

    pub(super) fn is_constant(&self) -> bool {
        self.constant
    }

    pub(super) fn zone(&self) -> Result<Zone> {
        Zone::of(self.options)
    }

    /// The zone for an argument that is a TIMESTAMPTZ, and UTC, which changes nothing, for any other.
    pub(super) fn zone_of(&self, position: usize) -> Result<Zone> {
        match self.args[position].data_type() {
            DataType::Timestamp(_, Some(_)) => self.zone(),
            _ => Ok(Zone::UTC),
        }
    }

    pub(super) fn digits(&self, position: usize) -> Numeric {
        digits_of(self.args[position].data_type())
    }

    pub(super) fn result_digits(&self) -> Numeric {
        digits_of(self.returns)
    }

    pub(super) fn column<'c, T: Value<'c>>(&'c self, position: usize) -> Result<Column<'c, T>> {
        Column::open(self.args.get(position).ok_or_else(|| SqlError::internal("a function lacks an argument"))?)
    }

    /// The columns from `position` on.
    pub(super) fn columns<'c, T: Value<'c>>(&'c self, position: usize) -> Result<Vec<Column<'c, T>>> {
        self.args.iter().skip(position).map(Column::open).collect()
    }

    /// Runs `kernel` on each row. The result is NULL where an argument is, unless that argument is an `Option`.
    pub(super) fn map<'c, A: Row<'c>, O: Output>(&'c self, mut kernel: impl FnMut(A) -> Result<O>) -> Result<ArrayRef> {
        let columns = A::open(self)?;
        self.each_row(|row| A::get(&columns, row).map(&mut kernel).transpose())
    }

    pub(super) fn each_row<O: Output>(&self, mut kernel: impl FnMut(usize) -> Result<Option<O>>) -> Result<ArrayRef> {
        let mut builder = O::builder(self.rows);
        for row in 0..self.rows {
            O::push(&mut builder, kernel(row)?)?;
        }
        O::finish(builder, self.returns)
    }
}

fn digits_of(data_type: &DataType) -> Numeric {
    SqlType::from_arrow(data_type).ok().and_then(|ty| ty.digits()).unwrap_or(Numeric::UNCONSTRAINED)
}

/// One argument's values.
pub(super) struct Column<'a, T: Value<'a>> {
    pub(super) values: T::Values,
    pub(super) nulls: Option<NullBuffer>,
    /// Turns a row's number into an index: all ones for a column, and zero for a constant.
    mask: usize,
}

impl<'a, T: Value<'a>> Column<'a, T> {
    pub(super) fn open(array: &'a ArrayRef) -> Result<Self> {
        let values = T::values(array)
            .ok_or_else(|| SqlError::internal(format!("a function was given {}", array.data_type())))?;
        Ok(Self { values, nulls: array.logical_nulls(), mask: if array.len() == 1 { 0 } else { usize::MAX } })
    }

    pub(super) fn get(&self, row: usize) -> Option<T> {
        let index = row & self.mask;
        if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(index)) {
            T::NULL
        } else {
            Some(T::at(&self.values, index))
        }
    }
}

/// A Rust type that an argument can be read as.
pub(super) trait Value<'a>: Sized {
    type Values;
    /// What the kernel gets for NULL. With `None` it is not called.
    const NULL: Option<Self> = None;

    fn values(array: &'a ArrayRef) -> Option<Self::Values>;
    fn at(values: &Self::Values, index: usize) -> Self;
}

impl<'a, T: Value<'a>> Value<'a> for Option<T> {
    type Values = T::Values;
    const NULL: Option<Self> = Some(None);

    fn values(array: &'a ArrayRef) -> Option<T::Values> {
        T::values(array)
    }

    fn at(values: &T::Values, index: usize) -> Self {
        Some(T::at(values, index))
    }
}

/// An array argument: a range of the elements of all rows.
#[derive(Clone)]
pub(super) struct List<'a> {
    pub(super) elements: &'a ArrayRef,
    pub(super) range: Range<usize>,
}

impl<'a> List<'a> {
    /// The elements of an array of text.
    pub(super) fn texts(&self) -> impl Iterator<Item = Option<&'a str>> + use<'a> {
        let texts = self.elements.as_string_view();
        self.range.clone().map(|index| texts.is_valid(index).then(|| texts.value(index)))
    }
}

/// An argument of any type, known by its index in its column.
#[derive(Clone, Copy)]
pub(super) struct Index(pub(super) usize);

fn natives<T: ArrowNativeType>(array: &ArrayRef) -> Option<ScalarBuffer<T>> {
    let data = Some(array.to_data()).filter(|data| data.data_type().primitive_width() == Some(size_of::<T>()))?;
    Some(ScalarBuffer::new(data.buffers().first()?.clone(), data.offset(), data.len()))
}

macro_rules! values {
    ($($ty:ty: $values:ty, $open:expr, |$held:pat_param, $index:ident| $at:expr;)*) => {$(
        impl<'a> Value<'a> for $ty {
            type Values = $values;

            fn values(array: &'a ArrayRef) -> Option<$values> {
                $open(array)
            }

            fn at($held: &$values, $index: usize) -> Self {
                $at
            }
        }
    )*};
}

values! {
    i16: ScalarBuffer<i16>, natives, |values, index| values[index];
    i32: ScalarBuffer<i32>, natives, |values, index| values[index];
    i64: ScalarBuffer<i64>, natives, |values, index| values[index];
    i128: ScalarBuffer<i128>, natives, |values, index| values[index];
    f32: ScalarBuffer<f32>, natives, |values, index| values[index];
    f64: ScalarBuffer<f64>, natives, |values, index| values[index];
    Interval: ScalarBuffer<IntervalMonthDayNano>, natives, |values, index| values[index].into();
    bool: &'a BooleanArray, AsArray::as_boolean_opt, |values, index| values.value(index);
    &'a str: &'a StringViewArray, AsArray::as_string_view_opt, |values, index| values.value(index);
    &'a [u8]: &'a BinaryArray, AsArray::as_binary_opt, |values, index| values.value(index);
    Index: &'a ArrayRef, Some, |_, index| Index(index);
    List<'a>: &'a ListArray, AsArray::as_list_opt, |lists, index| {
        let offsets = lists.value_offsets();
        List { elements: lists.values(), range: offsets[index] as usize..offsets[index + 1] as usize }
    };
}

/// The arguments of one row: a value, or a tuple of values.
pub(super) trait Row<'a>: Sized {
    type Columns;

    fn open(call: &'a Call<'_>) -> Result<Self::Columns>;
    fn get(columns: &Self::Columns, row: usize) -> Option<Self>;
}

impl<'a, T: Value<'a>> Row<'a> for T {
    type Columns = Column<'a, T>;

    fn open(call: &'a Call<'_>) -> Result<Self::Columns> {
        call.column(0)
    }

    fn get(column: &Self::Columns, row: usize) -> Option<Self> {
        column.get(row)
    }
}

macro_rules! rows {
    ($(($($name:ident $position:tt),*))*) => {$(
        impl<'a, $($name: Value<'a>),*> Row<'a> for ($($name,)*) {
            type Columns = ($(Column<'a, $name>,)*);

            fn open(call: &'a Call<'_>) -> Result<Self::Columns> {
                Ok(($(call.column($position)?,)*))
            }

            fn get(columns: &Self::Columns, row: usize) -> Option<Self> {
                Some(($(columns.$position.get(row)?,)*))
            }
        }
    )*};
}

rows! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
}

/// A Rust type that a kernel can give.
pub(super) trait Output: Sized {
    type Builder;

    fn builder(rows: usize) -> Self::Builder;
    fn push(builder: &mut Self::Builder, value: Option<Self>) -> Result<()>;
    fn finish(builder: Self::Builder, data_type: &DataType) -> Result<ArrayRef>;
}

pub(super) fn native_array<T: ArrowNativeType>(
    values: Vec<T>,
    nulls: Option<NullBuffer>,
    data_type: &DataType,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(data_type.clone()).len(values.len()).add_buffer(Buffer::from_vec(values));
    Ok(make_array(data.nulls(nulls).build()?))
}

pub(super) fn element_field(data_type: &DataType) -> Result<&FieldRef> {
    match data_type {
        DataType::List(field) => Ok(field),
        other => Err(SqlError::internal(format!("a function made arrays for {other}"))),
    }
}

macro_rules! native_outputs {
    ($($ty:ty as $native:ty, $pack:expr;)*) => {$(
        impl Output for $ty {
            type Builder = (Vec<$native>, NullBufferBuilder);

            fn builder(rows: usize) -> Self::Builder {
                (Vec::with_capacity(rows), NullBufferBuilder::new(rows))
            }

            fn push((values, nulls): &mut Self::Builder, value: Option<Self>) -> Result<()> {
                nulls.append(value.is_some());
                let packed: Result<$native> = $pack(value.unwrap_or_default());
                values.push(packed?);
                Ok(())
            }

            fn finish((values, mut nulls): Self::Builder, data_type: &DataType) -> Result<ArrayRef> {
                native_array(values, nulls.finish(), data_type)
            }
        }
    )*};
}

native_outputs! {
    i16 as i16, Ok;
    i32 as i32, Ok;
    i64 as i64, Ok;
    i128 as i128, Ok;
    f32 as f32, Ok;
    f64 as f64, Ok;
    Interval as IntervalMonthDayNano, Interval::pack;
}

/// A value of type BYTEA.
pub(super) struct Bytes(pub(super) Vec<u8>);

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

macro_rules! built_outputs {
    ($($ty:ty, $builder:ty, $size:expr;)*) => {$(
        impl Output for $ty {
            type Builder = ($builder, usize);

            fn builder(_: usize) -> Self::Builder {
                (<$builder>::new(), 0)
            }

            fn push((builder, bytes): &mut Self::Builder, value: Option<Self>) -> Result<()> {
                *bytes += value.as_ref().map_or(0, $size);
                check_bytes(*bytes)?;
                builder.append_option(value);
                Ok(())
            }

            fn finish((mut builder, _): Self::Builder, _: &DataType) -> Result<ArrayRef> {
                Ok(Arc::new(builder.finish()))
            }
        }
    )*};
}

built_outputs! {
    bool, BooleanBuilder, |_| 0;
    &str, StringViewBuilder, |text| text.len();
    String, StringViewBuilder, String::len;
    Cow<'_, str>, StringViewBuilder, |text| text.len();
    Bytes, BinaryBuilder, |bytes| bytes.0.len();
}

impl<T: Output> Output for Option<T> {
    type Builder = T::Builder;

    fn builder(rows: usize) -> T::Builder {
        T::builder(rows)
    }

    fn push(builder: &mut T::Builder, value: Option<Self>) -> Result<()> {
        T::push(builder, value.flatten())
    }

    fn finish(builder: T::Builder, data_type: &DataType) -> Result<ArrayRef> {
        T::finish(builder, data_type)
    }
}

impl<T: Output> Output for Vec<T> {
    type Builder = (T::Builder, Vec<i32>, NullBufferBuilder);

    fn builder(rows: usize) -> Self::Builder {
        (T::builder(rows), vec![0], NullBufferBuilder::new(rows))
    }

    fn push((elements, offsets, nulls): &mut Self::Builder, value: Option<Self>) -> Result<()> {
        nulls.append(value.is_some());
        let value = value.unwrap_or_default();
        let end = offsets.last().map_or(0, |end| *end as usize) + value.len();
        check_elements(end)?;
        offsets.push(end as i32);
        value.into_iter().try_for_each(|element| T::push(elements, Some(element)))
    }

    fn finish((elements, offsets, mut nulls): Self::Builder, data_type: &DataType) -> Result<ArrayRef> {
        let field = element_field(data_type)?;
        let elements = T::finish(elements, field.data_type())?;
        Ok(Arc::new(ListArray::try_new(
            Arc::clone(field),
            OffsetBuffer::new(offsets.into()),
            elements,
            nulls.finish(),
        )?))
    }
}
