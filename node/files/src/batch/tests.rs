//! Batches in JSON and XML: what they store, and what they refuse.

use volans_shared::schema::{Encoding, Field, ScalarType, Shape, Table};
use volans_shared::{ErrorKind, Value};

use super::*;
use crate::testing::values;

const ADD: Intent = Intent::Add { overwrite: true };

fn schema() -> Schema {
    let link = Shape::Link { table: "Boat".into(), inverse: "Tows".into() };
    let fields = vec![
        Field::scalar("Name", ScalarType::Text, false),
        Field::scalar("Crew", ScalarType::Integer, false),
        Field::scalar("Draft", ScalarType::Float, false),
        Field::scalar("Afloat", ScalarType::Boolean, false),
        Field::scalar("Built", ScalarType::Timestamp, false),
        Field::scalar("Seal", ScalarType::Binary(Encoding::Base64), false),
        Field { name: "Looks".into(), shape: Shape::Group, group: None },
        Field { group: Some("Looks".into()), ..Field::scalar("Flags", ScalarType::Text, true) },
        Field { name: "Tows".into(), shape: link, group: None },
    ];
    let table = Table { name: "Boat".into(), fields, ..Table::default() };
    Schema { name: "Port".into(), tables: vec![table], ..Schema::default() }
}

fn json(fields: &str) -> Result<Batch> {
    let body = format!(r#"{{"batch": {{"docs": [{{"doc": {{{fields}, "_table": "Boat"}}}}]}}}}"#);
    read(body.as_bytes(), Syntax::Json, &schema(), ADD)
}

fn xml(fields: &str) -> Result<Batch> {
    let body = format!(r#"<batch> <docs><doc _table="Boat" _ID="b">{fields}</doc></docs></batch>"#);
    read(body.as_bytes(), Syntax::Xml, &schema(), ADD)
}

fn only(batch: &Batch, field: &str) -> Value {
    values(batch, "Boat", field).remove(0)
}

#[test]
fn scalars_take_their_fields_types() {
    let fields = r#""Name": 1.50, "Crew": "7", "Draft": 0.1, "Afloat": "TRUE", "Built": "1970-1-2", "Seal": "YQ""#;
    let batch = json(fields).unwrap();
    let found = ["Name", "Crew", "Draft", "Afloat", "Built", "Seal"].map(|field| only(&batch, field));
    let draft = f64::from(0.1_f32).into();
    assert_eq!(found, ["1.50".into(), 7.into(), draft, true.into(), Value::Timestamp(86_400_000), "YQ==".into()]);
}

#[test]
fn every_form_of_a_set_is_read() {
    let batches = [
        json(r#""Flags": ["b", "a", "b", ""]"#),
        json(r#""Flags": {"add": ["a", "b"]}"#),
        json(r#""Looks": {"Flags": {"add": {"value": "a", "value": "b"}}}"#),
        json(r#""Looks": {"fields": {"Flags": "a"}}, "Flags": "b""#),
        xml(r#"<field name="Flags"> <add><value>a</value><value>&#98;</value><value/></add> </field>"#),
        xml(
            r#"<field name="Looks"><fields><field name="Flags">a</field></fields><field name="Flags">b</field></field>"#,
        ),
    ];
    for batch in batches {
        assert_eq!(only(&batch.unwrap(), "Flags"), Value::List(vec!["a".into(), "b".into()]));
    }
}

#[test]
fn xml_text_is_kept_whole_in_its_declared_encoding() {
    assert_eq!(only(&xml(r#"<field name="Name"> a&amp;<![CDATA[<b>]]></field>"#).unwrap(), "Name"), " a&<b>".into());
    let body =
        b"<?xml version='1.0' encoding='ISO-8859-1'?><batch><docs><doc _table='Boat' _ID='\xe9'/></docs></batch>";
    assert_eq!(only(&read(&to_utf8(body, None).unwrap(), Syntax::Xml, &schema(), ADD).unwrap(), "_ID"), "é".into());
}

#[test]
fn the_last_of_several_values_is_a_single_valued_fields() {
    assert_eq!(only(&json(r#""Name": ["b", "a"]"#).unwrap(), "Name"), "a".into());
}

#[test]
fn invented_ids_differ() {
    let id = || only(&json(r#""Crew": 1"#).unwrap(), "_ID");
    assert_ne!(id(), id());
}

#[test]
fn a_deletion_ignores_other_fields() {
    let marked = json(r#""_ID": "b", "_deleted": true, "Nonsense": 1"#).unwrap();
    let body = br#"{"batch": {"docs": {"doc": {"_table": "Boat", "_ID": "b", "Crew": "x"}}}}"#;
    for batch in [marked, read(body, Syntax::Json, &schema(), Intent::Delete).unwrap()] {
        assert_eq!((batch.objects(), values(&batch, "Boat", "_ID").len()), (1, 0));
    }
}

#[test]
fn a_refusal_names_the_object_and_the_field() {
    let cases = [
        (json(r#""_ID": "b", "Crew": 1.5"#), r#"object 1 (_ID "b"): field Crew: "1.5" is not a valid INTEGER"#),
        (json(r#""Crow": []"#), r#"unknown field "Crow"; did you mean "Crew"?"#),
        (json(r#""Draft": 1e39"#), "not a valid FLOAT"),
        (json(r#""Seal": "?""#), "not a valid BINARY"),
        (json(r#""Name": {"Crew": 1}"#), "field Name: it is not a group field"),
        (json(r#""Tows": {"remove": ["a"]}"#), "field Tows: values cannot be removed"),
        (json(r#""_deleted": "true""#), "it has no _ID"),
        (json("\n\"Crew\" 1"), "line 2, column 8: bad JSON: expected a colon"),
        (xml(r#"<field name="Built">soon</field>"#), r#"object 1 (_ID "b"): field Built: "soon""#),
        (xml("<feld/>"), "expected <field>, not <feld>"),
        (read(b"<batch><docs>", Syntax::Xml, &schema(), ADD), "ends before </batch>"),
        (read(b"<!DOCTYPE a [<!ENTITY b 'c'>]><batch/>", Syntax::Xml, &schema(), ADD), "entity declarations"),
    ];
    for (outcome, expected) in cases {
        let message = outcome.unwrap_err().message;
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn nesting_and_names_have_limits() {
    let long = "n".repeat(256);
    assert_eq!(json(&format!(r#""{long}": [1]"#)).unwrap_err().kind, ErrorKind::Limit);
    assert_eq!(xml(&format!(r#"<field name="{long}"/>"#)).unwrap_err().kind, ErrorKind::Limit);
    assert_eq!(json(&format!(r#""Flags": {}"#, "[".repeat(100_000))).unwrap_err().kind, ErrorKind::Limit);
    assert_eq!(xml(&r#"<field name="Looks">"#.repeat(100_000)).unwrap_err().kind, ErrorKind::Limit);
}

#[test]
fn a_batch_that_is_cut_short_is_refused() {
    let bodies = [
        (Syntax::Json, r#"{"batch":{"docs":[{"doc":{"_table":"Boat","Name":"é\u00e9","Tows":{"add":["a"]}}}]}}"#),
        (Syntax::Xml, r#"<batch><docs><doc _table="Boat"><field name="Name">é&lt;</field></doc></docs></batch>"#),
    ];
    for (syntax, body) in bodies {
        for length in 0..=body.len() {
            assert_eq!(read(&body.as_bytes()[..length], syntax, &schema(), ADD).is_ok(), length == body.len());
        }
    }
}

#[test]
fn json_keywords_may_be_in_any_case() {
    let batch = json(r#""Afloat": TRUE, "Name": NULL, "Flags": [False, Null], "_deleted": FALSE"#).unwrap();
    assert_eq!(only(&batch, "Afloat"), true.into());
    assert!(json(r#""Afloat": TRUTH"#).is_err() && json(r#""Afloat": TRUEST"#).is_err());
}
