//! Groupings as the plan's keys and levels, and the binding of levels that begin with the same links.

use std::ops::Bound;

use volans_shared::plan::function::{Cast, List, Text, Time, TimeUnit, Zone};
use volans_shared::plan::{Branch, Expr, Filter, Formula, Hop, Level, Rank, Test};
use volans_shared::schema::ScalarType;
use volans_shared::{Collation, Error, FloatStyle, Kind, Result, Value, text};

use super::route::{Leaf, Leg, Route, Type, Way};
use super::test::{read_for, type_shown_by, value};
use super::{Dialect, Measure, Planner, all_of};
use crate::dql::calendar::MONTHS;
use crate::dql::syntax::{Cut, Grouping, Key, Literal, Place};
use crate::joined;

const MOST_LEVELS: usize = 32;
const MOST_RANGES: usize = 1000;
/// Bound levels take a branch for each way in which an object can pass and fail their outer filters.
const MOST_OUTER_FILTERS: usize = 4;

pub(in crate::dql) struct LevelLabel {
    pub name: String,
    pub style: KeyStyle,
}

/// What a key's value does not tell about its printing.
pub(in crate::dql) enum KeyStyle {
    Plain,
    Month,
    /// A FLOAT, which has fewer digits than the double that holds it.
    SinglePrecision,
    Truncated(TimeUnit),
    /// The key is a place among these labels.
    Range(Vec<String>),
}

pub(in crate::dql) struct Groups {
    pub branches: Vec<Branch>,
    pub levels: Vec<Level>,
    pub labels: Vec<LevelLabel>,
}

/// One level's way to its keys.
struct Keys<'a> {
    route: Route<'a>,
    leaf: Leaf,
    style: KeyStyle,
}

impl<'a> Planner<'a> {
    /// `selections` are the query's [selections](Self::selections), and `TOP` goes by the `first` metric.
    pub(in crate::dql) fn groups(
        &mut self,
        groupings: &[Grouping],
        selections: &[Filter],
        first: &Measure,
    ) -> Result<Groups> {
        if let Some(extra) = groupings.get(MOST_LEVELS) {
            return Err(extra.path[0]
                .place
                .mark(Error::limit(format!("groups may have at most {MOST_LEVELS} levels"))));
        }
        let roles =
            self.in_each_role(|planner| groupings.iter().map(|g| planner.keys(g)).collect::<Result<Vec<_>>>())?;
        let mut levels = Vec::new();
        for (grouping, keys) in groupings.iter().zip(&roles[0]) {
            // Empty ranges are shown at the top level only.
            levels.push(self.level(grouping, keys, first, levels.is_empty()));
        }
        let mut branches = Vec::new();
        for (keys, selection) in roles.iter().zip(selections) {
            // With one role, the stage's filter has already selected.
            let selection = if selections.len() == 1 { &Filter::ALL } else { selection };
            branches.extend(self.branches(keys, selection)?);
        }
        let label =
            |(grouping, keys): (&Grouping, Keys<'_>)| LevelLabel { name: grouping.name.clone(), style: keys.style };
        Ok(Groups { branches, levels, labels: groupings.iter().zip(roles.into_iter().flatten()).map(label).collect() })
    }

    fn keys(&mut self, grouping: &Grouping) -> Result<Keys<'a>> {
        let place = grouping.path[0].place;
        let route = self.route(&grouping.path, self.start)?;
        let leaf = route.leaf();
        let ty = leaf.ty;
        let needs = |function: &str, what: &str| place.invalid(format!("{function} needs {what}, not {}", ty.name()));
        let truncated = |expr: Expr, unit, zone| Leaf {
            expr: expr.each(Formula::unary(Time::Truncate(unit, zone))),
            ty: Type::TIMESTAMP,
        };
        let text = |expr| (Leaf { expr, ty: Type::TEXT }, KeyStyle::Plain);
        let (leaf, style) = match &grouping.key {
            Key::Value if ty == Type::Subfield(TimeUnit::Month) => (leaf, KeyStyle::Month),
            Key::Value if ty == Type::TIMESTAMP && self.dialect == Dialect::Doradus => {
                (truncated(leaf.expr, TimeUnit::Second, Zone::UTC), KeyStyle::Plain)
            }
            Key::Value if ty == Type::Scalar(ScalarType::Float) => (leaf, KeyStyle::SinglePrecision),
            Key::Value => (leaf, KeyStyle::Plain),
            Key::Upper | Key::Lower if !ty.may_be_text() => return Err(needs("a change of case", "text")),
            Key::Upper => text(leaf.expr.each(Formula::unary(Text::Upper))),
            Key::Lower => text(leaf.expr.each(Formula::unary(Text::Lower))),
            Key::Terms(_) if ty.may_be_text() => text(Expr::Terms(Box::new(leaf.expr))),
            Key::Terms(_) => {
                text(Expr::Terms(Box::new(leaf.expr.each(Formula::unary(Cast::ToText(FloatStyle::Scientific))))))
            }
            Key::Truncate(unit, zone) => {
                let timestamps = leaf.timestamps().ok_or_else(|| needs("TRUNCATE", "a timestamp"))?;
                (truncated(timestamps, *unit, zone.clone()), KeyStyle::Truncated(*unit))
            }
            Key::Batch(bounds) => ranges(leaf, bounds, place)?,
        };
        Ok(Keys { route, leaf, style })
    }

    fn level(&mut self, grouping: &Grouping, keys: &Keys<'_>, first: &Measure, is_top: bool) -> Level {
        let mut level = Level::default();
        let mut tests = Vec::new();
        for choice in &grouping.choices {
            let listed = self.shown_as(keys, &choice.values);
            tests.push(if choice.include { listed } else { !listed });
            level.keep_null &= choice.include == choice.null;
        }
        if let Key::Terms(stop_terms) = &grouping.key {
            let values = stop_terms.iter().flat_map(|stop| text::terms(&stop.text)).map(|term| (*term).into());
            let values: Vec<Value> = values.collect();
            tests.extend((!values.is_empty()).then(|| !Test::In { values, collation: Collation::Folded }));
        }
        if !tests.is_empty() {
            level.keep = joined(tests, Test::And);
        }
        if let (KeyStyle::Range(labels), true) = (&keys.style, is_top) {
            level.fill = (0..labels.len() as i64).map(Value::Int).collect();
        }
        if let Some((cut, limit)) = grouping.cut {
            let rank = Rank { by: Formula::Arg(first.at), descending: cut == Cut::Top, collation: first.collation };
            level.rank = matches!(cut, Cut::Top | Cut::Bottom).then_some(rank);
            level.descending = cut == Cut::Last;
            level.limit = (limit > 0).then_some(limit);
        }
        level
    }

    /// Passes the keys that are printed as one of these.
    fn shown_as(&mut self, keys: &Keys<'_>, literals: &[Literal]) -> Test {
        let places = |labels: &mut dyn Iterator<Item = (i64, &str)>, by_number: bool| {
            let is_listed = |(at, label): &(i64, &str)| {
                let names = |text: &str| text.eq_ignore_ascii_case(label) || (by_number && text.parse() == Ok(*at));
                literals.iter().any(|literal| names(&literal.text))
            };
            Test::In {
                values: labels.filter(is_listed).map(|(at, _)| at.into()).collect(),
                collation: Collation::Bytes,
            }
        };
        match &keys.style {
            KeyStyle::Month => places(&mut (1..).zip(MONTHS), true),
            KeyStyle::Range(labels) => places(&mut (0..).zip(labels.iter().map(String::as_str)), false),
            _ if keys.leaf.ty.kind() == Some(Kind::Float) => {
                let exact = self.one_of(keys.leaf.ty, literals);
                let printed = literals.iter().filter_map(|literal| literal.text.parse().ok()).map(printed_as);
                Test::Or(printed.chain([exact]).collect())
            }
            _ => self.one_of(keys.leaf.ty, literals),
        }
    }

    fn branches(&mut self, levels: &[Keys<'a>], selection: &Filter) -> Result<Vec<Branch>> {
        let via = common_links(levels);
        // Behind `via` the perspective object is out of sight, so its filters choose a branch instead.
        let mut outer: Vec<&Filter> = Vec::new();
        for Keys { route, .. } in levels.iter().filter(|_| !via.is_empty()) {
            if route.filter != Filter::ALL && !outer.contains(&&route.filter) {
                outer.push(&route.filter);
            }
        }
        if outer.len() > MOST_OUTER_FILTERS {
            let message = format!("levels that share links may have at most {MOST_OUTER_FILTERS} outer WHERE filters");
            return Err(Error::limit(message).in_parameter("groups"));
        }
        let branches = (0..1_usize << outer.len()).map(|failed| {
            let fails = |at: usize| (failed >> at) & 1 == 1;
            let keys = levels.iter().map(|Keys { route, leaf, .. }| {
                let mut route = Route { legs: route.legs[via.len()..].to_vec(), ..route.clone() };
                match outer.iter().position(|filter| **filter == route.filter) {
                    Some(at) if fails(at) => return Expr::Const(Value::Null),
                    Some(_) => route.filter = Filter::ALL,
                    None => {}
                }
                self.values(route, leaf.expr.clone())
            });
            let outcomes = outer.iter().enumerate().map(|(at, &f)| if fails(at) { !f.clone() } else { f.clone() });
            Branch { filter: all_of(outcomes.chain([selection.clone()])), via: via.clone(), keys: keys.collect() }
        });
        Ok(branches.collect())
    }
}

/// The links that all of several levels begin with.
fn common_links(levels: &[Keys<'_>]) -> Vec<Hop> {
    let [first, others @ ..] = levels else { return Vec::new() };
    let shared = first.route.legs.iter().enumerate().map_while(|(at, leg)| match leg {
        Leg { way: Way::Link(link), filter }
            if !others.is_empty() && others.iter().all(|other| other.route.legs.get(at) == Some(leg)) =>
        {
            Some(Hop { link: link.clone(), filter: filter.clone() })
        }
        _ => None,
    });
    shared.collect()
}

/// `BATCH`: each value's key is the number of its range.
fn ranges(leaf: Leaf, limits: &[Literal], place: Place) -> Result<(Leaf, KeyStyle)> {
    if limits.len() >= MOST_RANGES {
        return Err(place.mark(Error::limit(format!("BATCH may make at most {MOST_RANGES} ranges"))));
    }
    let literals: Vec<&Literal> = limits.iter().collect();
    let Leaf { expr, ty } = read_for(leaf, &literals);
    let ty = match ty {
        Type::Id => return Err(place.invalid("BATCH needs a scalar field, not a link or an ID")),
        Type::Mixed => type_shown_by(&literals),
        _ => ty,
    };
    let mut bounds: Vec<Value> = Vec::new();
    for limit in limits {
        let bound =
            value(limit, ty).ok_or_else(|| limit.place.invalid(format!("expected a value of type {}", ty.name())))?;
        if bounds.last().is_some_and(|last| last.compare(&bound, ty.collation()).is_ge()) {
            return Err(limit.place.invalid("the limits of BATCH must ascend"));
        }
        bounds.push(bound);
    }
    let label = |at: usize| match (at.checked_sub(1).map(|before| &limits[before]), limits.get(at)) {
        (Some(low), Some(high)) => format!("{low} - {high}"),
        (Some(low), None) => format!(">= {low}"),
        (None, _) => format!("< {}", limits[0]),
    };
    let expr = expr.each(Formula::unary(List::Bucket { bounds, collation: ty.collation() }));
    Ok((Leaf { expr, ty: Type::LONG }, KeyStyle::Range((0..=limits.len()).map(label).collect())))
}

/// Passes the floats that a group shows as this number.
fn printed_as(number: f64) -> Test {
    let slack = if number.fract() == 0.0 { 1e-3 } else { 5e-10 };
    let (low, high) = (Bound::Excluded((number - slack).into()), Bound::Excluded((number + slack).into()));
    Test::Range { low, high, collation: Collation::Bytes }
}
