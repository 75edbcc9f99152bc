//! Turns the rows of one piece into documents. A JSON record stays as it is; any other row becomes an object with
//! a member for each cell.

use volans_shared::plan::write::JsonText;
use volans_shared::{Result, Value};

use super::plan::{Plan, Slot};
use crate::read::{Row, Sink};

/// One write to a collection is one entry of its log.
const WRITE_BYTES: usize = 2 << 20;

pub(super) struct Documents<'a> {
    plan: &'a Plan<'a>,
    file: usize,
    is_json: bool,
    slots: Vec<Option<&'a Slot<'a>>>,
    /// The documents, grouped into writes.
    pub(super) writes: Vec<Vec<JsonText>>,
    /// How many more bytes the last write may take.
    room: usize,
}

impl<'a> Documents<'a> {
    pub(super) fn new(plan: &'a Plan<'a>, file: usize, is_json: bool) -> Self {
        Self { plan, file, is_json, slots: Vec::new(), writes: Vec::new(), room: 0 }
    }

    fn object(&self, row: &Row<'_, '_>) -> Result<Value> {
        let mut values = vec![Value::Null; self.plan.fields.len()];
        for (column, cell) in row.cells {
            let Some(slot) = self.slots[*column] else { continue };
            let in_field = format_args!("field {}", self.plan.fields[slot.field].name);
            match (slot.reading.value(cell).map_err(|error| error.context(in_field))?, &mut values[slot.field]) {
                (value, Value::List(items)) => items.push(value),
                (value, place) => *place = if slot.many { Value::List(vec![value]) } else { value },
            }
        }
        let members = self.plan.fields.iter().zip(values).filter(|(_, value)| !value.is_null());
        Ok(Value::Object(members.map(|(field, value)| (field.name.clone(), value)).collect()))
    }
}

impl Sink for Documents<'_> {
    fn column(&mut self, name: &str, _: bool) -> Result<usize> {
        self.slots.push(self.plan.slots[self.file].get(name));
        Ok(self.slots.len() - 1)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        let document =
            if self.is_json { JsonText::parse(row.text().as_bytes()) } else { JsonText::of(&self.object(row)?) }?;
        let bytes = document.as_str().len();
        match self.writes.last_mut().filter(|_| bytes <= self.room) {
            Some(write) => write.push(document),
            None => {
                self.writes.push(vec![document]);
                self.room = WRITE_BYTES;
            }
        }
        self.room = self.room.saturating_sub(bytes);
        Ok(())
    }
}
