//! Runs an object query: one plan for the page, and one more for each xlink among its fields.

use std::collections::{HashMap, HashSet};
use std::ops::Bound;

use volans_shared::api::DqlQuery;
use volans_shared::plan::{Aggregate, Answer, Cell, Expr, Filter, Metric, Output, Select, SortKey, Test};
use volans_shared::schema::ID_FIELD;
use volans_shared::{Collation, Error, Result, Value};

use super::lower::{Item, Linked, Planner, Projection, Source, Way, any_of};
use super::syntax::Scanner;
use crate::{Database, RowOrder};

const DEFAULT_PAGE_SIZE: u64 = 100;
/// An object that many others link to is copied for each of them.
const MOST_COPIED_BYTES: usize = 256 << 20;
const MOST_DOCUMENT_CELLS: usize = 10_000_000;

type Row = Vec<Value>;

pub(super) struct Objects {
    pub projection: Projection,
    pub rows: Vec<Row>,
    /// How many objects match the filter.
    pub total: u64,
    /// Whether the page is as long as it may be, so that more may follow.
    pub is_full: bool,
}

/// What an object query takes beyond a [`DqlQuery`].
pub(super) struct Paging {
    /// The ID that the page begins at or after.
    pub from: Bound<String>,
    pub shows_shard: bool,
}

pub(super) async fn run(
    database: &impl Database,
    planner: &mut Planner<'_>,
    query: &DqlQuery,
    paging: Paging,
) -> Result<Objects> {
    let mut filter = any_of(planner.selections(query)?);
    let wanted = planner.parse("fields", &query.fields, Scanner::fields)?.unwrap_or_default();
    let mut projection = planner.projection(&wanted)?;
    let mut order = planner.order(query)?;
    let is_export = order.is_empty() && query.limit == Some(0) && query.skip.is_none();
    let mut stages = Vec::new();
    if paging.from != Bound::Unbounded {
        if !order.is_empty() {
            return Err(Error::invalid("a page can continue from an ID only in ID order: drop the order, or use skip"));
        }
        stages.push(planner.stage(filter.clone(), Output::Aggregate(Aggregate::new(Vec::new(), vec![Metric::Rows]))));
        let id = |id: String| id.parse().ok().filter(|_| !planner.reads_table()).map_or(Value::Text(id), Value::Int);
        let later = Test::Range { low: paging.from.map(id), high: Bound::Unbounded, collation: Collation::Bytes };
        filter = Filter::And(vec![filter, Filter::any(Expr::Id, later)]);
    }
    if planner.reads_table() {
        order.push(by_id());
        if paging.shows_shard {
            projection.add_shard();
        }
    }
    let limit = Some(query.limit.unwrap_or(DEFAULT_PAGE_SIZE)).filter(|limit| *limit > 0);
    let select = Select { cells: projection.cells(), order, skip: query.skip.unwrap_or(0), limit };
    stages.push(planner.stage(filter, Output::Select(select)));

    let (counted, page) = if stages.len() == 1 {
        let order = if is_export { RowOrder::Optional } else { RowOrder::Required };
        (None, database.list(planner.plan(stages), order).await?)
    } else {
        let outcome = database.run(planner.plan(stages)).await?;
        let counted = if let [Answer::Groups(all), _] = outcome.answers.as_slice() { Some(all.rows) } else { None };
        (counted, outcome.into_page()?)
    };
    let mut rows = page.rows;
    XLinkFetcher { database, planner, copied: 0 }.fill(&projection, rows.iter_mut().collect()).await?;
    spread_members(&mut projection, &mut rows)?;
    Ok(Objects { is_full: limit == Some(rows.len() as u64), projection, rows, total: counted.unwrap_or(page.total) })
}

fn by_id() -> SortKey {
    SortKey::new(Expr::Id, false, Collation::Bytes)
}

/// Reads the objects behind xlinks, once the page has told which are needed.
struct XLinkFetcher<'q, 'a, D> {
    database: &'q D,
    planner: &'q Planner<'a>,
    copied: usize,
}

impl<D: Database> XLinkFetcher<'_, '_, D> {
    /// Puts the far objects' rows in place of each xlink's junction values.
    async fn fill(&mut self, projection: &Projection, mut rows: Vec<&mut Row>) -> Result<()> {
        for (at, item) in (1..).zip(&projection.items) {
            let Source::Linked(linked) = &item.source else { continue };
            let cells = rows.iter_mut().filter_map(|row| as_list(row.get_mut(at)?));
            match &linked.way {
                Way::Link(_) => {
                    Box::pin(self.fill(&linked.inner, cells.flatten().filter_map(as_list).collect())).await?
                }
                Way::XLink { table, far, .. } => Box::pin(self.cross(linked, table, far, cells.collect())).await?,
            }
        }
        Ok(())
    }

    async fn cross(&mut self, linked: &Linked, table: &str, far: &Expr, cells: Vec<&mut Vec<Value>>) -> Result<()> {
        let keys: HashSet<&Value> = cells.iter().flat_map(|cell| cell.iter()).collect();
        if keys.is_empty() {
            return Ok(());
        }
        let wanted = Test::In { values: keys.into_iter().cloned().collect(), collation: Collation::Bytes };
        let filter = Filter::And(vec![Filter::any(far.clone(), wanted), linked.filter.clone()]);
        let cells_and_keys = [linked.inner.cells(), vec![Cell::All(far.clone())]].concat();
        let select = Select { cells: cells_and_keys, order: vec![by_id()], ..Select::default() };
        let stage = self.planner.far_stage(table, filter, Output::Select(select));
        let plan = self.planner.plan_of([linked.lookups.clone(), vec![stage]].concat());
        let mut found = self.database.run(plan).await?.into_page()?.rows;

        let mut by_key: HashMap<Value, Vec<usize>> = HashMap::new();
        for (at, row) in found.iter_mut().enumerate() {
            for key in row.pop().unwrap_or_default().items() {
                by_key.entry(key.clone()).or_default().push(at);
            }
        }
        self.fill(&linked.inner, found.iter_mut().collect()).await?;
        for cell in cells {
            let mut places: Vec<usize> = cell.iter().filter_map(|key| by_key.get(key)).flatten().copied().collect();
            places.sort_unstable();
            places.dedup();
            places.truncate(linked.limit.map_or(usize::MAX, |limit| limit as usize));
            *cell = places.into_iter().map(|at| Value::List(found[at].clone())).collect();
            self.copied += cell.iter().map(Value::weight).sum::<usize>();
            if self.copied > MOST_COPIED_BYTES {
                let most = MOST_COPIED_BYTES >> 20;
                return Err(Error::limit(format!(
                    "the objects behind xlinks pass {most} MiB; limit them with Link[n]"
                )));
            }
        }
        Ok(())
    }
}

pub(super) fn as_list(value: &mut Value) -> Option<&mut Vec<Value>> {
    if let Value::List(items) = value { Some(items) } else { None }
}

/// Replaces the cell that holds a whole document by a cell for each key that some document of the page has.
fn spread_members(projection: &mut Projection, rows: &mut [Row]) -> Result<()> {
    let Some(at) = projection.items.iter().position(|item| matches!(item.source, Source::Members)) else {
        return Ok(());
    };
    projection.items.remove(at);
    let mut columns: HashMap<String, usize> = projection.items.iter().map(|item| item.name.clone()).zip(1..).collect();
    let row_count = rows.len();
    for row in rows.iter_mut() {
        let Value::Object(members) = row.remove(at + 1) else { continue };
        for (name, value) in members {
            // The bare name is taken by the document's id.
            let name = if name == ID_FIELD { format!("{name:?}") } else { name };
            let column = *columns.entry(name).or_insert_with_key(|name| {
                projection
                    .items
                    .push(Item { name: name.clone(), source: Source::Single(Expr::Const(Value::Null), None) });
                projection.items.len()
            });
            row.resize(row.len().max(column + 1), Value::Null);
            row[column] = value;
        }
        if columns.len() * row_count > MOST_DOCUMENT_CELLS {
            return Err(Error::limit(format!(
                "the documents' keys make more than {MOST_DOCUMENT_CELLS} cells; name some"
            )));
        }
    }
    rows.iter_mut().for_each(|row| row.resize(columns.len() + 1, Value::Null));
    Ok(())
}
