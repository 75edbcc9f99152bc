//! The domains of edges: which parts an edge has, and which of them a value falls in.

use volans_shared::calendar::Span;
use volans_shared::plan::function::{Function, List, Logic};
use volans_shared::time::{DAY, SECOND};
use volans_shared::{Collation, Error, Result, Value};

use super::dates;
use super::expression::{Expression, Reader};
use crate::json::Node;

/// The most parts that an interval may cut a domain into.
const MOST_STEPS: f64 = 100_000.0;
const MOST_PARTITIONS: usize = 10_000;
const MEAN_MONTH: f64 = 30.436_875 * (DAY / SECOND) as f64;

pub(super) enum Domain {
    /// The values that the data has, or the most frequent of them.
    Found {
        limit: Option<u64>,
    },
    Given(Parts),
}

pub(super) struct Parts {
    /// The domain's `type`.
    pub(super) ty: &'static str,
    pub(super) parts: Vec<Part>,
    /// Applied in turn to the edge's value, these give the place of its part. With none, the value is that place.
    pub(super) steps: Vec<Function>,
}

#[derive(Clone)]
pub(super) struct Part {
    pub(super) shown: Value,
    /// The `min` that it holds and the `max` that it does not.
    pub(super) bounds: Option<(f64, f64)>,
}

impl Domain {
    pub(super) fn read(node: &Node, reader: &mut Reader) -> Result<Self> {
        match type_of(node)? {
            "default" => Ok(Self::Found { limit: node.optional("limit", Node::count)? }),
            "set" => set(node, reader).map(Self::Given),
            ty => Ok(Self::Given(Parts::ranges(ty, ranges(ty, node, reader)?))),
        }
    }

    /// For an edge without a `value`: an expression for the places of a row's parts, and the domain.
    pub(super) fn read_valueless(edge: &Node, reader: &mut Reader) -> Result<(Expression, Self)> {
        let node = &edge.given("domain").ok_or_else(|| edge.error("\"value\" is missing"))?;
        let ty = type_of(node)?;
        let (value, parts) = match (edge.given("range"), ty) {
            (None, "set") => conditions(node, reader)?,
            (Some(range), "range" | "time" | "duration") => {
                range.allow(&["min", "max"])?;
                let ends = [reader.expression(&range.require("min")?)?, reader.expression(&range.require("max")?)?];
                let parts = ranges(ty, node, reader)?;
                let starts = parts.iter().filter_map(|part| part.bounds).map(|(min, _)| min).collect();
                (Expression::call(List::Within(starts), ends), parts)
            }
            (Some(_), _) => return Err(node.error("an edge with a range needs a range, time or duration domain")),
            (None, _) => return Err(edge.error("\"value\" is missing")),
        };
        Ok((value, Self::Given(Parts { ty, parts, steps: Vec::new() })))
    }
}

impl Parts {
    pub(super) fn set(values: Vec<Value>) -> Self {
        let parts = values.iter().cloned().map(Part::named).collect();
        Self { ty: "set", parts, steps: vec![List::Position(values).into()] }
    }

    /// The bounds of all parts cut the numbers into buckets, and each bucket goes to the first part that covers it.
    fn ranges(ty: &'static str, parts: Vec<Part>) -> Self {
        let ranges: Vec<(f64, f64)> = parts.iter().filter_map(|part| part.bounds).collect();
        let mut bounds: Vec<f64> = ranges.iter().flat_map(|(min, max)| [*min, *max]).collect();
        bounds.sort_by(f64::total_cmp);
        bounds.dedup();
        let bucket = |number: f64| bounds.partition_point(|bound| *bound <= number);
        let mut owners = vec![None; bounds.len()];
        for (place, (min, max)) in ranges.iter().enumerate().rev() {
            owners[bucket(*min)..bucket(*max)].fill(Some(place as i64));
        }
        let bucket = List::Bucket { bounds: bounds.into_iter().map(number).collect(), collation: Collation::Bytes };
        let owner = List::Pick(owners.into_iter().map(Value::from).collect());
        Self { ty, parts, steps: vec![bucket.into(), owner.into()] }
    }
}

impl Part {
    fn named(shown: Value) -> Self {
        Self { shown, bounds: None }
    }
}

/// An integer if it is whole.
pub(super) fn number(float: f64) -> Value {
    if float as i64 as f64 == float { Value::Int(float as i64) } else { Value::Float(float) }
}

fn type_of(domain: &Node) -> Result<&'static str> {
    domain.allow(&["type", "name", "key", "limit", "partitions", "min", "max", "interval"])?;
    let types = ["default", "set", "range", "time", "duration"].map(|ty| (ty, ty));
    let unstated = if domain.given("partitions").is_some() { "set" } else { "default" };
    Ok(domain.optional("type", |ty| ty.choice("domain type", &types))?.unwrap_or(unstated))
}

fn partitions<'a>(domain: &Node<'a>) -> Result<Vec<Node<'a>>> {
    let partitions = domain.require("partitions")?.list()?;
    if partitions.len() > MOST_PARTITIONS {
        return Err(domain.locate(Error::limit(format!("a domain may list at most {MOST_PARTITIONS} partitions"))));
    }
    Ok(partitions)
}

/// Each partition is a value, or an object with that `value` and perhaps another `name`.
fn set(domain: &Node, reader: &Reader) -> Result<Parts> {
    let (mut values, mut parts) = (Vec::new(), Vec::new());
    for partition in partitions(domain)? {
        if partition.member("where").is_some() {
            return Err(partition.error("a partition with \"where\" needs an edge without \"value\""));
        }
        let (value, name) = (partition.given("value"), partition.given("name"));
        values.push(reader.constant(value.as_ref().or(name.as_ref()).unwrap_or(&partition))?);
        parts.push(Part::named(reader.constant(name.as_ref().or(value.as_ref()).unwrap_or(&partition))?));
    }
    Ok(Parts { parts, ..Parts::set(values) })
}

fn conditions(domain: &Node, reader: &mut Reader) -> Result<(Expression, Vec<Part>)> {
    let (mut cases, mut parts) = (Vec::new(), Vec::new());
    for (place, partition) in (0..).zip(partitions(domain)?) {
        cases.extend([reader.condition(&partition.require("where")?)?, Expression::Const(Value::Int(place))]);
        parts.push(Part::named(partition.require("name")?.value.clone()));
    }
    Ok((Expression::call(Logic::If, cases), parts))
}

fn ranges(ty: &str, domain: &Node, reader: &Reader) -> Result<Vec<Part>> {
    let bounds = |node: &Node| {
        let (min, max) = (bound(ty, &node.require("min")?, reader)?, bound(ty, &node.require("max")?, reader)?);
        if min <= max { Ok((min, max)) } else { Err(node.error("min is above max")) }
    };
    let key = domain.optional("key", Node::text)?.unwrap_or("min");
    let part = |(min, max), own: Option<Node>| {
        let shown = match key {
            "min" => number(min),
            "max" => number(max),
            _ => own.ok_or_else(|| domain.error(format!("the key {key:?} is not in every partition")))?.value.clone(),
        };
        Ok(Part { shown, bounds: Some((min, max)) })
    };
    if domain.given("partitions").is_some() {
        return partitions(domain)?.iter().map(|node| part(bounds(node)?, node.given(key))).collect();
    }
    let starts = steps(ty, bounds(domain)?, &domain.require("interval")?, reader)?;
    starts.windows(2).map(|pair| part((pair[0], pair[1]), None)).collect()
}

fn bound(ty: &str, node: &Node, reader: &Reader) -> Result<f64> {
    let value = if ty == "range" || node.member("date").is_some() { reader.constant(node) } else { reader.date(node) };
    value?.as_number().ok_or_else(|| node.expected("a number"))
}

/// The start of each part, and then the end of the last.
fn steps(ty: &str, (min, max): (f64, f64), interval: &Node, reader: &Reader) -> Result<Vec<f64>> {
    let span = match interval.value.get("date").unwrap_or(interval.value) {
        Value::Text(text) if ty == "time" => Some(dates::span(text).map_err(|error| interval.locate(error))?),
        _ => None,
    };
    let width = match span {
        Some(Span { months, millis }) => months as f64 * MEAN_MONTH + millis as f64 / SECOND as f64,
        None => bound(ty, interval, reader)?,
    };
    if width <= 0.0 {
        return Err(interval.error("the interval must be above zero"));
    }
    let count = ((max - min) / width).round();
    if count > MOST_STEPS {
        return Err(interval.locate(Error::limit(format!("an interval may make at most {MOST_STEPS} parts"))));
    }
    let start = |step: i64| match span {
        Some(span) => span.after((min * SECOND as f64) as i64, step) as f64 / SECOND as f64,
        None => decimal(min + step as f64 * width, min.abs().max(step as f64 * width)),
    };
    let starts: Vec<f64> = (0..=count as i64).map(start).collect();
    if starts.is_sorted() { Ok(starts) } else { Err(interval.error("the interval must always move forward")) }
}

/// Drops the noise of binary fractions, so that three steps of 0.1 end at the 0.3 that a document holds. The noise
/// goes with the size of the largest `term` of the sum, also where the sum itself is near zero.
fn decimal(sum: f64, term: f64) -> f64 {
    const DIGITS: f64 = 14.0;
    if sum.fract() == 0.0 {
        return sum;
    }
    let places = (DIGITS - term.log10().floor()).max(0.0) as usize;
    // Adding zero turns a negative zero into the plain one.
    format!("{sum:.places$}").parse().unwrap_or(sum) + 0.0
}
