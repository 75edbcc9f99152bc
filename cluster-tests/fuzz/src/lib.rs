//! What the fuzz targets share: a small database in memory, so that a query that parses is also planned and run.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use volans_columns::{Documents, Segment, Source, merge};
use volans_engine::{Budget, Compiled, Part, run_plan};
use volans_files::batch::{self, Intent, Syntax};
use volans_lang::{Database, dql};
use volans_shared::api::{Application, Language, QueryRequest};
use volans_shared::plan::write::{Route, Write, Written};
use volans_shared::plan::{Formula, Outcome, Plan, Scan, Stage};
use volans_shared::{Error, ErrorKind, Result, Value};

const SCHEMA: &str = include_str!("../seeds/batch/schema.json");
const BATCH: &str = include_str!("../seeds/batch/batch.json");
const DOCUMENTS: [&str; 3] =
    [r#"{"a":1,"b":"x y","c":[{"a":2.5},{"a":null}]}"#, r#"{"a":"1","b":{"c":[true]}}"#, "[1,[2]]"];

pub struct Sample {
    pub application: Arc<Application>,
    table: Arc<dyn Source>,
    collection: Arc<dyn Source>,
}

pub static SAMPLE: LazyLock<Sample> = LazyLock::new(|| Sample::new().expect("the seeds are valid"));

impl Sample {
    fn new() -> Result<Self> {
        let schema = dql::schema::read(SCHEMA.as_bytes())?;
        let batch = batch::read(BATCH.as_bytes(), Syntax::Json, &schema, Intent::Add { overwrite: true })?;
        let mut documents = Documents::cacheable();
        (1..).zip(DOCUMENTS).for_each(|(id, text)| documents.push(id, text));
        Ok(Self {
            application: Arc::new(Application { schema, collections: vec!["c".into()] }),
            table: Arc::new(Segment::open(Box::new(merge(None, &[batch])?))?),
            collection: Arc::new(documents),
        })
    }
}

impl Database for Sample {
    async fn application(&self, _name: &str) -> Result<Option<Arc<Application>>> {
        Ok(Some(self.application.clone()))
    }

    async fn run(&self, plan: Plan) -> Result<Outcome> {
        let budget = Budget::new(64 << 20, Some(Instant::now() + Duration::from_secs(2)), Arc::default());
        let parts = |stage: &Stage| {
            let source = if matches!(stage.scan, Scan::Table { .. }) { &self.table } else { &self.collection };
            Ok(["1", "2"].map(|shard| Part::new(shard, source.clone())).into())
        };
        Ok(Outcome { answers: run_plan(&plan, &budget, parts)?, statistics: Default::default() })
    }

    async fn write(&self, _application: &str, _collection: &str, _write: Write) -> Result<Written> {
        Err(Error::invalid("the sample is read-only"))
    }

    async fn route(&self, _application: &str, _stage: &Stage) -> Result<Route> {
        Err(Error::invalid("the sample has no indexes"))
    }

    fn evaluate(&self, formula: &Formula, args: &[Value]) -> Result<Value> {
        Ok(Compiled::new(formula)?.eval(args))
    }

    fn now(&self) -> i64 {
        1_700_000_000_000
    }
}

/// Input may be refused, but never as a fault of ours.
pub fn judge<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| assert_ne!(error.kind, ErrorKind::Internal, "{error}")).ok()
}

/// Asks the query of the table and of the collection.
pub fn ask(language: Language, query: serde_json::Value) {
    for name in ["T", "c"] {
        let request = QueryRequest {
            app: "A".into(),
            language,
            query: query.clone(),
            name: Some(name.into()),
            ..Default::default()
        };
        judge(futures::executor::block_on(volans_lang::query(&*SAMPLE, &request)));
    }
}
