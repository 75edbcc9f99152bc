//! Statistics of weights: those of the edges in an environment, which the executor measures where they are stored,
//! or those of a list that the query brings.

use volans_shared::plan::function::{Cast, Math};
use volans_shared::plan::{Expr, Filter, Formula, Metric};
use volans_shared::{Collation, Error, Result, Value};

use super::call::Arguments;
use super::convert::WEIGHT;
use super::network::{EDGES, Environment, Network};
use super::typed::Typed;
use crate::Database;

const MOST_PERCENTILES: usize = 1001;

#[derive(Clone, Copy)]
pub(super) enum Statistic {
    Min,
    Max,
    Sum,
    Average,
    Median,
    Range,
    Variance,
    Deviation,
    Variation,
    Kurtosis,
    Percentile,
    Mode,
    Weights,
}

impl Statistic {
    pub(super) async fn apply<D: Database>(self, network: &Network<'_, D>, arguments: &Arguments) -> Result<Typed> {
        let own: &[&str] = if let Self::Percentile = self { &["nw", "q"] } else { &["nw"] };
        let weights = Weights::read(network, arguments, own).await?;
        Typed::finite(match self {
            Self::Min => weights.one(Measure::Min).await?,
            Self::Max => weights.one(Measure::Max).await?,
            Self::Sum => weights.one(Measure::Sum).await?,
            Self::Average => weights.one(Measure::Mean).await?,
            Self::Median => weights.one(Measure::Percentile(0.5)).await?,
            Self::Range => weights.measure(&[Measure::Max, Measure::Min]).await.map(|ends| ends[0] - ends[1])?,
            Self::Variance => weights.moments().await?.variance,
            Self::Deviation => weights.moments().await?.variance.sqrt(),
            Self::Variation => weights.moments().await.map(|moments| moments.variance.sqrt() / moments.mean)?,
            Self::Kurtosis => weights.moments().await.map(|moments| moments.fourth / moments.variance.powi(2) - 3.0)?,
            Self::Percentile => match arguments.any("q")? {
                Typed::Items(..) => return Typed::list(weights.measure(&arguments.get("q", percentiles)?).await?),
                _ => weights.one(arguments.get("q", percentile)?).await?,
            },
            Self::Mode => return weights.mode().await,
            Self::Weights => return weights.all().await,
        })
    }
}

fn percentile(percent: &Typed) -> Result<Measure> {
    let percent = Some(percent.float()?).filter(|percent| (0.0..=100.0).contains(percent));
    Ok(Measure::Percentile(percent.ok_or_else(|| Error::invalid("a percentile lies from 0 to 100"))? / 100.0))
}

fn percentiles(percents: &Typed) -> Result<Vec<Measure>> {
    if percents.items()?.len() > MOST_PERCENTILES {
        return Err(Error::limit(format!("a call may ask for at most {MOST_PERCENTILES} percentiles")));
    }
    percents.items()?.iter().map(percentile).collect()
}

#[derive(Clone, Copy)]
enum Measure {
    Sum,
    Mean,
    Min,
    Max,
    Percentile(f64),
    /// The mean of a power of the distance to `center`.
    Moment {
        center: f64,
        power: i32,
    },
}

impl Measure {
    fn metric(self, weight: Expr) -> Metric {
        match self {
            Self::Sum => Metric::Total(weight),
            Self::Mean => Metric::Average(weight),
            Self::Min => Metric::Min(weight, Collation::Bytes),
            Self::Max => Metric::Max(weight, Collation::Bytes),
            Self::Percentile(fraction) => Metric::Percentile(weight, fraction),
            Self::Moment { center, power } => {
                let distance = Formula::call(Math::Subtract, [Formula::Arg(0), Formula::Const(center.into())]);
                Metric::Average(weight.each(Formula::call(Math::Multiply, vec![distance; power as usize])))
            }
        }
    }

    fn of_sorted(self, numbers: &[f64]) -> Option<f64> {
        let mean = |sum: f64| numbers.first().map(|_| sum / numbers.len() as f64);
        match self {
            Self::Sum => Some(numbers.iter().fold(0.0, |sum, number| sum + number)),
            Self::Mean => mean(numbers.iter().sum()),
            Self::Min => numbers.first().copied(),
            Self::Max => numbers.last().copied(),
            Self::Percentile(fraction) => {
                let rank = fraction * numbers.len().checked_sub(1)? as f64;
                let (below, above) = (numbers[rank.floor() as usize], numbers[rank.ceil() as usize]);
                Some(below + (above - below) * rank.fract())
            }
            Self::Moment { center, power } => mean(numbers.iter().map(|number| (number - center).powi(power)).sum()),
        }
    }
}

fn weight<D: Database>(network: &Network<'_, D>) -> Expr {
    network.source(EDGES).value(WEIGHT).each(Formula::unary(Cast::Float))
}

struct Moments {
    mean: f64,
    variance: f64,
    fourth: f64,
}

enum Weights<'a, D> {
    Stored(&'a Network<'a, D>, Filter),
    /// In ascending order.
    Given(Vec<f64>),
}

impl<'a, D: Database> Weights<'a, D> {
    async fn read(network: &'a Network<'a, D>, arguments: &Arguments, own: &[&str]) -> Result<Self> {
        if let Some(mut numbers) = arguments.optional("nw", Typed::floats)? {
            numbers.sort_by(f64::total_cmp);
            return Ok(Self::Given(numbers));
        }
        let environment = Environment::read(arguments, own)?;
        let filter = if environment.0.is_empty() { Filter::ALL } else { network.within(EDGES, environment).await? };
        Ok(Self::Stored(network, filter))
    }

    /// One number for each measure.
    async fn measure(&self, measures: &[Measure]) -> Result<Vec<f64>> {
        let numbers: Option<Vec<f64>> = match self {
            Self::Given(numbers) => measures.iter().map(|measure| measure.of_sorted(numbers)).collect(),
            Self::Stored(network, filter) => {
                let metrics = measures.iter().map(|measure| measure.metric(weight(network))).collect();
                network.measure(EDGES, filter.clone(), metrics).await?.iter().map(Value::as_number).collect()
            }
        };
        numbers.filter(|numbers| numbers.len() == measures.len()).ok_or_else(|| Error::invalid("there are no weights"))
    }

    async fn one(&self, measure: Measure) -> Result<f64> {
        Ok(self.measure(&[measure]).await?[0])
    }

    /// In two passes, which keeps the digits of large weights that lie close together.
    async fn moments(&self) -> Result<Moments> {
        let mean = self.one(Measure::Mean).await?;
        let moments = self.measure(&[2, 4].map(|power| Measure::Moment { center: mean, power })).await?;
        Ok(Moments { mean, variance: moments[0], fourth: moments[1] })
    }

    async fn mode(&self) -> Result<Typed> {
        let counted: Vec<(f64, i64)> = match self {
            Self::Given(numbers) => numbers.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as i64)).collect(),
            Self::Stored(network, filter) => {
                let histogram =
                    network.measure(EDGES, filter.clone(), vec![Metric::Histogram(weight(network))]).await?;
                let entry =
                    |entry: &Value| Some((entry.items().first()?.as_number()?, entry.items().get(1)?.as_int()?));
                histogram.iter().flat_map(Value::items).filter_map(entry).collect()
            }
        };
        let most = counted.iter().map(|(_, count)| *count).max();
        Typed::list(counted.into_iter().filter(|(_, count)| Some(*count) == most).map(|(number, _)| number))
    }

    async fn all(self) -> Result<Typed> {
        match self {
            Self::Given(numbers) => Typed::list(numbers),
            Self::Stored(network, filter) => {
                let filter = Filter::And(vec![filter, Filter::exists(weight(network))]);
                Typed::list(network.select(EDGES, filter, weight(network)).await?)
            }
        }
    }
}
