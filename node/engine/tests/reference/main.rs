//! Holds the executor to a plain row-by-row evaluator, on random data and random plans.
//!
//! The shards are split between "nodes", whose partials go through the wire format before they merge, so this also
//! checks that no answer depends on where the data lies.

#![cfg(test)]

mod data;
mod evaluate;
mod plans;
mod tabular;

use fastrand::Rng;
use volans_engine::{Budget, Finished, Inputs, Part, Partial, execute, run_plan};
use volans_shared::plan::{Aggregate, Answer, Expr, Filter, Metric, Output, Plan, Scan, Shards, Stage};
use volans_shared::wire::Format;
use volans_shared::{Decimal, ErrorKind, Kind, Result, Value};

use data::Shard;

const WIRE: Format = Format { name: "a test message", version: 1 };

fn over_nodes(plan: &Plan, shards: &[Shard], split: usize) -> Result<Answer> {
    let (budget, mut inputs) = (Budget::unlimited(), Inputs::default());
    for (at, stage) in plan.stages.iter().enumerate() {
        let parts: Vec<Part> = shards.iter().map(Shard::part).collect();
        let (local, remote) = parts.split_at(split);
        let sent: Inputs = WIRE.decode(&WIRE.encode(&inputs)?)?;
        let received = WIRE.decode(&WIRE.encode(&execute(stage, &sent, remote, &budget)?)?)?;
        let partials = vec![execute(stage, &inputs, local, &budget)?, received];
        match Partial::merge(stage, partials, &budget)?.finish(stage, &budget)? {
            Finished::Answer(answer) => return Ok(answer),
            Finished::Pairs(pairs) => inputs.insert(at, pairs),
        }
    }
    unreachable!("every plan ends in an answer")
}

fn check(seeds: std::ops::Range<u64>, most_rows: usize, plans: usize, depth: u32) {
    let mut filled = 0;
    for seed in seeds.clone() {
        let mut rng = Rng::with_seed(seed);
        let is_documents = seed % 4 == 3;
        let shard = |at| Shard::random(&mut rng.fork(), format!("s{at}"), most_rows, is_documents);
        let shards: Vec<Shard> = (0..3).map(shard).collect();
        for _ in 0..plans {
            let plan = plans::random(&mut rng, is_documents, depth);
            let expected = evaluate::plan(&plan, &shards);
            let actual = over_nodes(&plan, &shards, rng.usize(..=shards.len())).unwrap();
            assert_eq!(actual, expected, "seed {seed}: {plan:?}");
            filled += usize::from(match expected {
                Answer::Groups(root) => root.rows > 0,
                Answer::Page(page) => !page.rows.is_empty(),
                Answer::Estimate(_) => false,
            });
        }
    }
    assert!(filled * 3 > seeds.count() * plans, "only {filled} plans selected any row");
}

#[test]
fn small_shards_and_deep_plans() {
    check(0..200, 24, 20, 3);
}

#[test]
fn shards_of_several_blocks() {
    check(1000..1004, 18_000, 6, 1);
}

fn distinct_numbers() -> Plan {
    let aggregate = Aggregate::new(vec![Expr::Id], vec![Metric::Distinct(Expr::field("wide", Kind::Int))]);
    let scan = Scan::Table { name: "A".into(), shards: Shards::All };
    Plan::single("app", Stage::new(scan, Filter::ALL, Output::Aggregate(aggregate)))
}

#[test]
fn a_query_past_its_budget_fails_by_name() {
    let shard = Shard::random(&mut Rng::with_seed(1), "s".into(), 3000, false);
    let run = |budget| run_plan(&distinct_numbers(), &budget, |_| Ok(vec![shard.part()]));
    assert!(run(Budget::unlimited()).is_ok());
    assert!(run(Budget::new(1000, None, Default::default())).unwrap_err().message.contains("memory limit"));
    let past = std::time::Instant::now().checked_sub(std::time::Duration::from_secs(1));
    assert!(run(Budget::new(usize::MAX, past, Default::default())).unwrap_err().message.contains("time limit"));
    let cancelled = Budget::new(usize::MAX, None, std::sync::Arc::new(true.into()));
    assert_eq!(run(cancelled).unwrap_err().kind, ErrorKind::Cancelled);
}

#[test]
fn a_sum_is_exact_up_to_38_digits() {
    let shard = Shard::random(&mut Rng::with_seed(1), "s".into(), 100, false);
    let rows = shard.tables["A"].len() as i128;
    let measure = |metric: fn(Expr) -> Metric, value: Value| {
        let mut plan = distinct_numbers();
        plan.stages[0].output = Output::Aggregate(Aggregate::new(Vec::new(), vec![metric(Expr::Const(value))]));
        match run_plan(&plan, &Budget::unlimited(), |_| Ok(vec![shard.part()]))?.pop() {
            Some(Answer::Groups(root)) => Result::<Value>::Ok(root.metrics[0].clone()),
            other => panic!("{other:?}"),
        }
    };
    let decimal = |units, scale| Value::Decimal(Decimal::new(units, scale));
    let largest = i128::from(i64::MAX);
    assert_eq!(measure(Metric::Sum, i64::MAX.into()), Ok(decimal(largest * rows, 0)));
    assert_eq!(measure(Metric::Average, i64::MAX.into()), Ok(decimal(largest * 1_000_000_000, 9)));
    assert_eq!(measure(Metric::Sum, decimal(10, 2)), Ok(decimal(10 * rows, 2)));
    assert_eq!(measure(Metric::Sum, decimal(largest * 4, 2)), Ok(decimal(largest * 4 * rows, 2)));
    assert_eq!(measure(Metric::Sum, 0.1.into()), Ok(Value::Float(0.1 * rows as f64)));
    assert_eq!(measure(Metric::Sum, decimal(10_i128.pow(37), 0)).unwrap_err().kind, ErrorKind::Limit);
}
