//! Bullet's JSON queries, over records as they arrive or over what is stored.
//!
//! A query is JSON, which is its syntax tree already: each module here reads one part of it, and makes that part of
//! the plan. Filters and the aggregation run in the executor. A projection only says where later names lead. Post
//! aggregations run on the few records of a result.

mod aggregation;
mod caps;
mod computation;
mod distribution;
mod filter;
mod json;
mod meta;
mod operand;
mod post;
mod projection;
mod refusal;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;
use std::time::Duration;

use volans_shared::api::{Application, QueryReply, QueryRequest, Window};
use volans_shared::plan::live::{self, LivePlan, Windowing};
use volans_shared::plan::{Formula, Output, Scan, Shards, Stage};
use volans_shared::{Error, Json, Result, Value};

pub use caps::Caps;
pub use meta::Origin;
pub use refusal::Refusal;

use crate::Database;
use crate::target::{ShardParameters, Target};
use aggregation::Aggregation;
use json::{Log, Part};
use post::Steps;
use projection::Projection;

const MAX_QUERY_BYTES: usize = 1 << 20;
const MAX_CELLS: usize = 10_000_000;

/// Has the executor work out a formula of constants.
pub type Evaluate<'a> = &'a dyn Fn(&Formula) -> Result<Value>;

/// A checked query: its plan, and how that plan's answers become results.
#[derive(Debug)]
pub struct Query {
    target: Target,
    stage: Stage,
    aggregation: Aggregation,
    steps: Steps,
    windowing: Windowing,
    duration: Option<Duration>,
}

impl Query {
    /// Reads a query over arriving records, which need no schema.
    pub fn live(text: &str, name: &str, caps: &Caps) -> Result<Self, Refusal> {
        Self::read(text, Target::new(Arc::new(Application::default()), name, Shards::All), caps)
    }

    /// Reads a query over a table or a collection.
    pub fn stored(text: &str, target: Target, caps: &Caps) -> Result<Self, Refusal> {
        let query = Self::read(text, target, caps)?;
        query.target.require()?;
        Ok(query)
    }

    fn read(text: &str, mut target: Target, caps: &Caps) -> Result<Self, Refusal> {
        if text.len() > MAX_QUERY_BYTES {
            return Err(Error::limit(format!("a query may take at most {MAX_QUERY_BYTES} bytes")).into());
        }
        let json = crate::json::parse(text.as_bytes()).map_err(|error| Refusal::new(error, "Send one JSON object."))?;
        let log = Log::default();
        let query = Part::root(&json, &log);
        let filter = filter::read(&query.member("filters")?, &mut target)?;
        let steps = Steps::read(&query.member("postAggregations")?)?;
        let mut projection = Projection::read(&query.member("projection")?, &mut target)?;
        let (aggregation, output) = Aggregation::read(&query.member("aggregation")?, &mut projection, &steps, caps)?;
        let windowing = window::read(&query.member("window")?, matches!(output, Output::Select(_)), caps)?;
        let duration = query.member("duration")?.positive()?.map(Duration::from_millis);
        log.report(&target.notices);
        let stage = Stage::new(target.scan(), filter, output);
        Ok(Self { target, stage, aggregation, steps, windowing, duration })
    }

    /// What the query asks for in vain, and comparisons that may not mean what they seem to.
    pub fn notices(&self) -> Vec<String> {
        self.target.notices.to_vec()
    }

    pub fn has_window(&self) -> bool {
        self.windowing != Windowing::Whole
    }

    /// The plan of a [live](Self::live) query. With `from_stored`, it starts from the collection of its name.
    pub fn live_plan(&self, application: &str, from_stored: bool) -> Result<LivePlan, Refusal> {
        let adds_up = matches!(self.windowing, Windowing::Whole | Windowing::Additive(_));
        if from_stored && !(adds_up && matches!(self.stage.output, Output::Sketch(_))) {
            return Err(Refusal::new(
                Error::invalid("over=both adds what arrives to an aggregate of what is stored"),
                r#"Use an aggregation other than RAW, and a window with "include": {"type": "ALL"} or no window."#,
            ));
        }
        let stage = Stage { scan: Scan::Stream { name: self.stage.scan.name().to_owned() }, ..self.stage.clone() };
        let (windowing, duration) = (self.windowing, self.duration);
        Ok(LivePlan { application: application.to_owned(), stage, windowing, duration, from_stored })
    }

    /// Runs a [stored](Self::stored) query, whose window and duration mean nothing, and gives its result.
    pub async fn run(mut self, database: &impl Database, origin: &Origin) -> Result<Window> {
        let mut outcome = database.run(self.target.plan([self.stage.clone()])).await?;
        let answer = outcome.answers.pop().ok_or_else(|| Error::internal("the plan gave no answer"))?;
        let closed = origin.now();
        let window = live::Window { number: 1, answer, closed, due: None, is_last: true, missing_nodes: Vec::new() };
        self.windowing = Windowing::Whole;
        self.result(window, origin, &|formula| database.evaluate(formula, &[]))
    }

    /// The result of one window.
    pub fn result(&self, window: live::Window, origin: &Origin, evaluate: Evaluate<'_>) -> Result<Window> {
        let meta = meta::of(&window, self.windowing, self.aggregation.keys() > 0, origin);
        let records = self.steps.apply(self.aggregation.records(window.answer)?, evaluate)?;
        Ok(Window { records: records.into_iter().map(Json).collect(), meta: Json(meta) })
    }
}

/// Runs over what is stored, since one reply cannot follow windows.
pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    let unnamed = || Error::invalid("a Bullet query does not name its data: give a table or a collection as `name`");
    let name = request.name.as_deref().ok_or_else(unnamed)?;
    let target = Target::resolve(database, &request.app, name, ShardParameters::of(request).read()?).await?;
    let text = request.query.as_str().map_or_else(|| request.query.to_string(), str::to_owned);
    let query = Query::stored(&text, target, &database.bullet_caps())?;
    let origin = Origin::new(String::new(), text, database.now());
    let (keys, notices) = (query.aggregation.keys(), query.notices());
    let window = query.run(database, &origin).await?;
    if window.columns().len() * window.records.len() > MAX_CELLS {
        return Err(Error::limit(format!(
            "the records' keys make more than {MAX_CELLS} cells; name some in a projection"
        )));
    }
    let mut reply = window.table();
    reply.notices.extend(notices);
    reply.columns.iter_mut().take(keys).for_each(|column| column.key = true);
    Ok(reply)
}
