//! Turns one chunk of text into columns.

use std::borrow::Cow;
use std::hash::BuildHasher;

use foldhash::HashSet;
use volans_columns::Column;
use volans_shared::schema::{ID_FIELD, ScalarType};
use volans_shared::{Collation, Error, Result};

use super::builder::ColumnBuilder;
use super::load::Columns;
use super::plan::{Plan, Target};
use super::survey::{MAX_CHUNK_CELLS, Summary};
use crate::infer::{Nulls, Profile, Typed};
use crate::read::{Cell, Remark, Row, Rows, Sink};
use crate::text::quoted;

pub(super) struct RowLoader<'a> {
    plan: &'a Plan<'a>,
    file: usize,
    nulls: Nulls<'a>,
    /// Whether the plan is a guess. The cells are then profiled too, so that it can be checked at the end.
    is_guess: bool,
    summary: Summary,
    /// For each of the summary's columns; `None` for one that is left out.
    slots: Vec<Option<(&'a Target<'a>, ColumnBuilder)>>,
    ids: ColumnBuilder,
    id_hashes: HashSet<u64>,
    /// A notice of the first ID that was seen twice.
    repeat: Option<String>,
}

impl<'a> RowLoader<'a> {
    pub(super) fn new(plan: &'a Plan<'a>, file: usize, nulls: Nulls<'a>, is_guess: bool) -> Self {
        let (summary, slots, id_hashes) = Default::default();
        Self {
            plan,
            file,
            nulls,
            is_guess,
            summary,
            slots,
            ids: ColumnBuilder::new(ScalarType::Text, false),
            id_hashes,
            repeat: None,
        }
    }

    pub(super) fn finish(self) -> Columns {
        let (rows, fields) = (self.summary.rows as usize, &self.plan.fields);
        let stored = self.slots.into_iter().flatten().filter(|(target, _)| fields[target.field].name != ID_FIELD);
        Columns {
            rows,
            ids: self.plan.id.map(|_| Column::of_values(self.ids.into_values(rows, Collation::Bytes))),
            fields: stored
                .map(|(target, builder)| (target.field, builder.finish(rows, &fields[target.field].shape)))
                .collect(),
            summary: self.summary,
            repeat: self.repeat,
            bad_rows: Vec::new(),
        }
    }

    fn push_row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        let (at, mut id) = (self.summary.rows as usize, None);
        for (column, cell) in row.cells {
            let plain = self.nulls.plain(cell);
            if self.is_guess {
                self.summary.columns[*column].1.see(cell, plain, row, self.nulls);
            }
            let Some((target, builder)) = &mut self.slots[*column] else { continue };
            if self.plan.id == Some(target.field) && id.is_none() {
                id = target.converter.text(cell).filter(|id| !id.is_empty());
            }
            if matches!(cell, Cell::EmptyList) {
                builder.push_empty_list(at);
                continue;
            }
            let pushed = target.converter.convert(cell, plain).and_then(|value| builder.push(at, value));
            pushed.map_err(|error| error.context(format!("field {}", self.plan.fields[target.field].name)))?;
        }
        self.plan.id.map_or(Ok(()), |field| self.push_id(id, &self.plan.fields[field].name, row))
    }

    fn push_id(&mut self, id: Option<Cow<'_, str>>, name: &str, row: &Row<'_, '_>) -> Result<()> {
        let id = id.ok_or_else(|| Error::invalid(format!("it has no {name}, which is its ID")))?;
        if self.repeat.is_none() && !self.id_hashes.insert(self.id_hashes.hasher().hash_one(&id)) {
            self.repeat = Some(repeat_notice(name, &id, &format!("line {}", row.line())));
        }
        self.ids.push(self.summary.rows as usize, Typed::Text(id))
    }

    fn forget_unfinished_rows(&mut self) {
        self.slots.iter_mut().flatten().for_each(|(_, builder)| builder.truncate(self.summary.rows as usize));
    }

    /// A survey has made the chunks small enough, but a guess may have been wrong.
    fn check_size(&self) -> Result<()> {
        match self.is_guess && self.summary.rows * self.slots.len() as u64 > MAX_CHUNK_CELLS {
            true => Err(Error::limit("the rows are sparser than the first ones")),
            false => Ok(()),
        }
    }
}

pub(super) fn repeat_notice(name: &str, id: &str, place: &str) -> String {
    format!("{name} repeats ({}, {place}); rows with one ID make one object", quoted(id))
}

impl Sink for RowLoader<'_> {
    fn column(&mut self, name: &str, is_in_list: bool) -> Result<usize> {
        let column = self.summary.column(name)?;
        self.summary.columns[column].1.is_list |= is_in_list;
        if column == self.slots.len() {
            let target = self.plan.targets[self.file].get(name);
            self.slots.push(target.map(|target| (target, ColumnBuilder::new(target.converter.ty, target.many))));
        }
        Ok(column)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        self.push_row(row).inspect_err(|_| self.forget_unfinished_rows())?;
        self.summary.count_rows(1, row.cells.first().map(|(_, cell)| cell));
        self.check_size()
    }

    fn remark(&mut self, remark: Remark, row: &Row<'_, '_>) {
        self.summary.remark(remark, row);
    }

    /// A bad cell is left for [`row`](Self::row) to report, as are rows with IDs of their own.
    fn rows(&mut self, rows: &Rows<'_, '_>) -> bool {
        if self.plan.id.is_some() || self.check_size().is_err() {
            return false;
        }
        let first = self.summary.rows as usize;
        for (position, &column) in rows.columns.iter().enumerate() {
            let profile = &mut self.summary.columns[column].1;
            let pushed = match (&mut self.slots[column], self.is_guess) {
                (Some((target, builder)), true) => push_column::<true>(rows, position, first, target, builder, profile),
                (Some((target, builder)), false) => {
                    push_column::<false>(rows, position, first, target, builder, profile)
                }
                (None, true) if rows.grid.column(position).any(|raw| raw.cell().is_some()) => {
                    Err(Error::invalid("a column that was left out has a value"))
                }
                (None, _) => Ok(()),
            };
            if pushed.is_err() {
                self.forget_unfinished_rows();
                return false;
            }
        }
        self.summary.count_rows(rows.grid.rows(), rows.grid.first_cell(rows.grid.rows() - 1).as_ref());
        true
    }
}

/// The cells at one position of each row. `first` is the number of the first row in the chunk.
fn push_column<const PROFILES: bool>(
    rows: &Rows<'_, '_>,
    position: usize,
    first: usize,
    Target { converter, .. }: &Target<'_>,
    builder: &mut ColumnBuilder,
    profile: &mut Profile,
) -> Result<()> {
    let nulls = converter.nulls;
    let takes_ints = converter.ty == ScalarType::Long && nulls.0.is_empty();
    for (row, raw) in rows.grid.column(position).enumerate() {
        if takes_ints && let Some(int) = raw.short_int() {
            if PROFILES {
                profile.certain.count_int(int);
            }
            builder.push(first + row, Typed::Int(int))?;
        } else if let Some(cell) = raw.cell() {
            let plain = nulls.plain(&cell);
            if PROFILES {
                profile.see(&cell, plain, &rows.row(row), nulls);
            }
            builder.push(first + row, converter.convert(&cell, plain)?)?;
        }
    }
    Ok(())
}
