//! Holds the columns of documents to their parsed values.

use volans_shared::Value;
use volans_shared::plan::Arrays;

use super::*;

fn read(documents: &[&str], keys: &str, arrays: Arrays) -> Vec<String> {
    let mut block = Documents::temporary();
    documents.iter().for_each(|document| block.push(1, document));
    let path = DocumentPath { keys: keys.split_terminator('.').map(str::to_owned).collect(), arrays };
    let (values, presence) = (block.path(&path).unwrap().unwrap(), block.presence(&path).unwrap().unwrap());
    let show =
        |row| if presence.coded().value(row).is_true() { values.coded().value(row).to_json() } else { "-".into() };
    (1..=documents.len()).map(show).collect()
}

#[test]
fn paths_tell_null_from_missing() {
    let documents =
        [r#"{"x":"}\"", "a" : {"b":1}}"#, r#"{"\u0061":{"b":null}}"#, r#"{"a":7}"#, "[]", r#"{"a":{"b":"é"}}"#];
    assert_eq!(read(&documents, "a.b", Arrays::Index), ["1", "null", "-", "-", r#""é""#]);
}

#[test]
fn arrays_are_indexed_or_spread() {
    let documents = [r#"{"a":[{"b":1},{"b":[2,null]},{},5]}"#];
    assert_eq!(read(&documents, "a.1.b", Arrays::Index), ["[2,null]"]);
    assert_eq!(read(&documents, "a.01.b", Arrays::Index), ["-"]);
    assert_eq!(read(&documents, "a.b", Arrays::Spread), ["[1,2]"]);
}

/// Scalars of one type, or any value.
fn random_json(random: &mut fastrand::Rng, ty: usize, depth: usize) -> String {
    const SCALARS: [&[&str]; 4] = [
        &["0", "-7", "12", "9223372036854775807", "null"],
        &["0.5", "-1e-3", "2E+2", "3.0", "null"],
        &[r#""""#, r#""é""#, r#""\u00e9""#, r#""A longer text, with \"quotes\"\n""#, r#""\ud83d\ude8b""#, "null"],
        &["true", "false", "-0", "18446744073709551616"],
    ];
    match if ty < SCALARS.len() { ty } else { random.usize(..if depth > 0 { 6 } else { 4 }) } {
        4 => format!(
            "[{} ]",
            (0..random.usize(..3)).map(|_| random_json(random, 4, depth - 1)).collect::<Vec<_>>().join(",")
        ),
        5 => random_object(random, depth - 1),
        ty => (*random.choice(SCALARS[ty]).unwrap()).to_owned(),
    }
}

fn random_object(random: &mut fastrand::Rng, depth: usize) -> String {
    let keys = [(r#""i":"#, 0), (r#""f" : "#, 1), (r#""t":"#, 2), (r#""a":"#, 4), (r#""\u0061":"#, 4), (r#""t" :"#, 2)];
    let members = (0..random.usize(..7)).map(|_| {
        let (key, ty) = random.choice(keys).unwrap();
        format!("{key}{}", random_json(random, ty, depth))
    });
    format!("{{{}}}", members.collect::<Vec<_>>().join(", "))
}

#[test]
fn a_line_is_taken_exactly_if_serde_reads_it_as_an_object() {
    let mut random = fastrand::Rng::with_seed(3);
    let nested = |depth| format!(r#"{{"a":{}{}}}"#, "[".repeat(depth), "]".repeat(depth));
    let mut lines = vec![nested(126), nested(127), format!(r#"{{"a":{}}}"#, "9".repeat(400)), "[]".to_owned()];
    for _ in 0..20_000 {
        let mut line: Vec<char> = random_object(&mut random, 2).chars().collect();
        for _ in 0..random.usize(..3) {
            let at = random.usize(..line.len());
            let letter = random.choice("{}[]\",:\\ \t\u{1}-+.eEu0199dtn".chars().collect::<Vec<_>>());
            line.splice(at..at + random.usize(..2), letter.filter(|_| line.len() < 3 || random.bool()));
        }
        lines.push(line.into_iter().collect());
    }
    for line in lines.iter().filter(|line| !line.trim_ascii().is_empty()) {
        let is_object = matches!(Value::from_json(line.as_bytes()), Ok(Value::Object(_)));
        assert_eq!(Documents::of_lines(line).is_ok(), is_object, "{line}");
    }
}

#[test]
fn a_column_holds_what_parsing_each_document_gives() {
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..60 {
        // Every other block has more keys than are indexed.
        let crowd = (0..round % 2 * 100).map(|key| format!(r#"{{"k{key}":{key}}}"#));
        let lines: Vec<String> = crowd.chain((0..30).map(|_| random_object(&mut random, 2))).collect();
        let mut pushed = Documents::temporary();
        lines.iter().for_each(|line| pushed.push(1, line));
        let blocks = [Documents::of_lines(&lines.join("\r\n\n")).unwrap(), pushed];
        for keys in ["i", "f", "t", "a", "a.i", "a.a.t", "k3", "k99", "none"] {
            let path = DocumentPath { keys: keys.split('.').map(str::to_owned).collect(), arrays: Arrays::Index };
            let held = |line: &String| {
                let document = Value::from_json(line.as_bytes()).unwrap();
                path.keys.iter().try_fold(&document, |value, key| value.get(key)).cloned().unwrap_or_default()
            };
            for block in &blocks {
                let column = block.path(&path).unwrap().unwrap();
                let values: Vec<Value> = (1..=block.len()).map(|row| column.coded().value(row)).collect();
                assert_eq!(values, lines.iter().map(held).collect::<Vec<_>>(), "{keys}");
            }
        }
    }
}
