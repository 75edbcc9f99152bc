//! The plain evaluator: one row and one value at a time, straight from the plan's documentation.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap, HashSet};

use volans_engine::{Compiled, Matcher};
use volans_shared::plan::*;
use volans_shared::{Collation, Value, text};

use crate::data::{Row, Shard};

/// What a whole plan shares: the pairs of its first stage, and its formulas and tests, compiled once each.
#[derive(Default)]
struct Context {
    pairs: Vec<(Value, Value)>,
    formulas: RefCell<HashMap<*const Formula, Compiled>>,
    tests: RefCell<HashMap<*const Test, Matcher>>,
}

#[derive(Clone, Copy)]
struct Object<'a> {
    context: &'a Context,
    shard: &'a Shard,
    row: &'a Row,
}

pub(crate) fn plan(plan: &Plan, shards: &[Shard]) -> Answer {
    let mut context = Context::default();
    for stage in &plan.stages {
        let all = shards.iter().flat_map(|shard| shard.tables["A"].iter().map(move |row| (shard, row)));
        let objects = all.map(|(shard, row)| Object { context: &context, shard, row });
        let objects: Vec<Object<'_>> = objects.filter(|object| object.passes(&stage.filter)).collect();
        context.pairs = match &stage.output {
            Output::Select(select) => return Answer::Page(page(select, objects)),
            Output::Aggregate(aggregate) => return Answer::Groups(root(aggregate, &objects, &context)),
            Output::Pairs { key, value } => {
                let crossed = objects.iter().flat_map(|object| cross(vec![object.values(key), object.values(value)]));
                crossed.map(|pair| (pair[0].clone(), pair[1].clone())).collect()
            }
            Output::Rows(_) | Output::Groups(_) | Output::FirstOfEach(_) => {
                unreachable!("tabular stages have their own evaluator")
            }
            Output::Sketch(_) => unreachable!("sketches are not exact"),
        };
    }
    unreachable!("every plan ends in an answer")
}

impl Context {
    fn eval(&self, formula: &Formula, args: &[Value]) -> Value {
        self.formulas.borrow_mut().entry(formula).or_insert_with(|| Compiled::new(formula).unwrap()).eval(args)
    }

    fn test(&self, test: &Test, value: &Value) -> bool {
        self.tests.borrow_mut().entry(test).or_insert_with(|| Matcher::new(test).unwrap()).passes(value)
    }

    fn look_up(&self, key: &Value) -> Vec<Value> {
        self.pairs.iter().filter(|pair| pair.0 == *key).map(|pair| pair.1.clone()).collect()
    }
}

fn cross(lists: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let extend = |tuples: Vec<Vec<Value>>, list: Vec<Value>| {
        tuples
            .iter()
            .flat_map(|tuple| list.iter().map(|value| [&tuple[..], std::slice::from_ref(value)].concat()))
            .collect()
    };
    lists.into_iter().fold(vec![Vec::new()], extend)
}

fn sorted_set(mut values: Vec<Value>, collation: Collation) -> Vec<Value> {
    values.sort_by(|a, b| a.order(b, collation));
    values.dedup();
    values
}

impl<'a> Object<'a> {
    fn positions(self, link: &Link) -> Vec<usize> {
        let step = |row: &Row| {
            link.fields
                .iter()
                .flat_map(|field| row.links.get(&**field).cloned().unwrap_or_default())
                .collect::<Vec<_>>()
        };
        if link.depth == 1 {
            return step(self.row);
        }
        let mut reached: BTreeSet<usize> = step(self.row).into_iter().collect();
        for _ in 1..link.depth.min(64) {
            reached.extend(reached.clone().into_iter().flat_map(|at| step(&self.shard.tables[&*link.table][at])));
        }
        reached.into_iter().collect()
    }

    fn at(self, link: &Link, position: usize) -> Self {
        Self { row: &self.shard.tables[&*link.table][position], ..self }
    }

    fn linked(self, link: &Link) -> Vec<Self> {
        self.positions(link).into_iter().map(|position| self.at(link, position)).collect()
    }

    fn passes(self, filter: &Filter) -> bool {
        match filter {
            Filter::Const(holds) => *holds,
            Filter::And(parts) => parts.iter().all(|part| self.passes(part)),
            Filter::Or(parts) => parts.iter().any(|part| self.passes(part)),
            Filter::Not(inner) => !self.passes(inner),
            Filter::Any { of, test } => self.values(of).iter().any(|value| self.context.test(test, value)),
            Filter::Computed { .. } => unreachable!("only tabular plans compute"),
            Filter::Linked { link, filter } => self.linked(link).into_iter().any(|far| far.passes(filter)),
        }
    }

    fn values(self, expr: &Expr) -> Vec<Value> {
        let field = |name: &str| self.row.fields.get(name).cloned().unwrap_or_default();
        let each =
            |of: &Expr, change: &dyn Fn(Value) -> Vec<Value>| self.values(of).into_iter().flat_map(change).collect();
        let mut values: Vec<Value> = match expr {
            Expr::Const(value) => vec![value.clone()],
            Expr::Id => vec![self.row.id.clone()],
            Expr::Shard => vec![self.shard.name.clone().into()],
            Expr::Field { name, kind } => field(name).into_iter().map(|value| value.widen(*kind)).collect(),
            Expr::Path(path) => field(&path.keys[0]),
            Expr::Present(path) => field(&path.keys[0]).iter().map(|_| true.into()).collect(),
            Expr::Json => unreachable!("no random plan asks for it"),
            Expr::Follow { link, then } => self.linked(link).into_iter().flat_map(|far| far.values(then)).collect(),
            Expr::When { filter, then } => {
                if self.passes(filter) {
                    self.values(then)
                } else {
                    Vec::new()
                }
            }
            Expr::Union(parts) => parts.iter().flat_map(|part| self.values(part)).collect(),
            Expr::Lookup { key, .. } => each(key, &|key| self.context.look_up(&key)),
            Expr::Reach { key, depth, .. } => each(key, &|start| {
                let grow = |known: Vec<Value>, _| {
                    [known.iter().flat_map(|key| self.context.look_up(key)).collect(), known].concat()
                };
                sorted_set((0..*depth).fold(vec![start], grow), Collation::Folded)
            }),
            Expr::Each { of, formula } => each(of, &|value| vec![self.context.eval(formula, &[value])]),
            Expr::Call { args, formula } => {
                let args: Vec<Value> = args.iter().map(|arg| self.values(arg).into_iter().next().into()).collect();
                vec![self.context.eval(formula, &args)]
            }
            Expr::Count(of) => vec![Value::Int(self.values(of).len() as i64)],
            Expr::List(of) => {
                Some(self.values(of)).filter(|values| !values.is_empty()).map(Value::List).into_iter().collect()
            }
            Expr::Items(of) => each(of, &|value| value.items().to_vec()),
            Expr::Terms(of) => each(of, &|value| {
                sorted_set(
                    text::terms(&value.to_string()).map(|term| term.into_owned().into()).collect(),
                    Collation::Bytes,
                )
            }),
            Expr::Passes(filter) => vec![self.passes(filter).into()],
        };
        values.retain(|value| !value.is_null());
        values
    }

    fn cell(self, cell: &Cell) -> Value {
        match cell {
            Cell::First(expr) => self.values(expr).into_iter().next().into(),
            Cell::All(expr) => Value::List(self.values(expr)),
            Cell::Linked { link, filter, limit, cells } => {
                let objects =
                    BTreeSet::from_iter(self.positions(link)).into_iter().map(|position| self.at(link, position));
                let shown =
                    objects.filter(|far| far.passes(filter)).take(limit.map_or(usize::MAX, |limit| limit as usize));
                Value::List(shown.map(|far| Value::List(cells.iter().map(|cell| far.cell(cell)).collect())).collect())
            }
        }
    }

    /// The combinations of keys that the object falls under.
    fn tuples(self, aggregate: &Aggregate) -> Vec<Vec<Value>> {
        let mut tuples = Vec::new();
        for branch in aggregate.branches.iter().filter(|branch| self.passes(&branch.filter)) {
            let hop = |objects: Vec<Self>, hop: &Hop| {
                objects
                    .into_iter()
                    .flat_map(|object| object.linked(&hop.link))
                    .filter(|far| far.passes(&hop.filter))
                    .collect()
            };
            let ends = branch.via.iter().fold(vec![self], hop);
            if ends.is_empty() {
                tuples.push(vec![Value::Null; branch.keys.len()]);
            }
            for end in ends {
                let or_null =
                    |key| Some(end.values(key)).filter(|values| !values.is_empty()).unwrap_or(vec![Value::Null]);
                tuples.extend(cross(branch.keys.iter().map(or_null).collect()));
            }
        }
        tuples
    }
}

fn page(select: &Select, objects: Vec<Object<'_>>) -> Page {
    let directed = |key: &SortKey, order: Ordering| if key.descending { order.reverse() } else { order };
    let keyed = objects.iter().map(|object| {
        let first = |key: &SortKey| {
            object.values(&key.by).into_iter().min_by(|a, b| directed(key, a.compare(b, key.collation)))
        };
        (select.order.iter().map(first).collect(), object)
    });
    let mut keyed: Vec<(Vec<Option<Value>>, _)> = keyed.collect();
    keyed.sort_by(|(left, _), (right, _)| {
        let by_key = |(key, pair): (&SortKey, (&Option<Value>, &Option<Value>))| match pair {
            (Some(a), Some(b)) => directed(key, a.compare(b, key.collation)),
            (a, b) => (a.is_none() == key.nulls_last).cmp(&(b.is_none() == key.nulls_last)),
        };
        select.order.iter().zip(left.iter().zip(right)).map(by_key).fold(Ordering::Equal, Ordering::then)
    });
    let shown =
        keyed.into_iter().skip(select.skip as usize).take(select.limit.map_or(usize::MAX, |limit| limit as usize));
    Page {
        rows: shown.map(|(_, object)| select.cells.iter().map(|cell| object.cell(cell)).collect()).collect(),
        total: objects.len() as u64,
    }
}

type Member<'a> = (Object<'a>, Vec<Vec<Value>>);

fn root(aggregate: &Aggregate, objects: &[Object<'_>], context: &Context) -> Group {
    let members: Vec<Member<'_>> = objects.iter().map(|object| (*object, object.tuples(aggregate))).collect();
    Group { rows: objects.len() as u64, ..group(aggregate, context, &[], &members.iter().collect::<Vec<_>>()) }
}

fn group(aggregate: &Aggregate, context: &Context, keys: &[Value], members: &[&Member<'_>]) -> Group {
    let mut result = Group { key: keys.last().cloned().into(), ..Group::default() };
    if aggregate.subtotals || keys.len() == aggregate.levels.len() {
        result.rows = members.len() as u64;
        for plan in &aggregate.metrics {
            result.metrics.push(metric(plan, context, members, &result.metrics));
        }
    }
    let Some(level) = aggregate.levels.get(keys.len()) else { return result };
    let mut by_key: HashMap<&Value, Vec<&Member<'_>>> = level.fill.iter().map(|key| (key, Vec::new())).collect();
    for member in members {
        let own: HashSet<&Value> =
            member.1.iter().filter(|tuple| tuple.starts_with(keys)).map(|tuple| &tuple[keys.len()]).collect();
        own.into_iter().for_each(|key| by_key.entry(key).or_default().push(member));
    }
    by_key.retain(|key, _| if key.is_null() { level.keep_null } else { context.test(&level.keep, key) });
    let child = |(key, members): (&&Value, &Vec<_>)| {
        group(aggregate, context, &[keys, std::slice::from_ref(*key)].concat(), members)
    };
    result.groups = by_key.iter().map(child).collect();
    result.groups.sort_by(|a, b| a.key.order(&b.key, Collation::Folded));
    match &level.rank {
        Some(rank) => result.groups.sort_by(|a, b| match (&a.metrics[0], &b.metrics[0]) {
            (a, b) if a.is_null() || b.is_null() => a.is_null().cmp(&b.is_null()),
            (a, b) if rank.descending => b.compare(a, rank.collation),
            (a, b) => a.compare(b, rank.collation),
        }),
        None if level.descending => result.groups.reverse(),
        None => {}
    }
    result.total_groups = result.groups.len() as u64;
    result.groups.truncate(level.limit.map_or(usize::MAX, |limit| limit as usize));
    result
}

fn metric(metric: &Metric, context: &Context, members: &[&Member<'_>], earlier: &[Value]) -> Value {
    let values = |of: &Expr| members.iter().flat_map(|(object, _)| object.values(of)).collect::<Vec<_>>();
    let numbers = |of: &Expr| values(of).iter().filter_map(Value::as_number).collect::<Vec<_>>();
    let sum = |of: &Expr| match values(of) {
        all if all.iter().any(|value| matches!(value, Value::Float(_))) => Some(Value::Float(numbers(of).iter().sum())),
        all => all.iter().filter_map(Value::as_int).reduce(|a, b| a + b).map(Value::Int),
    };
    match metric {
        Metric::Rows => Value::Int(members.len() as i64),
        Metric::Count(of) => Value::Int(values(of).len() as i64),
        Metric::Sum(of) => sum(of).into(),
        Metric::Total(of) => sum(of).unwrap_or(Value::Int(0)),
        Metric::Average(of) => {
            let millis = |value: &Value| if let Value::Timestamp(millis) = value { Some(*millis) } else { None };
            match values(of).iter().filter_map(millis).collect::<Vec<_>>() {
                times if times.is_empty() => {
                    sum(of).map(|sum| sum.as_number().unwrap() / numbers(of).len() as f64).into()
                }
                times => Value::Timestamp(times.iter().sum::<i64>().div_euclid(times.len() as i64)),
            }
        }
        Metric::Min(of, collation) => sorted_set(values(of), *collation).into_iter().next().into(),
        Metric::Max(of, collation) => sorted_set(values(of), *collation).pop().into(),
        Metric::Distinct(of) => Value::Int(sorted_set(values(of), Collation::Bytes).len() as i64),
        Metric::Percentile(of, fraction) => {
            let mut numbers = numbers(of);
            numbers.sort_by(f64::total_cmp);
            let rank = fraction * numbers.len().saturating_sub(1) as f64;
            numbers.get(rank as usize).map(|low| low + (numbers[rank.ceil() as usize] - low) * rank.fract()).into()
        }
        Metric::Histogram(of) => {
            let mut all = values(of);
            all.sort_by(|a, b| a.order(b, Collation::Folded));
            Value::List(
                all.chunk_by(|a, b| a == b)
                    .map(|run| Value::List(vec![run[0].clone(), Value::Int(run.len() as i64)]))
                    .collect(),
            )
        }
        Metric::Formula(formula) => context.eval(formula, earlier),
    }
}
