//! From syntax trees to the plan: names are looked up, constants take their types, and DQL's rules for null and case
//! are spelled out.

mod clause;
mod fields;
mod groups;
mod metrics;
mod route;
mod test;

use std::rc::Rc;

use volans_shared::api::{Application, DqlQuery};
use volans_shared::plan::write::Access;
use volans_shared::plan::{Filter, Output, Plan, Scan, Shards, SortKey, Stage};
use volans_shared::schema::{Schema, Table};
use volans_shared::{Error, Result, suggest};

pub(super) use fields::{Item, Linked, Projection, Source};
pub(super) use groups::{KeyStyle, LevelLabel};
pub(super) use metrics::{Measure, MeasureStyle};
pub(super) use route::Way;
use route::{End, Route};

use super::syntax::{Clause, Path, Place, Scanner};
use crate::joined;
use crate::literals::Notices;
use crate::target;

/// A plan may repeat a part of its query, as `ALL` does. This bounds the steps and constants after all repetition.
const MOST_PARTS: usize = 200_000;
/// A long name or constant counts once more for each so many bytes.
const BYTES_A_PART: usize = 256;

/// Which API the answer is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// Shards must be named, and results are rounded where Doradus rounds them.
    Doradus,
    Typed,
}

/// What a path starts from.
#[derive(Clone, Copy)]
enum PathStart<'a> {
    Table(&'a Table),
    Documents,
}

/// One query on its way to a plan.
#[derive(Clone)]
pub(super) struct Planner<'a> {
    schema: &'a Schema,
    start: PathStart<'a>,
    scan: Scan,
    xshards: Shards,
    dialect: Dialect,
    now: i64,
    pair: Option<Rc<[Path; 2]>>,
    /// Which of the pair `_pair.first` stands for at present.
    first_role: usize,
    /// The stages that the xlinks met so far look up.
    lookups: Vec<Stage>,
    xlinks: usize,
    parts: usize,
    pub notices: Notices,
}

impl<'a> Planner<'a> {
    pub(super) fn new(application: &'a Application, query: &DqlQuery, dialect: Dialect, now: i64) -> Result<Self> {
        let name = query.table.clone().ok_or_else(|| Error::invalid("name the table or collection to query"))?;
        let start = start(application, &name)?;
        let shards = target::shards(query.shards.as_deref(), query.range.as_deref());
        let shards = shards.map_err(|error| error.in_parameter("shards"))?;
        let xshards = match (&query.xshards, &query.xrange) {
            (Some(_), Some(_)) => return Err(Error::invalid("give either xshards or xrange, not both")),
            (None, None) if dialect == Dialect::Doradus => shards.clone(),
            (named, range) => target::shards(named.as_deref(), range.as_deref())?,
        };
        let scan = match start {
            PathStart::Documents => Scan::Collection { name, access: Access::All },
            PathStart::Table(_) if dialect == Dialect::Doradus && shards == Shards::All => {
                return Err(Error::invalid("give either shards=a,b or range=from,to; an empty range is all shards"));
            }
            PathStart::Table(_) => Scan::Table { name, shards },
        };
        let schema = &application.schema;

        let mut planner = Self {
            schema,
            start,
            scan,
            xshards,
            dialect,
            now,
            pair: None,
            first_role: 0,
            lookups: Vec::new(),
            xlinks: 0,
            parts: 0,
            notices: Notices::default(),
        };
        let pair = planner.parse("pair", &query.pair, Scanner::pair)?;
        if let (Some(pair), PathStart::Table(_)) = (&pair, start) {
            // On a copy, since resolving a path adds to the plan.
            planner.clone().check_pair(pair)?;
        }
        planner.pair = pair.map(Rc::new);
        Ok(planner)
    }

    fn check_pair(mut self, pair: &[Path; 2]) -> Result<()> {
        let mut extent = |path: &Path| match self.route(path, self.start)? {
            Route { legs, end: End::Objects(PathStart::Table(table)), .. } if !legs.is_empty() => Ok(&table.name),
            _ => Err(path[0].place.invalid("expected a path that ends in a link")),
        };
        let (first, second) = (extent(&pair[0])?, extent(&pair[1])?);
        if first != second {
            return Err(pair[1][0]
                .place
                .invalid(format!("both paths must lead to one table, not {first} and {second}")));
        }
        Ok(())
    }

    /// `None` for a parameter that is absent or blank.
    pub(super) fn parse<T>(
        &self,
        parameter: &'static str,
        text: &Option<String>,
        rule: impl FnOnce(&mut Scanner) -> Result<T>,
    ) -> Result<Option<T>> {
        let text = text.as_deref().filter(|text| !text.trim().is_empty());
        text.map(|text| Scanner::parse(parameter, text, self.schema, self.now, rule)).transpose()
    }

    pub(super) fn reads_table(&self) -> bool {
        matches!(self.start, PathStart::Table(_))
    }

    /// The objects that the query selects: one filter, or with a pair one for each way of casting its roles.
    pub(super) fn selections(&mut self, query: &DqlQuery) -> Result<Vec<Filter>> {
        let clause = self.parse("filter", &query.filter, Scanner::clause)?.unwrap_or(Clause::Everything);
        self.in_each_role(|planner| planner.clause(&clause, planner.start))
    }

    fn in_each_role<T>(&mut self, mut lower: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let roles = if self.pair.is_some() { 0..2 } else { 0..1 };
        let lowered = roles.map(|role| {
            self.first_role = role;
            lower(self)
        });
        lowered.collect()
    }

    pub(super) fn order(&mut self, query: &DqlQuery) -> Result<Vec<SortKey>> {
        let orderings = self.parse("order", &query.order, Scanner::order)?.unwrap_or_default();
        let keys = orderings.iter().map(|ordering| {
            let route = self.route(&ordering.path, self.start)?;
            let leaf = route.leaf();
            Ok(SortKey::new(self.values(route, leaf.expr), ordering.descending, leaf.ty.collation()))
        });
        keys.collect()
    }

    pub(super) fn stage(&self, filter: Filter, output: Output) -> Stage {
        Stage::new(self.scan.clone(), filter, output)
    }

    pub(super) fn far_stage(&self, table: &str, filter: Filter, output: Output) -> Stage {
        Stage::new(Scan::Table { name: table.to_owned(), shards: self.xshards.clone() }, filter, output)
    }

    /// These stages, after those that they look up.
    pub(super) fn plan(&mut self, stages: impl IntoIterator<Item = Stage>) -> Plan {
        let lookups = std::mem::take(&mut self.lookups);
        self.plan_of(lookups.into_iter().chain(stages).collect())
    }

    pub(super) fn plan_of(&self, stages: Vec<Stage>) -> Plan {
        Plan { application: self.schema.name.clone(), stages }
    }

    fn spend(&mut self, parts: usize, place: Place) -> Result<()> {
        self.parts += parts;
        if self.parts > MOST_PARTS {
            return Err(
                place.mark(Error::limit(format!("the query comes to more than {MOST_PARTS} fields and values")))
            );
        }
        Ok(())
    }
}

fn start<'a>(application: &'a Application, name: &str) -> Result<PathStart<'a>> {
    let Application { schema, collections } = application;
    if let Some(table) = schema.table(name) {
        return Ok(PathStart::Table(table));
    }
    if collections.iter().any(|collection| collection == name) {
        return Ok(PathStart::Documents);
    }
    let known = schema.tables.iter().map(|table| &table.name).chain(collections).map(String::as_str);
    Err(Error::invalid(suggest::unknown("table", name, known)).context(format!("application {}", schema.name)))
}

fn all_of(filters: impl IntoIterator<Item = Filter>) -> Filter {
    let filters: Vec<_> = filters.into_iter().filter(|filter| *filter != Filter::ALL).collect();
    if filters.is_empty() { Filter::ALL } else { joined(filters, Filter::And) }
}

pub(super) fn any_of(filters: Vec<Filter>) -> Filter {
    joined(filters, Filter::Or)
}
