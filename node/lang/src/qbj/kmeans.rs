//! Clusters environments by the haplotypes that they hold, with Lloyd's algorithm.

use volans_shared::plan::Filter;
use volans_shared::{Collation, Error, Result, Value};

use super::call::Arguments;
use super::convert::attribute;
use super::network::{Environment, HAPLOTYPES, Network};
use super::typed::{MOST_ITEMS, Type, Typed};
use crate::Database;

const MOST_ENVIRONMENTS: usize = 1000;
const MOST_COORDINATES: usize = 10 * MOST_ITEMS;
/// The most pairs of coordinates that one call may compare.
const MOST_WORK: usize = 500_000_000;
/// How many draws of starting points are tried, of which the best result is kept.
const DRAWS: u64 = 20;

type Point = Vec<f64>;

pub(super) async fn apply<D: Database>(network: &Network<'_, D>, arguments: &Arguments) -> Result<Typed> {
    let points = points(network, arguments).await?;
    let dimensions = points.first().map(Vec::len).filter(|dimensions| *dimensions > 0);
    let dimensions = dimensions.ok_or_else(|| Error::invalid("there are no points, or they have no coordinates"))?;
    let mut search = Search { points: &points, work: 0 };
    require_dimensions(&points, dimensions)?;
    let (centroids, distance) = match arguments.any("k_or_guess")? {
        Typed::Items(_, guess) => {
            let guess = guess.iter().map(Typed::floats).collect::<Result<Vec<_>>>()?;
            require_dimensions(&guess, dimensions)?;
            search.settle(guess)?
        }
        _ => search.best_draw(arguments.get("k_or_guess", Typed::integer)?)?,
    };
    let centroids = Typed::Items(Type::List, centroids.into_iter().map(Typed::list).collect::<Result<_>>()?);
    Ok(Typed::Items(Type::Tuple, vec![centroids, Typed::finite(distance)?]))
}

async fn points<D: Database>(network: &Network<'_, D>, arguments: &Arguments) -> Result<Vec<Point>> {
    let envs = arguments.get("envs", Typed::items)?;
    if envs.len() > MOST_ENVIRONMENTS {
        return Err(Error::limit(format!("envs may have at most {MOST_ENVIRONMENTS} items")));
    }
    let coords = arguments.optional("coords", Ok)?;
    let ids = async |filter| network.distinct(HAPLOTYPES, filter, network.ids(HAPLOTYPES)).await;
    let all = if coords.is_some() { Vec::new() } else { ids(Filter::ALL).await? };
    let mut points = Vec::new();
    for env in envs {
        let point = match coords {
            Some(coords) => attribute(coords, &env.plain().to_string())?.floats()?,
            None => {
                let held = ids(network.within(HAPLOTYPES, Environment::of(env)?).await?).await?;
                let holds = |id: &Value| held.binary_search_by(|held| held.compare(id, Collation::Bytes)).is_ok();
                all.iter().map(|id| f64::from(holds(id))).collect()
            }
        };
        if point.len() * envs.len() > MOST_COORDINATES {
            return Err(Error::limit(format!("the points may have at most {MOST_COORDINATES} coordinates in all")));
        }
        points.push(point);
    }
    Ok(points)
}

fn require_dimensions(points: &[Point], dimensions: usize) -> Result<()> {
    if points.is_empty() || points.iter().any(|point| point.len() != dimensions) {
        return Err(Error::invalid(format!("expected points and centroids with {dimensions} coordinates each")));
    }
    Ok(())
}

struct Search<'a> {
    points: &'a [Point],
    work: usize,
}

impl Search<'_> {
    /// The draws are seeded, so that a query has one answer.
    fn best_draw(&mut self, count: i64) -> Result<(Vec<Point>, f64)> {
        let most = self.points.len();
        let count = usize::try_from(count).ok().filter(|count| (1..=most).contains(count));
        let count = count.ok_or_else(|| Error::invalid(format!("k_or_guess: expected from 1 to {most} centroids")))?;
        let mut best = (Vec::new(), f64::INFINITY);
        for seed in 0..DRAWS {
            let drawn = fastrand::Rng::with_seed(seed).choose_multiple(self.points, count);
            let found = self.settle(drawn.into_iter().cloned().collect())?;
            if found.1 < best.1 {
                best = found;
            }
        }
        Ok(best)
    }

    /// The centroids once nothing moves, and the mean distance to them. One that has no points is dropped.
    fn settle(&mut self, mut centroids: Vec<Point>) -> Result<(Vec<Point>, f64)> {
        loop {
            self.work += self.points.len() * centroids.iter().map(Vec::len).sum::<usize>();
            if self.work > MOST_WORK {
                return Err(Error::limit(format!("the clusters did not settle within {MOST_WORK} steps")));
            }
            let (mut clusters, mut total) = (vec![Vec::new(); centroids.len()], 0.0);
            for point in self.points {
                let distances = centroids.iter().map(|centroid| distance(point, centroid)).zip(&mut clusters);
                if let Some((distance, cluster)) = distances.min_by(|a, b| a.0.total_cmp(&b.0)) {
                    cluster.push(point);
                    total += distance;
                }
            }
            let moved: Vec<Point> = clusters.iter().filter_map(|cluster| mean(cluster)).collect();
            if moved == centroids || !total.is_finite() {
                return Ok((centroids, total / self.points.len() as f64));
            }
            centroids = moved;
        }
    }
}

fn distance(a: &Point, b: &Point) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

fn mean(cluster: &[&Point]) -> Option<Point> {
    let mean = |at: usize| cluster.iter().map(|point| point[at]).sum::<f64>() / cluster.len() as f64;
    Some((0..cluster.first()?.len()).map(mean).collect())
}
