//! Paths, resolved: the links that they cross and what they end in. Clauses, metrics, groups and orders all read
//! their values through a [`Route`].

use volans_shared::plan::function::{Cast, Time, TimeUnit};
use volans_shared::plan::{Arrays, DocumentPath, Expr, Filter, Formula, Link, Output};
use volans_shared::schema::{Encoding, Field, ID_FIELD, ScalarType, Shape, Table};
use volans_shared::{Collation, Error, Kind, Result, Value};

use super::{BYTES_A_PART, Dialect, PathStart, Planner, all_of};
use crate::dql::syntax::{Place, Step, StepKind};
use crate::dql::{SHARD_FIELD, calendar};
use crate::joined;
use crate::target::{field_values, number_among};

/// Each xlink is a scan of its own.
const MOST_XLINKS: usize = 64;

#[derive(Clone)]
pub(super) struct Route<'a> {
    /// From a `WHERE` before the first link.
    pub filter: Filter,
    pub legs: Vec<Leg>,
    pub end: End<'a>,
}

#[derive(Clone, PartialEq)]
pub(super) struct Leg {
    pub way: Way,
    pub filter: Filter,
}

#[derive(Clone, PartialEq)]
pub(in crate::dql) enum Way {
    Link(Link),
    /// To the objects of `table` with a value of `far` that is one of this object's values of `near`.
    XLink {
        table: String,
        near: Expr,
        far: Expr,
    },
}

#[derive(Clone)]
pub(super) enum End<'a> {
    Objects(PathStart<'a>),
    Values(Leaf),
}

/// The values of one object.
#[derive(Clone)]
pub(super) struct Leaf {
    pub expr: Expr,
    pub ty: Type,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    /// An object's ID.
    Id,
    Scalar(ScalarType),
    Subfield(TimeUnit),
    /// In a document, each value has a type of its own.
    Mixed,
}

impl Type {
    pub(super) const TEXT: Self = Self::Scalar(ScalarType::Text);
    pub(super) const LONG: Self = Self::Scalar(ScalarType::Long);
    pub(super) const TIMESTAMP: Self = Self::Scalar(ScalarType::Timestamp);

    pub(super) fn kind(self) -> Option<Kind> {
        match self {
            Self::Id => Some(Kind::Text),
            Self::Scalar(ty) => Some(ty.kind()),
            Self::Subfield(_) => Some(Kind::Int),
            Self::Mixed => None,
        }
    }

    pub(super) fn may_be_text(self) -> bool {
        self.kind().is_none_or(|kind| kind == Kind::Text)
    }

    pub(super) fn collation(self) -> Collation {
        match self {
            Self::Id | Self::Scalar(ScalarType::Binary(Encoding::Base64)) => Collation::Bytes,
            _ => Collation::Folded,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Id => "an ID",
            Self::Scalar(ty) => ty.name(),
            Self::Subfield(_) => ScalarType::Integer.name(),
            Self::Mixed => "of any type",
        }
    }
}

impl Leaf {
    fn id(start: PathStart<'_>) -> Self {
        Self { expr: Expr::Id, ty: if matches!(start, PathStart::Table(_)) { Type::Id } else { Type::LONG } }
    }

    /// `None` unless the values are timestamps, or a document's texts that may spell them.
    pub(super) fn timestamps(self) -> Option<Expr> {
        match self.ty {
            Type::TIMESTAMP => Some(self.expr),
            Type::Mixed => Some(self.expr.each(Formula::unary(Time::Parse))),
            _ => None,
        }
    }

    fn subfield(self, name: &str) -> Option<Self> {
        let unit = calendar::subfield(name)?;
        Some(Self { expr: self.timestamps()?.each(Formula::unary(Time::Part(unit))), ty: Type::Subfield(unit) })
    }
}

impl Route<'_> {
    /// What a path that ends in a link gives is IDs.
    pub(super) fn leaf(&self) -> Leaf {
        match &self.end {
            End::Values(leaf) => leaf.clone(),
            End::Objects(start) => Leaf::id(*start),
        }
    }

    /// One value for each of the leaf's, without reading IDs.
    pub(super) fn tokens(&self) -> Expr {
        match &self.end {
            End::Values(leaf) => leaf.expr.clone(),
            End::Objects(_) => Expr::Const(Value::Bool(true)),
        }
    }
}

impl<'a> Planner<'a> {
    pub(super) fn route<'s>(
        &mut self,
        steps: impl IntoIterator<Item = &'s Step>,
        start: PathStart<'a>,
    ) -> Result<Route<'a>> {
        let mut route = Route { filter: Filter::ALL, legs: Vec::new(), end: End::Objects(start) };
        self.extend(&mut route, &mut steps.into_iter())?;
        Ok(route)
    }

    fn extend(&mut self, route: &mut Route<'a>, steps: &mut dyn Iterator<Item = &Step>) -> Result<()> {
        while let Some(Step { place, kind }) = steps.next() {
            self.spend(1 + bulk(kind), *place)?;
            match (kind, route.end.clone()) {
                (StepKind::Star, _) => return Err(place.invalid("here * is no field; it may only end COUNT's path")),
                (StepKind::Where(clause), End::Objects(start)) => {
                    let added = self.clause(clause, start)?;
                    let filter = route.legs.last_mut().map_or(&mut route.filter, |leg| &mut leg.filter);
                    *filter = all_of([std::mem::replace(filter, Filter::ALL), added]);
                }
                (StepKind::Where(_), End::Values(_)) => {
                    return Err(place.invalid("WHERE must begin a path or follow a link"));
                }
                (StepKind::Name(name, None), End::Objects(_)) if name == "_pair" => {
                    self.role(route, steps.next(), *place)?;
                }
                (StepKind::Name(name, depth), end) => {
                    route.end = self.enter(&mut route.legs, end, name, *depth).map_err(|error| place.mark(error))?;
                }
            }
        }
        Ok(())
    }

    /// Goes on along the path that `_pair.first` or `_pair.second` stands for.
    fn role(&mut self, route: &mut Route<'a>, which: Option<&Step>, place: Place) -> Result<()> {
        let role = match which.map(|step| &step.kind) {
            Some(StepKind::Name(name, None)) if name == "first" => self.first_role,
            Some(StepKind::Name(name, None)) if name == "second" => 1 - self.first_role,
            _ => return Err(place.invalid("expected _pair.first or _pair.second")),
        };
        if !route.legs.is_empty() {
            return Err(place.invalid("_pair must begin a path"));
        }
        let missing = || place.invalid("_pair needs the pair parameter, and belongs in the filter or the groups");
        let pair = self.pair.take().ok_or_else(missing)?;
        let extended = self.extend(route, &mut pair[role].iter());
        self.pair = Some(pair);
        extended
    }

    fn enter(&mut self, legs: &mut Vec<Leg>, from: End<'a>, name: &str, depth: Option<u32>) -> Result<End<'a>> {
        let leaf = match from {
            End::Objects(start) if name == ID_FIELD => Leaf::id(start),
            End::Objects(PathStart::Table(_)) if name == SHARD_FIELD => Leaf { expr: Expr::Shard, ty: Type::TEXT },
            End::Objects(PathStart::Table(table)) => {
                let members = table.leaves(table.require_field(name)?);
                let Some(leaf) = scalars(&members) else {
                    let (way, far) = self.way(table, &members, name, depth)?;
                    legs.push(Leg { way, filter: Filter::ALL });
                    return Ok(End::Objects(PathStart::Table(far)));
                };
                leaf
            }
            End::Objects(PathStart::Documents) => descend(&[], name),
            End::Values(leaf) => match (leaf.clone().subfield(name), &leaf.expr) {
                (Some(subfield), _) => subfield,
                (None, Expr::Items(inner)) if let Expr::Path(path) = &**inner => descend(&path.keys, name),
                (None, _) if leaf.ty == Type::TIMESTAMP => {
                    return Err(Error::invalid(
                        "a timestamp's subfields are YEAR, MONTH, DAY, HOUR, MINUTE and SECOND",
                    ));
                }
                (None, _) => return Err(Error::invalid(format!("{name:?} follows a field that is no link"))),
            },
        };
        if depth.is_some() {
            return Err(Error::invalid(format!("^ must follow a link, which {name:?} is not")));
        }
        Ok(End::Values(leaf))
    }

    /// The way along `members`, which are the field `name` or the members of that group, and the table at its end.
    pub(super) fn way(
        &mut self,
        table: &'a Table,
        members: &[&Field],
        name: &str,
        depth: Option<u32>,
    ) -> Result<(Way, &'a Table)> {
        let leads_to = |field: &Field, to: &str| matches!(&field.shape, Shape::Link { table, .. } if table == to);
        let (far, junctions) = match members.first().map(|field| &field.shape) {
            Some(Shape::Link { table, .. }) if members.iter().all(|field| leads_to(field, table)) => (table, None),
            Some(Shape::XLink { table, inverse, junction }) if members.len() == 1 => (table, Some((junction, inverse))),
            _ => {
                let rule = "in a path, a group field must hold links to one table or scalars of one type";
                return Err(Error::invalid(format!("{rule}, which {name:?} does not")));
            }
        };
        let far = self.schema.require_table(far)?;
        if depth.is_some() && far.name != table.name {
            return Err(Error::invalid(format!("^ needs a link to its own table, but {name:?} leads to {}", far.name)));
        }
        let depth = depth.unwrap_or(1);
        let Some((junction, inverse)) = junctions else {
            let fields = members.iter().map(|field| field.name.clone()).collect();
            return Ok((Way::Link(Link { fields, table: far.name.clone(), depth }), far));
        };
        let Shape::XLink { junction: far_junction, .. } = &far.require_field(inverse)?.shape else {
            return Err(Error::invalid(format!("the inverse of the xlink {name:?} is no xlink")));
        };
        self.xlinks += 1;
        if self.xlinks > MOST_XLINKS {
            return Err(Error::limit(format!("a query may cross xlinks at most {MOST_XLINKS} times")));
        }
        let (mut near, far_keys) = (junction_values(junction), junction_values(far_junction));
        if depth > 1 {
            // Each object reached hands on its own junction, by which the next ones are found.
            let stage = self.pairs(&far.name, Filter::ALL, far_keys.clone(), near.clone());
            near = Expr::Reach { stage, key: Box::new(near), depth: depth - 1 };
        }
        Ok((Way::XLink { table: far.name.clone(), near, far: far_keys }, far))
    }

    /// Whether some object at the route's end passes `filter`.
    pub(super) fn reaches(&mut self, route: Route<'_>, filter: Filter) -> Filter {
        let inner = route.legs.into_iter().rev().fold(filter, |inner, leg| {
            let inner = all_of([leg.filter, inner]);
            match leg.way {
                Way::Link(link) => inner.behind(link),
                Way::XLink { table, near, far } => {
                    let stage = self.pairs(&table, inner, far, Expr::Const(Value::Bool(true)));
                    Filter::exists(Expr::Lookup { stage, key: Box::new(near) })
                }
            }
        });
        all_of([route.filter, inner])
    }

    /// The values of `expr` for all objects at the route's end.
    pub(super) fn values(&mut self, route: Route<'_>, expr: Expr) -> Expr {
        let inner = route.legs.into_iter().rev().fold(expr, |inner, leg| match leg.way {
            Way::Link(link) => only_where(inner, leg.filter).behind(link),
            Way::XLink { table, near, far } => {
                Expr::Lookup { stage: self.pairs(&table, leg.filter, far, inner), key: Box::new(near) }
            }
        });
        only_where(inner, route.filter)
    }

    /// In a typed reply a FLOAT has its own digits, and not those of the double that holds it.
    pub(super) fn shown(&self, values: Expr, ty: Type) -> Expr {
        let is_single = ty == Type::Scalar(ScalarType::Float) && self.dialect == Dialect::Typed;
        if is_single { values.each(Formula::unary(Cast::SinglePrecisionDigits)) } else { values }
    }

    fn pairs(&mut self, table: &str, filter: Filter, key: Expr, value: Expr) -> usize {
        let stage = self.far_stage(table, filter, Output::Pairs { key, value });
        number_among(&mut self.lookups, stage)
    }
}

/// How many parts a step counts for, past the first.
pub(super) fn bulk(step: &StepKind) -> usize {
    if let StepKind::Name(name, _) = step { name.len() / BYTES_A_PART } else { 0 }
}

pub(super) fn only_where(expr: Expr, filter: Filter) -> Expr {
    if filter == Filter::ALL { expr } else { expr.when(filter) }
}

pub(super) fn in_document(keys: Vec<String>) -> Expr {
    Expr::Path(DocumentPath { keys, arrays: Arrays::Spread })
}

fn junction_values(junction: &str) -> Expr {
    if junction == ID_FIELD { Expr::Id } else { field_values(junction, ScalarType::Text) }
}

fn descend(keys: &[String], key: &str) -> Leaf {
    Leaf { expr: in_document([keys, &[key.to_owned()]].concat()).items(), ty: Type::Mixed }
}

/// The values of all these fields, if they are scalars of one type.
fn scalars(fields: &[&Field]) -> Option<Leaf> {
    let type_of = |field: &Field| field.shape.scalar().map(|(ty, _)| ty.basic());
    let ty = type_of(fields.first()?)?;
    let read = |field: &&Field| (type_of(field) == Some(ty)).then(|| field_values(&field.name, ty));
    Some(Leaf { expr: joined(fields.iter().map(read).collect::<Option<_>>()?, Expr::Union), ty: Type::Scalar(ty) })
}
