//! The operator that notes a join's keys as they pass into its hash table.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties};
use futures::channel::oneshot;
use futures::{TryStreamExt, stream};
use parking_lot::Mutex;
use volans_shared::plan::{IntegerSet, Test};
use volans_shared::{Collation, Value};

/// Past so many keys, sending them to the owners costs more than it is likely to save.
const MAX_INTEGER_KEYS: usize = 1_000_000;
const MAX_TEXT_KEYS: usize = 4096;

/// One key of a join. If this is dropped before it has sent a test, the scans go on without one.
#[derive(Debug)]
pub(super) struct KeyCollector {
    key: Arc<dyn PhysicalExpr>,
    values: Vec<ArrayRef>,
    room: usize,
    sender: oneshot::Sender<Test>,
}

#[derive(Debug)]
pub(super) struct JoinKeysExec {
    input: Arc<dyn ExecutionPlan>,
    collectors: Mutex<Vec<KeyCollector>>,
}

impl KeyCollector {
    /// `None` for a type whose keys are not sent.
    pub(super) fn new(key: Arc<dyn PhysicalExpr>, ty: &DataType) -> Option<(Self, oneshot::Receiver<Test>)> {
        let room = match ty {
            DataType::Int16 | DataType::Int32 | DataType::Int64 | DataType::Date32 => MAX_INTEGER_KEYS,
            DataType::Utf8View => MAX_TEXT_KEYS,
            _ => return None,
        };
        let (sender, receiver) = oneshot::channel();
        Some((Self { key, values: Vec::new(), room, sender }, receiver))
    }

    fn send(self) -> Result<()> {
        let test = if self.values.iter().any(|keys| keys.data_type() == &DataType::Utf8View) {
            let texts = self.values.iter().flat_map(|keys| keys.as_string_view().iter().flatten());
            Test::In { values: texts.map(Value::from).collect(), collation: Collation::Bytes }
        } else {
            let mut integers = Vec::new();
            for keys in &self.values {
                integers.extend(cast(keys, &DataType::Int64)?.as_primitive::<Int64Type>().iter().flatten());
            }
            match integers.is_empty() {
                true => !Test::Exists,
                false => Test::Integers(Arc::new(IntegerSet::of(&integers))),
            }
        };
        self.sender.send(test).ok();
        Ok(())
    }
}

impl JoinKeysExec {
    /// The input must have one partition.
    pub(super) fn new(input: Arc<dyn ExecutionPlan>, collectors: Vec<KeyCollector>) -> Self {
        Self { input, collectors: Mutex::new(collectors) }
    }
}

impl ExecutionPlan for JoinKeysExec {
    fn name(&self) -> &str {
        "JoinKeysExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(input) = children.pop() else { return internal_err!("JoinKeysExec needs an input") };
        Ok(Arc::new(Self::new(input, std::mem::take(&mut self.collectors.lock()))))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let start = (self.input.execute(partition, context)?, std::mem::take(&mut *self.collectors.lock()));
        let batches = stream::try_unfold(start, |(mut input, mut collectors)| async move {
            let Some(batch) = input.try_next().await? else {
                return collectors.into_iter().try_for_each(KeyCollector::send).map(|()| None);
            };
            collectors.retain(|collector| batch.num_rows() <= collector.room);
            for collector in &mut collectors {
                collector.room -= batch.num_rows();
                collector.values.push(collector.key.evaluate(&batch)?.into_array(batch.num_rows())?);
            }
            Ok(Some((batch, (input, collectors))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

impl DisplayAs for JoinKeysExec {
    fn fmt_as(&self, _: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "JoinKeysExec: sends its keys to the scans of the other side")
    }
}
