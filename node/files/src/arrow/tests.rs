//! Arrays of every type, through a stored batch and back.

use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::*;
use volans_columns::{Batch, Rows, Source};

use super::*;

fn field(name: &str) -> Field {
    match name.strip_suffix("[]") {
        Some(item) => Field::array("x", ScalarType::named(item).unwrap()),
        None => Field::scalar("x", ScalarType::named(name).unwrap(), false),
    }
}

fn round_trip(array: &dyn Array, field: &Field) -> ArrayRef {
    let fields = vec![(field.name.clone(), &field.shape, to_column(array, field).unwrap())];
    let batch = Batch::decode(&Batch::of_columns("t", array.len(), None, fields).encode().unwrap()).unwrap();
    let column = batch.field("t", "x").unwrap().unwrap();
    to_array(&column.domain, &column.vector.read(&Rows::Range(1..array.len() + 1)).unwrap(), &field.shape).unwrap()
}

fn shown(array: &dyn Array, ty: &str) -> String {
    Vec::from_iter(to_values(&round_trip(array, &field(ty))).unwrap().iter().map(Value::to_string)).join("|")
}

#[test]
fn every_type_comes_back_as_it_went_in() {
    let samples: [(&str, &[&str]); 16] = [
        ("boolean", &["true", "false"]),
        ("smallint", &["-32768", "32767"]),
        ("integer", &["-2147483648", "7"]),
        ("bigint", &["-9223372036854775808", "9223372036854775807"]),
        ("real", &["0.5", "NaN", "-inf"]),
        ("double", &["0.1", "NaN", "inf"]),
        ("numeric(10,2)", &["-19.90", "0.05"]),
        ("numeric(38,10)", &["9999999999999999999999999999.9999999999", "-0.0000000001"]),
        ("text", &["", "a text that is too long for a view", "", "", "", ""]),
        ("uuid", &["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"]),
        ("json", &["{\"a\": [1]}"]),
        ("bytea", &["", "00FF"]),
        ("date", &["0001-01-01", "9999-12-31"]),
        ("time", &["00:00:00", "23:59:59.999999"]),
        ("interval", &["1 mon", "30 days", "-1 days +00:00:00.000001"]),
        ("timestamptz", &["1600-01-01 00:00:00.000001", "9999-12-31 00:00:00"]),
    ];
    for (ty, texts) in samples {
        let texts_and_null: StringArray = texts.iter().copied().map(Some).chain([None]).collect();
        let typed = round_trip(&texts_and_null, &field(ty));
        assert_eq!(typed.data_type(), &data_type(&field(ty).shape));
        assert_eq!(shown(&typed, ty), texts.join("|") + "|null", "{ty}");
        assert_eq!(round_trip(&typed.slice(texts.len(), 1), &field(ty)).null_count(), 1);
    }
}

#[test]
fn arrays_keep_order_repeats_and_nulls() {
    let rows = [Some(vec![Some(9)]), Some(vec![Some(3), None, Some(1), Some(3)]), None, Some(vec![]), Some(vec![None])];
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>(rows).slice(1, 4);
    assert_eq!(shown(&lists, "bigint[]"), "[3,null,1,3]|null|[]|[null]");
    let sets = round_trip(&lists, &Field::scalar("x", ScalarType::Long, true));
    assert_eq!(Value::List(to_values(&sets).unwrap()).to_json(), "[[1,3],null,null,null]");
}

#[test]
fn other_arrow_types_are_converted() {
    let words = DictionaryArray::<Int32Type>::new(
        vec![Some(2), None, Some(0)].into(),
        Arc::new(StringArray::from(vec!["7", "unused", "12"])),
    );
    assert_eq!(shown(&words, "smallint"), "12|null|7");
    assert_eq!(shown(&UInt64Array::from(vec![u64::MAX, 9]), "numeric(20,0)"), "18446744073709551615|9");
    assert_eq!(shown(&Float64Array::from(vec![1.005, -2.5]), "numeric(4,2)"), "1.01|-2.50");
    assert_eq!(shown(&Float32Array::from(vec![0.1]), "text"), "0.1");
    assert_eq!(shown(&TimestampNanosecondArray::from(vec![-1]), "timestamp"), "1969-12-31 23:59:59.999999");
    assert_eq!(shown(&Date32Array::from(vec![1]), "timestamp"), "1970-01-02 00:00:00");
    assert_eq!(shown(&Time32SecondArray::from(vec![61]), "time"), "00:01:01");
    assert_eq!(shown(&DurationMillisecondArray::from(vec![1500]), "interval"), "00:00:01.5");
    assert_eq!(shown(&BinaryArray::from_vec(vec![b"wren"]), "text"), "wren");
    assert_eq!(shown(&BinaryArray::from_vec(vec![b"wren"]), "binary"), "7772656E");
}

#[test]
fn a_value_that_does_not_fit_is_named_with_its_row() {
    let refusal = |array: &dyn Array, ty| to_column(array, &field(ty)).unwrap_err().message;
    let ints = Int64Array::from(vec![Some(1), None, Some(40_000), Some(-40_000)]);
    assert_eq!(refusal(&ints, "smallint"), "row 3: column x: 40000 is out of range for SMALLINT");
    assert_eq!(refusal(&ints, "numeric(6,2)"), "row 3: column x: 40000 is out of range for NUMERIC(6,2)");
    assert_eq!(refusal(&ints, "date"), "row 1: column x: 1 is not a valid DATE");
    let texts = StringArray::from(vec!["äö", "abc"]);
    assert_eq!(refusal(&texts, "varchar(2)"), "row 2: column x: \"abc\" is too long for VARCHAR(2)");
    let lists = ListArray::from_iter_primitive::<Int64Type, _, _>([
        Some(vec![Some(1), Some(2)]),
        Some(vec![]),
        Some(vec![Some(1 << 40)]),
    ]);
    assert!(refusal(&lists, "integer[]").starts_with("row 3: "));
}
