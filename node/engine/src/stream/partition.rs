//! Dividing partial groups among nodes, so that no one node holds all groups.

use volans_columns::{Array, Chunk, Domain, Rows, float_code};
use volans_shared::plan::{Output, Stage};
use volans_shared::{Result, Value};

use crate::slots::mix;

/// Cuts a grouping's partial chunk into `count` chunks, some perhaps empty. A group's place depends only on its keys'
/// values, so it is the same on every node. Without keys, all rows go to the first.
pub fn partition(stage: &Stage, chunk: &Chunk, count: usize) -> Result<Vec<Chunk>> {
    let keys = if let Output::Groups(grouping) = &stage.output { grouping.keys.len() } else { 0 };
    let mut hashes = vec![0; chunk.rows];
    for key in chunk.columns.iter().take(keys) {
        hashes.iter_mut().enumerate().for_each(|(row, hash)| *hash = mix(*hash, word(key, row)));
    }
    let mut rows = vec![Vec::new(); count.max(1)];
    (0_u32..).zip(hashes).for_each(|(row, hash)| rows[(hash % count.max(1) as u64) as usize].push(row));
    rows.into_iter().map(|rows| chunk.take(&Rows::List(rows.into()))).collect()
}

/// A number that is the same for equal values, in whichever domain they lie.
fn word(key: &Array, row: usize) -> u64 {
    match (key.vector.codes.get(row), &key.domain) {
        (0, _) => 0,
        (code, Domain::Ints(ints)) => ints.number(code) as u64,
        (code, Domain::Floats) => code,
        (code, Domain::Text(texts)) => hash_text(texts.get(code as usize)),
        (code, Domain::Values(values, _)) => match &values[code as usize - 1] {
            Value::Float(float) => float_code(*float),
            other => other.units().map_or_else(|| hash_text(&other.to_string()), |units| units as u64),
        },
    }
}

fn hash_text(text: &str) -> u64 {
    let (words, rest) = text.as_bytes().as_chunks();
    let words = words.iter().map(|word| u64::from_le_bytes(*word));
    words.chain(rest.iter().map(|&byte| byte.into())).fold(text.len() as u64, mix)
}
