//! The projection. No record is copied for it: it says which path of the source a later name stands for.

use volans_shared::Value;
use volans_shared::plan::{Arrays, Cell, Expr};

use super::Refusal;
use super::json::Part;
use crate::target::Target;

/// A source record's one value at a dotted path, which stands at `place` in the query.
pub(super) fn source(target: &mut Target, path: &str, place: &Part<'_>) -> Result<Expr, Refusal> {
    let reading = target.path(&path.split('.').collect::<Vec<_>>(), Arrays::Index);
    Ok(reading.map_err(|error| place.locate(error))?.single())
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

    /// The projected record's value at a path.
    pub(super) fn value(&mut self, path: &str, place: &Part<'_>) -> Result<Expr, Refusal> {
        if self.fields.is_empty() {
            return source(self.target, path, place);
        }
        let below = |field: &Renaming<'_>| {
            let rest = path.strip_prefix(&field.name).filter(|rest| rest.is_empty() || rest.starts_with('.'))?;
            Some((rest.len(), format!("{}{rest}", field.path)))
        };
        // A new name is one key even with dots, so the longest that fits wins; of equal ones, the last.
        match self.fields.iter().rev().filter_map(below).min_by_key(|(rest, _)| *rest) {
            Some((_, path)) => source(self.target, &path, place),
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
            Ok((field.name.clone(), Cell::First(source(self.target, field.path, &field.place)?)))
        };
        self.fields.iter().map(cell).collect()
    }

    /// A cell for what the source holds at a path that the projection may have left out.
    pub(super) fn source_cell(&mut self, path: &str) -> Option<Cell> {
        // A table refuses a name that only the projection or a computation has.
        let reading = self.target.path(&path.split('.').collect::<Vec<_>>(), Arrays::Index).ok()?;
        Some(Cell::First(reading.single()))
    }
}
