//! `DISTRIBUTION`: its points, and its three shapes of result.

use volans_shared::FloatStyle;
use volans_shared::Value;
use volans_shared::plan::sketch::{Distribution, Points, rounded, spread};

use super::Refusal;
use super::json::Part;
use super::post::Record;

#[derive(Clone, Debug)]
pub(super) enum Shape {
    /// The value at each of these fractions.
    Quantiles(Vec<f64>),
    /// How many values lie in each range. Cumulative ranges all begin at -∞.
    Ranges { cumulative: bool },
}

impl Shape {
    /// Reads the aggregation's attributes, and keeps at most `size` points.
    pub(super) fn read(attributes: &Part<'_>, size: usize) -> Result<(Self, Points), Refusal> {
        let types = [("QUANTILE", None), ("PMF", Some(false)), ("CDF", Some(true))];
        let cumulative = attributes.member("type")?.one_of("distribution", &types)?;
        let count = attributes.member("numberOfPoints")?.positive()?.map(|count| count.min(size as u64) as u32);
        if let Some(cumulative) = cumulative {
            let points = match count {
                Some(count) => Points::Spread(count),
                None => Points::Values(given_points(attributes, size)?),
            };
            return Ok((Self::Ranges { cumulative }, points));
        }
        let fractions = count.map_or_else(|| given_points(attributes, size), |count| Ok(spread(0.0, 1.0, count)))?;
        if let Some(outside) = fractions.iter().find(|fraction| !(0.0..=1.0).contains(*fraction)) {
            let resolution = "Give quantiles from 0 to 1: the 95th percentile is 0.95.";
            return Err(attributes.refuse(format!("the quantile {outside} is out of range"), resolution));
        }
        Ok((Self::Quantiles(fractions.clone()), Points::Fractions(fractions)))
    }

    pub(super) fn records(&self, found: &Distribution) -> Vec<Record> {
        match self {
            Self::Quantiles(fractions) => {
                let values = found.points.iter().map(|(value, _)| Value::Float(*value));
                let values = values.chain(std::iter::repeat(Value::Null));
                let record = |(fraction, value): (&f64, _)| {
                    Record::named(&["Quantile", "Value"], [Value::Float(*fraction), value])
                };
                fractions.iter().zip(values).map(record).collect()
            }
            Self::Ranges { cumulative } => ranges(found, *cumulative),
        }
    }
}

fn given_points(attributes: &Part<'_>, size: usize) -> Result<Vec<f64>, Refusal> {
    let number = |point: &Part<'_>| point.number()?.ok_or_else(|| point.needs("a number"));
    let mut points = attributes.member("points")?.items()?.iter().map(number).collect::<Result<Vec<_>, _>>()?;
    if points.is_empty() {
        points = stepped_points(attributes, size)?;
    }
    points.sort_by(f64::total_cmp);
    points.dedup();
    points.truncate(size);
    Ok(points)
}

fn stepped_points(attributes: &Part<'_>, size: usize) -> Result<Vec<f64>, Refusal> {
    let number = |key| attributes.member(key)?.number();
    match (number("start")?, number("end")?, number("increment")?) {
        (Some(start), Some(end), Some(increment)) if start < end && increment > 0.0 => {
            let points = (0..size).map(|at| rounded(start + at as f64 * increment));
            Ok(points.take_while(|point| *point <= rounded(end)).collect())
        }
        _ => Err(attributes.refuse(
            "the distribution has no points",
            "Give a positive numberOfPoints, a list of points, or a start below an end with a positive increment.",
        )),
    }
}

fn ranges(found: &Distribution, cumulative: bool) -> Vec<Record> {
    let ends = found.points.iter().map(|&(point, below)| (Value::Float(point).to_text(FloatStyle::Scientific), below));
    let (mut opening, mut before) = ("(-∞".to_owned(), 0);
    let record = |(end, below): (String, u64)| {
        let (range, count) = (format!("{opening} to {end})"), below.saturating_sub(before) as f64);
        if !cumulative {
            (opening, before) = (format!("[{end}"), below);
        }
        let probability = count / found.count.max(1) as f64;
        Record::named(&["Range", "Count", "Probability"], [range.into(), count.into(), probability.into()])
    };
    ends.chain([("+∞".to_owned(), found.count)]).map(record).collect()
}
