//! The fields parameter as a [`Projection`]: what is shown of each object, and of the objects behind its links.

use volans_shared::plan::{Cell, Expr, Filter, Stage};
use volans_shared::schema::{Field, ID_FIELD, Shape, Table};
use volans_shared::{Kind, Result};

use super::route::{Type, Way, in_document};
use super::{PathStart, Planner, all_of};
use crate::dql::SHARD_FIELD;
use crate::dql::syntax::FieldEntry;
use crate::target::field_values;

/// An object's row is its ID, and then a cell for each item.
#[derive(Default)]
pub(in crate::dql) struct Projection {
    pub items: Vec<Item>,
}

pub(in crate::dql) struct Item {
    pub name: String,
    pub source: Source,
}

pub(in crate::dql) enum Source {
    /// With the type, where a schema tells it.
    Single(Expr, Option<Kind>),
    Set(Expr),
    /// The members of a document, whatever they are.
    Members,
    Linked(Box<Linked>),
}

pub(in crate::dql) struct Linked {
    pub way: Way,
    pub filter: Filter,
    pub limit: Option<u64>,
    pub inner: Projection,
    /// An xlink's objects are read by a plan of their own, and these are the stages that it looks up.
    pub lookups: Vec<Stage>,
}

/// A field to show, gathered from all entries that ask for it under one name.
struct Request<'a, 'w> {
    name: String,
    field: &'a Field,
    /// The first entry that names the field, and not a wildcard.
    entry: Option<&'w FieldEntry>,
    limit: Option<u64>,
    inner: Vec<&'w FieldEntry>,
    with_scalars: bool,
}

impl Projection {
    /// An xlink's cell holds its junction's values at first.
    pub(in crate::dql) fn cells(&self) -> Vec<Cell> {
        let cells = self.items.iter().map(|item| match &item.source {
            Source::Single(expr, _) => Cell::First(expr.clone()),
            Source::Set(expr) => Cell::All(expr.clone()),
            Source::Members => Cell::First(in_document(Vec::new())),
            Source::Linked(linked) => match &**linked {
                Linked { way: Way::Link(link), filter, limit, inner, .. } => {
                    Cell::Linked { link: link.clone(), filter: filter.clone(), limit: *limit, cells: inner.cells() }
                }
                Linked { way: Way::XLink { near, .. }, .. } => Cell::All(near.clone()),
            },
        });
        [Cell::First(Expr::Id)].into_iter().chain(cells).collect()
    }

    pub(in crate::dql) fn add_shard(&mut self) {
        self.add(SHARD_FIELD.to_owned(), Source::Single(Expr::Shard, Some(Kind::Text)));
    }

    fn add(&mut self, name: String, source: Source) {
        if self.items.iter().all(|item| item.name != name) {
            self.items.push(Item { name, source });
        }
    }

    /// In a document, dots and parentheses descend.
    fn add_paths(&mut self, entries: &[FieldEntry], outer: &[String]) -> Result<()> {
        for entry in entries {
            if entry.depth.is_some() || entry.limit.is_some() || !entry.filters.is_empty() {
                return Err(entry.place.invalid("WHERE, ^ and limits are for links, which a collection does not have"));
            }
            check_alias(entry, &[ID_FIELD])?;
            let is_wildcard = matches!(entry.name.as_str(), "*" | "_all" | "_local");
            let keys = if is_wildcard { outer.to_vec() } else { [outer, std::slice::from_ref(&entry.name)].concat() };
            if !entry.inner.is_empty() {
                self.add_paths(&entry.inner, &keys)?;
            } else if keys.is_empty() {
                self.add("*".to_owned(), Source::Members);
            } else if keys != [ID_FIELD] {
                let name = entry.alias.clone().unwrap_or_else(|| keys.join("."));
                self.add(name, Source::Single(in_document(keys), None));
            }
        }
        Ok(())
    }
}

impl<'a> Planner<'a> {
    /// With no entries, all scalars.
    pub(in crate::dql) fn projection(&mut self, entries: &[FieldEntry]) -> Result<Projection> {
        let mut projection = Projection::default();
        match self.start {
            PathStart::Table(table) => return self.project(table, &Vec::from_iter(entries), entries.is_empty()),
            PathStart::Documents if entries.is_empty() => projection.add("*".to_owned(), Source::Members),
            PathStart::Documents => projection.add_paths(entries, &[])?,
        }
        Ok(projection)
    }

    fn project(&mut self, table: &'a Table, entries: &[&FieldEntry], with_scalars: bool) -> Result<Projection> {
        let mut requests = Requests(Vec::new());
        if with_scalars {
            requests.add_every(table, "*");
        }
        for entry in entries {
            self.spend(requests.add(table, entry)?, entry.place)?;
        }
        let mut projection = Projection::default();
        for request in requests.0 {
            let source = match request.field.shape.scalar() {
                Some((ty, true)) => Source::Set(self.shown(field_values(&request.field.name, ty), Type::Scalar(ty))),
                Some((ty, false)) => Source::Single(
                    self.shown(field_values(&request.field.name, ty), Type::Scalar(ty)),
                    Some(ty.basic().kind()),
                ),
                _ => Source::Linked(Box::new(self.linked(table, &request)?)),
            };
            projection.items.push(Item { name: request.name, source });
        }
        if entries.iter().any(|entry| entry.name == SHARD_FIELD) {
            projection.add_shard();
        }
        Ok(projection)
    }

    fn linked(&mut self, table: &'a Table, request: &Request<'a, '_>) -> Result<Linked> {
        let Request { field, entry, limit, .. } = *request;
        let way = self.way(table, &[field], &field.name, entry.and_then(|entry| entry.depth));
        let (way, far) = way.map_err(|error| entry.iter().fold(error, |error, entry| entry.place.mark(error)))?;
        let outer_lookups = matches!(way, Way::XLink { .. }).then(|| std::mem::take(&mut self.lookups));
        let clauses = entry.iter().flat_map(|entry| &entry.filters);
        let filter =
            all_of(clauses.map(|clause| self.clause(clause, PathStart::Table(far))).collect::<Result<Vec<_>>>()?);
        let inner = self.project(far, &request.inner, request.with_scalars)?;
        let lookups = outer_lookups.map(|outer| std::mem::replace(&mut self.lookups, outer)).unwrap_or_default();
        Ok(Linked { way, filter, limit, inner, lookups })
    }
}

/// `taken` are the names that a result has without being asked.
fn check_alias(entry: &FieldEntry, taken: &[&str]) -> Result<()> {
    match entry.alias.as_deref().filter(|alias| taken.contains(alias) && *alias != entry.name) {
        Some(alias) => Err(entry.place.invalid(format!("two different fields are both named {alias:?}"))),
        None => Ok(()),
    }
}

struct Requests<'a, 'w>(Vec<Request<'a, 'w>>);

impl<'a, 'w> Requests<'a, 'w> {
    /// Gives the number of fields that the entry stands for.
    fn add(&mut self, table: &'a Table, entry: &'w FieldEntry) -> Result<usize> {
        check_alias(entry, &[ID_FIELD, SHARD_FIELD])?;
        // A limit does not count: on a scalar it is ignored.
        let asks_for_objects = entry.depth.is_some() || !entry.filters.is_empty() || !entry.inner.is_empty();
        let no_link = |name: &str| entry.place.invalid(format!("{name:?} is no link, so nothing can follow it"));
        let members = match entry.name.as_str() {
            "*" | "_all" | "_local" | ID_FIELD | SHARD_FIELD if asks_for_objects => return Err(no_link(&entry.name)),
            ID_FIELD | SHARD_FIELD => return Ok(1),
            wildcard @ ("*" | "_all" | "_local") => {
                self.add_every(table, wildcard);
                return Ok(table.fields.len());
            }
            name => table.leaves(table.require_field(name).map_err(|error| entry.place.mark(error))?),
        };
        for &field in &members {
            if asks_for_objects && field.shape.scalar().is_some() {
                return Err(no_link(&field.name));
            }
            let request = self.named(entry.label(&field.name), field);
            let known = *request.entry.get_or_insert(entry);
            if request.field.name != field.name || known.description(&field.name) != entry.description(&field.name) {
                return Err(entry.place.invalid(format!("two different fields are both named {:?}", request.name)));
            }
            request.limit = request.limit.or(entry.limit);
            request.inner.extend(&entry.inner);
        }
        Ok(members.len())
    }

    fn add_every(&mut self, table: &'a Table, wildcard: &str) {
        for field in &table.fields {
            let is_link = matches!(field.shape, Shape::Link { .. });
            if field.shape.scalar().is_some() || (is_link && wildcard != "*") {
                self.named(field.name.clone(), field).with_scalars |= wildcard == "_all";
            }
        }
    }

    fn named(&mut self, name: String, field: &'a Field) -> &mut Request<'a, 'w> {
        let at = self.0.iter().position(|request| request.name == name).unwrap_or_else(|| {
            self.0.push(Request { name, field, entry: None, limit: None, inner: Vec::new(), with_scalars: false });
            self.0.len() - 1
        });
        &mut self.0[at]
    }
}
