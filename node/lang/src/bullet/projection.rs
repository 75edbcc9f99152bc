//! The projection. No record is copied for it: it says which path of the source a later name stands for.

use volans_shared::Value;
use volans_shared::plan::function::List;
use volans_shared::plan::{Arrays, Cell, Expr, Formula};

use super::Refusal;
use super::json::Part;
use crate::target::{PathValues, Target};

/// What a source record holds at a path. That is one value, perhaps a list, unless the path crosses a table's link.
pub(super) struct Source {
    pub(super) reading: PathValues,
    crosses_link: bool,
}

impl Source {
    /// Reads a dotted path, which stands at `place` in the query.
    pub(super) fn at(target: &mut Target, path: &str, place: &Part<'_>) -> Result<Self, Refusal> {
        Ok(Self::read(target, path).map_err(|error| place.locate(error))?)
    }

    fn read(target: &mut Target, path: &str) -> volans_shared::Result<Self> {
        let keys: Vec<&str> = path.split('.').collect();
        let reading = target.path(&keys, Arrays::Index)?;
        Ok(Self { crosses_link: reading.many && keys.len() > 1, reading })
    }

    /// To compare, group by or measure: the value of each linked object.
    pub(super) fn each(&self) -> Expr {
        if self.crosses_link { self.reading.expr.clone() } else { self.container() }
    }

    /// To look into: the linked objects' values as a list.
    pub(super) fn container(&self) -> Expr {
        self.reading.clone().single()
    }

    /// To show or compute with: a list only if the linked objects have several values.
    pub(super) fn one(&self) -> Expr {
        if self.crosses_link { self.container().each(Formula::unary(List::Unwrap)) } else { self.container() }
    }
}

/// Reads `{"path": "new name"}`. A path without a new name keeps itself.
pub(super) fn renamings<'a>(fields: &Part<'a>) -> Result<Vec<Renaming<'a>>, Refusal> {
    let renaming = |(path, place): (&'a str, Part<'a>)| {
        Ok(Renaming { path, name: place.name()?.unwrap_or_else(|| path.to_owned()), place })
    };
    fields.members()?.into_iter().map(renaming).collect()
}

pub(super) struct Renaming<'a> {
    pub(super) path: &'a str,
    pub(super) name: String,
    pub(super) place: Part<'a>,
}

pub(super) struct Projection<'a> {
    target: &'a mut Target,
    /// With none, the whole record is kept.
    fields: Vec<Renaming<'a>>,
}

impl<'a> Projection<'a> {
    pub(super) fn read(part: &Part<'a>, target: &'a mut Target) -> Result<Self, Refusal> {
        Ok(Self { target, fields: renamings(&part.member("fields")?)? })
    }

    /// The projected record's values at a path.
    pub(super) fn value(&mut self, path: &str, place: &Part<'_>) -> Result<Expr, Refusal> {
        if self.fields.is_empty() {
            return Ok(Source::at(self.target, path, place)?.each());
        }
        let below = |field: &Renaming<'_>| {
            let rest = path.strip_prefix(&field.name).filter(|rest| rest.is_empty() || rest.starts_with('.'))?;
            Some((rest.len(), format!("{}{rest}", field.path)))
        };
        // A new name is one key even with dots, so the longest that fits wins; of equal ones, the last.
        match self.fields.iter().rev().filter_map(below).min_by_key(|(rest, _)| *rest) {
            Some((_, path)) => Ok(Source::at(self.target, &path, place)?.each()),
            None => Ok(Expr::Const(Value::Null)),
        }
    }

    /// The new names, and a cell for each. With no names, one cell holds the whole record.
    pub(super) fn cells(&mut self) -> Result<(Vec<String>, Vec<Cell>), Refusal> {
        if self.fields.is_empty() {
            let whole = self.target.path(&[] as &[&str], Arrays::Index)?;
            return Ok((Vec::new(), vec![Cell::First(whole.expr)]));
        }
        let cell = |field: &Renaming<'_>| {
            Ok((field.name.clone(), Cell::First(Source::at(self.target, field.path, &field.place)?.one())))
        };
        self.fields.iter().map(cell).collect()
    }

    /// A cell for what the source holds at a path that the projection may have left out.
    pub(super) fn source_cell(&mut self, path: &str) -> Option<Cell> {
        // A table refuses a name that only the projection or a computation has.
        Some(Cell::First(Source::read(self.target, path).ok()?.one()))
    }
}
