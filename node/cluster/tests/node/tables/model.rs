//! Holds a table to a model made of maps, over random writes, deletes, batches, merges and restarts. The node compacts
//! meanwhile as it sees fit.

use std::collections::BTreeMap;

use fastrand::Rng;
use volans_columns::BatchBuilder;
use volans_shared::schema::{Field, Table};
use volans_shared::table::OnConflict;

use super::*;
use crate::harness::merge;

const FIELDS: [&str; 4] = ["_shard", "_ID", "a", "b"];

/// The values of `a` and `b`, by shard and ID.
type Model = BTreeMap<(String, String), [Value; 2]>;

fn schema() -> Schema {
    let fields = vec![Field::scalar("a", ScalarType::Long, false), Field::scalar("b", ScalarType::Long, false)];
    let tables = ["t", "other"].map(|name| Table { name: name.into(), fields: fields.clone(), ..Table::default() });
    Schema { name: APP.into(), tables: tables.into(), ..Schema::default() }
}

fn random_row(rng: &mut Rng) -> ((String, String), [Value; 2]) {
    let key = (format!("s{}", rng.u8(..3)), format!("k{}", rng.u8(..25)));
    (key, [(); 2].map(|()| (rng.u8(..4) > 0).then(|| rng.i64(0..1000)).into()))
}

fn flat(((shard, id), [a, b]): ((String, String), [Value; 2])) -> Row {
    vec![shard.into(), id.into(), a, b]
}

fn merge_into(old: &mut [Value; 2], new: [Value; 2]) {
    old.iter_mut().zip(new).filter(|(_, new)| !new.is_null()).for_each(|(old, new)| *old = new);
}

fn random_write(rng: &mut Rng, node: &Node, table: &str, model: &mut Model) {
    let rule = [OnConflict::Refuse, OnConflict::Skip, OnConflict::Replace, OnConflict::Merge][rng.usize(..4)];
    let (mut next, snapshot) = (model.clone(), snapshot(node));
    read_in(&snapshot, table, &FIELDS).unwrap();
    let options = WriteOptions { on_conflict: rule, ..WriteOptions::default() };
    let mut writer = block_on(node.begin_write(APP, table, options, Some(snapshot), &Request::default())).unwrap();
    let deleted = Vec::from_iter(model.keys().filter(|_| rng.u8(..25) == 0));
    for key in &deleted {
        writer.delete(&key.0, vec![key.1.clone()]).unwrap();
        next.remove(key);
    }
    let rows = Vec::from_iter((0..rng.usize(..5)).map(|_| random_row(rng)));
    let (mut stored, mut has_repeat) = (0, false);
    for (key, new) in rows.clone() {
        stored += u64::from(rule != OnConflict::Skip || !next.contains_key(&key));
        match (next.get_mut(&key), rule) {
            (None, _) | (_, OnConflict::Replace) => drop(next.insert(key, new)),
            (Some(old), OnConflict::Merge) => merge_into(old, new),
            (Some(_), _) => has_repeat = true,
        }
    }
    block_on(writer.push(batch_of(table, &FIELDS, &Vec::from_iter(rows.into_iter().map(flat))))).unwrap();
    let written = block_on(writer.commit());
    if has_repeat && rule == OnConflict::Refuse {
        return assert_eq!(refusal(written).0, Some(Refusal::DuplicateKey));
    }
    assert_eq!(written.map(|written| (written.rows, written.deleted)), Ok((stored, deleted.len() as u64)));
    *model = next;
}

/// Updates one object and deletes another, in the way of Doradus.
fn random_batch(rng: &mut Rng, node: &Node, table: usize, model: &mut Model) {
    let (mut builder, (key, values), ((_, gone), _)) = (BatchBuilder::new(&schema()), random_row(rng), random_row(rng));
    (0..2).for_each(|field| builder.table(table).push_value(field, &values[field]));
    builder.table(table).add(&key.1);
    builder.table(table).delete(&gone);
    block_on(node.add_batch(APP, &key.0, builder.finish(true), None)).unwrap();
    merge(node, &key.0).unwrap();
    merge_into(model.entry(key.clone()).or_default(), values);
    model.remove(&(key.0, gone));
}

#[test]
fn tables_hold_what_the_model_does() {
    for seed in 0..2 {
        let (mut rng, mut node, mut models) = (Rng::with_seed(seed), TestNode::empty(), [Model::new(), Model::new()]);
        block_on(node.define_application(APP, |_| Ok(schema()))).unwrap();
        for step in 0..200 {
            let table = usize::from(rng.u8(..4) == 0);
            match rng.u8(..100) {
                0 => node.restart(),
                1..6 => random_batch(&mut rng, &node, table, &mut models[table]),
                _ => random_write(&mut rng, &node, ["t", "other"][table], &mut models[table]),
            }
            for (table, model) in ["t", "other"].into_iter().zip(&models) {
                assert_eq!(
                    read(&node, table, &FIELDS),
                    Vec::from_iter(model.clone().into_iter().map(flat)),
                    "seed {seed}, step {step}"
                );
            }
        }
    }
}
