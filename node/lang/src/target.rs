//! What a query reads, a table or a collection, and how a path becomes an expression over it.
//!
//! A path descends into a document, and crosses links in a table. This is what lets a language that was made for one
//! of them read the other.

use std::sync::Arc;

use serde::Deserialize;
use volans_shared::api::{Application, QueryRequest};
use volans_shared::plan::function::{List, Relation};
use volans_shared::plan::write::Access;
use volans_shared::plan::{Arrays, DocumentPath, Expr, Filter, Formula, Link, Output, Plan, Scan, Shards, Stage, Test};
use volans_shared::schema::{Field, ID_FIELD, ScalarType, Schema, Shape, Table};
use volans_shared::{Error, Kind, Result, Value, suggest};

use crate::Database;
use crate::literals::{self, Notices};

/// The most fields that one path may go through. A group field counts once for each of its members.
const MOST_STEPS: usize = 64;

/// A table with its shards, or a collection. A name that no table has is a collection, which may not exist yet.
#[derive(Clone, Debug)]
pub struct Target {
    application: Arc<Application>,
    name: String,
    shards: Shards,
    /// The stages that the xlinks of the paths read so far look up.
    lookups: Vec<Stage>,
    pub(crate) notices: Notices,
}

/// What a path leads to.
#[derive(Clone, Debug, PartialEq)]
pub struct PathValues {
    pub expr: Expr,
    /// Whether a row may have several values: a table's path through a link or to a set. A document has at most one,
    /// though that may be a list.
    pub many: bool,
    /// The type of all values, where a schema tells it.
    pub kind: Option<Kind>,
    /// The name and declared type of the table's field that the path ends in.
    pub field: Option<(String, ScalarType)>,
}

/// Reads the `shards` and `range` parameters. With neither, all shards are read.
pub fn shards(named: Option<&str>, range: Option<&str>) -> Result<Shards> {
    match (named, range) {
        (Some(_), Some(_)) => Err(Error::invalid("give either shards or range, not both")),
        (Some(named), None) => Ok(Shards::named(named)),
        (None, Some(range)) => Ok(Shards::range(range)),
        (None, None) => Ok(Shards::All),
    }
}

/// The `shards` and `range` of a URL or a request, as they were written.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct ShardParameters {
    pub shards: Option<String>,
    pub range: Option<String>,
}

impl ShardParameters {
    pub fn of(request: &QueryRequest) -> Self {
        Self { shards: request.shards.clone(), range: request.range.clone() }
    }

    pub fn is_given(&self) -> bool {
        self.shards.is_some() || self.range.is_some()
    }

    pub fn read(&self) -> Result<Shards> {
        shards(self.shards.as_deref(), self.range.as_deref())
    }
}

impl Target {
    /// A collection has no shards, so `shards` only narrows a table.
    pub async fn resolve(database: &impl Database, application: &str, name: &str, shards: Shards) -> Result<Self> {
        let empty = || Application {
            schema: Schema { name: application.to_owned(), ..Schema::default() },
            collections: Vec::new(),
        };
        let application = database.application(application).await?.unwrap_or_else(|| Arc::new(empty()));
        Ok(Self::new(application, name, shards))
    }

    pub fn new(application: Arc<Application>, name: &str, shards: Shards) -> Self {
        Self { application, name: name.to_owned(), shards, lookups: Vec::new(), notices: Notices::default() }
    }

    /// Another table or collection of the application, with the same shards.
    pub fn sibling(&self, name: &str) -> Self {
        Self::new(self.application.clone(), name, self.shards.clone())
    }

    pub fn schema(&self) -> &Schema {
        &self.application.schema
    }

    /// `None` for a collection.
    pub fn table(&self) -> Option<&Table> {
        self.application.schema.table(&self.name)
    }

    /// Fails, with the nearest name, unless there is such a table or collection.
    pub(crate) fn require(&self) -> Result<()> {
        let Application { schema, collections } = &*self.application;
        let known = || schema.tables.iter().map(|table| &table.name).chain(collections).map(String::as_str);
        if known().any(|name| name == self.name) {
            return Ok(());
        }
        let unknown = suggest::unknown("table or collection", &self.name, known());
        Err(Error::not_found(unknown).context(format!("application {}", schema.name)))
    }

    pub fn scan(&self) -> Scan {
        let name = self.name.clone();
        match self.table() {
            Some(_) => Scan::Table { name, shards: self.shards.clone() },
            None => Scan::Collection { name, access: Access::All },
        }
    }

    /// A plan of these stages, after those that their paths look up. Its answers are those of `stages`.
    pub fn plan(&self, stages: impl IntoIterator<Item = Stage>) -> Plan {
        let stages = self.lookups.iter().cloned().chain(stages).collect();
        Plan { application: self.application.schema.name.clone(), stages }
    }

    /// The values at a path. In a table, a path that ends in a link gives IDs, and an unknown field is an error.
    /// With no keys, it is the whole document, or an object of the row's [`fields`](Self::fields).
    pub fn path(&mut self, keys: &[impl AsRef<str>], arrays: Arrays) -> Result<PathValues> {
        let keys: Vec<&str> = keys.iter().map(AsRef::as_ref).collect();
        let schema = &self.application.schema;
        match schema.table(&self.name) {
            None => {
                let keys = keys.into_iter().map(str::to_owned).collect();
                Ok(PathValues { expr: Expr::Path(DocumentPath { keys, arrays }), many: false, kind: None, field: None })
            }
            Some(table) if keys.is_empty() => Ok(whole_row(table)),
            Some(table) => Walk { schema, lookups: &mut self.lookups, steps: 0 }.path(table, &keys),
        }
    }

    /// The values that `value` has in the objects that an xlink of `table` leads to.
    pub fn across(&mut self, table: &Table, xlink: &Field, value: Expr) -> Result<Expr> {
        Walk { schema: &self.application.schema, lookups: &mut self.lookups, steps: 0 }.across(table, xlink, value)
    }

    /// Leaves a notice if this comparison may not mean what it seems to.
    pub(crate) fn check_comparison(&self, reading: &PathValues, relation: Relation, literal: &Value) {
        let Some((name, ty)) = &reading.field else { return };
        match relation {
            Relation::Equal | Relation::NotEqual => self.notices.check_equality(name, *ty, literal),
            _ => self.notices.check_order(name, *ty, literal),
        }
    }

    /// A table's ID and scalar fields, by name. A collection has none.
    pub fn fields(&self) -> Vec<(String, PathValues)> {
        self.table().map(own_fields).unwrap_or_default()
    }

    /// The names of the scalars directly below a path: in the table that it leads to, or in the group that it ends
    /// in. `None` for a collection, where only the documents can tell.
    pub(crate) fn names_below(&self, keys: &[String]) -> Result<Option<Vec<String>>> {
        let Some(mut table) = self.table() else { return Ok(None) };
        let mut group = None;
        for key in keys {
            let field = table.require_field(key)?;
            group = Some(field);
            if let Some(far) = far_table(table, field) {
                (table, group) = (self.schema().require_table(far)?, None);
            }
        }
        let is_below = |name: &String| {
            group.is_none_or(|group| table.field(name).is_some_and(|field| field.group.as_ref() == Some(&group.name)))
        };
        Ok(Some(own_fields(table).into_iter().map(|(name, _)| name).filter(is_below).collect()))
    }
}

impl PathValues {
    /// At most one value a row: a list where there may be several.
    pub fn single(self) -> Expr {
        if self.many { self.expr.list() } else { self.expr }
    }

    /// The test, with its literals read as the field's type.
    pub(crate) fn fit(&self, test: Test) -> Test {
        match self.field {
            Some((_, ty)) => literals::fitted(test, ty),
            None => test,
        }
    }

    fn id() -> Self {
        Self { expr: Expr::Id, many: false, kind: Some(Kind::Text), field: None }
    }

    fn scalar(field: &Field) -> Option<Self> {
        let (ty, many) = field.shape.scalar()?;
        Some(Self {
            expr: field_values(&field.name, ty),
            many,
            kind: Some(ty.basic().kind()),
            field: Some((field.name.clone(), ty)),
        })
    }
}

/// A field's values as the languages other than SQL see them: in its [basic](ScalarType::basic) type, and with the
/// empty text as null.
pub(crate) fn field_values(name: &str, ty: ScalarType) -> Expr {
    let kind = ty.basic().kind();
    Expr::field(name, if kind == Kind::Text { Kind::NonEmptyText } else { kind })
}

/// The table that a link or an xlink leads to, or that all members of a group do.
fn far_table<'a>(table: &'a Table, field: &'a Field) -> Option<&'a str> {
    let mut far = table.leaves(field).into_iter().map(|leaf| match &leaf.shape {
        Shape::Link { table, .. } | Shape::XLink { table, .. } => Some(table.as_str()),
        Shape::Scalar { .. } | Shape::Array { .. } | Shape::Group => None,
    });
    let first = far.next()?;
    first.filter(|_| far.all(|other| other == first))
}

fn own_fields(table: &Table) -> Vec<(String, PathValues)> {
    let scalars = table.fields.iter().filter_map(|field| Some((field.name.clone(), PathValues::scalar(field)?)));
    [(ID_FIELD.to_owned(), PathValues::id())].into_iter().chain(scalars).collect()
}

fn whole_row(table: &Table) -> PathValues {
    PathValues { expr: object_of(own_fields(table)), many: false, kind: None, field: None }
}

/// An object of those of these fields that have a value.
pub(crate) fn object_of(fields: Vec<(String, PathValues)>) -> Expr {
    let (names, args) = fields.into_iter().map(|(name, reading)| (name, reading.single())).unzip();
    gathered(List::Object(names), args)
}

/// A function of one value from each of `args`.
pub(crate) fn gathered(function: List, args: Vec<Expr>) -> Expr {
    let formula = Formula::call(function, (0..args.len()).map(Formula::Arg).collect::<Vec<_>>());
    Expr::Call { args, formula }
}

/// The number by which a plan looks this stage up. One that is asked for twice is run once.
pub(crate) fn number_among(lookups: &mut Vec<Stage>, stage: Stage) -> usize {
    lookups.iter().position(|known| *known == stage).unwrap_or_else(|| {
        lookups.push(stage);
        lookups.len() - 1
    })
}

/// One path on its way through a schema.
struct Walk<'a> {
    schema: &'a Schema,
    lookups: &'a mut Vec<Stage>,
    steps: usize,
}

impl Walk<'_> {
    fn path(&mut self, table: &Table, keys: &[&str]) -> Result<PathValues> {
        match keys {
            [] | [ID_FIELD] => Ok(PathValues::id()),
            [name, rest @ ..] => self.field(table, table.require_field(name)?, rest),
        }
    }

    fn field(&mut self, table: &Table, field: &Field, rest: &[&str]) -> Result<PathValues> {
        self.steps += 1;
        if self.steps > MOST_STEPS {
            return Err(Error::limit(format!("a path may go through at most {MOST_STEPS} fields")));
        }
        match &field.shape {
            Shape::Scalar { .. } | Shape::Array { .. } => {
                PathValues::scalar(field).filter(|_| rest.is_empty()).ok_or_else(|| {
                    Error::invalid(format!(
                        "field {:?} of table {} is no link, so a path ends there",
                        field.name, table.name
                    ))
                })
            }
            Shape::Link { table: far, .. } => {
                let reading = self.path(self.schema.require_table(far)?, rest)?;
                Ok(PathValues { expr: reading.expr.behind(Link::new(&field.name, far)), many: true, ..reading })
            }
            Shape::XLink { table: far, .. } => {
                let reading = self.path(self.schema.require_table(far)?, rest)?;
                Ok(PathValues { expr: self.across(table, field, reading.expr)?, many: true, ..reading })
            }
            Shape::Group => self.group(table, field, rest),
        }
    }

    fn across(&mut self, table: &Table, xlink: &Field, value: Expr) -> Result<Expr> {
        let Shape::XLink { table: far, inverse, junction } = &xlink.shape else { return Err(no_xlink(table, xlink)) };
        let stage = self.pair(self.schema.require_table(far)?, inverse, value)?;
        Ok(Expr::Lookup { stage, key: Box::new(self.path(table, &[junction])?.expr) })
    }

    /// The stage that pairs the junction of each far object with its `value`.
    fn pair(&mut self, far: &Table, inverse: &str, value: Expr) -> Result<usize> {
        let inverse = far.require_field(inverse)?;
        let Shape::XLink { junction, .. } = &inverse.shape else { return Err(no_xlink(far, inverse)) };
        let output = Output::Pairs { key: self.path(far, &[junction])?.expr, value };
        let stage = Stage::new(Scan::Table { name: far.name.clone(), shards: Shards::All }, Filter::ALL, output);
        Ok(number_among(self.lookups, stage))
    }

    /// A group stands for all of its members, unless the next key names one.
    fn group(&mut self, table: &Table, group: &Field, rest: &[&str]) -> Result<PathValues> {
        let named = rest.first().and_then(|name| table.field(name));
        if let Some(member) = named.filter(|member| member.group.as_ref() == Some(&group.name)) {
            return self.field(table, member, &rest[1..]);
        }
        let members = table.leaves(group).into_iter().map(|member| self.field(table, member, rest));
        let members = members.collect::<Result<Vec<_>>>()?;
        let kind = members.first().and_then(|first| first.kind);
        let kind = kind.filter(|_| members.iter().all(|member| member.kind == kind));
        let declared = |member: &PathValues| member.field.as_ref().map(|(_, ty)| *ty);
        let ty =
            members.first().and_then(declared).filter(|&ty| members.iter().all(|member| declared(member) == Some(ty)));
        let expr = Expr::Union(members.into_iter().map(|member| member.expr).collect());
        Ok(PathValues { expr, many: true, kind, field: ty.map(|ty| (group.name.clone(), ty)) })
    }
}

fn no_xlink(table: &Table, field: &Field) -> Error {
    Error::invalid(format!("field {:?} of table {} is no xlink", field.name, table.name))
}
