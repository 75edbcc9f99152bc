//! What there is to query: applications, their tables and collections, and the fields along any path.

use std::collections::HashMap;

use volans_shared::api::{Application, Column, ColumnType};
use volans_shared::schema::{Field, Schema, Shape, Table};

#[derive(Default)]
pub(crate) struct Catalog {
    /// `None` until the node has first answered.
    pub apps: Option<Vec<Application>>,
    /// The leaves that were seen in some documents of each collection, by their dotted paths.
    pub samples: HashMap<(String, String), Vec<Column>>,
    /// The commonest values of the columns that completion has asked about.
    pub common_values: HashMap<ColumnName, Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ColumnName {
    pub app: String,
    pub table: String,
    pub column: String,
}

/// A field of a table, or a property of a document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub name: String,
    /// The type of its values; `None` for a link or a nested object, which has members of its own.
    pub ty: Option<ColumnType>,
    /// Its type, as the user sees it.
    pub detail: String,
    pub is_list: bool,
}

impl Catalog {
    pub(crate) fn apps(&self) -> &[Application] {
        self.apps.as_deref().unwrap_or_default()
    }

    fn app(&self, name: &str) -> Option<&Application> {
        self.apps().iter().find(|app| app.schema.name == name)
    }

    pub(crate) fn table(&self, app: &str, name: &str) -> Option<&Table> {
        self.app(app)?.schema.table(name)
    }

    pub(crate) fn has_collection(&self, app: &str, name: &str) -> bool {
        self.app(app).is_some_and(|app| app.collections.iter().any(|collection| collection == name))
    }

    /// The names of an application's tables, and then of its collections.
    pub(crate) fn sources(&self, app: &str) -> impl Iterator<Item = &str> + use<'_> {
        let names = self.app(app).into_iter();
        let names = names.flat_map(|app| app.schema.tables.iter().map(|table| &table.name).chain(&app.collections));
        names.map(String::as_str)
    }

    /// The table or collection that SQL would find by this name.
    pub(crate) fn find_source(&self, app: &str, name: &str) -> Option<&str> {
        let exact = self.sources(app).find(|source| *source == name);
        exact.or_else(|| self.sources(app).find(|source| source.eq_ignore_ascii_case(name)))
    }

    /// Whether it is a table's column with one value a row.
    pub(crate) fn is_plain_column(&self, app: &str, table: &str, column: &str) -> bool {
        let field = self.table(app, table).and_then(|table| table.field(column));
        field.and_then(|field| field.shape.scalar()).is_some_and(|(_, many)| !many)
    }

    /// What lies at the end of a path from a table or collection. Empty if the path ends at a value, or nowhere.
    pub(crate) fn members(&self, app: &str, source: &str, path: &[String]) -> Vec<Member> {
        let sample = self.samples.get(&(app.to_owned(), source.to_owned()));
        if let Some(leaves) = sample.filter(|_| self.has_collection(app, source)) {
            return properties(leaves, path);
        }
        let table = self.app(app).and_then(|app| follow(&app.schema, source, path));
        table.into_iter().flat_map(|table| &table.fields).filter_map(member).collect()
    }
}

/// The table that a link or an xlink leads to, and the field that leads back.
pub(crate) fn link(field: &Field) -> Option<(&str, &str)> {
    match &field.shape {
        Shape::Link { table, inverse } | Shape::XLink { table, inverse, .. } => Some((table, inverse)),
        Shape::Scalar { .. } | Shape::Array { .. } | Shape::Group => None,
    }
}

fn follow<'a>(schema: &'a Schema, table: &str, path: &[String]) -> Option<&'a Table> {
    path.iter().try_fold(schema.table(table)?, |table, name| schema.table(link(table.field(name)?)?.0))
}

fn member(field: &Field) -> Option<Member> {
    let (ty, detail) = match field.shape.scalar() {
        Some((ty, many)) => (Some(ty.basic().kind().into()), ty.name().to_lowercase() + if many { "[]" } else { "" }),
        _ => (None, format!("→ {}", link(field)?.0)),
    };
    Some(Member { name: field.name.clone(), ty, detail, is_list: field.shape.scalar().is_none_or(|(_, many)| many) })
}

fn properties(leaves: &[Column], path: &[String]) -> Vec<Member> {
    let prefix: String = path.iter().flat_map(|name| [name, "."]).collect();
    let mut members: Vec<Member> = Vec::new();
    for leaf in leaves {
        let (name, ty, detail) = match leaf.name.strip_prefix(&prefix).map(|rest| (rest, rest.split_once('.'))) {
            Some((_, Some((parent, _)))) => (parent, None, "object".to_owned()),
            Some((name, None)) => (name, Some(leaf.ty), format!("{:?}", leaf.ty).to_lowercase()),
            None => continue,
        };
        if members.iter().all(|member| member.name != name) {
            members.push(Member { name: name.to_owned(), ty, detail, is_list: false });
        }
    }
    members
}
