//! Post aggregations: the steps that run, in their order, on the records of one result.

use std::collections::BTreeSet;

use volans_shared::{Error, FloatStyle, Result, Value};

use super::computation::Expression;
use super::json::{NodeBudget, Part};
use super::{Evaluate, Refusal};
use crate::sort::{SortColumn, SortRules, TextOrder};

/// The executor's budget does not see what is computed here.
const MAX_COMPUTED_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(super) struct Steps(Vec<Step>);

#[derive(Debug)]
enum Step {
    /// Each path, and whether it descends.
    Order(Vec<(String, bool)>),
    Compute {
        name: String,
        expression: Expression,
    },
}

/// A record of a result, with what the steps need to know of it besides.
pub(super) struct Record {
    shown: Value,
    /// What the source held at the paths that the steps read.
    sources: Vec<(String, Value)>,
    /// The computed fields whose type is FLOAT.
    singles: Vec<String>,
}

impl Steps {
    pub(super) fn read(list: &Part<'_>) -> Result<Self, Refusal> {
        let mut steps = Vec::new();
        let mut budget = NodeBudget::new("expressions");
        for part in list.entries()? {
            let orders =
                part.member("type")?.one_of("post aggregation", &[("ORDERBY", true), ("COMPUTATION", false)])?;
            if orders && steps.iter().any(|step| matches!(step, Step::Order(_))) {
                return Err(part.refuse("there is an ORDERBY already", "Give all fields in one ORDERBY."));
            }
            steps.push(if orders { order(&part)? } else { computation(&part, &mut budget)? });
        }
        Ok(Self(steps))
    }

    /// The paths that the steps read.
    pub(super) fn paths(&self) -> BTreeSet<&str> {
        let mut paths = BTreeSet::new();
        for step in &self.0 {
            match step {
                Step::Order(keys) => paths.extend(keys.iter().map(|(path, _)| path.as_str())),
                Step::Compute { expression, .. } => expression.add_paths(&mut paths),
            }
        }
        paths
    }

    pub(super) fn apply(&self, mut records: Vec<Record>, evaluate: Evaluate<'_>) -> Result<Vec<Value>> {
        let mut bytes = 0;
        for step in &self.0 {
            match step {
                Step::Order(keys) => sort(&mut records, keys),
                Step::Compute { name, expression } => {
                    for record in &mut records {
                        if let Some((value, is_single)) = expression.compute(record, evaluate)? {
                            bytes += value.weight();
                            record.set(name, value, is_single);
                        }
                        if bytes > MAX_COMPUTED_BYTES {
                            let most = MAX_COMPUTED_BYTES >> 20;
                            return Err(Error::limit(format!(
                                "a result may have at most {most} MiB of computed fields"
                            )));
                        }
                    }
                }
            }
        }
        Ok(records.into_iter().map(|record| spelled_out(record.shown)).collect())
    }
}

/// A direction may stand beside the fields, or in each of them.
fn order(part: &Part<'_>) -> Result<Step, Refusal> {
    let descends = |owner: &Part<'_>, otherwise: bool| {
        let direction = owner.member("direction")?;
        if direction.is_absent() {
            Ok(otherwise)
        } else {
            direction.one_of("direction", &[("ASC", false), ("DESC", true)])
        }
    };
    let (fields, all_descend) = (part.member("fields")?, descends(part, false)?);
    let key = |field: &Part<'_>| match field.value {
        Value::Object(_) => Ok((field.member("field")?.text()?, descends(field, all_descend)?)),
        _ => Ok((field.text()?, all_descend)),
    };
    let keys = fields.entries()?.iter().map(key).collect::<Result<Vec<_>, Refusal>>()?;
    if keys.is_empty() { Err(fields.needs("a list of fields to order by")) } else { Ok(Step::Order(keys)) }
}

/// The new name may stand beside the expression, or in it.
fn computation(part: &Part<'_>, budget: &mut NodeBudget) -> Result<Step, Refusal> {
    let (expression, beside) = (part.member("expression")?, part.member("newName")?);
    let name = beside.name()?.or(expression.member("newName")?.name()?);
    let name = name.ok_or_else(|| beside.needs("a name for the computed field"))?;
    Ok(Step::Compute { name, expression: Expression::read(&expression, budget)? })
}

/// Strings go by their UTF-16 units, as Java orders them.
fn sort(records: &mut [Record], keys: &[(String, bool)]) {
    let columns = keys.iter().enumerate().map(|(at, &(_, descending))| SortColumn { at, descending });
    let rules = SortRules { nulls_last: false, text: TextOrder::Utf16 };
    rules.sort(records, &Vec::from_iter(columns), |record, at| record.get(&keys[at].0));
}

/// JSON has no infinities and no NaN, so they are written as strings.
pub(super) fn spelled_out(value: Value) -> Value {
    match value {
        Value::Float(float) if !float.is_finite() => value.to_text(FloatStyle::Scientific).into(),
        Value::Object(members) => {
            Value::Object(members.into_iter().map(|(key, member)| (key, spelled_out(member))).collect())
        }
        other => other,
    }
}

impl Record {
    pub(super) fn whole(shown: Value) -> Self {
        Self { shown, sources: Vec::new(), singles: Vec::new() }
    }

    /// Takes a value for each name. Of two fields of one name, the later stays.
    pub(super) fn named(names: &[impl AsRef<str>], values: impl IntoIterator<Item = Value>) -> Self {
        let mut record = Self::whole(Value::Object(Vec::new()));
        names.iter().zip(values).for_each(|(name, value)| record.set(name.as_ref(), value, false));
        record
    }

    pub(super) fn with_sources(self, sources: Vec<(String, Value)>) -> Self {
        Self { sources, ..self }
    }

    /// The field of this name, or what lies at this path in a field, or else in the source.
    pub(super) fn get(&self, path: &str) -> &Value {
        let nested = || {
            let (name, rest) = path.split_once('.')?;
            let found = rest.split('.').try_fold(self.shown.get(name)?, |value, key| match value {
                Value::List(items) => items.get(key.parse::<usize>().ok()?),
                _ => value.get(key),
            });
            found.or(Some(&Value::Null))
        };
        let in_source = || self.sources.iter().find(|(source, _)| source == path).map(|(_, value)| value);
        self.shown.get(path).or_else(nested).or_else(in_source).unwrap_or(&Value::Null)
    }

    pub(super) fn is_single(&self, name: &str) -> bool {
        self.singles.iter().any(|single| single == name)
    }

    fn set(&mut self, name: &str, value: Value, is_single: bool) {
        let Value::Object(members) = &mut self.shown else { return };
        match members.iter_mut().find(|(key, _)| key == name) {
            Some((_, held)) => *held = value,
            None => members.push((name.to_owned(), value)),
        }
        self.singles.retain(|single| single != name);
        self.singles.extend(is_single.then(|| name.to_owned()));
    }
}
