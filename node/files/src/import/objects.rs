//! Turns the rows of one piece into a batch for each shard that they go to.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::{HashMap, HashSet};
use volans_columns::{Batch, BatchBuilder, TableBuilder};
use volans_shared::schema::{Field, ID_FIELD, Schema, Shape, Table};
use volans_shared::{Error, Result};

use super::placement::{MAX_CELLS, Placement};
use super::plan::{Plan, Slot};
use crate::infer::Typed;
use crate::read::{Cell, Row, Rows, Sink};
use crate::text::quoted;

pub(super) const MAX_SHARDS: usize = 10_000;
/// Each shard of a piece has a builder for every field.
const MAX_FIELD_BUILDERS: usize = 1 << 19;
/// Past this, the rows are sparse, and most of the room would go unused.
const MAX_RESERVED_CELLS: usize = 1 << 22;

/// What all pieces of an import share.
pub(super) struct Target<'a> {
    plan: &'a Plan<'a>,
    placement: Placement,
    /// The one table, with the plan's fields in the plan's order.
    schema: Schema,
    /// An invented ID is this, with its last digits replaced by the row's number. Such IDs sort in the files' order.
    id_template: String,
}

impl<'a> Target<'a> {
    pub(super) fn new(plan: &'a Plan<'a>, placement: Placement, table: &str, load: u64, rows: u64) -> Self {
        // A builder stores nothing for a group field, and the ID is no field.
        let stored = |field: &Field| match &*field.name {
            ID_FIELD => Field { shape: Shape::Group, ..field.clone() },
            _ => field.clone(),
        };
        let table =
            Table { name: table.to_owned(), fields: plan.fields.iter().map(stored).collect(), ..Table::default() };
        let id_template = format!("{load:04}-{}", "0".repeat(rows.to_string().len()));
        Self { plan, placement, schema: Schema { tables: vec![table], ..Schema::default() }, id_template }
    }
}

pub(super) struct Objects<'a> {
    target: &'a Target<'a>,
    file: usize,
    /// None for a column that was left out.
    slots: Vec<Option<&'a Slot<'a>>>,
    /// How many rows of the import have been begun, those of earlier pieces too.
    rows: u64,
    /// The last row that gave each field a value.
    set_by: Vec<u64>,
    invented_id: Vec<u8>,
    id_hashes: HashSet<u64>,
    builders: HashMap<i64, BatchBuilder>,
    output: Batches,
}

#[derive(Default)]
pub(super) struct Batches {
    /// Each with its shard. Those of one shard are in order.
    pub(super) batches: Vec<(String, Batch)>,
    /// A notice of the first ID that was seen twice.
    pub(super) repeat: Option<String>,
}

impl<'a> Objects<'a> {
    /// `rows` are the piece's, among those of the whole import.
    pub(super) fn new(target: &'a Target<'a>, file: usize, rows: Range<u64>) -> Self {
        let (mut builders, count) = (HashMap::default(), (rows.end - rows.start) as usize);
        if target.placement.keeps_rows_together() && count * target.plan.fields.len() <= MAX_RESERVED_CELLS {
            let mut builder = BatchBuilder::new(&target.schema);
            builder.table(0).reserve(count);
            builders.insert(target.placement.key(rows.start, "", None), builder);
        }
        Self {
            target,
            file,
            slots: Vec::new(),
            rows: rows.start,
            set_by: vec![0; target.plan.fields.len()],
            invented_id: target.id_template.clone().into_bytes(),
            id_hashes: HashSet::default(),
            builders,
            output: Batches::default(),
        }
    }

    pub(super) fn finish(mut self) -> Batches {
        Vec::from_iter(self.builders.keys().copied()).into_iter().for_each(|key| self.finish_batch(key));
        self.output
    }

    fn finish_batch(&mut self, key: i64) {
        if let Some(builder) = self.builders.remove(&key).filter(|builder| builder.objects() > 0) {
            self.output.batches.push((self.target.placement.name(key), builder.finish(true)));
        }
    }

    fn cell<'r, 'c>(&self, row: &Row<'r, 'c>, field: usize) -> Option<(&'a Slot<'a>, &'r Cell<'c>)> {
        let filled = row.cells.iter().filter_map(|(column, cell)| Some((self.slots[*column]?, cell)));
        filled.into_iter().find(|(slot, _)| slot.field == field)
    }

    fn given_id<'r>(&mut self, row: &Row<'r, '_>, field: usize) -> Result<Cow<'r, str>> {
        let name = &self.target.plan.fields[field].name;
        let id = self.cell(row, field).and_then(|(slot, cell)| slot.reading.text(cell));
        let id = id.ok_or_else(|| Error::invalid(format!("it has no {name}, which is its ID")))?;
        if self.output.repeat.is_none() && !self.id_hashes.insert(self.id_hashes.hasher().hash_one(&id)) {
            let (id, line) = (quoted(&id), row.line());
            self.output.repeat = Some(format!("{name} repeats ({id}, line {line}); rows with one ID make one object"));
        }
        Ok(id)
    }

    fn time(&self, row: &Row<'_, '_>) -> Option<i64> {
        let (slot, cell) = self.cell(row, self.target.plan.time?)?;
        if let Ok(Typed::Int(millis)) = slot.reading.read(cell) { Some(millis) } else { None }
    }
}

impl Sink for Objects<'_> {
    fn column(&mut self, name: &str, _: bool) -> Result<usize> {
        self.slots.push(self.target.plan.slots[self.file].get(name));
        Ok(self.slots.len() - 1)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        let Target { plan, placement, schema, .. } = self.target;
        self.rows += 1;
        let given = plan.id.map(|field| self.given_id(row, field)).transpose()?;
        let time = self.time(row);
        let id = given.as_deref().unwrap_or_else(|| numbered(&mut self.invented_id, self.rows));
        let key = placement.key(self.rows - 1, id, time);
        if self.builders.len() > MAX_SHARDS.min(MAX_FIELD_BUILDERS / plan.fields.len().max(1)) {
            return Err(too_many_shards());
        }
        let builder = self.builders.entry(key).or_insert_with(|| BatchBuilder::new(schema));
        let table = builder.table(0);
        for (column, cell) in row.cells {
            let Some(slot) = self.slots[*column] else { continue };
            let is_repeat = std::mem::replace(&mut self.set_by[slot.field], self.rows) == self.rows;
            if let Err(error) = push(slot, cell, is_repeat, table) {
                table.discard();
                return Err(error.context(format!("field {}", plan.fields[slot.field].name)));
            }
        }
        table.add(id);
        if is_full(builder, plan) {
            self.finish_batch(key);
        }
        Ok(())
    }

    /// For rows with no IDs of their own that all go to one shard. A bad cell is left for `row` to report.
    fn rows(&mut self, rows: &Rows<'_, '_>) -> bool {
        let Target { plan, placement, schema, .. } = self.target;
        let (count, key_of) = (rows.grid.rows() as u64, |row| placement.key(row, "", None));
        let key = key_of(self.rows);
        if plan.id.is_some() || !placement.keeps_rows_together() || key != key_of(self.rows + count - 1) {
            return false;
        }
        let builder = self.builders.entry(key).or_insert_with(|| BatchBuilder::new(schema));
        let table = builder.table(0);
        let mut slots = rows.columns.iter().enumerate().filter_map(|(at, column)| Some((at, self.slots[*column]?)));
        if slots.try_for_each(|(position, slot)| push_column(slot, rows, position, table)).is_err() {
            table.discard();
            return false;
        }
        for _ in 0..count {
            self.rows += 1;
            table.add(numbered(&mut self.invented_id, self.rows));
        }
        if is_full(builder, plan) {
            self.finish_batch(key);
        }
        true
    }
}

/// The fields of all files together may be many more than those of this one.
fn is_full(builder: &BatchBuilder, plan: &Plan<'_>) -> bool {
    (builder.objects() * plan.fields.len()) as u64 > MAX_CELLS
}

fn push_column(slot: &Slot<'_>, rows: &Rows<'_, '_>, position: usize, table: &mut TableBuilder) -> Result<()> {
    let takes_ints = slot.reading.takes_ints_as_they_are();
    for (ahead, raw) in (0..).zip(rows.grid.column(position)) {
        table.aim(ahead);
        if takes_ints && let Some(int) = raw.short_int() {
            table.push_int(slot.field, int);
        } else if let Some(cell) = raw.cell() {
            push(slot, &cell, false, table)?;
        }
    }
    table.aim(0);
    Ok(())
}

#[inline(always)]
fn push(slot: &Slot<'_>, cell: &Cell<'_>, is_repeat: bool, table: &mut TableBuilder) -> Result<()> {
    if is_repeat && !slot.many {
        return Err(Error::invalid("it has several values, and is not multi-valued"));
    }
    match slot.reading.read(cell)? {
        Typed::Null => {}
        Typed::Int(int) => table.push_int(slot.field, int),
        Typed::Float(float) => table.push_float(slot.field, float),
        Typed::Text(text) => table.push_text(slot.field, &text),
    }
    Ok(())
}

/// The template with `number` in its last digits. Numbers only grow, so no digit of an earlier one is left.
fn numbered(template: &mut [u8], mut number: u64) -> &str {
    for digit in template.iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
        if number == 0 {
            break;
        }
    }
    std::str::from_utf8(template).unwrap_or_default()
}

pub(super) fn too_many_shards() -> Error {
    Error::limit(format!(
        "the rows fall into more shards than one import may fill ({MAX_SHARDS}, or fewer for a wide table); \
         shard by a longer period"
    ))
}
