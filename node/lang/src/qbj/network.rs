//! The network: the collections or tables `haplotypes`, `facts` and `edges`. Every question about it is a plan.

use std::collections::BTreeSet;

use volans_shared::plan::function::List;
use volans_shared::plan::{
    Aggregate, Cell, Expr, Filter, Formula, Metric, Outcome, Output, Select, Shards, Stage, Test,
};
use volans_shared::{Collation, Error, Kind, Result, Value, suggest, time};

use super::call::Arguments;
use super::convert::{HAP_ID, HAPS_ID, WEIGHT, attribute, convert};
use super::source::Source;
use super::typed::{MOST_ITEMS, Type, Typed, require_items};
use crate::Database;
use crate::target::{Target, gathered};

const MOST_ATTRIBUTES: usize = 1000;

/// A part of the network, and the type of its records.
#[derive(Clone, Copy)]
pub(super) struct Collection(&'static str, Type);

pub(super) const HAPLOTYPES: Collection = Collection("haplotypes", Type::Haplotype);
pub(super) const FACTS: Collection = Collection("facts", Type::Fact);
pub(super) const EDGES: Collection = Collection("edges", Type::Edge);

#[derive(Clone, Copy)]
pub(super) enum Question {
    All(Collection),
    InEnvironment(Collection),
    OfHaplotype(Collection),
    Haplotype,
    Environments,
    Describe,
}

/// Values that a fact's attributes must have. Null stands for an absent one.
pub(super) struct Environment(pub(super) Vec<(String, Value)>);

impl Environment {
    pub(super) fn of(record: &Typed) -> Result<Self> {
        let Value::Object(members) = record.plain() else { return Err(record.expected("an environment")) };
        Ok(Self(members))
    }

    /// The argument `env`, overridden by all the others but `own`.
    pub(super) fn read(arguments: &Arguments, own: &[&str]) -> Result<Self> {
        let mut members = arguments.optional("env", Self::of)?.map(|env| env.0).unwrap_or_default();
        for (name, value) in arguments.0.iter().filter(|(name, _)| name != "env" && !own.contains(&name.as_str())) {
            members.retain(|(known, _)| known != name);
            members.push((name.clone(), value.plain()));
        }
        Ok(Self(members))
    }
}

pub(super) struct Network<'a, D> {
    database: &'a D,
    haplotypes: Source,
    facts: Source,
    edges: Source,
}

fn among(values: Vec<Value>) -> Test {
    Test::In { values, collation: Collation::Bytes }
}

/// Text that reads as a number finds a numeric id too.
fn id_test(id: &Typed) -> Test {
    let number = [Type::Int, Type::Float].into_iter().find_map(|ty| convert(id.clone(), ty).ok());
    among([id].into_iter().chain(number.as_ref().filter(|_| id.ty() == Type::Unicode)).map(Typed::plain).collect())
}

impl<'a, D: Database> Network<'a, D> {
    pub(super) async fn open(database: &'a D, application: &str, shards: Shards) -> Result<Self> {
        let haplotypes = Target::resolve(database, application, HAPLOTYPES.0, shards).await?;
        let (facts, edges) = (Source(haplotypes.sibling(FACTS.0)), Source(haplotypes.sibling(EDGES.0)));
        Ok(Self { database, haplotypes: Source(haplotypes), facts, edges })
    }

    pub(super) fn source(&self, Collection(_, ty): Collection) -> &Source {
        match ty {
            Type::Haplotype => &self.haplotypes,
            Type::Fact => &self.facts,
            _ => &self.edges,
        }
    }

    /// The haplotypes that a record belongs to.
    pub(super) fn ids(&self, collection: Collection) -> Expr {
        if collection.1 == Type::Edge { self.edges.items(HAPS_ID) } else { self.source(collection).value(HAP_ID) }
    }

    pub(super) async fn answer(&self, question: Question, arguments: &Arguments) -> Result<Typed> {
        let (collection, filter) = match question {
            Question::All(collection) => (collection, Filter::ALL),
            Question::InEnvironment(collection) => {
                (collection, self.within(collection, Environment::read(arguments, &[])?).await?)
            }
            Question::OfHaplotype(collection) => {
                let id = arguments.get("hap", |haplotype| attribute(haplotype, HAP_ID))?;
                (collection, Filter::any(self.ids(collection), id_test(id)))
            }
            Question::Haplotype => return self.haplotype(arguments.any(HAP_ID)?).await,
            Question::Environments => return self.environments(arguments).await,
            Question::Describe => return self.describe().await,
        };
        Ok(Typed::Items(Type::Generator, self.records(collection, filter).await?))
    }

    async fn run(&self, collection: Collection, filter: Filter, output: Output) -> Result<Outcome> {
        let Source(target) = self.source(collection);
        self.database.run(target.plan([Stage::new(target.scan(), filter, output)])).await
    }

    /// The value of `of` in each document that passes.
    pub(super) async fn select(&self, collection: Collection, filter: Filter, of: Expr) -> Result<Vec<Value>> {
        let select = Select { cells: vec![Cell::First(of)], limit: Some(MOST_ITEMS as u64 + 1), ..Select::default() };
        let page = self.run(collection, filter, Output::Select(select)).await?.into_page()?;
        require_items(page.rows.len())?;
        Ok(page.rows.into_iter().flatten().collect())
    }

    pub(super) async fn measure(
        &self,
        collection: Collection,
        filter: Filter,
        metrics: Vec<Metric>,
    ) -> Result<Vec<Value>> {
        let output = Output::Aggregate(Aggregate::new(Vec::new(), metrics));
        Ok(self.run(collection, filter, output).await?.into_groups()?.metrics)
    }

    /// The different values of `key` in the documents that pass, ascending.
    pub(super) async fn distinct(&self, collection: Collection, filter: Filter, key: Expr) -> Result<Vec<Value>> {
        let output = Output::Aggregate(Aggregate::new(vec![key], Vec::new()));
        let groups = self.run(collection, filter, output).await?.into_groups()?.groups;
        let mut keys: Vec<Value> = groups.into_iter().map(|group| group.key).filter(|key| !key.is_null()).collect();
        keys.sort_by(|a, b| a.compare(b, Collation::Bytes));
        // The executor keeps 1 and 1.0 apart.
        keys.dedup_by(|a, b| a.compare(b, Collation::Bytes).is_eq());
        Ok(keys)
    }

    async fn records(&self, collection: Collection, filter: Filter) -> Result<Vec<Typed>> {
        let Collection(name, ty) = collection;
        let record = |document| convert(Typed::of(document), ty).map_err(|error| error.context(name));
        self.select(collection, filter, self.source(collection).record()).await?.into_iter().map(record).collect()
    }

    async fn haplotype(&self, id: &Typed) -> Result<Typed> {
        let mut found = self.records(HAPLOTYPES, Filter::any(self.ids(HAPLOTYPES), id_test(id))).await?;
        found.sort_by_key(|haplotype| haplotype.get(HAP_ID) != Some(id));
        found
            .into_iter()
            .next()
            .ok_or_else(|| Error::not_found(format!("no haplotype has the id {:.80}", id.plain().to_json())))
    }

    /// Passes the documents that are in an environment: the facts with its values, the haplotypes with such a fact,
    /// and the edges with only such haplotypes.
    pub(super) async fn within(&self, collection: Collection, Environment(members): Environment) -> Result<Filter> {
        self.require_attributes(&members.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>()).await?;
        let has = |(name, value): (String, Value)| match value {
            Value::Null => !Filter::exists(self.facts.value(&name)),
            _ => {
                // A `datetime` is held as its text, and a table holds it as a timestamp.
                let moment = value.as_text().and_then(time::parse_instant).map(Value::Timestamp);
                Filter::any(self.facts.value(&name), among(moment.into_iter().chain([value]).collect()))
            }
        };
        let facts = Filter::And(members.into_iter().map(has).collect());
        if collection.1 == Type::Fact {
            return Ok(facts);
        }
        let ids = among(self.distinct(FACTS, facts, self.ids(FACTS)).await?);
        let some = Filter::any(self.ids(collection), ids.clone());
        Ok(if collection.1 == Type::Edge {
            Filter::And(vec![some, !Filter::any(self.ids(collection), !ids)])
        } else {
            some
        })
    }

    async fn require_attributes(&self, names: &[String]) -> Result<()> {
        require_few(names.len())?;
        if names.is_empty() {
            return Ok(());
        }
        let counts = names.iter().map(|name| Metric::Count(self.facts.value(name))).collect();
        let counts = self.measure(FACTS, Filter::ALL, counts);
        let Some((name, _)) = names.iter().zip(counts.await?).find(|(_, count)| *count == Value::Int(0)) else {
            return Ok(());
        };
        let known = self.attributes(FACTS).await?;
        Err(Error::invalid(suggest::unknown("fact attribute", name, known.iter().map(String::as_str))))
    }

    async fn attributes(&self, collection: Collection) -> Result<Vec<String>> {
        let source = self.source(collection);
        let names: BTreeSet<String> = if let Some(fields) = source.fields() {
            fields.into_iter().map(|(name, _)| name).collect()
        } else {
            let leaves = source.record().each(Formula::unary(List::Leaves)).items();
            let leaves = self.distinct(collection, Filter::ALL, leaves).await?;
            leaves.iter().filter_map(|keys| keys.items().first()).map(Value::to_string).collect()
        };
        require_few(names.len())?;
        Ok(names.into_iter().collect())
    }

    async fn environments(&self, arguments: &Arguments) -> Result<Typed> {
        let texts = |list: &Typed| list.items()?.iter().map(|name| name.text().map(str::to_owned)).collect();
        let mut names: Vec<String> = arguments.optional("facts_attrs", texts)?.unwrap_or_default();
        let mut seen = BTreeSet::new();
        names.retain(|name| seen.insert(name.clone()));
        if seen.contains(HAP_ID) {
            return Err(Error::invalid(format!("facts_attrs: {HAP_ID} is no part of an environment")));
        }
        self.require_attributes(&names).await?;
        if names.is_empty() {
            names = self.attributes(FACTS).await?.into_iter().filter(|name| name != HAP_ID).collect();
        }
        let tuple = gathered(List::Of, names.iter().map(|name| self.facts.value(name)).collect());
        let tuples = self.distinct(FACTS, Filter::ALL, tuple).await?;
        require_items(tuples.len())?;
        let environment = |tuple: &Value| {
            Typed::members(Type::Environment, names.iter().zip(tuple.items().iter().cloned().map(Typed::of)))
        };
        Ok(Typed::Items(Type::Generator, tuples.iter().map(environment).collect()))
    }

    async fn describe(&self) -> Result<Typed> {
        let mut sizes = Vec::new();
        for collection in [HAPLOTYPES, FACTS, EDGES] {
            let rows = self.measure(collection, Filter::ALL, vec![Metric::Rows]).await?;
            sizes.extend(rows.into_iter().map(|rows| (collection.0, Typed::of(rows))));
        }
        let longest =
            self.measure(EDGES, Filter::ALL, vec![Metric::Max(self.ids(EDGES).count(), Collation::Bytes)]).await?;
        let longest = Typed::of(longest.first().and_then(Value::as_int).unwrap_or(0));
        let members = [
            ("mode", Typed::of("r")),
            ("haplotype_attributes", self.types(HAPLOTYPES).await?),
            ("fact_attributes", self.types(FACTS).await?),
            ("edge_attributes", Typed::members(Type::Dict, [(WEIGHT, type_name(Type::Float)), ("max_nodes", longest)])),
            ("size", Typed::members(Type::Dict, sizes)),
        ];
        Ok(Typed::members(Type::Descriptor, members))
    }

    /// Each attribute has the type of its greatest value, and `float` if its numbers are of both kinds.
    async fn types(&self, collection: Collection) -> Result<Typed> {
        let names = self.attributes(collection).await?;
        let metrics = names.iter().map(|name| self.source(collection).value(name)).flat_map(|value| {
            let floats = value.clone().when(Filter::any(value.clone(), Test::Kind(Kind::Float)));
            [Metric::Max(value, Collation::Bytes), Metric::Count(floats)]
        });
        let measured = self.measure(collection, Filter::ALL, metrics.collect()).await?;
        let types = measured.as_chunks().0.iter().map(|[greatest, floats]| match greatest {
            Value::Int(_) if *floats != Value::Int(0) => Type::Float,
            _ => Typed::of(greatest.clone()).ty(),
        });
        Ok(Typed::members(Type::Dict, names.into_iter().zip(types.map(type_name))))
    }
}

fn type_name(ty: Type) -> Typed {
    Typed::Scalar(Type::Name, ty.name().into())
}

fn require_few(attributes: usize) -> Result<()> {
    if attributes > MOST_ATTRIBUTES {
        return Err(Error::limit(format!("a network or an environment may have at most {MOST_ATTRIBUTES} attributes")));
    }
    Ok(())
}
