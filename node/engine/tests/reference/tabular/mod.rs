//! Listings and groupings, on one node and split among several, against their own plain evaluator.

mod data;
mod evaluate;
mod plans;

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use volans_columns::{Array, Chunk};
use volans_engine::{BatchFunction, Functions};
use volans_engine::{
    Budget, ChunkQuery, ChunkStream, Inputs, Phase, merge, needs_merge, partition, rank_groups, stream,
};
use volans_shared::plan::*;
use volans_shared::{Collation, Kind, Result, Value};

use self::data::{Row, Run};
use self::plans::field;
use crate::WIRE;

type Rows = Vec<Vec<Value>>;

fn inputs() -> Arc<Inputs> {
    Arc::new(Inputs::default().with_functions(Arc::new(evaluate::TestFunctions)))
}

fn streams(stage: &Arc<Stage>, runs: &[Run], phase: Phase, budget: Budget) -> impl Iterator<Item = Result<Chunk>> {
    let parts = runs.iter().map(|run| run.part.clone()).collect();
    stream(ChunkQuery { stage: stage.clone(), inputs: inputs(), parts, budget: Arc::new(budget) }, phase)
        .into_iter()
        .flatten()
}

fn rows_of(chunks: impl IntoIterator<Item = Result<Chunk>>) -> Result<Rows> {
    let chunks = chunks.into_iter().collect::<Result<Vec<_>>>()?;
    Ok(chunks.iter().flat_map(|chunk| (0..chunk.rows).map(|row| chunk.row(row))).collect())
}

/// Two nodes send their partial chunks over the wire. Groups are merged in two partitions if `by_partition`.
fn over_nodes(stage: &Arc<Stage>, runs: &[Run], split: usize, by_partition: bool) -> Result<Rows> {
    let partials =
        [&runs[..split], &runs[split..]].map(|runs| streams(stage, runs, Phase::Partial, Budget::unlimited()));
    let sent = partials.into_iter().flatten().map(|chunk| WIRE.decode(&WIRE.encode(&chunk?)?));
    let chunks = sent.collect::<Result<Vec<Chunk>>>()?;
    let on_a_node = |step: fn(_, _, _, _) -> ChunkStream, chunks| {
        step(stage.clone(), inputs(), chunks, Arc::new(Budget::unlimited()))
    };
    match &stage.output {
        Output::Rows(listing) if !needs_merge(stage) => Ok(rows_of(chunks.into_iter().map(Ok))?
            .into_iter()
            .take(listing.limit.unwrap_or(u64::MAX) as usize)
            .collect()),
        Output::Groups(grouping) if by_partition && !grouping.keys.is_empty() => {
            let halves = chunks.iter().map(|chunk| partition(stage, chunk, 2)).collect::<Result<Vec<_>>>()?;
            let merged =
                (0..2).flat_map(|half| on_a_node(merge, halves.iter().map(|both| both[half].clone()).collect()));
            rows_of(on_a_node(rank_groups, merged.collect::<Result<_>>()?))
        }
        _ => rows_of(on_a_node(merge, chunks)),
    }
}

fn is_near(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Float(a), Value::Float(b)) if a.is_finite() => (a - b).abs() <= 1e-9 * (1.0 + a.abs()),
        _ => a.compare(b, Collation::Bytes).is_eq(),
    }
}

/// The actual rows are rows of the whole result, as many as the limit allows, and the first in its order.
fn assert_agrees(stage: &Stage, mut whole: Rows, actual: &Rows) {
    let (identity, order, limit, columns) = match &stage.output {
        Output::Rows(listing) => (listing.columns.len(), &listing.order, listing.limit, listing.columns.clone()),
        Output::Groups(grouping) => {
            (grouping.keys.len(), &grouping.order, grouping.limit, grouping.final_order().columns)
        }
        _ => unreachable!("the stage is tabular"),
    };
    let compare = |a: &Vec<Value>, b: &Vec<Value>| {
        let by_key = |key: &Order| {
            let at = columns.iter().position(|column| *column == key.by).unwrap();
            match (&a[at], &b[at]) {
                (a, b) if a.is_null() || b.is_null() => {
                    (a.is_null() == key.nulls_last).cmp(&(b.is_null() == key.nulls_last))
                }
                (a, b) if key.descending => b.compare(a, Collation::Bytes),
                (a, b) => a.compare(b, Collation::Bytes),
            }
        };
        order.iter().map(by_key).fold(Ordering::Equal, Ordering::then)
    };
    whole.sort_by(compare);
    assert_eq!(actual.len(), whole.len().min(limit.unwrap_or(u64::MAX) as usize), "{stage:?}");
    let mut unseen: HashMap<&[Value], Vec<&Vec<Value>>> = HashMap::new();
    whole.iter().for_each(|row| unseen.entry(&row[..identity]).or_default().push(row));
    for (row, in_its_place) in actual.iter().zip(&whole) {
        assert!(compare(row, in_its_place).is_eq(), "{row:?} stands in place of {in_its_place:?}: {stage:?}");
        let expected = unseen.get_mut(&row[..identity]).and_then(Vec::pop);
        let is_same =
            |expected: &Vec<Value>| expected.len() == row.len() && expected.iter().zip(row).all(|(a, b)| is_near(a, b));
        assert!(expected.is_some_and(is_same), "{row:?} is not {expected:?}: {stage:?}");
    }
}

fn all_rows(runs: &[Run]) -> Vec<&Row> {
    runs.iter().flat_map(|run| &run.rows).collect()
}

/// Returns how many stages gave rows, how many fail for the plain evaluator, and how many of those for the executor.
/// It may skip a value that cannot change the result, such as an operand beside a column of nulls.
fn check(seeds: std::ops::Range<u64>, rows: std::ops::Range<usize>, stages: usize, depth: u32) -> [usize; 3] {
    let [mut filled, mut failing, mut failed] = [0; 3];
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let runs: Vec<Run> = (0..3).map(|_| Run::random(&mut rng.fork(), rng.usize(rows.clone()))).collect();
        for _ in 0..stages {
            let stage = Arc::new(plans::random(&mut rng, depth));
            let alone = rows_of(streams(&stage, &runs, Phase::Whole, Budget::unlimited()));
            let together = over_nodes(&stage, &runs, rng.usize(..=runs.len()), rng.bool());
            let Ok(whole) = evaluate::stage(&stage, &all_rows(&runs)) else {
                (failing, failed) = (failing + 1, failed + usize::from(alone.is_err()));
                continue;
            };
            filled += usize::from(!whole.is_empty());
            for actual in [alone, together] {
                assert_agrees(
                    &stage,
                    whole.clone(),
                    &actual.unwrap_or_else(|error| panic!("seed {seed}: {error}: {stage:?}")),
                );
            }
        }
    }
    [filled, failing, failed]
}

#[test]
fn small_runs_and_deep_stages() {
    let [filled, failing, failed] = check(0..100, 0..24, 20, 3);
    assert!(filled > 800 && failing > 130 && failed * 10 > failing * 7, "{filled} {failing} {failed}");
}

#[test]
fn runs_of_several_blocks() {
    assert!(check(1000..1002, 4000..11_000, 12, 1)[0] > 10);
}

#[test]
fn many_groups_are_right_in_little_memory() {
    let mut rng = Rng::with_seed(7);
    let runs: Vec<Run> = (0..16).map(|_| Run::random(&mut rng, 2000)).collect();
    let measures = [
        Reducer::Rows,
        Reducer::Sum(field("price")),
        Reducer::Min(field("word")),
        Reducer::CountDistinct(field("day")),
        Reducer::Percentile(field("small"), 0.5),
    ];
    let all = Grouping {
        keys: vec![field("many"), field("name")],
        measures: measures.map(Into::into).into(),
        ..Grouping::default()
    };
    let order = vec![Order { by: Scalar::Column(3), descending: true, nulls_last: true }];
    for grouping in [Grouping { order, limit: Some(5), ..all.clone() }, all] {
        let stage = Arc::new(plans::stage(Filter::ALL, Output::Groups(grouping)));
        let whole = evaluate::stage(&stage, &all_rows(&runs)).unwrap();
        // The first allows one pass over the rows, and the second needs several.
        for memory in [4_000_000, 800_000] {
            let actual = rows_of(streams(&stage, &runs, Phase::Whole, Budget::new(memory, None, Arc::default())));
            assert_agrees(&stage, whole.clone(), &actual.unwrap());
        }
    }
}

#[test]
fn distinct_values_are_counted_in_less_memory_than_they_take() {
    let mut rng = Rng::with_seed(8);
    let runs: Vec<Run> = (0..16).map(|_| Run::random(&mut rng, 1500)).collect();
    let grouping = Grouping { measures: vec![Reducer::CountDistinct(field("many")).into()], ..Grouping::default() };
    let stage = Arc::new(plans::stage(Filter::ALL, Output::Groups(grouping)));
    let actual = rows_of(streams(&stage, &runs, Phase::Whole, Budget::new(250_000, None, Arc::default())));
    assert_eq!(actual, evaluate::stage(&stage, &all_rows(&runs)));
}

#[test]
fn errors_name_their_cause_and_spare_the_rows_that_are_filtered_out() {
    let runs = [Run::random(&mut Rng::with_seed(2), 500)];
    let sum = |filter, of| {
        let grouping = Grouping { measures: vec![Reducer::Sum(of).into()], ..Grouping::default() };
        rows_of(streams(
            &Arc::new(plans::stage(filter, Output::Groups(grouping))),
            &runs,
            Phase::Whole,
            Budget::unlimited(),
        ))
    };
    let huge_float = || Scalar::constant(1e308);
    for (operator, left, right, width, message) in [
        (Operator::Divide, field("edge"), field("small"), Width::Int64, "division by zero"),
        (Operator::Divide, field("price"), field("float"), Width::Float64, "division by zero"),
        (Operator::Add, field("edge"), field("edge"), Width::Int32, "integer out of range"),
        (Operator::Multiply, field("wide"), field("edge"), Width::Int64, "bigint out of range"),
        (Operator::Multiply, field("huge"), field("huge"), Width::Digits(38), "numeric field overflow"),
        (Operator::Multiply, huge_float(), field("small"), Width::Float64, "value out of range: overflow"),
        (Operator::Add, huge_float(), field("small"), Width::Float64, "value out of range: overflow"),
    ] {
        assert_eq!(sum(Filter::ALL, Scalar::arithmetic(operator, left, right, width)).unwrap_err().message, message);
    }
    let is_zero = Filter::computed(field("small"), Test::equals(Value::Int(0), Collation::Bytes));
    assert!(sum(!is_zero, Scalar::arithmetic(Operator::Divide, field("edge"), field("small"), Width::Int64)).is_ok());
}

#[test]
fn a_sum_of_floats_does_not_drift() {
    let runs = [Run::random(&mut Rng::with_seed(3), 20_000)];
    for keys in [Vec::new(), vec![field("small")]] {
        let measures = vec![Reducer::Sum(Scalar::constant(0.1)).into(), Reducer::Rows.into()];
        let stage =
            Arc::new(plans::stage(Filter::ALL, Output::Groups(Grouping { keys, measures, ..Grouping::default() })));
        for row in over_nodes(&stage, &runs, 1, false).unwrap() {
            let [.., sum, Value::Int(count)] = &row[..] else { panic!("{row:?}") };
            assert_eq!(*sum, Value::Float(*count as f64 * 0.1));
        }
    }
}

#[test]
fn the_first_of_each_group_are_those_that_too_few_rows_beat() {
    let mut rng = Rng::with_seed(11);
    let runs: Vec<Run> = (0..3).map(|_| Run::random(&mut rng, 400)).collect();
    for (key, by) in [("small", "name"), ("wide", "float"), ("name", "day"), ("word", "many")] {
        let (columns, count) = (vec![field(key), field(by)], rng.u64(1..4));
        let order = Order { by: field(by), descending: rng.bool(), nulls_last: rng.bool() };
        let beats = |a: &Value, b: &Value| match (a.is_null(), b.is_null()) {
            (false, false) => {
                a.compare(b, Collation::Bytes) == if order.descending { Ordering::Greater } else { Ordering::Less }
            }
            (a, b) => a != b && b == order.nulls_last,
        };
        let rows = all_rows(&runs);
        let is_first = |row: &&&Row| {
            rows.iter().filter(|other| other[key] == row[key] && beats(&other[by], &row[by])).count() < count as usize
        };
        let expected = rows.iter().filter(is_first).map(|row| vec![row[key].clone(), row[by].clone()]).collect();
        let plan = FirstOfEach { columns: columns.clone(), keys: vec![field(key)], order, count };
        let stage = Arc::new(plans::stage(Filter::ALL, Output::FirstOfEach(plan)));
        let actual = rows_of(streams(&stage, &runs, Phase::Whole, Budget::unlimited())).unwrap();
        assert_agrees(
            &plans::stage(Filter::ALL, Output::Rows(Listing { columns, ..Listing::default() })),
            expected,
            &actual,
        );
    }
}

#[test]
fn few_rows_among_many_values_are_found_and_grouped() {
    let mut rng = Rng::with_seed(5);
    let runs: Vec<Run> = (0..2).map(|_| Run::random(&mut rng, 9000)).collect();
    let rows = all_rows(&runs);
    let any = |name: &str, kind, test| Filter::any(Expr::field(name, kind), test);
    let sample = |name: &str, step| Vec::from_iter(rows.iter().step_by(step).map(|row| row[name].clone()));
    let integers = |name: &str, step| {
        Test::Integers(Arc::new(IntegerSet::of(&Vec::from_iter(sample(name, step).iter().filter_map(Value::units)))))
    };
    let pattern = Pattern(vec![Piece::Many, Piece::Text("b".into()), Piece::Many]);
    for few in [
        any("many", Kind::Int, integers("many", 700)),
        any("serial", Kind::Int, integers("serial", 700)),
        any("name", Kind::Text, Test::In { values: sample("name", 700), collation: Collation::Bytes }),
    ] {
        for collation in [Collation::Bytes, Collation::Folded] {
            let filter = Filter::And(vec![
                any("name", Kind::Text, Test::Like { pattern: pattern.clone(), collation }),
                few.clone(),
            ]);
            let measures = vec![Reducer::Min(field("name")).into()];
            for output in [
                Output::Groups(Grouping { keys: vec![field("name")], measures, ..Grouping::default() }),
                Output::Rows(Listing { columns: vec![field("name"), field("huge")], ..Listing::default() }),
            ] {
                let stage = Arc::new(plans::stage(filter.clone(), output));
                let whole = evaluate::stage(&stage, &rows).unwrap();
                assert!(!whole.is_empty());
                assert_agrees(&stage, whole, &over_nodes(&stage, &runs, 2, false).unwrap());
            }
        }
    }
}

#[test]
fn a_function_of_a_text_is_called_once_for_each_text_of_all_runs() {
    struct Counting(AtomicUsize);
    impl BatchFunction for Counting {
        fn call(&self, args: &Chunk) -> Result<Array> {
            self.0.fetch_add(args.rows, Relaxed);
            evaluate::TestFunctions.prepare(b"upper")?.call(args)
        }
    }
    struct Only(Arc<Counting>);
    impl Functions for Only {
        fn prepare(&self, _: &[u8]) -> Result<Arc<dyn BatchFunction>> {
            Ok(self.0.clone())
        }
    }
    let mut rng = Rng::with_seed(9);
    let runs: Vec<Run> = (0..3).map(|_| Run::random(&mut rng, 4000)).collect();
    let keys = vec![Scalar::Call { function: b"upper".into(), args: vec![field("name")] }];
    let measures = [Reducer::Rows, Reducer::Sum(field("price")), Reducer::Max(field("word"))].map(Into::into).into();
    let stage = Arc::new(plans::stage(Filter::ALL, Output::Groups(Grouping { keys, measures, ..Grouping::default() })));
    let function = Arc::new(Counting(AtomicUsize::new(0)));
    let inputs = Arc::new(Inputs::default().with_functions(Arc::new(Only(function.clone()))));
    let parts = runs.iter().map(|run| run.part.clone()).collect();
    let query = ChunkQuery { stage: stage.clone(), inputs, parts, budget: Arc::new(Budget::unlimited()) };
    let (rows, actual) = (all_rows(&runs), rows_of(stream(query, Phase::Whole).into_iter().flatten()).unwrap());
    assert_agrees(&stage, evaluate::stage(&stage, &rows).unwrap(), &actual);
    assert_eq!(function.0.load(Relaxed), rows.iter().map(|row| &row["name"]).collect::<HashSet<_>>().len());
}
