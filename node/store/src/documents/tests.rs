//! The directory of blocks, and the checksums of documents.

use std::collections::BTreeMap;

use redb::backends::InMemoryBackend;
use volans_shared::ErrorKind;
use volans_shared::plan::write::JsonText;

use super::*;

fn database() -> redb::Database {
    redb::Database::builder().create_with_backend(InMemoryBackend::new()).unwrap()
}

fn change(id: i64, text: Option<&str>) -> Change {
    Change { id, document: text.map(|text| JsonText::parse(text.as_bytes()).unwrap()) }
}

#[test]
fn blocks_cover_all_documents_and_change_only_where_a_write_falls() {
    let database = database();
    let transaction = database.begin_write().unwrap();
    let mut writer = Writer::write(&transaction, 1).unwrap();
    let mut model = BTreeMap::new();
    let sparse = |range: Range<i64>| range.map(|n| n * 1000 + 1).collect::<Vec<_>>();
    let steps = [(sparse(0..9000), Some("[1]")), (sparse(0..4096), None), (vec![7, i64::MAX], Some("[22]"))];
    for (ids, text) in steps {
        writer.change(ids.iter().map(|id| change(*id, text)).collect()).unwrap().unwrap();
        model.extend(ids.iter().map(|id| (*id, text)));
        let mut found = Vec::new();
        for block in writer.blocks().unwrap() {
            let before = found.len();
            let note = |id, text: &str| {
                found.push((id, text.to_owned()));
                Ok(())
            };
            writer.each_document(block.ids.clone(), note).unwrap();
            assert!((1..8192).contains(&block.documents) && block.documents == (found.len() - before) as u64);
            let is_touched = ids.iter().any(|id| block.ids.contains(&id.cast_unsigned()));
            assert_eq!(block.version == writer.version(), is_touched);
        }
        let expected: Vec<_> = model.iter().filter_map(|(id, text)| Some((*id, (*text)?.to_owned()))).collect();
        assert_eq!(found, expected);
    }
}

#[test]
fn a_damaged_document_is_not_served() {
    let database = database();
    let transaction = database.begin_write().unwrap();
    let mut writer = Writer::write(&transaction, 1).unwrap();
    writer.change(vec![change(1, Some("[1]"))]).unwrap().unwrap();
    writer.put(&id_key(DOCUMENTS, 1), &[&checksum(1, b"[1]")[..], b"[7]"].concat()).unwrap();
    assert_eq!(writer.document(1).unwrap_err().kind, ErrorKind::Damaged);
}

#[test]
fn a_row_that_is_gone_is_missed() {
    for key in [id_key(DOCUMENTS, 2), id_key(BLOCKS, 0)] {
        let database = database();
        let transaction = database.begin_write().unwrap();
        let mut writer = Writer::write(&transaction, 1).unwrap();
        writer.change(vec![change(1, Some("[1]")), change(2, Some("[2]"))]).unwrap().unwrap();
        writer.verify().unwrap();
        writer.remove(&key).unwrap();
        assert_eq!(writer.verify().unwrap_err().kind, ErrorKind::Damaged);
    }
}
