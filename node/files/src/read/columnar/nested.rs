//! Takes nested Arrow columns apart, as nested JSON is: a struct's members become columns, and whatever is inside a list
//! becomes arrays whose items keep their places.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNano;
use arrow_array::{Array, ArrayRef, BooleanArray, IntervalMonthDayNanoArray, LargeStringArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use volans_columns::Column;
use volans_shared::schema::{Encoding, ScalarType, Shape};
use volans_shared::{Error, Result, Value};

use crate::arrow;
use crate::read::input::unreadable;

/// The key of a field's metadata that marks Parquet's intervals, which are read as their 12 bytes.
pub(super) const INTERVAL_MARK: &str = "volans.interval";
const MAX_DEPTH: usize = 64;
/// JSON is spelled out, so a dictionary of long texts could make any amount of it.
const MAX_JSON_BYTES: usize = 1 << 30;

pub(crate) enum Tree {
    Scalars(Scalars),
    Struct { nulls: Option<NullBuffer>, members: Vec<(String, Tree)> },
    List { lists: Lists, items: Box<Tree>, is_map: bool },
}

pub(crate) struct Scalars {
    pub(crate) array: ArrayRef,
    /// Bytes are presumed to be text, as old writers left it unmarked.
    pub(crate) ty: ScalarType,
    pub(crate) is_bytes: bool,
    decoded: OnceCell<Column>,
}

/// Which items each row has.
#[derive(Clone)]
pub(crate) struct Lists {
    offsets: Vec<usize>,
    nulls: Option<NullBuffer>,
}

/// What fills one field.
pub(crate) struct Leaf {
    /// The names that lead to it, joined by dots.
    pub(crate) name: String,
    pub(crate) values: Scalars,
    pub(crate) lists: Option<Lists>,
}

impl Lists {
    /// `None` if the row's list is null.
    pub(crate) fn items(&self, row: usize) -> Option<Range<usize>> {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| self.offsets[row]..self.offsets[row + 1])
    }
}

impl Tree {
    pub(super) fn of(field: &Field, array: ArrayRef) -> Result<Self> {
        Self::at_depth(field, array, 0)
    }

    fn at_depth(field: &Field, array: ArrayRef, depth: usize) -> Result<Self> {
        if depth == MAX_DEPTH {
            return Err(Error::limit(format!("it nests deeper than the limit of {MAX_DEPTH} levels")));
        }
        let nulls = array.nulls().cloned();
        let list = |offsets: &[i32], item: &Field, items: &dyn Array, is_map| {
            let start = offsets[0] as usize;
            let offsets = Vec::from_iter(offsets.iter().map(|offset| *offset as usize - start));
            let items = Self::at_depth(item, items.slice(start, offsets[offsets.len() - 1]), depth + 1)?;
            Ok(Self::List { lists: Lists { offsets, nulls: nulls.clone() }, items: Box::new(items), is_map })
        };
        let cast = |to: DataType| {
            let array = arrow_cast::cast(&array, &to).map_err(unreadable)?;
            Self::at_depth(&field.clone().with_data_type(to), array, depth + 1)
        };
        match array.data_type() {
            DataType::Struct(fields) => {
                let member = |(field, values): (&Arc<Field>, &ArrayRef)| {
                    let values = hidden_under(values, nulls.as_ref())?;
                    Ok((field.name().clone(), Self::at_depth(field, values, depth + 1)?))
                };
                let members = fields.iter().zip(array.as_struct().columns()).map(member).collect::<Result<_>>()?;
                Ok(Self::Struct { nulls, members })
            }
            DataType::List(item) => {
                list(array.as_list::<i32>().value_offsets(), item, array.as_list::<i32>().values(), false)
            }
            DataType::Map(entry, _) => list(array.as_map().value_offsets(), entry, array.as_map().entries(), true),
            DataType::LargeList(item)
            | DataType::FixedSizeList(item, _)
            | DataType::ListView(item)
            | DataType::LargeListView(item) => cast(DataType::List(item.clone())),
            DataType::RunEndEncoded(_, values) => cast(values.data_type().clone()),
            DataType::Dictionary(_, values) if values.is_nested() => cast((**values).clone()),
            _ => Scalars::of(field, array).map(Self::Scalars),
        }
    }

    pub(crate) fn into_leaves(self, name: &str) -> Result<Vec<Leaf>> {
        let mut leaves = Vec::new();
        self.collect(name, 0, &mut leaves).map(|()| leaves)
    }

    fn collect(self, name: &str, enclosing_lists: usize, leaves: &mut Vec<Leaf>) -> Result<()> {
        // A list within a list is flattened, so its JSON is kept too, to show which items belong together.
        if let (Self::List { lists, .. }, 1) = (&self, enclosing_lists) {
            leaves.push(Leaf {
                name: format!("{name}.json"),
                values: self.as_json(lists.offsets.len() - 1)?,
                lists: None,
            });
        }
        match self {
            Self::Scalars(values) => leaves.push(Leaf { name: name.to_owned(), values, lists: None }),
            Self::Struct { members, .. } => {
                for (member, tree) in members {
                    tree.collect(&format!("{name}.{member}"), enclosing_lists, leaves)?;
                }
            }
            Self::List { lists, items, .. } => {
                let first = leaves.len();
                items.collect(name, enclosing_lists + 1, leaves)?;
                for leaf in &mut leaves[first..] {
                    let through = |inner: &Lists| lists.offsets.iter().map(|item| inner.offsets[*item]).collect();
                    let offsets = leaf.lists.as_ref().map_or_else(|| lists.offsets.clone(), through);
                    leaf.lists = Some(Lists { offsets, nulls: lists.nulls.clone() });
                }
            }
        }
        Ok(())
    }

    fn as_json(&self, rows: usize) -> Result<Scalars> {
        let mut bytes = 0;
        let json = |row| {
            let text = Some(self.value(row)?).filter(|value| !value.is_null()).map(|value| value.to_json());
            bytes += text.as_ref().map_or(0, String::len);
            let too_large = || Error::limit("its lists within lists pass the limit of 1 GiB of JSON in one chunk");
            if bytes > MAX_JSON_BYTES { Err(too_large()) } else { Ok(text) }
        };
        let array = Arc::new((0..rows).map(json).collect::<Result<LargeStringArray>>()?);
        Ok(Scalars { array, ty: ScalarType::Text, is_bytes: false, decoded: OnceCell::new() })
    }

    /// One row, with its nesting.
    pub(crate) fn value(&self, row: usize) -> Result<Value> {
        Ok(match self {
            Self::Scalars(values) => values.value(row)?,
            Self::Struct { nulls: Some(nulls), .. } if nulls.is_null(row) => Value::Null,
            Self::Struct { members, .. } => {
                let member = |(name, tree): &(String, Self)| Ok((name.clone(), tree.value(row)?));
                Value::Object(members.iter().map(member).collect::<Result<_>>()?)
            }
            Self::List { lists, items, is_map } => match (lists.items(row), &**items) {
                (None, _) => Value::Null,
                (Some(range), Self::Struct { members, .. })
                    if *is_map && let [(_, keys), (_, values)] = &members[..] =>
                {
                    let entry = |at| Ok((keys.value(at)?.to_string(), values.value(at)?));
                    Value::Object(range.map(entry).collect::<Result<_>>()?)
                }
                (Some(range), _) => Value::List(range.map(|at| items.value(at)).collect::<Result<_>>()?),
            },
        })
    }
}

/// A struct's member may hold anything where the struct is null.
fn hidden_under(array: &ArrayRef, nulls: Option<&NullBuffer>) -> Result<ArrayRef> {
    match nulls.filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => {
            arrow_select::nullif::nullif(array, &BooleanArray::new(!nulls.inner(), None)).map_err(unreadable)
        }
        None => Ok(array.clone()),
    }
}

impl Scalars {
    fn of(field: &Field, array: ArrayRef) -> Result<Self> {
        let scalars = |array, ty, is_bytes| Ok(Self { array, ty, is_bytes, decoded: OnceCell::new() });
        match (arrow::shape_of_field(field).and_then(|shape| shape.scalar()), array.data_type()) {
            (_, DataType::FixedSizeBinary(12)) if field.metadata().contains_key(INTERVAL_MARK) => {
                let intervals = array.as_fixed_size_binary().iter().map(|bytes| bytes.map(interval));
                scalars(Arc::new(IntervalMonthDayNanoArray::from_iter(intervals)), ScalarType::Interval, false)
            }
            // This is how Parquet holds a UUID.
            (_, DataType::FixedSizeBinary(16)) => scalars(array, ScalarType::Uuid, false),
            (Some((ScalarType::Binary(_), _)), _) => scalars(array, ScalarType::Text, true),
            (Some((ty, _)), _) => scalars(array, ty, false),
            (None, other) => {
                Err(Error::invalid(format!("it has the type {other}, which has no equal here; export it as text")))
            }
        }
    }

    /// The values as a column of that type, in which element 0 is row 1.
    pub(crate) fn decode(&self, ty: ScalarType) -> Result<Column, arrow::Misfit> {
        arrow::try_column(&self.array, &Shape::Scalar { ty, many: false })
    }

    /// A single-precision float stands for its shortest digits: 0.1, and not 0.10000000149.
    pub(crate) fn as_meant(&self, value: Value) -> Value {
        match value {
            Value::Float(float) if self.ty == ScalarType::Float => {
                Value::Float((float as f32).to_string().parse().unwrap_or(float))
            }
            value => value,
        }
    }

    fn value(&self, at: usize) -> Result<Value> {
        let column = match self.decoded.get() {
            Some(column) => column,
            None => {
                let as_base64 = |misfit| {
                    if self.is_bytes { self.decode(ScalarType::Binary(Encoding::Base64)) } else { Err(misfit) }
                };
                let column =
                    self.decode(self.ty).or_else(as_base64).map_err(|misfit| Error::invalid(misfit.message))?;
                self.decoded.get_or_init(|| column)
            }
        };
        Ok(self.as_meant(column.domain.value(column.vector.codes.get(at + 1))))
    }
}

/// Months, days and milliseconds, each in four bytes.
fn interval(bytes: &[u8]) -> IntervalMonthDayNano {
    let parts = bytes.as_chunks::<4>().0;
    let (months, days, millis) =
        (i32::from_le_bytes(parts[0]), i32::from_le_bytes(parts[1]), u32::from_le_bytes(parts[2]));
    IntervalMonthDayNano::new(months, days, i64::from(millis) * 1_000_000)
}
