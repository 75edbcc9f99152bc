//! Projections over a table: the cells that a row needs, and the document that they make.
//!
//! An object is always a list of its ID and then its members' cells, be it a row or behind a link or an xlink.

use volans_shared::plan::function::List;
use volans_shared::plan::{Cell, Expr, Filter, Link};
use volans_shared::schema::{Field, ID_FIELD, Schema, Shape, Table};
use volans_shared::{Error, Result, Value};

use crate::jql::projection::{Projection, RemainingPaths};
use crate::target::{Target, field_values, gathered};

const MAX_CELLS: usize = 10_000;

/// A field that a reply shows.
pub(super) struct Member {
    name: String,
    cell: Cell,
    /// What is shown of each object, if the cell is a list of objects.
    inner: Option<Vec<Member>>,
}

pub(super) fn shown(target: &mut Target, table: &Table, projection: &Projection) -> Result<Vec<Member>> {
    if !projection.joins.is_empty() {
        return Err(Error::invalid("a table has no joins: name a link and its fields, as in `/link/field`"));
    }
    let (included, excluded) = (RemainingPaths::of(&projection.included), RemainingPaths::of(&projection.excluded));
    let whole = projection.included.is_empty() || included.end_here();
    Shaping { schema: &target.schema().clone(), target, cells: 0 }.members(table, whole, &included, &excluded)
}

pub(super) fn cells(members: &[Member]) -> Vec<Cell> {
    [Cell::First(Expr::Id)].into_iter().chain(members.iter().map(|member| member.cell.clone())).collect()
}

pub(super) fn document(members: &[Member], cells: &[Value]) -> Value {
    let present = members.iter().zip(cells.iter().skip(1)).filter(|(_, cell)| !cell.items().is_empty());
    let entry = |(member, cell): (&Member, &Value)| {
        let objects = |inner| Value::List(cell.items().iter().map(|object| document(inner, object.items())).collect());
        (member.name.clone(), member.inner.as_deref().map_or_else(|| cell.clone(), objects))
    };
    Value::Object(present.map(entry).collect())
}

struct Shaping<'a> {
    schema: &'a Schema,
    target: &'a mut Target,
    cells: usize,
}

impl Shaping<'_> {
    /// Links are shown only where a path names them, or their group.
    fn members(
        &mut self,
        table: &Table,
        whole: bool,
        included: &RemainingPaths,
        excluded: &RemainingPaths,
    ) -> Result<Vec<Member>> {
        for name in included.keys().chain(excluded.keys()).filter(|name| *name != ID_FIELD) {
            table.require_field(name)?;
        }
        let mut members = Vec::new();
        if included.keys().any(|name| name == ID_FIELD) {
            members.push(Member { name: ID_FIELD.to_owned(), cell: Cell::First(Expr::Id), inner: None });
        }
        for field in table.fields.iter().filter(|_| !excluded.end_here()) {
            let is_named = !inside(table, field, &included.named()).is_empty();
            let (included, excluded) = (inside(table, field, included), inside(table, field, excluded));
            let is_shown = match field.shape {
                Shape::Scalar { many, .. } => whole || included.end_here() || many && included.end_in_star(),
                Shape::Array { .. } => whole || included.end_here() || included.end_in_star(),
                Shape::Link { .. } | Shape::XLink { .. } => is_named,
                Shape::Group => false,
            };
            if is_shown && !excluded.end_here() {
                members.push(self.member(table, field, &included.past_star(), &excluded.past_star())?);
            }
        }
        Ok(members)
    }

    fn member(
        &mut self,
        table: &Table,
        field: &Field,
        included: &RemainingPaths,
        excluded: &RemainingPaths,
    ) -> Result<Member> {
        self.cells += 1;
        if self.cells > MAX_CELLS {
            return Err(Error::limit(format!("a projection may show at most {MAX_CELLS} fields")));
        }
        let inner = match &field.shape {
            Shape::Link { table: far, .. } | Shape::XLink { table: far, .. } if included.go_on() => {
                Some(self.members(self.schema.require_table(far)?, false, included, excluded)?)
            }
            _ => None,
        };
        let cell = match (&field.shape, inner.as_deref().map(cells)) {
            (Shape::Scalar { ty, many: false }, _) => Cell::First(field_values(&field.name, *ty)),
            (Shape::Scalar { ty, many: true } | Shape::Array { ty }, _) => Cell::All(field_values(&field.name, *ty)),
            (Shape::Link { table: far, .. }, None) => Cell::All(Expr::Id.behind(Link::new(&field.name, far))),
            (Shape::Link { table: far, .. }, Some(cells)) => {
                Cell::Linked { link: Link::new(&field.name, far), filter: Filter::ALL, limit: None, cells }
            }
            (_, cells) => Cell::All(self.target.across(table, field, cells.map_or(Expr::Id, as_one_value))?),
        };
        Ok(Member { name: field.name.clone(), cell, inner })
    }
}

/// What is left of the paths within a field. A group stands for each of its members, unless the next step names one.
fn inside<'a>(table: &Table, field: &Field, paths: &RemainingPaths<'a>) -> RemainingPaths<'a> {
    let own = paths.inside(&field.name);
    let Some(group) = field.group.as_deref().and_then(|group| table.field(group)) else { return own };
    let in_group = inside(table, group, paths);
    let is_member = |key: &str| table.field(key).is_some_and(|member| member.group == field.group);
    own.and(in_group.inside(&field.name)).and(in_group.not_naming(is_member))
}

/// Across an xlink an object travels as one value.
fn as_one_value(cells: Vec<Cell>) -> Expr {
    let value = |cell| match cell {
        Cell::First(expr) => expr,
        Cell::All(expr) => expr.list(),
        Cell::Linked { link, cells, .. } => as_one_value(cells).behind(link).list(),
    };
    gathered(List::Of, cells.into_iter().map(value).collect())
}
