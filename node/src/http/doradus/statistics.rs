//! A merged shard's statistics, for the tables and fields that the schema declares.

use actix_web::web::Path;
use volans_columns::{ColumnStatistics, TableStatistics};
use volans_lang::dql::Message;
use volans_shared::plan::function::{Cast, Compare, Logic, Relation};
use volans_shared::plan::{Aggregate, Expr, Filter, Formula, Metric, Output, Plan, Scan, Shards, Stage};
use volans_shared::schema::{ScalarType, Shape, Table};
use volans_shared::{Collation, Error, FloatStyle, Kind, Result, Value};

use super::call::Call;
use super::{Reply, names};
use crate::http::Context;

type Facts = Vec<(&'static str, String)>;

pub(super) async fn show(context: Context, call: Call, path: Path<(String, String)>) -> Reply {
    call.parameters([])?;
    let (app, shard) = &*path;
    let application = context.application(app).await?;
    let shard = &names::shard(&context, &call, app, shard).await?;
    let unmerged =
        || Error::invalid(format!("shard {shard:?} has no statistics: it does not exist or was never merged"));
    let segment = context.node().segment_statistics(app, shard, context.request()).await?.ok_or_else(unmerged)?;
    let mut tables = Vec::new();
    let (mut objects, mut bytes) = (0, 0);
    for table in &application.schema.tables {
        let Some(stored) = segment.tables.iter().find(|stored| stored.name == table.name) else { continue };
        objects += stored.objects;
        bytes += memory(stored);
        tables.push(Shard { context: &context, app, shard }.table(table, stored).await?);
    }
    let facts =
        vec![("memory", megabytes(bytes)), ("storage", megabytes(segment.bytes)), ("documents", objects.to_string())];
    Ok(call.reply(&Message::map("stats", attributes(facts).chain([Message::map("tables", tables)]))))
}

struct Shard<'a> {
    context: &'a Context,
    app: &'a str,
    shard: &'a str,
}

impl Shard<'_> {
    async fn table(&self, table: &Table, stored: &TableStatistics) -> Result<Message> {
        let (mut numbers, mut texts, mut links) = (Vec::new(), Vec::new(), Vec::new());
        for field in &table.fields {
            let column = stored.fields.iter().find(|(name, _)| *name == field.name).map(|(_, column)| column);
            let sizes = column.map(|column| (column.values, column.is_single, column.memory));
            let (section, mut facts, sizes) = match &field.shape {
                Shape::Scalar { ty, .. } | Shape::Array { ty } if ty.basic().kind() == Kind::Text => {
                    (&mut texts, vec![("valuesCount", column.map_or(0, |column| column.distinct).to_string())], sizes)
                }
                Shape::Scalar { ty, .. } | Shape::Array { ty } => {
                    (&mut numbers, self.number(table, &field.name, ty.basic(), column).await?, sizes)
                }
                Shape::Link { table, inverse } => {
                    let link = stored.links.iter().find(|link| link.name == field.name);
                    let facts = vec![("linkedTableName", table.clone()), ("inverseLink", inverse.clone())];
                    (&mut links, facts, link.map(|link| (link.values, link.is_single, link.memory)))
                }
                Shape::XLink { .. } | Shape::Group => continue,
            };
            let (values, is_single, bytes) = sizes.unwrap_or((0, true, 0));
            facts.push(("doclistSize", values.to_string()));
            facts.extend([("isSingleValued", is_single.to_string()), ("memory", megabytes(bytes))]);
            section.push(Message::map(field.name.clone(), attributes(facts)).tagged("field"));
        }
        let facts = vec![("documents", stored.objects.to_string()), ("memory", megabytes(memory(stored)))];
        let sections = [("numFields", numbers), ("textFields", texts), ("linkFields", links)];
        let sections = sections.map(|(name, fields)| Message::map(name, fields));
        Ok(Message::map(table.name.clone(), attributes(facts).chain(sections)).tagged("table"))
    }

    async fn number(
        &self,
        table: &Table,
        name: &str,
        ty: ScalarType,
        column: Option<&ColumnStatistics>,
    ) -> Result<Facts> {
        let cast = if matches!(ty.kind(), Kind::Float | Kind::Decimal(_)) { Cast::Float } else { Cast::Integer };
        let number = |end: &Value| if cast == Cast::Float { Value::from(end.as_number()) } else { end.units().into() };
        let [least, most] = column
            .map(|column| [&column.least, &column.most].map(|end| number(&end.clone().widen(ty.kind()))))
            .unwrap_or_default();
        let least_positive = match [&least, &most].map(|end| end.as_number().is_some_and(|number| number > 0.0)) {
            [true, _] => least.clone(),
            [false, true] => self.least_positive(table, Expr::field(name, ty.kind()), cast).await?,
            [false, false] => Value::Null,
        };
        let text = |value: Value| if value.is_null() { "0".to_owned() } else { value.to_text(FloatStyle::Scientific) };
        let bits = column.map_or(0, |column| column.bits).to_string();
        let ty = ty.name().to_owned();
        Ok(vec![
            ("type", ty),
            ("min", text(least)),
            ("max", text(most)),
            ("min_pos", text(least_positive)),
            ("bits", bits),
        ])
    }

    /// A segment keeps only the ends of a column, so this takes a scan.
    async fn least_positive(&self, table: &Table, values: Expr, cast: Cast) -> Result<Value> {
        let number = Formula::unary(cast);
        let is_positive =
            Formula::call(Compare::new(Relation::Greater), [number.clone(), Formula::Const(Value::Int(0))]);
        let least = Metric::Min(values.each(Formula::call(Logic::If, [is_positive, number])), Collation::Bytes);
        let scan = Scan::Table { name: table.name.clone(), shards: Shards::Named(vec![self.shard.to_owned()]) };
        let stage = Stage::new(scan, Filter::ALL, Output::Aggregate(Aggregate::new(Vec::new(), vec![least])));
        let outcome = self.context.run(Plan::single(self.app, stage)).await?;
        Ok(outcome.into_groups()?.metrics.pop().unwrap_or_default())
    }
}

fn memory(table: &TableStatistics) -> u64 {
    table.fields.iter().map(|(_, column)| column.memory).chain(table.links.iter().map(|link| link.memory)).sum()
}

fn megabytes(bytes: u64) -> String {
    format!("{:.3} MB", bytes as f64 / f64::from(1 << 20))
}

fn attributes(facts: Facts) -> impl Iterator<Item = Message> {
    facts.into_iter().map(|(name, value)| Message::attribute(name, value))
}
