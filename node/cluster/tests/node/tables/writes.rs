use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};

use volans_cluster::{Request, Snapshot};
use volans_shared::table::{Marker, NewTable, OnConflict, Refusal, WriteOptions};
use volans_shared::{ErrorKind, Value};

use super::*;
use crate::harness::eventually;

fn by_day(name: &str, key: &[&str]) -> NewTable {
    NewTable { shard_by: Some("at:day".parse().unwrap()), ..new_table(name, key) }
}

/// Rows that do not compress, so that 20,000 of them outgrow what a small node's writer holds in memory.
fn bulky(ids: std::ops::Range<i64>) -> Vec<Row> {
    let note = |id| {
        String::from_iter((0..8).map(|part| format!("{:x}", fastrand::Rng::with_seed(8 * id as u64 + part).u128(..))))
    };
    ids.map(|id| row(id, id % 3, &note(id))).collect()
}

fn small_node(table: NewTable) -> TestNode {
    let node = TestNode::with(|settings| settings.memory = 32 << 20);
    create(&node, table);
    node
}

/// Replaces the row with this `id` by one with another note, as SQL does.
fn update(node: &Node, snapshot: Snapshot, id: i64, note: &str) -> Result<Written, TableError> {
    let rows = read_in(&snapshot, "t", &["id", "at", "_ID", "_shard"])?;
    let mut old = rows.into_iter().find(|row| row[0] == id.into()).unwrap();
    block_on(async {
        let mut writer =
            node.begin_write(APP, "t", WriteOptions::default(), Some(snapshot), &Request::default()).await?;
        writer.delete(&old[3].to_string(), vec![old[2].to_string()])?;
        old.push(note.into());
        writer.push(batch_of("t", &["id", "at", "_ID", "_shard", "note"], &[old])).await?;
        writer.commit().await
    })
}

#[test]
fn appends_are_visible_at_once_keep_their_order_and_are_compacted() {
    let mut node = node_with(new_table("t", &[]));
    for id in 0..100 {
        assert_eq!(insert(&node, "t", &[row(id, 0, "a"), row(id, 1, "b")]).unwrap().shards, ["t-0001"]);
        assert_eq!(block_on(node.table_sizes(APP, &Request::default())).unwrap()["t"].rows, 2 * id as u64 + 2);
    }
    let by_id = read(&node, "t", &["_ID", "id", "note"]);
    assert!(
        by_id
            .iter()
            .map(|row| &row[1..])
            .eq((0..100).flat_map(|id| ["a", "b"].map(|note| [id.into(), Value::from(note)])))
    );
    eventually("compaction", || block_on(node.table_sizes(APP, &Request::default())).unwrap()["t"].runs < 16);
    node.restart();
    assert_eq!(read(&node, "t", &["_ID", "id", "note"]), by_id);
}

#[test]
fn a_bad_row_refuses_the_whole_write_and_is_named() {
    let node = node_with(new_table("t", &["id", "note"]));
    insert(&node, "t", &[row(1, 0, "a,b")]).unwrap();
    let taken = refusal(insert(&node, "t", &[row(2, 0, "a"), row(1, 5, "a,b")]));
    assert_eq!(
        taken,
        (Some(Refusal::DuplicateKey), "row 2: duplicate key in table t: (id, note)=(1,a\\,b) already exists".into())
    );
    assert_eq!(refusal(insert(&node, "t", &[row(3, 0, "a"), row(3, 0, "a")])).0, Some(Refusal::DuplicateKey));
    let missing = refusal(insert(&node, "t", &[row(4, 0, "a"), vec![5.into(), Value::Null, Value::Null]]));
    assert_eq!(missing, (Some(Refusal::NotNull), "row 2: column note of table t must not be null".into()));
    assert_eq!(read(&node, "t", &COLUMNS), [row(1, 0, "a,b")]);
}

#[test]
fn of_writers_that_race_for_keys_one_gets_each() {
    let node = node_with(new_table("t", &["id"]));
    let race = |writer: i64| {
        Vec::from_iter(
            (0..30).filter(|&id| insert(&node, "t", &[row(id, writer, "")]).is_ok()).map(|id| row(id, writer, "")),
        )
    };
    let mut won = std::thread::scope(|scope| {
        Vec::from_iter((0..6).map(|writer| scope.spawn(move || race(writer))))
            .into_iter()
            .flat_map(|won| won.join().unwrap())
            .collect::<Vec<_>>()
    });
    won.sort_by_key(|row| row[0].as_int());
    assert_eq!((won.len(), &won), (30, &read(&node, "t", &COLUMNS)));
}

#[test]
fn an_update_is_refused_just_if_its_row_has_changed_since_it_was_read() {
    for key in [&[][..], &["id"]] {
        let node = node_with(new_table("t", key));
        insert(&node, "t", &[row(1, 0, "old"), row(2, 0, "old")]).unwrap();
        let (ids, [first, second]) = (read(&node, "t", &["id", "_ID"]), [(); 2].map(|()| snapshot(&node)));
        [&first, &second].into_iter().for_each(|snapshot| drop(read_in(snapshot, "t", &["id"]).unwrap()));
        update(&node, snapshot(&node), 1, "new").unwrap();
        (3..20).for_each(|id| drop(insert(&node, "t", &[row(id, 0, "")]).unwrap()));
        eventually("compaction", || node.counter("compactions") > 0);
        assert_eq!(refusal(update(&node, first, 1, "lost")).0, Some(Refusal::Changed));
        assert_eq!(update(&node, second, 2, "moved").map(|written| (written.rows, written.deleted)), Ok((1, 1)));
        assert_eq!(read(&node, "t", &COLUMNS)[..2], [row(1, 0, "new"), row(2, 0, "moved")]);
        assert_eq!(read(&node, "t", &["id", "_ID"])[..2], ids);
    }
}

#[test]
fn a_write_to_many_shards_is_seen_whole_or_not_at_all() {
    let (node, is_done) = (node_with(by_day("t", &["id", "at"])), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let replace = WriteOptions { on_conflict: OnConflict::Replace, ..WriteOptions::default() };
            for round in 0..25 {
                let rows = Vec::from_iter((0..9).map(|day| row(1, day, &round.to_string())));
                write_with(&node, "t", replace.clone(), batch_of("t", &COLUMNS, &rows)).unwrap();
            }
            is_done.store(true, Ordering::SeqCst);
        });
        while !is_done.load(Ordering::SeqCst) {
            let notes = read(&node, "t", &["note"]);
            assert!(notes.is_empty() || (notes.len() == 9 && notes.iter().all(|note| *note == notes[0])), "{notes:?}");
        }
    });
    assert_eq!(read(&node, "t", &["note"]), vec![vec![Value::from("24")]; 9]);
}

#[test]
fn a_large_write_is_staged_and_leaves_nothing_unless_it_commits() {
    let node = small_node(new_table("t", &["id"]));
    let begin = |batches: &[std::ops::Range<i64>]| {
        let mut writer =
            block_on(node.begin_write(APP, "t", WriteOptions::default(), None, &Request::default())).unwrap();
        batches.iter().for_each(|ids| block_on(writer.push(batch_of("t", &COLUMNS, &bulky(ids.clone())))).unwrap());
        eventually("a run is staged", || !node.files("run").is_empty());
        writer
    };
    let is_empty = || {
        eventually("the staged runs go", || node.files("run").is_empty());
        read(&node, "t", &["id"]).is_empty() && shard_names(&node).is_empty()
    };
    let dropped = begin(&[0..10_000, 10_000..20_000]);
    assert!(read(&node, "t", &["id"]).is_empty());
    drop(dropped);
    assert!(is_empty());

    assert_eq!(refusal(block_on(begin(&[0..10_000, 9_999..20_000]).commit())).0, Some(Refusal::DuplicateKey));
    assert!(is_empty());

    let overtaken = begin(&[0..10_000, 10_000..20_000]);
    assert!(block_on(node.delete_shard(APP, "t-1-of-1")).unwrap());
    assert_eq!(block_on(overtaken.commit()).unwrap_err().error.kind, ErrorKind::Conflict);
    assert!(is_empty());

    assert_eq!(block_on(begin(&[0..10_000, 10_000..20_000]).commit()).unwrap().rows, 20_000);
    assert!(read(&node, "t", &["id"]).into_iter().eq((0..20_000).map(|id| vec![Value::Int(id)])));
}

#[test]
fn a_marker_moves_with_its_rows_or_not_at_all() {
    let mut node = node_with(new_table("t", &[]));
    let write = |node: &Node, id, expected: Option<u8>, position: u8| {
        block_on(async {
            let mut writer = node.begin_write(APP, "t", WriteOptions::default(), None, &Request::default()).await?;
            writer.push(batch_of("t", &COLUMNS, &[row(id, 0, "")])).await?;
            let expected = expected.map(|position| vec![position]);
            writer.mark(Marker { source: "log".into(), expected, position: vec![position], is_transient: false });
            writer.commit().await
        })
    };
    write(&node, 1, None, 1).unwrap();
    assert_eq!(refusal(write(&node, 2, None, 1)).0, Some(Refusal::MarkerMoved));
    write(&node, 3, Some(1), 2).unwrap();
    node.restart();
    assert_eq!(block_on(node.marker(APP, "t", "log", &Request::default())), Ok(Some(vec![2])));
    assert_eq!(read(&node, "t", &["id"]), [[1.into()], [Value::from(3)]]);
}

#[test]
fn retention_removes_one_table_from_a_shard_and_leaves_the_others() {
    let now = Arc::new(AtomicI64::new(0));
    let clock = now.clone();
    let mut node = TestNode::with(|settings| settings.clock = Arc::new(move || clock.load(Ordering::SeqCst)));
    create(&node, NewTable { keep: Some("2d".parse().unwrap()), ..by_day("logs", &[]) });
    create(&node, by_day("sales", &[]));
    insert(&node, "logs", &[0, 1, 2, 3].map(|day| row(day, day, ""))).unwrap();
    insert(&node, "sales", &[row(7, 1, "")]).unwrap();
    // This day's rows go into a segment.
    let late = batch_of("logs", &["_ID", "id"], &[vec!["late".into(), 9.into()]]);
    block_on(node.add_batch(APP, "1970-01-03", late, None)).unwrap();
    crate::harness::merge(&node, "1970-01-03").unwrap();
    now.store(5 * 86_400_000, Ordering::SeqCst);
    node.restart();
    eventually("the old days go", || shard_names(&node) == ["1970-01-02", "1970-01-04"]);
    assert_eq!([read(&node, "logs", &COLUMNS), read(&node, "sales", &COLUMNS)], [[row(3, 3, "")], [row(7, 1, "")]]);
}
