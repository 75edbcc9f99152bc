//! Reads the query around the expressions, and refuses all that is wrong with it before any row is read.

use std::collections::HashSet;

use volans_shared::{Error, Result, Value};

use super::aggregates::Aggregation;
use super::domain::Domain;
use super::expression::{Expression, Reader};
use super::path::{self, Path};
use crate::Database;
use crate::json::Node;

const DEFAULT_LIMIT: u64 = 10;
pub(super) const MOST_COLUMNS: usize = 1000;
pub(super) const MOST_GROUPS: usize = 16;
const CLAUSES: [&str; 9] = ["from", "select", "where", "groupby", "edges", "sort", "limit", "format", "meta"];
const FORMATS: [(&str, Format); 3] = [("list", Format::List), ("table", Format::Table), ("cube", Format::Cube)];

pub(super) struct Query {
    /// The table or collection.
    pub(super) name: String,
    /// The path of the nested array whose items are the rows, if there is one.
    pub(super) nested: Path,
    pub(super) filter: Expression,
    pub(super) body: Body,
    /// Whether `select` is one column outside a list.
    pub(super) lone: bool,
    pub(super) sort: Vec<Sort>,
    pub(super) limit: u64,
    pub(super) has_default_limit: bool,
    pub(super) format: Format,
    /// The texts that simple forms took as constants, each with its place.
    pub(super) simple_texts: Vec<(String, String)>,
}

pub(super) enum Body {
    Rows(Vec<Column>),
    /// Aggregates alone.
    Totals(Vec<Aggregation>),
    Groups(Vec<Column>, Vec<Aggregation>),
    Edges(Vec<Edge>, Vec<Aggregation>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    List,
    Table,
    Cube,
}

/// What a column is called in a header, and where it goes in an object.
#[derive(Clone)]
pub(super) struct Name {
    pub(super) text: String,
    pub(super) keys: Path,
}

#[derive(Clone)]
pub(super) struct Column {
    pub(super) name: Name,
    pub(super) value: Expression,
    /// Whether it stands for a column for each leaf below its value, which is then a path.
    pub(super) star: bool,
    /// What a group or an edge says under `allowNulls`.
    pub(super) allow_nulls: Option<bool>,
}

pub(super) struct Edge {
    pub(super) column: Column,
    pub(super) domain: Domain,
}

impl Edge {
    pub(super) fn has_null_part(&self) -> bool {
        self.column.allow_nulls.unwrap_or(!self.column.value.is_tuple())
    }
}

pub(super) struct Sort {
    pub(super) by: Expression,
    pub(super) descending: bool,
}

impl Query {
    /// `from` is what to read if the query does not say.
    pub(super) fn read(json: &Value, from: Option<&str>, database: &impl Database) -> Result<Self> {
        let evaluate = |formula: &_| database.evaluate(formula, &[]);
        let (node, reader) = (&Node::root(json), &mut Reader::new(database.now(), &evaluate));
        node.allow(&CLAUSES)?;
        let (name, nested) = match (node.given("from"), from) {
            (None, Some(name)) => (name.to_owned(), Path::new()),
            _ => source(&node.require("from")?)?,
        };
        let filter = node.member("where").map(|filter| reader.condition(&filter)).transpose()?;
        let body = body(node, reader)?;
        let usual_format = if let Body::Groups(..) = body { Format::Table } else { Format::Cube };
        let format = node.optional("format", |format| format.choice("format", &FORMATS))?;
        Ok(Self {
            name,
            nested,
            filter: filter.unwrap_or(Expression::Const(true.into())),
            body,
            lone: node.given("select").is_none_or(|select| !select.is_list() && !is_empty(&select)),
            sort: sort(node, reader)?,
            limit: node.optional("limit", Node::count)?.unwrap_or(DEFAULT_LIMIT),
            has_default_limit: node.given("limit").is_none(),
            format: format.unwrap_or(usual_format),
            simple_texts: std::mem::take(&mut reader.simple_texts),
        })
    }
}

impl Name {
    fn new(text: &str, node: &Node) -> Result<Self> {
        Ok(Self { text: text.to_owned(), keys: path::parse(text).map_err(|error| node.locate(error))? })
    }

    /// The name of a leaf below a star. In an object, the leaf's own path stays flat.
    pub(super) fn leaf(&self, leaf: &[String]) -> Self {
        let keys: Path = self.keys.iter().cloned().chain([leaf.join(".")]).collect();
        Self { text: keys.join("."), keys }
    }
}

fn source(node: &Node) -> Result<(String, Path)> {
    let mut keys = Name::new(node.text()?, node)?.keys.into_iter();
    Ok((keys.next().ok_or_else(|| node.error("expected a table or a collection"))?, keys.collect()))
}

fn is_empty(node: &Node) -> bool {
    node.members().is_ok_and(|members| members.is_empty())
}

/// The one item or the items of a clause.
fn items<'a>(query: &Node<'a>, clause: &'a str, most: usize) -> Result<Vec<Node<'a>>> {
    let items = query.given(clause).filter(|node| !is_empty(node)).map(|node| node.one_or_many()).unwrap_or_default();
    if items.len() > most {
        return Err(Error::limit(format!("{clause} may have at most {most} items")));
    }
    Ok(items)
}

fn body(query: &Node, reader: &mut Reader) -> Result<Body> {
    let select = items(query, "select", MOST_COLUMNS)?;
    let (groups, edges) = (items(query, "groupby", MOST_GROUPS)?, items(query, "edges", MOST_GROUPS)?);
    if !groups.is_empty() && !edges.is_empty() {
        return Err(query.error("groupby and edges exclude each other"));
    }
    let is_default = query.given("select").is_none();
    if groups.is_empty() && edges.is_empty() && select.iter().all(|node| node.given("aggregate").is_none()) {
        let whole = Value::from(".");
        let select = if is_default { vec![Node::root(&whole)] } else { select };
        let columns = select.iter().map(|node| column(node, &[], reader)).collect::<Result<Vec<_>>>()?;
        require_distinct(columns.iter().filter(|column| !column.star).map(|column| &column.name))?;
        return Ok(Body::Rows(columns));
    }
    let groups = groups.iter().map(|node| group(node, reader)).collect::<Result<Vec<_>>>()?;
    let edges = edges.iter().map(|node| edge(node, reader)).collect::<Result<Vec<_>>>()?;
    let mut aggregates = select.iter().map(|node| aggregation(node, reader)).collect::<Result<Vec<_>>>()?;
    if is_default {
        aggregates.push(Aggregation::rows(Name::new("count", query)?));
    }
    let keys = groups.iter().chain(edges.iter().map(|edge| &edge.column)).filter(|column| !column.star);
    require_distinct(keys.map(|column| &column.name).chain(aggregates.iter().map(|aggregate| &aggregate.name)))?;
    Ok(match (groups.is_empty(), edges.is_empty()) {
        (true, true) => Body::Totals(aggregates),
        (false, _) => Body::Groups(groups, aggregates),
        (_, false) => Body::Edges(edges, aggregates),
    })
}

fn require_distinct<'a>(mut names: impl Iterator<Item = &'a Name>) -> Result<()> {
    let mut seen = HashSet::new();
    match names.find(|name| !seen.insert(&name.text)) {
        Some(name) => Err(Error::invalid(format!("two columns are named {:?}; give one another name", name.text))),
        None => Ok(()),
    }
}

/// A path, or an object with a `value`. It may have the keys `also` beside its own.
fn column(node: &Node, also: &[&str], reader: &mut Reader) -> Result<Column> {
    let value = match node.value {
        Value::Text(_) => node.clone(),
        Value::Object(_) => {
            node.allow(&[&["name", "value", "default"], also].concat())?;
            node.require("value")?
        }
        _ => return Err(node.expected("a path, or an object with a name and a value")),
    };
    let mut expression = reader.expression(&value)?;
    let mut name = match (node.given("name"), value.value) {
        (Some(name), _) => Name::new(name.text()?, &name)?,
        (None, Value::Text(path)) => Name::new(path, &value)?,
        (None, _) => return Err(node.error("an expression needs a \"name\"")),
    };
    let is_star = |key: &mut String| key == "*";
    let star = if let Expression::Path(keys) = &mut expression { keys.pop_if(is_star).is_some() } else { false };
    if star {
        name.keys.pop_if(is_star);
    } else if let Some(default) = reader.default(node)? {
        expression = expression.or_else(default);
    }
    Ok(Column { name, value: expression, star, allow_nulls: node.optional("allowNulls", Node::flag)? })
}

fn group(node: &Node, reader: &mut Reader) -> Result<Column> {
    if node.member("domain").is_some() {
        return Err(node.error("groupby takes no domain; use edges"));
    }
    column(node, &["allowNulls"], reader)
}

fn edge(node: &Node, reader: &mut Reader) -> Result<Edge> {
    let (column, domain) = if node.is_object() && node.member("value").is_none() {
        node.allow(&["name", "domain", "allowNulls", "range"])?;
        let (value, domain) = Domain::read_valueless(node, reader)?;
        let (name, allow_nulls) = (node.require("name")?, node.optional("allowNulls", Node::flag)?);
        (Column { name: Name::new(name.text()?, &name)?, value, star: false, allow_nulls }, domain)
    } else {
        let domain = node.optional("domain", |domain| Domain::read(domain, reader))?;
        (column(node, &["domain", "allowNulls"], reader)?, domain.unwrap_or(Domain::Found { limit: None }))
    };
    if column.star {
        return Err(node.error("an edge cannot be a star; use groupby"));
    }
    Ok(Edge { column, domain })
}

fn aggregation(node: &Node, reader: &mut Reader) -> Result<Aggregation> {
    let Some(aggregate) = node.given("aggregate") else {
        return Err(node.error("beside groups or other aggregates, a column needs an \"aggregate\""));
    };
    node.allow(&["name", "value", "aggregate", "percentile", "default"])?;
    let value = node.given("value").filter(|value| !matches!(value.value.as_text(), Some("." | "*")));
    let name = node.given("name").or_else(|| value.clone()).unwrap_or(aggregate);
    let text = name.value.as_text().ok_or_else(|| node.error("an expression needs a \"name\""))?;
    Aggregation::read(node, Name::new(text, &name)?, value.map(|value| reader.expression(&value)).transpose()?, reader)
}

fn sort(query: &Node, reader: &mut Reader) -> Result<Vec<Sort>> {
    let mut keys = Vec::new();
    for node in items(query, "sort", MOST_GROUPS)? {
        let is_long = |value: &Node| node.member("sort").is_some() || is_descending(value).is_err();
        if !node.is_object() {
            keys.push(Sort { by: reader.expression(&node)?, descending: false });
        } else if let Some(value) = node.member("value").filter(is_long) {
            node.allow(&["value", "sort"])?;
            let descending = node.optional("sort", is_descending)?.unwrap_or(false);
            keys.push(Sort { by: reader.expression(&value)?, descending });
        } else {
            for (path, direction) in node.members()? {
                let by = Expression::Path(Name::new(path, &node)?.keys);
                keys.push(Sort { by, descending: is_descending(&direction)? });
            }
        }
        if keys.len() > MOST_GROUPS {
            return Err(Error::limit(format!("sort may have at most {MOST_GROUPS} keys")));
        }
    }
    Ok(keys)
}

fn is_descending(direction: &Node) -> Result<bool> {
    match (direction.value.as_text(), direction.value.as_int()) {
        (Some("asc"), _) | (_, Some(1)) => Ok(false),
        (Some("desc"), _) | (_, Some(-1)) => Ok(true),
        _ => Err(direction.error("a direction is \"asc\", \"desc\", 1 or -1")),
    }
}
