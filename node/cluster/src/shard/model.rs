//! Holds a partition to a model made of maps. The steps of writes, transactions and compactions are interleaved at
//! random, which a running node does only by chance.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use fastrand::Rng;
use imbl::OrdMap;
use volans_columns::run::{Frame, RunBuilder, StoredTable};
use volans_columns::{Batch, Column, Dictionary, Domain, Segment};
use volans_shared::schema::{ScalarType, Shape};
use volans_shared::table::OnConflict;
use volans_shared::{Collation, Result, Value};
use volans_store::FileId;
use volans_store::redb::backends::InMemoryBackend;
use volans_store::redb::{Database, ReadableDatabase};

use super::*;

const TABLE: &str = "t";
const TRANSACTION: u64 = 7;

/// Each ID's one value.
type Model = BTreeMap<String, i64>;

#[derive(Default)]
struct Group {
    shards: OrdMap<u64, Arc<Shard>>,
    files: BTreeMap<FileId, Bytes>,
    index: u64,
}

/// An entry that has been worked out and not yet applied, with what the table holds after it.
struct Planned {
    change: PartitionChange,
    payload: Bytes,
    after: Option<Model>,
}

fn address() -> Address {
    (1, Arc::new(PartitionId { table: TABLE.into(), generation: 1, app: "app".into(), shard: "s".into() }))
}

fn run_of(rows: &Model) -> EncodedRun {
    let column = |values: Vec<Value>| Column::of_values(Domain::encode(&values, Collation::Bytes));
    let (ids, values) = rows.iter().map(|(id, value)| (id.as_str().into(), Value::Int(*value))).unzip();
    let shape = Shape::Scalar { ty: ScalarType::Long, many: false };
    let batch = Batch::of_columns(TABLE, rows.len(), Some(column(ids)), vec![("v".into(), &shape, column(values))]);
    let (frame, mut builder) = (Frame::of_batch(&batch).unwrap().unwrap(), RunBuilder::new(TABLE));
    builder.add(&frame);
    builder.build(None).unwrap().into()
}

impl Group {
    fn apply(&mut self, change: &PartitionChange, payload: &Bytes) -> bool {
        self.index += 1;
        if change.has_file() {
            self.files.insert(FileId::Run(self.index), payload.clone());
        }
        change.apply(self.index, payload, &mut self.shards) != Output::Unchanged
    }

    fn open(&self, file: FileId) -> Result<Arc<Segment>> {
        Segment::open(Box::new(self.files[&file].to_vec())).map(Arc::new)
    }

    fn partition(&self) -> &Partition {
        &self.shards[&1].partitions[&address().1]
    }

    fn read(&self, visibility: &Visibility) -> Model {
        let mut rows = Model::new();
        for (id, run, deleted) in self.partition().visible_runs(visibility) {
            let table = StoredTable::new(run.open(id, &|file| self.open(file)).unwrap(), TABLE);
            let live = Vec::from_iter((1..=table.rows()).filter(|&row| !deleted.contains(row)));
            let (ids, values) = (table.id_texts().unwrap().0, table.values("v", &live).unwrap().unwrap());
            for (row, value) in live.into_iter().zip(values) {
                assert_eq!(
                    rows.insert(ids.get(row as usize).into(), value.as_int().unwrap()),
                    None,
                    "an ID has one row"
                );
            }
        }
        rows
    }

    /// Deletes a few IDs, and adds or replaces a few.
    fn plan_write(&self, rng: &mut Rng, mode: WriteMode, before: &Model) -> Option<Planned> {
        let random_id = |rng: &mut Rng| format!("k{}", rng.u16(..150));
        let deleted = Vec::from_iter((0..rng.usize(..3)).map(|_| random_id(rng)));
        let added = Model::from_iter((0..rng.usize(1..6)).map(|_| (random_id(rng), rng.i64(0..1000))));
        let (run, ids) = (run_of(&added), Dictionary::of_ids(&Vec::from_iter(deleted.iter().map(String::as_str))));
        let lookup = Lookup {
            address: address(),
            transaction: (mode == WriteMode::Intent(TRANSACTION)).then_some(TRANSACTION),
            unchecked: None,
            deletes: Some(Deletes::Ids(Arc::new(ids))),
            adds: Some((Adds::New(run.bytes.clone()), OnConflict::Replace)),
            backfills: Vec::new(),
        };
        let view = ShardView { shard: &self.shards[&1], open: &|file| self.open(file) };
        let Finding::Ready(Masks { basis, deletions, .. }) = lookup.run(&view, None).unwrap() else { return None };
        let runs = vec![run.shape(if rng.u8(..4) == 0 { 0 } else { u64::MAX })];
        let edits = vec![Edit { address: address(), basis: Some(basis), runs, deletions }];
        let mut after = before.clone();
        after.retain(|id, _| !deleted.contains(id));
        after.extend(added);
        Some(Planned { change: PartitionChange::Write { mode, edits }, payload: run.bytes, after: Some(after) })
    }

    fn plan_compaction(&self, rng: &mut Rng) -> Option<Planned> {
        let due = self.partition().compactions(rng.u8(..8) == 0, |_| true);
        let compaction = rng.choice(due)?;
        let built = compaction.build((&address().1, self.partition()), &Default::default(), &|file| self.open(file));
        let (compacted, payload) = built.unwrap();
        Some(Planned { change: PartitionChange::Compact(address(), compacted), payload, after: None })
    }
}

#[test]
fn a_partition_holds_what_the_model_does() {
    let (lock, mut compactions) =
        (PartitionChange::Lock { transaction: TRANSACTION, partitions: vec![(address(), None)] }, 0);
    let finish =
        |committed_by| PartitionChange::Finish { transaction: TRANSACTION, committed_by, partitions: vec![address()] };
    for seed in 0..6 {
        let (mut rng, mut group, mut planned) = (Rng::with_seed(seed), Group::default(), Vec::<Planned>::new());
        let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
        assert!(group.apply(&lock, &Bytes::new()) && group.apply(&finish(None), &Bytes::new()));
        // The second is what the transaction would leave, while it holds the lock.
        let (mut model, mut pending, mut saved) = (Model::new(), None::<Model>, OrdMap::new());
        for step in 0..300 {
            match (rng.u8(..20), &pending) {
                (0, None) => pending = group.apply(&lock, &Bytes::new()).then(|| model.clone()),
                (0..3, Some(after)) => {
                    let committed_by = rng.bool().then_some(1);
                    assert!(group.apply(&finish(committed_by), &Bytes::new()));
                    (model, pending) = (committed_by.map_or(model, |_| after.clone()), None);
                }
                (3..6, _) => planned.extend(group.plan_compaction(&mut rng)),
                // A transaction waits for each of its entries, so nothing comes between its own steps but compactions.
                (6..10, Some(before)) => {
                    let write = group.plan_write(&mut rng, WriteMode::Intent(TRANSACTION), before).unwrap();
                    assert!(group.apply(&write.change, &write.payload));
                    pending = write.after;
                }
                (6..13, _) => planned.extend(group.plan_write(&mut rng, WriteMode::Direct { revision: 0 }, &model)),
                _ if planned.is_empty() => {}
                _ => {
                    let Planned { change, payload, after } =
                        planned.remove(rng.usize(planned.len().saturating_sub(3)..planned.len()));
                    match (group.apply(&change, &payload), after) {
                        (true, Some(after)) => model = after,
                        (is_applied, _) => compactions += u32::from(is_applied),
                    }
                }
            }
            assert_eq!(group.read(&Visibility::default()), model, "seed {seed}, step {step}");
            if let Some(pending) = &pending {
                assert_eq!(group.read(&Visibility([TRANSACTION].into())), *pending, "seed {seed}, step {step}");
            }
            if step % 10 == 0 {
                let transaction = database.begin_write().unwrap();
                save_partitions(&std::mem::replace(&mut saved, group.shards.clone()), &group.shards, &transaction)
                    .unwrap();
                transaction.commit().unwrap();
                let mut loaded = OrdMap::unit(1, Arc::default());
                load_partitions(&database.begin_read().unwrap(), &mut loaded).unwrap();
                assert_eq!(loaded, group.shards, "seed {seed}, step {step}");
            }
        }
    }
    assert!(compactions > 15, "only {compactions} compactions took effect");
}

#[test]
fn appends_wait_once_compaction_has_fallen_behind() {
    let (mut group, run) = (Group::default(), run_of(&Model::from([("k".into(), 1)])));
    let append = |mode| PartitionChange::Write { mode, edits: vec![Edit::append(address(), run.shape(u64::MAX))] };
    let direct = append(WriteMode::Direct { revision: 0 });
    assert!(!group.apply(&direct, &run.bytes), "a partition that is not there was dropped");
    assert!(group.apply(&append(WriteMode::Restore), &run.bytes));
    let taken = (1..1000).take_while(|_| group.apply(&direct, &run.bytes)).count();
    assert_eq!(taken + 1, super::compaction::MAX_SMALL_RUNS);
}
