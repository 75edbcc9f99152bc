//! Builds a run from frames and from other runs. IDs are sorted once, and then one column at a time is joined, put in
//! that order and encoded.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_shared::table::OnConflict;
use volans_shared::{Error, Kind, Result, Value};

use super::frame::{gather, has_value, repeat};
use super::row_number::ids_as_text;
use super::{RowNumber, RunInput};
use crate::segment::write_table;
use crate::{Coded, Column, Domain, Rows, Vector, unify};

pub struct RunBuilder<'a> {
    table: &'a str,
    /// Each with the rows that are taken from it, or `None` for all.
    inputs: Vec<(&'a dyn RunInput, Option<Rows<'static>>)>,
    backfills: BTreeMap<&'a str, &'a Value>,
    omitted: Vec<&'a str>,
}

#[derive(Debug)]
pub struct BuiltRun {
    pub bytes: Vec<u8>,
    pub rows: u32,
    pub is_numbered: bool,
    /// For each of its rows, which of the rows that were added it came from, counting from 1.
    pub origins: Vec<u32>,
}

#[derive(Debug, PartialEq)]
pub enum RunError {
    /// Two rows have this ID. The later one is given, counting from 1 over all that were added.
    Duplicate {
        id: String,
        row: u32,
    },
    Other(Error),
}

impl From<Error> for RunError {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Duplicate { id, .. } => Self::internal(format!("two rows of a shard have the ID {id:?}")),
            RunError::Other(error) => error,
        }
    }
}

/// The rows of all inputs, one after the other, by the row of the run that each goes to.
struct Order {
    /// For each row of the run, from row 0, the input row that it takes its values from.
    chosen: Vec<u32>,
    /// If rows are merged, the row of the run for each input row.
    targets: Option<Vec<u32>>,
    /// Whether every input row stays where it is.
    is_unchanged: bool,
}

impl<'a> RunBuilder<'a> {
    pub fn new(table: &'a str) -> Self {
        Self { table, inputs: Vec::new(), backfills: BTreeMap::new(), omitted: Vec::new() }
    }

    pub fn add(&mut self, input: &'a dyn RunInput) {
        self.inputs.push((input, None));
    }

    pub fn add_rows(&mut self, input: &'a dyn RunInput, rows: impl IntoIterator<Item = u32>) {
        self.inputs.push((input, Some(Rows::List(Vec::from_iter([0].into_iter().chain(rows)).into()))));
    }

    /// What the rows of an input that lacks the column have in it, where another input has the column.
    pub fn backfill(&mut self, column: &'a str, value: &'a Value) {
        self.backfills.insert(column, value);
    }

    pub fn omit(&mut self, column: &'a str) {
        self.omitted.push(column);
    }

    /// Rows with one ID are dealt with by the rule. Without a rule, the caller knows that there are none.
    pub fn build(&self, rule: Option<OnConflict>) -> Result<BuiltRun, RunError> {
        let ids = self.inputs.iter().map(|(input, rows)| select(input.ids()?, rows.as_ref()));
        let ids = ids.collect::<Result<Vec<_>>>()?;
        let sizes = Vec::from_iter(ids.iter().map(|ids| ids.vector.rows() - 1));
        let ids = concat_ids(ids)?;
        let order = Order::of(&ids.coded(), rule)?;
        let is_numbered = matches!(ids.domain, Domain::Ints(_));
        let mut columns: BTreeMap<&str, bool> = BTreeMap::new();
        columns.extend(self.inputs.iter().flat_map(|(input, _)| input.columns()));
        let columns = Vec::from_iter(columns.into_iter().filter(|(name, _)| !self.omitted.contains(name)));
        let ids = order.pick(ids, &order.chosen)?;
        let bytes =
            write_table(self.table, &ids, &columns, |name, is_set| order.arrange(self.concat(name, &sizes)?, is_set))?;
        let origins = order.chosen[1..].to_vec();
        Ok(BuiltRun { bytes, rows: origins.len() as u32, is_numbered, origins })
    }

    fn concat(&self, name: &str, sizes: &[usize]) -> Result<Arc<Column>> {
        let backfill = self.backfills.get(name).copied().unwrap_or(&Value::Null);
        let part = |((input, rows), &size): (&(&dyn RunInput, Option<Rows<'_>>), &usize)| match input.column(name)? {
            Some(column) => select(column, rows.as_ref()),
            None => Ok(Arc::new(repeat(backfill, size))),
        };
        concat(self.inputs.iter().zip(sizes).map(part).collect::<Result<_>>()?)
    }
}

impl Order {
    fn of(ids: &Coded<'_>, rule: Option<OnConflict>) -> Result<Self, RunError> {
        let mut sorted = Vec::from_iter(ids.codes.iter().zip(0_u32..));
        if sorted.is_sorted_by(|a, b| a.0 < b.0) {
            return Ok(Self { chosen: (0..sorted.len() as u32).collect(), targets: None, is_unchanged: true });
        }
        sorted.sort_unstable();
        let groups = || sorted.chunk_by(|a, b| a.0 == b.0);
        let first_repeat = groups().filter_map(|group| Some(group.get(1)?.1)).min();
        let is_numbered = matches!(ids.domain, Domain::Ints(_));
        let chosen = match (first_repeat, rule) {
            // A user may give a row the number that a later row is to get. Both are then kept.
            (_, None) if is_numbered => sorted.iter().map(|(_, row)| *row).collect(),
            (Some(row), None | Some(OnConflict::Refuse)) => {
                let number = RowNumber::at(ids, row as usize).map(|number| number.to_string());
                return Err(RunError::Duplicate {
                    id: number.unwrap_or_else(|| ids.value(row as usize).to_string()),
                    row,
                });
            }
            (_, Some(OnConflict::Skip)) => groups().map(|group| group[0].1).collect(),
            _ => groups().map(|group| group[group.len() - 1].1).collect(),
        };
        let targets = (first_repeat.is_some() && rule == Some(OnConflict::Merge)).then(|| {
            let mut targets = vec![0; sorted.len()];
            for (target, group) in (0..).zip(groups()) {
                group.iter().for_each(|&(_, row)| targets[row as usize] = target);
            }
            targets
        });
        Ok(Self { chosen, targets, is_unchanged: false })
    }

    fn pick(&self, column: Arc<Column>, rows: &[u32]) -> Result<Arc<Column>> {
        if self.is_unchanged { Ok(column) } else { gather(&column, &Rows::List(rows.into())).map(Arc::new) }
    }

    fn arrange(&self, column: Arc<Column>, is_set: bool) -> Result<Arc<Column>> {
        let Some(targets) = &self.targets else { return self.pick(column, &self.chosen) };
        if is_set {
            let members = column.vector.borrowed().without_nulls();
            let owners = Vec::from_iter(members.owners().into_iter().map(|row| targets[row as usize]));
            let members = Coded { domain: column.domain.clone(), codes: members.codes };
            return Ok(Arc::new(Column::of_sets(self.chosen.len() - 1, &owners, members)));
        }
        let mut latest = vec![0; self.chosen.len()];
        for (row, &target) in (0..).zip(targets).filter(|(row, _)| has_value(&column.vector, *row as usize)) {
            latest[target as usize] = row;
        }
        self.pick(column, &latest)
    }
}

fn select(column: Arc<Column>, rows: Option<&Rows<'_>>) -> Result<Arc<Column>> {
    rows.map_or(Ok(column.clone()), |rows| gather(&column, rows).map(Arc::new))
}

fn concat_ids(mut parts: Vec<Arc<Column>>) -> Result<Arc<Column>> {
    if parts.iter().any(|part| matches!(part.domain, Domain::Text(_))) {
        parts.iter_mut().for_each(|part| *part = Arc::new(Column::single(ids_as_text(&part.coded()))));
    }
    concat(parts)
}

/// The rows of all parts after one row 0, in the narrowest kind that holds them all.
fn concat(parts: Vec<Arc<Column>>) -> Result<Arc<Column>> {
    if let [only] = &parts[..] {
        return Ok(only.clone());
    }
    let kind_of = |part: &Arc<Column>| part.domain.kind().filter(|_| part.domain.max_code() > 0);
    let widest = parts.iter().filter_map(kind_of).reduce(Kind::widest);
    let values = parts.iter().map(|part| match (kind_of(part), widest) {
        (Some(own), Some(widest)) if own != widest => part.coded().widen(widest),
        _ => part.coded(),
    });
    let (domain, codes) = unify(&Vec::from_iter(values));
    let has_lists = parts.iter().any(|part| part.vector.offsets.is_some());
    let vectors = Vec::from_iter(parts.iter().zip(codes).map(|(part, codes)| {
        let vector = Vector { offsets: part.vector.borrowed().offsets, codes };
        // Among lists, a lone null code would be an empty array.
        if has_lists && vector.offsets.is_none() { vector.without_nulls() } else { vector }
    }));
    let rows = vectors.iter().enumerate().map(|(at, vector)| vector.read(&Rows::Range(at.min(1)..vector.rows())));
    let vector = Vector::concat(domain.max_code(), &rows.collect::<Result<Vec<_>>>()?)?;
    Ok(Arc::new(Column::new(domain, vector)))
}
