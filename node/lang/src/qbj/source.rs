//! Where a part of the network is stored: a collection, or else the table of its name.

use volans_shared::Value;
use volans_shared::plan::{Arrays, DocumentPath, Expr};
use volans_shared::schema::ID_FIELD;

use crate::target::{PathValues, Target, object_of};

pub(super) struct Source(pub(super) Target);

impl Source {
    /// A table's attributes: its scalar fields. `None` for a collection.
    pub(super) fn fields(&self) -> Option<Vec<(String, PathValues)>> {
        self.0.table().map(|_| self.0.fields().into_iter().filter(|(name, _)| name != ID_FIELD).collect())
    }

    /// A whole record.
    pub(super) fn record(&self) -> Expr {
        self.fields().map_or_else(|| document_path(Vec::new()), object_of)
    }

    /// An attribute's one value, which for a table's set is a list.
    pub(super) fn value(&self, attribute: &str) -> Expr {
        self.reading(attribute).single()
    }

    /// Each item of an attribute that is a list.
    pub(super) fn items(&self, attribute: &str) -> Expr {
        let reading = self.reading(attribute);
        if reading.many { reading.expr } else { reading.expr.items() }
    }

    /// An attribute that a table lacks is absent, as it is from a document.
    fn reading(&self, attribute: &str) -> PathValues {
        let untyped = |expr| PathValues { expr, many: false, kind: None, field: None };
        let Some(fields) = self.fields() else { return untyped(document_path(vec![attribute.to_owned()])) };
        let field = fields.into_iter().find(|(name, _)| name == attribute);
        field.map_or_else(|| untyped(Expr::Const(Value::Null)), |(_, reading)| reading)
    }
}

fn document_path(keys: Vec<String>) -> Expr {
    Expr::Path(DocumentPath { keys, arrays: Arrays::Index })
}
