//! Turns the columns of a Parquet or Arrow file into ours.
//!
//! A column that has its field's type is taken as it is. Any other is converted once for each distinct value.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_columns::{Coded, Codes, Column, Domain};
use volans_shared::schema::{Encoding, ID_FIELD, ScalarType};
use volans_shared::{Collation, Error, Kind, Result, Value};

use super::builder::{self, ColumnBuilder};
use super::load::Columns;
use super::plan::{Plan, Target};
use super::rows::repeat_notice;
use super::survey::Summary;
use crate::cell::number::whole_number;
use crate::infer::{Class, Converter, Typed};
use crate::read::{ColumnChunk, Columnar, Leaf, Scalars};

/// The first error of each bad row, by its position in the chunk.
pub(super) type Faults = BTreeMap<usize, Error>;

/// Each top-level column of each chunk.
pub(super) fn tasks(
    file: &Columnar,
    max_bytes: usize,
) -> Result<impl Iterator<Item = Result<(Arc<ColumnChunk>, usize)>> + Send + use<>> {
    let width = file.names.len();
    Ok(file.chunks(max_bytes)?.flat_map(move |chunk| {
        let chunk = chunk.map(Arc::new);
        (0..width).map(move |index| Ok((chunk.clone()?, index)))
    }))
}

/// The leaves' types, and what their values show beyond that.
pub(super) fn summary(leaves: &[Leaf]) -> Result<Summary> {
    let mut summary = Summary::default();
    for Leaf { name, values, lists } in leaves {
        let column = summary.column(name)?;
        let profile = &mut summary.columns[column].1;
        profile.is_list = lists.is_some();
        profile.certain.stated = Some(values.ty).filter(|_| !values.array.data_type().is_null());
        if values.is_bytes {
            let has_controls = |text: &str| text.bytes().any(|byte| byte < b' ' && !b"\t\n\r".contains(&byte));
            match values.decode(ScalarType::Text).map(|column| column.domain) {
                Ok(Domain::Text(texts)) => {
                    profile.certain[Class::Controls] += u64::from(texts.iter().any(has_controls))
                }
                Ok(_) => {}
                Err(_) => profile.certain[Class::NotUtf8] += 1,
            }
        } else if matches!(values.ty.kind(), Kind::Float | Kind::Decimal(1..)) {
            // Integers with nulls come from pandas as floats, and must not widen an integer field.
            let is_fraction = |value: Value| {
                value.as_number().is_some_and(|number| !number.is_nan() && whole_number(number).is_none())
            };
            let has_fraction =
                |column: Column| column.vector.codes.iter().any(|code| is_fraction(column.domain.value(code)));
            profile.certain[Class::Fraction] += u64::from(values.decode(values.ty).is_ok_and(has_fraction));
        }
    }
    Ok(summary)
}

/// Converts one top-level column of a chunk, without the rows in `skipped`. The result is of no use if `faults` grows.
pub(super) fn load(
    plan: &Plan<'_>,
    file: usize,
    leaves: &[Leaf],
    chunk: &ColumnChunk,
    skipped: &Faults,
    faults: &mut Faults,
) -> Result<Columns> {
    let kept = || (0..chunk.rows).filter(|row| skipped.is_empty() || !skipped.contains_key(row));
    let mut columns = Columns { rows: chunk.rows - skipped.len(), ..Columns::default() };
    for leaf in leaves {
        let Some(target) = plan.targets[file].get(&leaf.name) else { continue };
        let (field, mut own_faults) = (&plan.fields[target.field], Faults::new());
        let in_field = |error: Error| error.context(format!("field {}", field.name));
        let items = |row: usize| leaf.lists.as_ref().map_or(Some(row..row + 1), |lists| lists.items(row));
        // One code for each row that is kept.
        let singles = |values: Coded<'static>, faults: &mut Faults| {
            if leaf.lists.is_none() && skipped.is_empty() {
                return values;
            }
            let code = |row: usize| {
                let mut codes =
                    items(row).into_iter().flatten().map(|at| values.codes.get(at)).filter(|code| *code != 0);
                let first = codes.next().unwrap_or(0);
                faults.extend(
                    codes.next().map(|_| (row, Error::invalid("it has several values, and is not multi-valued"))),
                );
                first
            };
            Coded { codes: Codes::collect(values.domain.max_code(), kept().map(code)), domain: values.domain.clone() }
        };
        let (values, bad_items) =
            convert(&leaf.values, &target.converter, builder::collation(&field.shape)).map_err(in_field)?;
        if !bad_items.is_empty() {
            let first_fault = |row| Some((row, bad_items.range(items(row)?).next()?.1.clone()));
            own_faults.extend(kept().filter_map(first_fault));
        }
        let column = if target.many {
            let items = |row| items(row).filter(|_| leaf.lists.is_some() || values.codes.get(row) != 0);
            builder::list_column(kept().map(items), values.borrowed(), &field.shape)
        } else {
            Column::of_values(singles(values, &mut own_faults))
        };
        if plan.id == Some(target.field) {
            let ids = singles(ids(&leaf.values, target).map_err(in_field)?, &mut own_faults);
            let mut is_seen = vec![false; ids.domain.max_code() as usize + 1];
            for (row, code) in kept().zip(ids.codes.iter()) {
                if code == 0 {
                    faults
                        .entry(row)
                        .or_insert_with(|| Error::invalid(format!("it has no {}, which is its ID", field.name)));
                } else if std::mem::replace(&mut is_seen[code as usize], true) && columns.repeat.is_none() {
                    let place = format!("row {}", chunk.first_row + row as u64);
                    columns.repeat = Some(repeat_notice(&field.name, &ids.domain.value(code).to_string(), &place));
                }
            }
            columns.ids = Some(Column::of_values(ids));
        }
        for (row, error) in own_faults {
            faults.entry(row).or_insert_with(|| in_field(error));
        }
        columns.fields.extend((field.name != ID_FIELD).then_some((target.field, column)));
    }
    Ok(columns)
}

fn ids(values: &Scalars, target: &Target<'_>) -> Result<Coded<'static>> {
    let converter = Converter { ty: ScalarType::Text, ..target.converter.clone() };
    let (decoded, ty) = (decode(values, &converter)?, ScalarType::Text);
    let id = |value: Value| match converter.convert_value(&value)? {
        Typed::Text(id) if !id.is_empty() => Ok(Typed::Text(id.into_owned().into())),
        _ => Ok(Typed::Null),
    };
    Ok(map_distinct(&decoded, ty, Collation::Bytes, |value| id(values.as_meant(value))).0)
}

/// A code for each element, and the errors of those that do not fit.
pub(super) fn convert(
    values: &Scalars,
    converter: &Converter<'_>,
    collation: Collation,
) -> Result<(Coded<'static>, Faults)> {
    let (decoded, ty) = (decode(values, converter)?, converter.ty);
    let has_type = ty == values.ty
        || (values.is_bytes && matches!(ty, ScalarType::Binary(_)))
        || (ty == ScalarType::Long && values.ty.kind() == Kind::Int)
        || (ty == ScalarType::Text && values.ty.kind() == Kind::Text)
        || (ty.kind() == Kind::Micros && values.ty.kind() == Kind::Micros);
    let is_composed = || match &decoded.domain {
        Domain::Text(texts) if ty == ScalarType::Text => texts.iter().all(|text| converter.keeps_text(text)),
        _ => true,
    };
    if has_type && converter.nulls.0.is_empty() && collation == Collation::Folded && is_composed() {
        return Ok((decoded, Faults::new()));
    }
    let convert = |value: Value| converter.convert_value(&values.as_meant(value)).map(Typed::into_owned);
    Ok(map_distinct(&decoded, ty, collation, convert))
}

/// The values in their own type. Bytes are spelled as the converter wants them.
fn decode(values: &Scalars, converter: &Converter<'_>) -> Result<Coded<'static>> {
    let ty = match converter.ty {
        ty @ ScalarType::Binary(_) if values.is_bytes => ty,
        _ if values.is_bytes && converter.encodes_bytes => ScalarType::Binary(Encoding::Base64),
        _ => values.ty,
    };
    let column = values.decode(ty).map_err(|misfit| Error::invalid(misfit.message))?;
    Ok(Coded { codes: column.vector.codes.slice(1..values.array.len() + 1).into_owned(), domain: column.domain })
}

fn map_distinct(
    values: &Coded<'_>,
    ty: ScalarType,
    collation: Collation,
    convert: impl Fn(Value) -> Result<Typed<'static>>,
) -> (Coded<'static>, Faults) {
    let ((used, ranks), mut builder, mut errors) = (values.ranks(), ColumnBuilder::new(ty, false), Faults::new());
    // Rank 0 is null, and stays so.
    for (rank, code) in (1..).zip(&used) {
        let converted = convert(values.domain.value(*code)).and_then(|value| builder.push(rank, value));
        errors.extend(converted.err().map(|error| (rank, error)));
    }
    let fault = |(at, rank): (usize, u64)| Some((at, errors.get(&(rank as usize))?.clone()));
    let faults = if errors.is_empty() { Faults::new() } else { ranks.iter().enumerate().filter_map(fault).collect() };
    (builder.into_values(used.len() + 1, collation).gather(&ranks), faults)
}
