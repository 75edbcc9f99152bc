//! Functions of arrays, which have one dimension and begin at 1.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, UInt32Array, new_empty_array};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{interleave, take};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, lit};

use super::call::{Call, Column, Index, List, Row, check_elements, element_field};
use super::casts::spread;
use super::ordering::comparator;
use super::overload::{Overload, define, digits};
use crate::error::{Result, SqlError, state};
use crate::types::{SqlType, numeric};

/// The elements of a new array, each as the position of the argument that it comes from and its index there.
type Picks = Vec<(usize, usize)>;

pub(super) fn overloads() -> Vec<Overload> {
    let internal = [
        define("make_array(anyelement...) -> anyarray", make_array),
        define("array_element(anyarray, int4) -> anyelement", element),
        define("array_slice(anyarray, int4, int4) -> anyarray", |c| {
            pick(c, |(list, low, high): (List<'_>, i32, i32)| {
                Ok(Some(from(0, &list).take(high.max(0) as usize).skip(low.max(1) as usize - 1).collect()))
            })
        }),
        define("array_contains(anyarray, anyarray) -> bool", |c| shares(c, true)),
        define("array_compare(anyarray, anyarray) -> int4", |c| {
            let compare = comparator(&c.args[0], &c.args[1])?;
            c.map(|(Index(a), Index(b)): (Index, Index)| Ok(compare(a, b) as i32))
        }),
        define("array_overlaps(anyarray, anyarray) -> bool", |c| shares(c, false)),
        define("compare_any(anyelement, anyarray, text) -> bool", compare_any).simplify(as_in_list),
    ];
    let total = [
        define("cardinality(anyarray) -> int4", |c| c.map(|list: List<'_>| Ok(list.range.len() as i32))),
        define("array_length(anyarray, int4) -> int4", |c| c.map(length)),
        define("array_upper(anyarray, int4) -> int4", |c| c.map(length)),
        define("array_lower(anyarray, int4) -> int4", |c| c.map(|row| Ok(length(row)?.map(|_| 1i32)))),
        define("array_ndims(anyarray) -> int4", |c| c.map(|list| Ok(length((list, 1))?.map(|_| 1i32)))),
        define("array_dims(anyarray) -> text", |c| c.map(|list| Ok(length((list, 1))?.map(|n| format!("[1:{n}]"))))),
        define("array_cat(anyarray, anyarray) -> anyarray", |c| {
            pick(c, |(a, b): (Option<List<'_>>, Option<List<'_>>)| {
                let joined = a.iter().flat_map(|a| from(0, a)).chain(b.iter().flat_map(|b| from(1, b)));
                Ok((a.is_some() || b.is_some()).then(|| joined.collect()))
            })
        }),
        define("array_append(anyarray, anyelement) -> anyarray", |c| add_element(c, 0, 1)),
        define("array_prepend(anyelement, anyarray) -> anyarray", |c| add_element(c, 1, 0)),
        define("array_remove(anyarray, anyelement) -> anyarray", |c| replace(c, false)),
        define("array_replace(anyarray, anyelement, anyelement) -> anyarray", |c| replace(c, true)),
        define("array_position(anyarray, anyelement, int4 = 1) -> int4", |c| {
            let start = c.column::<i32>(2)?;
            let found = positions(c)?;
            c.each_row(|row| Ok(found(row).into_iter().flatten().find(|at| Some(*at) >= start.get(row))))
        }),
        define("array_positions(anyarray, anyelement) -> int4[]", |c| {
            let found = positions(c)?;
            c.each_row(|row| Ok(found(row)))
        }),
        define("unnest(anyarray) -> setof anyelement", |c| spread(c, 0)),
        define("generate_subscripts(anyarray, int4) -> setof int4", |c| {
            c.map(|row| Ok((1..=length(row)?.unwrap_or(0)).collect::<Vec<_>>()))
        }),
    ];
    let partial = [
        define("ordinals(anyarray...) -> setof int8", ordinals).internal(),
        define("trim_array(anyarray, int4) -> anyarray", |c| pick(c, trim)),
        define("array_fill(anyelement, int4[]) -> anyarray", fill),
        define("generate_series(int4, int4, int4 = 1) -> setof int4", |c| {
            c.map(|(a, b, step): (i32, i32, i32)| series(a.into(), b.into(), step.into(), |value| value as i32))
        }),
        define("generate_series(int8, int8, int8 = 1) -> setof int8", |c| {
            c.map(|(a, b, step): (i64, i64, i64)| series(a.into(), b.into(), step.into(), |value| value as i64))
        }),
        define("generate_series(numeric, numeric, numeric = 1) -> setof numeric", numeric_series)
            .returning(|t| SqlType::Numeric(digits(t, 0).union(digits(t, 1)).union(digits(t, 2)))),
    ];
    internal.map(Overload::internal).into_iter().chain(total).map(Overload::total).chain(partial).collect()
}

fn from(position: usize, list: &List<'_>) -> impl Iterator<Item = (usize, usize)> + use<> {
    list.range.clone().map(move |index| (position, index))
}

/// The index of a row's value in an argument, which may be a constant.
fn index_in(call: &Call<'_>, position: usize, row: usize) -> usize {
    if call.args[position].len() == 1 { 0 } else { row }
}

/// The elements of all rows of an array argument, or the values of any other.
pub(super) fn elements<'c>(call: &'c Call<'_>, position: usize) -> &'c ArrayRef {
    call.args[position].as_list_opt::<i32>().map_or(&call.args[position], ListArray::values)
}

fn pick<'c, A: Row<'c>>(call: &'c Call<'_>, choose: impl Fn(A) -> Result<Option<Picks>>) -> Result<ArrayRef> {
    let columns = A::open(call)?;
    pick_rows(call, |row| Ok(A::get(&columns, row).map(&choose).transpose()?.flatten()))
}

fn pick_rows(call: &Call<'_>, choose: impl Fn(usize) -> Result<Option<Picks>>) -> Result<ArrayRef> {
    let field = element_field(call.returns)?;
    let (mut picks, mut lengths, mut valid) = (Vec::new(), Vec::new(), Vec::new());
    for row in 0..call.rows {
        let chosen = choose(row)?;
        valid.push(chosen.is_some());
        lengths.push(chosen.as_ref().map_or(0, Vec::len));
        picks.extend(chosen.into_iter().flatten());
        check_elements(picks.len())?;
    }
    let none = new_empty_array(field.data_type());
    let source = |position| Some(elements(call, position)).filter(|source| source.data_type() == field.data_type());
    let sources: Vec<&dyn Array> = (0..call.args.len()).map(|n| source(n).unwrap_or(&none).as_ref()).collect();
    let values = if picks.is_empty() { Arc::clone(&none) } else { interleave(&sources, &picks)? };
    let nulls = Some(NullBuffer::from(valid)).filter(|nulls| nulls.null_count() > 0);
    Ok(Arc::new(ListArray::try_new(Arc::clone(field), OffsetBuffer::from_lengths(lengths), values, nulls)?))
}

fn make_array(call: &Call<'_>) -> Result<ArrayRef> {
    pick_rows(call, |row| Ok(Some((0..call.args.len()).map(|n| (n, index_in(call, n, row))).collect())))
}

fn length((list, dimension): (List<'_>, i32)) -> Result<Option<i32>> {
    Ok(Some(list.range.len() as i32).filter(|length| *length > 0 && dimension == 1))
}

fn element(call: &Call<'_>) -> Result<ArrayRef> {
    let (lists, subscripts) = (call.column::<List<'_>>(0)?, call.column::<i32>(1)?);
    let index = |row| lists.get(row)?.range.nth(usize::try_from(subscripts.get(row)?).ok()?.checked_sub(1)?);
    let indices: UInt32Array = (0..call.rows).map(|row| index(row).map(|index| index as u32)).collect();
    Ok(take(elements(call, 0), &indices, None)?)
}

fn add_element(call: &Call<'_>, array: usize, value: usize) -> Result<ArrayRef> {
    let lists = call.column::<List<'_>>(array)?;
    pick_rows(call, |row| {
        let mut picks: Picks = lists.get(row).iter().flat_map(|list| from(array, list)).collect();
        picks.insert(if value < array { 0 } else { picks.len() }, (value, index_in(call, value, row)));
        Ok(Some(picks))
    })
}

/// Replaces the elements that equal the second argument by the third, or drops them.
fn replace(call: &Call<'_>, has_replacement: bool) -> Result<ArrayRef> {
    let (lists, compare) = (call.column::<List<'_>>(0)?, comparator(elements(call, 0), &call.args[1])?);
    pick_rows(call, |row| {
        let keep = |index| match compare(index, index_in(call, 1, row)) {
            Ordering::Equal => has_replacement.then(|| (2, index_in(call, 2, row))),
            _ => Some((0, index)),
        };
        Ok(lists.get(row).map(|list| list.range.filter_map(keep).collect()))
    })
}

/// Gives the subscripts, in a row, of the elements that equal the second argument.
fn positions<'c>(call: &'c Call<'_>) -> Result<impl Fn(usize) -> Option<Vec<i32>> + 'c> {
    let (lists, compare) = (call.column::<List<'_>>(0)?, comparator(elements(call, 0), &call.args[1])?);
    let constant = call.args[1].len() == 1;
    Ok(move |row| {
        let found =
            lists.get(row)?.range.zip(1..).filter(|(index, _)| compare(*index, if constant { 0 } else { row }).is_eq());
        Some(found.map(|(_, subscript)| subscript).collect())
    })
}

/// Whether the first array has `all` of the second one's elements, or any of them.
fn shares(call: &Call<'_>, all: bool) -> Result<ArrayRef> {
    let compare = comparator(elements(call, 0), elements(call, 1))?;
    call.map(|(held, mut wanted): (List<'_>, List<'_>)| {
        let has = |b| wanted.elements.is_valid(b) && held.range.clone().any(|a| compare(a, b).is_eq());
        Ok(if all { wanted.range.all(has) } else { wanted.range.any(has) })
    })
}

/// `value operator ANY (array)`
fn compare_any(call: &Call<'_>) -> Result<ArrayRef> {
    let compare = comparator(&call.args[0], elements(call, 1))?;
    call.map(|(value, list, operator): (Option<Index>, List<'_>, &str)| {
        let Some(Index(value)) = value else { return Ok(list.range.is_empty().then_some(false)) };
        let holds = match operator {
            "=" => Ordering::is_eq,
            "<" => Ordering::is_lt,
            "<=" => Ordering::is_le,
            ">" => Ordering::is_gt,
            ">=" => Ordering::is_ge,
            _ => Ordering::is_ne,
        };
        let found = list.range.clone().any(|index| list.elements.is_valid(index) && holds(compare(value, index)));
        Ok((found || list.range.clone().all(|index| list.elements.is_valid(index))).then_some(found))
    })
}

/// Turns `= ANY` of a constant array into IN, which is hashed and can be pushed down.
fn as_in_list(args: &[Expr], _: &SimplifyContext) -> Option<Expr> {
    let [value, Expr::Literal(ScalarValue::List(lists), _), Expr::Literal(operator, _)] = args else { return None };
    let list = lists.iter().next()?.filter(|list| !list.is_empty() && operator.try_as_str() == Some(Some("=")))?;
    let values = (0..list.len()).map(|index| ScalarValue::try_from_array(&list, index).ok().map(lit));
    Some(value.clone().in_list(values.collect::<Option<_>>()?, false))
}

/// The numbers of the rows that unnesting all arguments side by side gives.
fn ordinals(call: &Call<'_>) -> Result<ArrayRef> {
    let columns = call.columns::<List<'_>>(0)?;
    call.each_row(|row| {
        let longest = columns.iter().filter_map(|column| column.get(row)).map(|list| list.range.len()).max();
        Ok(longest.map(|longest| (1..=longest as i64).collect::<Vec<_>>()))
    })
}

fn trim((list, count): (List<'_>, i32)) -> Result<Option<Picks>> {
    let length = list.range.len();
    let kept = usize::try_from(count).ok().and_then(|count| length.checked_sub(count));
    let fault = || {
        SqlError::new(
            state::ARRAY_SUBSCRIPT_ERROR,
            format!("number of elements to trim must be between 0 and {length}"),
        )
    };
    Ok(Some(from(0, &list).take(kept.ok_or_else(fault)?).collect()))
}

fn fill(call: &Call<'_>) -> Result<ArrayRef> {
    let (dimensions, lengths) = (call.column::<List<'_>>(1)?, Column::<i32>::open(elements(call, 1))?);
    pick_rows(call, |row| {
        let only = dimensions.get(row).filter(|list| list.range.len() == 1);
        let length = only.and_then(|list| lengths.get(list.range.start));
        let length = length.ok_or_else(|| SqlError::unsupported("an array that has not exactly one dimension"))?.max(0);
        check_elements(length as usize)?;
        Ok(Some(vec![(0, index_in(call, 0, row)); length as usize]))
    })
}

pub(super) fn zero_step() -> SqlError {
    SqlError::invalid_parameter("step size cannot equal zero")
}

fn series<T>(start: i128, end: i128, step: i128, narrow: impl Fn(i128) -> T) -> Result<Vec<T>> {
    if step == 0 {
        return Err(zero_step());
    }
    let span = end.saturating_sub(start);
    let count = if span != 0 && (span < 0) != (step < 0) { 0 } else { (span / step).saturating_add(1) };
    check_elements(usize::try_from(count).unwrap_or(usize::MAX))?;
    Ok((0..count).map(|n| narrow(start + n * step)).collect())
}

fn numeric_series(call: &Call<'_>) -> Result<ArrayRef> {
    let digits = [0, 1, 2].map(|position| call.digits(position));
    let result = digits[0].union(digits[1]).union(digits[2]);
    let widen = |value, n: usize| result.check(numeric::shift(value, (result.scale - digits[n].scale).into()));
    call.map(|(start, end, step): (i128, i128, i128)| series(widen(start, 0)?, widen(end, 1)?, widen(step, 2)?, |v| v))
}
