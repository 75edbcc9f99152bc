//! Estimates against exact answers, with the rows split over three nodes whose partials cross the wire.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use volans_columns::{Column, Domain, Ids, Source};
use volans_shared::plan::sketch::{Cardinality, Measure, Points};
use volans_shared::plan::{Answer, Expr, Filter, Output, Scan, Stage};
use volans_shared::wire::Format;
use volans_shared::{Collation, Kind, Value};

use super::*;
use crate::{Budget, Finished, Inputs, Partial};

const WIRE: Format = Format { name: "a partial", version: 1 };

/// A table of two fields, `key` and `amount`.
struct Block([Arc<Column>; 2]);

impl Source for Block {
    fn rows(&self, _table: &str) -> usize {
        self.0[0].vector.rows() - 1
    }

    fn ids(&self, _table: &str) -> Result<Ids> {
        Ok(Ids::InOrder(Domain::EMPTY))
    }

    fn field(&self, _table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        Ok(Some(self.0[usize::from(name == "amount")].clone()))
    }
}

struct Data {
    rows: Vec<(i64, i64)>,
    nodes: [Vec<Part>; 3],
}

impl Data {
    /// Each node has blocks of another size.
    fn new(rows: Vec<(i64, i64)>) -> Self {
        let block = |rows: &[(i64, i64)]| {
            let column = |field: fn(&(i64, i64)) -> i64| {
                let numbers: Vec<i64> = rows.iter().map(field).collect();
                let owners: Vec<u32> = (1..=rows.len() as u32).collect();
                Arc::new(Column::of_sets(rows.len(), &owners, Domain::encode_ints(Kind::Int, &numbers)))
            };
            Part::new("", Arc::new(Block([column(|row| row.0), column(|row| row.1)])))
        };
        let (first, rest) = rows.split_at(rows.len() / 7);
        let (second, third) = rest.split_at(rest.len() / 3);
        let nodes = [(first, 9), (second, 5), (third, 11)];
        let nodes = nodes.map(|(rows, blocks)| rows.chunks(rows.len() / blocks + 1).map(block).collect());
        Self { rows, nodes }
    }

    fn estimate(&self, sketch: Sketch) -> Estimate {
        let stage = Stage::new(Scan::Stream { name: "t".into() }, Filter::ALL, Output::Sketch(sketch));
        let budget = Budget::unlimited();
        let partial = |parts: &Vec<Part>| {
            let partial = crate::execute(&stage, &Inputs::default(), parts, &budget).unwrap();
            WIRE.decode::<Partial>(&WIRE.encode(&partial).unwrap()).unwrap()
        };
        let merged = Partial::merge(&stage, self.nodes.iter().map(partial).collect(), &budget).unwrap();
        match merged.clone().finish(&stage, &budget).unwrap() {
            Finished::Answer(Answer::Estimate(estimate)) => estimate,
            other => panic!("{other:?}"),
        }
    }
}

/// Two million rows. Key `k` is about as likely as `1/k`, and amounts have a long tail and drift upwards.
static SKEWED: LazyLock<Data> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(11);
    let row = |at: i64| (1e6_f64.powf(random.f64()) as i64, at / 1000 + (30.0 / (random.f64() + 1e-3)) as i64);
    Data::new((0..2_000_000).map(row).collect())
});

/// The rows, sum, least and greatest amount of each key of [`SKEWED`].
static EXACT: LazyLock<HashMap<i64, [i64; 4]>> = LazyLock::new(|| {
    let mut groups = HashMap::new();
    for &(key, amount) in &SKEWED.rows {
        let [rows, sum, least, most] = groups.entry(key).or_insert([0, 0, amount, amount]);
        (*rows, *sum, *least, *most) = (*rows + 1, *sum + amount, amount.min(*least), amount.max(*most));
    }
    groups
});

fn keys() -> Vec<Expr> {
    vec![Expr::field("key", Kind::Int)]
}

fn amount() -> Expr {
    Expr::field("amount", Kind::Int)
}

fn assert_bounds_hold(found: &Cardinality, tolerance: f64) {
    let (exact, (low, high)) = (EXACT.len() as f64, found.bounds[2]);
    assert!(found.theta < 1.0 && (low..=high).contains(&exact), "{exact} against {found:?}");
    assert!((found.estimate / exact - 1.0).abs() < tolerance && (high - low) / exact < 2.2 * tolerance, "{found:?}");
}

#[test]
fn a_distinct_count_is_within_its_bounds() {
    let Estimate::Distinct(found) = SKEWED.estimate(Sketch::Distinct { keys: keys(), capacity: 16_384 }) else {
        panic!()
    };
    assert_bounds_hold(&found, 0.023);
    assert!(found.bytes < 300_000);
}

#[test]
fn each_sampled_group_is_exact() {
    let measures = [Measure::Sum, Measure::Min, Measure::Max, Measure::Average].map(|measure| measure(amount()));
    let measures = [Measure::Rows].into_iter().chain(measures).collect();
    let sketch = Sketch::Sample { keys: keys(), measures, capacity: 512 };
    let Estimate::Sample { groups, cardinality } = SKEWED.estimate(sketch) else { panic!() };
    assert_bounds_hold(&cardinality, 0.133);
    assert_eq!(groups.len(), 512);
    for group in &groups {
        let [rows, sum, least, most] = EXACT[&group[0].as_text().unwrap().parse().unwrap()];
        let floats = [sum as f64, least as f64, most as f64, sum as f64 / rows as f64].map(Value::Float);
        assert_eq!((&group[1], &group[2..]), (&Value::Int(rows), &floats[..]));
    }
    assert!(groups.iter().any(|group| group[1].compare(&20.into(), Collation::Bytes).is_gt()), "none spans the nodes");
}

#[test]
fn no_frequent_key_is_missed_or_miscounted() {
    let Estimate::Frequent(found) = SKEWED.estimate(Sketch::Frequent { keys: keys(), capacity: 1024 }) else {
        panic!()
    };
    assert_eq!(found.rows, 2_000_000);
    assert!((1..=found.rows * 35 / 10_240).contains(&found.error), "{}", found.error);
    let counts: HashMap<i64, u64> = found.groups.iter().map(|(keys, rows)| (keys[0].parse().unwrap(), *rows)).collect();
    for (key, &[rows, ..]) in EXACT.iter() {
        let estimate = counts.get(key).copied().unwrap_or(found.error);
        assert!((rows as u64..=rows as u64 + found.error).contains(&estimate), "key {key}: {rows} against {estimate}");
    }
    assert_eq!(found.groups[0].0, ["1"]);
}

#[test]
fn quantiles_are_within_their_rank_error() {
    let fractions: Vec<f64> = (0..=20).map(|at| f64::from(at) / 20.0).collect();
    let sketch = Sketch::Quantiles { of: amount(), points: Points::Fractions(fractions.clone()), capacity: 2048 };
    let Estimate::Quantiles(found) = SKEWED.estimate(sketch) else { panic!() };
    let mut sorted: Vec<i64> = SKEWED.rows.iter().map(|row| row.1).collect();
    sorted.sort_unstable();
    assert_eq!((found.count, found.is_exact), (2_000_000, false));
    assert_eq!(found.range, Some((sorted[0] as f64, sorted[sorted.len() - 1] as f64)));
    // The library draws its own random bits. The slack is that which the docs promise, well above the sketch's own.
    let (count, slack) = (sorted.len() as f64, 0.0024);
    assert!(found.rank_error < slack && found.points.len() == fractions.len());
    for (fraction, (value, below)) in fractions.into_iter().zip(found.points) {
        let rank = |limit: f64| sorted.partition_point(|&amount| (amount as f64) < limit) as f64 / count;
        assert!((rank(value) - slack..=rank(value + 0.5) + slack).contains(&fraction), "{fraction}: {value}");
        assert!((below as f64 / count - rank(value)).abs() < slack, "below {value}: {below}");
    }
}

#[test]
fn an_input_that_fits_is_exact() {
    let cycling = |keys: i64, rows: i64| Data::new((0..rows).map(|at| (at % keys, rows - at)).collect());

    let distinct = cycling(16_384, 40_000).estimate(Sketch::Distinct { keys: keys(), capacity: 16_384 });
    assert!(matches!(distinct, Estimate::Distinct(Cardinality { estimate: 16_384.0, theta: 1.0, .. })));

    let sample = cycling(512, 5000).estimate(Sketch::Sample { keys: keys(), measures: Vec::new(), capacity: 512 });
    assert!(
        matches!(sample, Estimate::Sample { groups, cardinality } if groups.len() == 512 && cardinality.theta == 1.0)
    );

    let Estimate::Frequent(found) = cycling(768, 7680).estimate(Sketch::Frequent { keys: keys(), capacity: 1024 })
    else {
        panic!()
    };
    assert!(found.error == 0 && found.groups.len() == 768 && found.groups.iter().all(|(_, rows)| *rows == 10));

    let sketch = Sketch::Quantiles { of: amount(), points: Points::Fractions(vec![0.25, 0.999]), capacity: 2048 };
    let Estimate::Quantiles(found) = cycling(1, 2047).estimate(sketch) else { panic!() };
    assert_eq!((found.is_exact, found.points), (true, vec![(512.0, 511), (2045.0, 2044)]));
}

#[test]
fn keys_are_told_apart_whatever_they_hold() {
    let keys = ["", "a\u{1f}\u{1b}"].map(Value::from).into_iter().chain([Value::Null, 2.0.into()]).map(Expr::Const);
    let sketch = Sketch::Frequent { keys: keys.collect(), capacity: 32 };
    let Estimate::Frequent(found) = Data::new(vec![(1, 1)]).estimate(sketch) else { panic!() };
    assert_eq!(found.groups[0].0, ["", "a\u{1f}\u{1b}", "null", "2.0"]);
}

#[test]
fn a_sum_may_pass_64_bits() {
    let sketch = Sketch::Sample { keys: Vec::new(), measures: vec![Measure::Sum(amount())], capacity: 32 };
    let Estimate::Sample { groups, .. } = Data::new(vec![(1, 1 << 62); 128]).estimate(sketch) else { panic!() };
    assert_eq!(groups, [[Value::Float(2_f64.powi(69))]]);
}
