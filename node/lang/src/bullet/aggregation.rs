//! The aggregation: which output the plan has, and how its answer reads as records.

use volans_shared::plan::function::Cast;
use volans_shared::plan::sketch::{Estimate, Measure, Sketch};
use volans_shared::plan::{Answer, Expr, Formula, Output, Select};
use volans_shared::{Error, Result, Value};

use super::distribution::Shape;
use super::json::Part;
use super::post::{Record, Steps};
use super::projection::{Projection, renamings};
use super::{Caps, Refusal};

/// The `size` of a query that gives none, before its cap.
const DEFAULT_SIZE: u64 = 500;

#[derive(Clone, Copy)]
enum Type {
    Raw,
    Group,
    CountDistinct,
    Distribution,
    TopK,
}

const TYPES: [(&str, Type); 7] = [
    ("RAW", Type::Raw),
    ("LIMIT", Type::Raw),
    ("GROUP", Type::Group),
    ("DISTINCT", Type::Group),
    ("COUNT DISTINCT", Type::CountDistinct),
    ("DISTRIBUTION", Type::Distribution),
    ("TOP K", Type::TopK),
];

#[derive(Debug)]
pub(super) enum Aggregation {
    /// A row holds the values of `names`, or the whole record if there are none, and then those of `sources`.
    Raw {
        names: Vec<String>,
        sources: Vec<String>,
    },
    /// `names` has the keys and then the measures. `empty` is the record of no input, if there is one.
    Group {
        names: Vec<String>,
        keys: usize,
        size: usize,
        empty: Option<Vec<Value>>,
    },
    CountDistinct {
        name: String,
    },
    Distribution(Shape),
    /// `names` has the keys and then the count.
    TopK {
        names: Vec<String>,
        size: usize,
        threshold: f64,
    },
}

impl Aggregation {
    pub(super) fn read(
        part: &Part<'_>,
        projection: &mut Projection<'_>,
        steps: &Steps,
        caps: &Caps,
    ) -> Result<(Self, Output), Refusal> {
        let (ty, fields, attributes) = (part.member("type")?, part.member("fields")?, part.member("attributes")?);
        let ty = if ty.is_absent() { Type::Raw } else { ty.one_of("aggregation", &TYPES)? };
        let asked = part.member("size")?.positive()?.unwrap_or(DEFAULT_SIZE);
        let size = |cap: u32| asked.min(cap.max(1).into()) as usize;
        let new_name = |default: &str| attributes.member("newName")?.name().map(|name| name.unwrap_or(default.into()));

        let (mut names, mut keys) = (Vec::new(), Vec::new());
        for field in renamings(&fields)? {
            keys.push(projection.value(field.path, &field.place)?);
            names.push(field.name);
        }
        let (aggregation, sketch) = match ty {
            Type::Raw => return raw(projection, steps, size(caps.raw_size)),
            Type::Group => {
                let measures = measures(&attributes.member("operations")?, projection, &mut names)?;
                if names.is_empty() {
                    let resolution = "Give fields to group by, attributes.operations to compute, or both.";
                    return Err(part.refuse("GROUP has neither fields nor operations", resolution));
                }
                let of_nothing = |measure: &Measure| if *measure == Measure::Rows { 0.into() } else { Value::Null };
                let empty = keys.is_empty().then(|| measures.iter().map(of_nothing).collect());
                let group = Self::Group { names, keys: keys.len(), size: size(caps.result_size), empty };
                (group, Sketch::Sample { keys, measures, capacity: caps.group_entries })
            }
            _ if keys.is_empty() => {
                return Err(fields.refuse("there is no field to aggregate", r#"Give fields, as {"path": "name"}."#));
            }
            Type::CountDistinct => {
                let name = new_name("COUNT DISTINCT")?;
                (Self::CountDistinct { name }, Sketch::Distinct { keys, capacity: caps.distinct_entries })
            }
            Type::Distribution => {
                let refusal = |_| fields.refuse("DISTRIBUTION takes one field, not several", "Give exactly one field.");
                let [field] = <[Expr; 1]>::try_from(keys).map_err(refusal)?;
                let (shape, points) = Shape::read(&attributes, size(caps.points))?;
                let sketch = Sketch::Quantiles { of: numbers(field), points, capacity: caps.quantile_entries };
                (Self::Distribution(shape), sketch)
            }
            Type::TopK => {
                names.push(new_name("COUNT")?);
                let threshold = attributes.member("threshold")?.number()?.unwrap_or(0.0);
                let top = Self::TopK { names, size: size(caps.result_size), threshold };
                (top, Sketch::Frequent { keys, capacity: caps.top_entries })
            }
        };
        Ok((aggregation, Output::Sketch(sketch)))
    }

    /// How many of a record's leading fields are a group's keys.
    pub(super) fn keys(&self) -> usize {
        match self {
            Self::Group { keys, .. } => *keys,
            Self::TopK { names, .. } => names.len() - 1,
            Self::Raw { .. } | Self::CountDistinct { .. } | Self::Distribution(_) => 0,
        }
    }

    pub(super) fn records(&self, answer: Answer) -> Result<Vec<Record>> {
        Ok(match (self, answer) {
            (Self::Raw { names, sources }, Answer::Page(page)) => {
                page.rows.into_iter().map(|row| raw_record(names, sources, row)).collect()
            }
            (Self::Group { names, size, empty, .. }, Answer::Estimate(Estimate::Sample { mut groups, .. })) => {
                groups.extend(empty.clone().filter(|_| groups.is_empty()));
                groups.into_iter().take(*size).map(|group| Record::named(names, group)).collect()
            }
            (Self::CountDistinct { name }, Answer::Estimate(Estimate::Distinct(cardinality))) => {
                vec![Record::named(&[name], [cardinality.estimate.into()])]
            }
            (Self::Distribution(shape), Answer::Estimate(Estimate::Quantiles(found))) => shape.records(&found),
            (Self::TopK { names, size, threshold }, Answer::Estimate(Estimate::Frequent(found))) => {
                let top = found.groups.into_iter().take(*size).filter(|(_, count)| *count as f64 >= *threshold);
                let record = |(keys, count): (Vec<String>, u64)| {
                    Record::named(names, keys.into_iter().map(Value::Text).chain([Value::Int(count as i64)]))
                };
                top.map(record).collect()
            }
            _ => return Err(Error::internal("the answer does not suit the query's aggregation")),
        })
    }
}

fn raw(projection: &mut Projection<'_>, steps: &Steps, size: usize) -> Result<(Aggregation, Output), Refusal> {
    let (names, mut cells) = projection.cells()?;
    let mut sources = Vec::new();
    for path in steps.paths() {
        if let Some(cell) = projection.source_cell(path) {
            cells.push(cell);
            sources.push(path.to_owned());
        }
    }
    let select = Select { cells, limit: Some(size as u64), ..Select::default() };
    Ok((Aggregation::Raw { names, sources }, Output::Select(select)))
}

fn raw_record(names: &[String], sources: &[String], row: Vec<Value>) -> Record {
    let mut values = row.into_iter();
    let record = match names {
        [] => Record::whole(values.next().unwrap_or_default()),
        _ => Record::named(names, &mut values),
    };
    record.with_sources(sources.iter().cloned().zip(values).collect())
}

/// Reads a group's operations, and adds their names to `names`.
fn measures(
    operations: &Part<'_>,
    projection: &mut Projection<'_>,
    names: &mut Vec<String>,
) -> Result<Vec<Measure>, Refusal> {
    let mut measures = Vec::new();
    for operation in operations.entries()? {
        let ty = operation.member("type")?.name()?.unwrap_or_default().to_ascii_uppercase();
        let field = operation.member("field")?;
        let path = field.name()?;
        let mut of = || {
            let path = path.as_ref().ok_or_else(|| field.needs(&format!("the field that {ty} is to take")))?;
            projection.value(path, &field).map(numbers)
        };
        measures.push(match ty.as_str() {
            "COUNT" => Measure::Rows,
            "SUM" => Measure::Sum(of()?),
            "MIN" => Measure::Min(of()?),
            "MAX" => Measure::Max(of()?),
            "AVG" => Measure::Average(of()?),
            // Bullet passes over an operation that it does not know.
            _ => {
                operation.ignore(&crate::sql_hints::unknown("operation", &ty, ["COUNT", "SUM", "MIN", "MAX", "AVG"]));
                operation.member("newName")?;
                continue;
            }
        });
        let default = path.map_or_else(|| ty.clone(), |path| format!("{ty}_{path}"));
        names.push(operation.member("newName")?.name()?.unwrap_or(default));
    }
    Ok(measures)
}

fn numbers(field: Expr) -> Expr {
    field.each(Formula::unary(Cast::Number))
}
