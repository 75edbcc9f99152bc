//! The fields parameter of an object query. `A.B` and `A(B)` give the same tree.

use volans_shared::Result;

use super::{FieldEntry, Scanner};

impl Scanner {
    pub(in crate::dql) fn fields(&mut self) -> Result<Vec<FieldEntry>> {
        self.list(|scanner| scanner.scoped(Self::field_entry))
    }

    fn field_entry(&mut self) -> Result<FieldEntry> {
        self.deepen()?;
        let place = self.place();
        if self.function("WHERE") {
            return Err(place.invalid("here WHERE must follow a link; to choose objects, put it in the filter"));
        }
        let name = if self.eat("*") { "*".to_owned() } else { self.field_name()? };
        let depth = self.depth()?;
        let mut field_entry =
            FieldEntry { place, name, depth, filters: Vec::new(), limit: None, alias: None, inner: Vec::new() };
        loop {
            if self.method("WHERE") {
                field_entry.filters.push(self.enclosed(Self::clause)?);
            } else if self.eat("[") {
                field_entry.limit = Some(self.whole_number()?).filter(|limit| *limit > 0);
                self.expect("]")?;
            } else if let Some(alias) = self.alias()? {
                field_entry.alias = Some(alias);
            } else {
                break;
            }
        }
        if self.eat(".") {
            field_entry.inner = vec![self.field_entry()?];
        } else if self.eat("(") {
            field_entry.inner = self.enclosed(Self::fields)?;
        }
        Ok(field_entry)
    }
}
