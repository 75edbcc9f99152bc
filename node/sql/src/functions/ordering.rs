//! The order of values where Arrow's differs from PostgreSQL's, and the functions that pick values by order.
//!
//! An ordered-set aggregate is `array_agg` followed by one of these functions.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, DynComparator, ListArray, UInt32Array, make_comparator};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{SortOptions, interleave, take};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, IntervalMonthDayNanoType};

use super::arrays::elements;
use super::call::{Bytes, Call, Column, Index, List, Output, element_field};
use super::casts::spread;
use super::overload::{Overload, define};
use crate::error::{Result, SqlError, state};
use crate::types::interval::Interval;
use crate::types::json::Json;

pub(super) fn overloads() -> Vec<Overload> {
    let internal = [
        define("sort_key(float4) -> float4", |c| Ok(sort_key(&spread(c, 0)?))).total(),
        define("sort_key(float8) -> float8", |c| Ok(sort_key(&spread(c, 0)?))).total(),
        define("sort_key(interval) -> computed(38,0)", |c| Ok(sort_key(&spread(c, 0)?))).total(),
        define("sort_key(jsonb) -> bytea", |c| c.map(json_key)).total(),
        define("array_mode(anyarray, bool) -> anyelement", mode),
        define("array_percentile_disc(anyarray, bool, float8) -> anyelement", |c| {
            let indices = percentiles(c, |sorted, fraction| Ok(discrete(sorted, fraction)))?;
            Ok(take(elements(c, 0), &indices.into_iter().flat_map(single).collect::<UInt32Array>(), None)?)
        }),
        define("array_percentile_disc(anyarray, bool, float8[]) -> anyarray", discrete_percentiles),
        define("array_percentile_cont(float8[], bool, float8) -> float8", continuous_floats),
        define("array_percentile_cont(float8[], bool, float8[]) -> float8[]", continuous_floats),
        define("array_percentile_cont(interval[], bool, float8) -> interval", continuous_intervals),
        define("array_percentile_cont(interval[], bool, float8[]) -> interval[]", continuous_intervals),
    ];
    let mut overloads = Vec::from(internal.map(Overload::internal));
    overloads.extend([
        define("greatest(anyelement...) -> anyelement", |c| extreme(c, Ordering::Greater)).total(),
        define("least(anyelement...) -> anyelement", |c| extreme(c, Ordering::Less)).total(),
    ]);
    overloads
}

/// Values that Arrow orders as PostgreSQL orders these: the two zeros are one, and intervals go by their length.
fn sort_key(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Float32 => {
            Arc::new(column.as_primitive::<Float32Type>().unary::<_, Float32Type>(|value| value + 0.0))
        }
        DataType::Float64 => {
            Arc::new(column.as_primitive::<Float64Type>().unary::<_, Float64Type>(|value| value + 0.0))
        }
        DataType::Interval(_) => {
            let intervals = column.as_primitive::<IntervalMonthDayNanoType>();
            let lengths = intervals.unary::<_, Decimal128Type>(|value| Interval::from(value).length());
            Arc::new(lengths.with_data_type(DataType::Decimal128(38, 0)))
        }
        _ => Arc::clone(column),
    }
}

/// Compares values of two columns by their indices. NULL equals NULL and comes last.
pub(super) fn comparator(left: &ArrayRef, right: &ArrayRef) -> Result<DynComparator> {
    Ok(make_comparator(&sort_key(left), &sort_key(right), SortOptions { descending: false, nulls_first: false })?)
}

fn json_key(document: &str) -> Result<Bytes> {
    let mut key = Vec::new();
    write_json_key(document, &mut key)?;
    Ok(Bytes(key))
}

/// JSONB sorts by kind, containers then by their size, and only then by what they hold.
fn write_json_key(document: &str, key: &mut Vec<u8>) -> Result<()> {
    match Json::open(document)? {
        Json::Null => key.push(0),
        Json::String(text) => key.extend([1].into_iter().chain(text.bytes()).chain([0])),
        Json::Number(text) => {
            let bits = (text.parse::<f64>().unwrap_or(0.0) + 0.0).to_bits();
            key.push(2);
            key.extend(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }.to_be_bytes());
        }
        Json::Boolean(value) => key.extend([3, u8::from(value)]),
        Json::Array(items) => {
            key.push(4);
            key.extend(items.len().to_be_bytes());
            items.into_iter().try_for_each(|item| write_json_key(item, key))?;
        }
        Json::Object(members) => {
            key.push(5);
            key.extend(members.len().to_be_bytes());
            for (name, value) in members {
                key.extend(name.bytes().chain([0]));
                write_json_key(value, key)?;
            }
        }
    }
    Ok(())
}

fn extreme(call: &Call<'_>, wanted: Ordering) -> Result<ArrayRef> {
    let mut best = spread(call, 0)?;
    for other in &call.args[1..] {
        let (compare, values) = (comparator(other, &best)?, Column::<Index>::open(other)?);
        let pick = |row| match values.get(row) {
            Some(Index(index)) if best.is_null(row) || compare(index, row) == wanted => (1, index),
            _ => (0, row),
        };
        best = interleave(&[best.as_ref(), other.as_ref()], &(0..call.rows).map(pick).collect::<Vec<_>>())?;
    }
    Ok(best)
}

/// Gives the indices of a row's elements that are not NULL, in the order that the second argument asks for.
fn sorter<'c>(call: &'c Call<'_>) -> Result<impl Fn(usize) -> Option<Vec<usize>> + 'c> {
    let (lists, descending) = (call.column::<List<'_>>(0)?, call.column::<bool>(1)?);
    let compare = comparator(elements(call, 0), elements(call, 0))?;
    Ok(move |row| {
        let list = lists.get(row)?;
        let mut sorted: Vec<usize> = list.range.filter(|index| list.elements.is_valid(*index)).collect();
        sorted.sort_unstable_by(|a, b| compare(*a, *b));
        if descending.get(row)? {
            sorted.reverse();
        }
        Some(sorted).filter(|sorted| !sorted.is_empty())
    })
}

fn mode(call: &Call<'_>) -> Result<ArrayRef> {
    let (sort, compare) = (sorter(call)?, comparator(elements(call, 0), elements(call, 0))?);
    let commonest = |row| {
        let sorted = sort(row)?;
        sorted.chunk_by(|a, b| compare(*a, *b).is_eq()).rev().max_by_key(|run| run.len()).map(|run| run[0] as u32)
    };
    Ok(take(elements(call, 0), &(0..call.rows).map(commonest).collect::<UInt32Array>(), None)?)
}

/// The results of a row: one for each fraction, or none if it has no values.
type Percentiles<T> = Option<Vec<Option<T>>>;

/// Applies `at` to each row's sorted elements and each of its fractions, of which the third argument has one or an
/// array.
fn percentiles<T>(call: &Call<'_>, at: impl Fn(&[usize], f64) -> Result<T>) -> Result<Vec<Percentiles<T>>> {
    let (sort, fractions) = (sorter(call)?, Column::<f64>::open(elements(call, 2))?);
    let lists = call.args[2].as_list_opt::<i32>().map(|_| call.column::<List<'_>>(2)).transpose()?;
    let one = |sorted: &[usize], fraction: f64| {
        if !(0.0..=1.0).contains(&fraction) {
            let message = format!("percentile value {fraction} is not between 0 and 1");
            return Err(SqlError::new(state::NUMERIC_VALUE_OUT_OF_RANGE, message));
        }
        at(sorted, fraction)
    };
    let of_row = |row| {
        let wanted = lists.as_ref().map_or(Some(row..row + 1), |lists| lists.get(row).map(|list| list.range));
        let Some((sorted, wanted)) = sort(row).zip(wanted) else { return Ok(None) };
        wanted
            .map(|n| fractions.get(n).map(|fraction| one(&sorted, fraction)).transpose())
            .collect::<Result<_>>()
            .map(Some)
    };
    (0..call.rows).map(of_row).collect()
}

/// The one result of a row that had one fraction.
fn single<T>(results: Percentiles<T>) -> [Option<T>; 1] {
    [results.and_then(|mut results| results.pop()).flatten()]
}

fn discrete(sorted: &[usize], fraction: f64) -> u32 {
    sorted[((fraction * sorted.len() as f64).ceil() as usize).clamp(1, sorted.len()) - 1] as u32
}

fn discrete_percentiles(call: &Call<'_>) -> Result<ArrayRef> {
    let rows = percentiles(call, |sorted, fraction| Ok(discrete(sorted, fraction)))?;
    let values = take(elements(call, 0), &rows.iter().flatten().flatten().collect::<UInt32Array>(), None)?;
    let offsets = OffsetBuffer::from_lengths(rows.iter().map(|row| row.iter().flatten().count()));
    let nulls = rows.iter().map(Option::is_some).collect();
    Ok(Arc::new(ListArray::try_new(Arc::clone(element_field(call.returns)?), offsets, values, Some(nulls))?))
}

/// Interpolates by `between(low, high, share)` where a fraction falls between two elements.
fn continuous<T: Output>(
    call: &Call<'_>,
    value: impl Fn(usize) -> T,
    between: impl Fn(T, T, f64) -> Result<T>,
) -> Result<ArrayRef> {
    let rows = percentiles(call, |sorted, fraction| {
        let place = fraction * (sorted.len() - 1) as f64;
        let (low, high) = (value(sorted[place.floor() as usize]), value(sorted[place.ceil() as usize]));
        if place.fract() == 0.0 { Ok(low) } else { between(low, high, place.fract()) }
    })?;
    let mut rows = rows.into_iter();
    match call.returns {
        DataType::List(_) => call.each_row(|_| Ok(rows.next().flatten())),
        _ => call.each_row(|_| Ok(rows.next().into_iter().flat_map(single).next().flatten())),
    }
}

fn continuous_floats(call: &Call<'_>) -> Result<ArrayRef> {
    let values = Column::<f64>::open(elements(call, 0))?.values;
    continuous(call, |index| values[index], |low, high, share| Ok(low + (high - low) * share))
}

fn continuous_intervals(call: &Call<'_>) -> Result<ArrayRef> {
    let values = Column::<Interval>::open(elements(call, 0))?.values;
    continuous(
        call,
        |index| Interval::from(values[index]),
        |low, high, share| Ok(high.plus(low.negated()).scaled(|field| field * share)?.plus(low)),
    )
}
