//! One object of a batch as it was written, whatever the syntax. It is held whole because `_table` may come last.

use std::borrow::Cow;

use volans_shared::schema::ID_FIELD;

#[derive(Default)]
pub(super) struct Object<'a> {
    pub(super) table: Cow<'a, str>,
    pub(super) id: Cow<'a, str>,
    pub(super) deleted: Cow<'a, str>,
    /// A field with several values is here once for each.
    pub(super) members: Vec<(Cow<'a, str>, Member<'a>)>,
}

pub(super) enum Member<'a> {
    /// Empty text stands for no value.
    Value(Cow<'a, str>),
    /// The field was wrapped around other fields.
    Group,
    /// The field had a `remove` group.
    Removal,
}

impl<'a> Object<'a> {
    #[inline(always)]
    pub(super) fn set(&mut self, field: Cow<'a, str>, value: Cow<'a, str>) {
        match &*field {
            ID_FIELD => self.id = value,
            "_table" => self.table = value,
            "_deleted" => self.deleted = value,
            _ => self.members.push((field, Member::Value(value))),
        }
    }

    /// Whether another value may be held for this field. Each takes far more memory than its text, and a copy of the name.
    #[inline(always)]
    pub(super) fn has_room_for(&self, field: &str) -> Result<(), &'static str> {
        match (field.len(), self.members.len()) {
            (256.., _) => Err("a field's name is longer than the limit of 255 bytes"),
            (_, 2_000_000..) => Err("an object has more than the limit of 2,000,000 values; give it several times"),
            _ => Ok(()),
        }
    }

    pub(super) fn clear(&mut self) {
        (self.table, self.id, self.deleted) = Default::default();
        self.members.clear();
    }
}
