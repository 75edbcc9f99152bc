use volans_shared::table::{Change, NewColumn, Refusal, TableChange, View, WriteOptions};

use super::*;
use crate::harness::{self, eventually};

fn add_column(name: &str, ty: ScalarType, backfill: Value) -> TableChange {
    TableChange::AddColumn { column: NewColumn::new(name, scalar(ty)), backfill }
}

#[test]
fn a_rename_keeps_the_values_and_a_drop_does_not_give_them_back() {
    // `sales` and its `amount` are stored under their own names, in a segment.
    let mut node = TestNode::shop();
    harness::load(&node, "old", 5..6);
    alter(&node, "sales", TableChange::RenameColumn { from: "amount".into(), to: "price".into() }).unwrap();
    alter(&node, "sales", TableChange::Rename("orders".into())).unwrap();
    write_with(&node, "orders", WriteOptions::default(), batch_of("orders", &["price"], &[vec![6.into()]])).unwrap();
    node.restart();
    assert_eq!(read(&node, "orders", &["price"]), [[5.into()], [Value::from(6)]]);

    alter(&node, "orders", TableChange::DropColumn("price".into())).unwrap();
    let redeclare = |old: Option<&volans_shared::api::Application>| {
        let mut schema = old.unwrap().schema.clone();
        let sales = harness::schema(ScalarType::Long).tables.remove(0);
        schema.tables[0].fields.extend(sales.fields.clone());
        schema.tables.push(sales);
        Ok(schema)
    };
    block_on(node.define_application(APP, redeclare)).unwrap();
    alter(&node, "orders", add_column("price", ScalarType::Long, Value::Null)).unwrap();
    assert_eq!(read(&node, "orders", &["amount", "price"]), vec![vec![Value::Null; 2]; 2]);
    assert!(read(&node, "sales", &["amount"]).is_empty());

    harness::load(&node, "new", 7..8);
    assert_eq!(read(&node, "sales", &["amount"]), [[Value::from(7)]]);
    block_on(node.alter(APP, vec![Change::DropTable { table: "orders".into() }])).unwrap();
    assert_eq!(shard_names(&node), ["new"]);
    eventually("the dropped table's segment goes", || node.files("segment").len() == 1);
}

#[test]
fn old_rows_show_an_added_column_s_default_also_after_compaction() {
    let node = node_with(new_table("t", &[]));
    insert(&node, "t", &[row(0, 0, "")]).unwrap();
    alter(&node, "t", add_column("shelf", ScalarType::Text, "A1".into())).unwrap();
    let mut expected = vec![vec![0.into(), Value::from("A1")]];
    for id in 1..10 {
        insert(&node, "t", &[row(id, 0, "")]).unwrap();
        expected.push(vec![id.into(), Value::Null]);
        assert_eq!(read(&node, "t", &["id", "shelf"]), expected);
    }
    eventually("compaction", || node.counter("compactions") > 0);
    assert_eq!(read(&node, "t", &["id", "shelf"]), expected);
}

#[test]
fn a_rewrite_replaces_the_rows_unless_another_write_has_come_between() {
    let node = node_with(new_table("t", &[]));
    insert(&node, "t", &[row(1, 0, "7")]).unwrap();
    let retype = TableChange::Retype { column: "note".into(), shape: scalar(ScalarType::Long) };
    assert_eq!(refusal(alter(&node, "t", retype.clone())).0, Some(Refusal::NeedsRewrite));
    let rewrite = |meanwhile: &dyn Fn()| {
        let snapshot = snapshot(&node);
        let mut rows = read_in(&snapshot, "t", &COLUMNS).unwrap();
        rows.iter_mut().for_each(|row| row[2] = row[2].to_string().parse::<i64>().unwrap().into());
        meanwhile();
        let changes = vec![Change::AlterTable { table: "t".into(), change: retype.clone() }];
        let options = WriteOptions { changes, rewrite: true, ..WriteOptions::default() };
        block_on(async {
            let mut writer = node.begin_write(APP, "t", options, Some(snapshot), &Request::default()).await?;
            writer.push(batch_of("t", &COLUMNS, &rows)).await?;
            writer.commit().await
        })
    };
    assert_eq!(refusal(rewrite(&|| drop(insert(&node, "t", &[row(2, 0, "8")]).unwrap()))).0, Some(Refusal::Changed));
    let mut stale = block_on(node.begin_write(APP, "t", WriteOptions::default(), None, &Request::default())).unwrap();
    block_on(stale.push(batch_of("t", &COLUMNS, &[row(3, 0, "word")]))).unwrap();
    rewrite(&|| ()).unwrap();
    assert_eq!(refusal(block_on(stale.commit())).0, Some(Refusal::Changed));
    assert_eq!(read(&node, "t", &["note"]), [[7.into()], [Value::from(8)]]);
}

#[test]
fn a_table_appears_only_with_the_rows_that_it_is_created_for() {
    let node = TestNode::shop();
    let create_with = |rows: &[Row]| {
        let options =
            WriteOptions { changes: vec![Change::CreateTable(new_table("t", &["id"]))], ..WriteOptions::default() };
        write_with(&node, "t", options, batch_of("t", &COLUMNS, rows))
    };
    assert_eq!(refusal(create_with(&[row(1, 0, ""), row(1, 0, "")])).0, Some(Refusal::DuplicateKey));
    assert!(snapshot(&node).database().unwrap().table("t").is_none());
    create_with(&[row(1, 0, "")]).unwrap();
    assert_eq!(refusal(create_with(&[])).0, Some(Refusal::NameTaken));
    assert_eq!(read(&node, "t", &COLUMNS), [row(1, 0, "")]);

    let before = snapshot(&node);
    read_in(&before, "t", &COLUMNS).unwrap();
    alter(&node, "t", TableChange::Truncate).unwrap();
    insert(&node, "t", &[row(1, 1, "again")]).unwrap();
    assert_eq!(
        [read_in(&before, "t", &COLUMNS).unwrap(), read(&node, "t", &COLUMNS)],
        [[row(1, 0, "")], [row(1, 1, "again")]]
    );
}

#[test]
fn changes_that_would_break_a_view_a_key_or_the_placement_are_refused() {
    let node = node_with(NewTable { shard_by: Some("at:hour".parse().unwrap()), ..new_table("t", &["id", "at"]) });
    let view = View { reads: vec!["t".into()], ..View::default() };
    block_on(node.alter(APP, vec![Change::CreateView { name: "v".into(), view, replace: false }])).unwrap();
    let before = snapshot(&node).database();
    let changes = [
        (TableChange::Rename("u".into()), Refusal::InUse),
        (TableChange::DropColumn("at".into()), Refusal::InUse),
        (TableChange::DropColumn("nope".into()), Refusal::NoSuchColumn),
        (TableChange::SetNotNull { column: "id".into(), not_null: false }, Refusal::InUse),
        (TableChange::SetShardBy(None), Refusal::NeedsRewrite),
        (add_column("note", ScalarType::Text, Value::Null), Refusal::ColumnExists),
    ];
    for (change, expected) in changes {
        assert_eq!(refusal(alter(&node, "t", change.clone())).0, Some(expected), "{change:?}");
    }
    let unplaceable = NewTable { shard_by: Some("at:day".parse().unwrap()), ..new_table("u", &["id"]) };
    assert_eq!(
        refusal(block_on(node.alter(APP, vec![Change::CreateTable(unplaceable)]))).0,
        Some(Refusal::Unsupported)
    );
    assert_eq!(snapshot(&node).database(), before);
}
