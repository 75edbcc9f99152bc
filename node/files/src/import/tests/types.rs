//! What a column is taken to hold.

use super::*;

/// The type and values of a column beside another.
fn read(cells: &[&str], options: &str) -> String {
    imported("a.csv", file(cells, ','), options).remove(1).replacen("v ", "", 1)
}

fn file(cells: &[&str], separator: char) -> String {
    cells.iter().fold(format!("n{separator}v\n"), |text, cell| format!("{text}1{separator}\"{cell}\"\n"))
}

#[test]
fn the_last_row_can_widen_a_column() {
    let with_last = |last| read(&[vec!["7"; 3000], vec![last]].concat(), "");
    assert!(with_last("1.5").starts_with("DOUBLE [7.0,") && with_last("1.5").ends_with(",1.5]"));
    assert!(with_last("11.0.1").starts_with(r#"TEXT ["7","#));
    let report = Memory::default().import("a.csv", file(&["1", "2", "about 3"], ','), "").unwrap();
    assert_says(&report.notices[0], &["v is TEXT", r#"line 4 has "about 3""#, "--type"]);
}

#[test]
fn units_and_numbered_days_are_kept_and_pointed_out() {
    let report = Memory::default().import("a.csv", "price,mass,day,n\n$4.50,3 kg,45322,45322\n", "").unwrap();
    assert_says(&report.notices.join("\n"), &["price holds amounts in $", "mass is TEXT", "--type day=timestamp"]);
    assert_eq!(report.notices.len(), 3);
}

#[test]
fn what_no_number_would_keep_stays_text() {
    for cells in [
        ["007", "12"],
        ["41_10_1", "1"],
        ["1.50", "1,5"],
        ["5120044E21", "77E3"],
        ["201,202", "1500"],
        ["2.1", "2.10"],
        ["$1", "€1"],
        ["9007199254740993", "1e-3"],
    ] {
        assert_eq!(read(&cells, ""), format!("TEXT [{:?},{:?}]", cells[0], cells[1]));
    }
    assert_eq!(read(&["9007199254740993"], ""), "INTEGER [9007199254740993]");
}

#[test]
fn numbers_that_resemble_codes_stay_numbers() {
    assert_eq!(read(&["1e21", "2.5E3", "4E+02"], ""), "DOUBLE [1e+21,2500.0,400.0]");
    assert_eq!(read(&["201,202", "1,500", "7"], ""), "INTEGER [201202,1500,7]");
    assert_eq!(imported("a.csv", "n,tag_ids\n1,\"7,12\"\n", "")[1], r#"tag_ids TEXT ["7,12"]"#);
    assert_eq!(read(&["2.1", "2.10", "2.05"], ""), "DOUBLE [2.1,2.1,2.05]");
    assert_eq!(
        imported("a.csv", "price,os_version\n2.1,2.9\n2.10,2.10\n", ""),
        ["price DOUBLE [2.1,2.1]", r#"os_version TEXT ["2.9","2.10"]"#]
    );
}

#[test]
fn money_and_long_numbers_are_exact() {
    assert_eq!(read(&["£1,200.5", "(£3)", "7"], ""), "NUMERIC(21,2) [1200.50,-3.00,7.00]");
    assert_eq!(read(&["1.234,56 €", "-0,5 €"], ""), "NUMERIC(21,2) [1234.56,-0.50]");
    assert_eq!(read(&["18446744073709551616", "1"], ""), "NUMERIC(20,0) [18446744073709551616,1]");
    assert_eq!(read(&["9007199254740993", "0.5"], ""), "NUMERIC(20,1) [9007199254740993.0,0.5]");
    assert_eq!(read(&["0.30000000000000004"], ""), "DOUBLE [0.30000000000000004]");
    assert!(read(&[&"9".repeat(39)], "").starts_with("TEXT"));
}

#[test]
fn nan_is_a_value_where_it_cannot_be_the_mark_for_null() {
    assert_eq!(read(&["1.5", "NaN"], ""), "DOUBLE [1.5,null]");
    assert_eq!(read(&["1", "NaN"], "null="), r#"DOUBLE [1.0,"NaN"]"#);
    assert_eq!(read(&["-inf", "NaN"], ""), r#"DOUBLE ["-inf","NaN"]"#);
    assert_eq!(
        imported("a.ndjson", "{\"v\": 0.5}\n{\"v\": NaN}\n{\"v\": Infinity}", ""),
        [r#"v DOUBLE [0.5,"NaN","inf"]"#]
    );
}

#[test]
fn empty_text_is_kept_where_the_file_tells_it_from_null() {
    assert_eq!(
        imported("a.csv", "n,v\n1,\"\"\n\"\",\n\"\",x\n3,\n", ""),
        ["n INTEGER [1,null,3]", r#"v TEXT ["","x",null]"#]
    );
    assert_eq!(imported("a.csv", "\"n\",\"v\"\n\"1\",\"\"\n\"2\",\"x\"\n", "")[1], r#"v TEXT [null,"x"]"#);
    assert_eq!(imported("a.json", r#"[{"v": ""}, {"v": null}, {"v": "x"}]"#, ""), [r#"v TEXT ["",null,"x"]"#]);
}

#[test]
fn a_time_keeps_its_microseconds_and_its_kind() {
    assert_eq!(read(&["2024-03-09 17:05:00.000001999"], ""), r#"TIMESTAMP ["2024-03-09 17:05:00.000001"]"#);
    assert_eq!(read(&["Sat Mar 09 18:05:00 CET 2024"], ""), r#"TIMESTAMPTZ ["2024-03-09 17:05:00"]"#);
    assert_eq!(read(&["1709942400.000001"], "type=v=timestamp"), r#"TIMESTAMP ["2024-03-09 00:00:00.000001"]"#);
    assert_eq!(read(&["17:05", "NA"], "type=v=time"), r#"TIME ["17:05:00",null]"#);
    assert_says(&refusal("a.csv", file(&["abc"], ','), "type=v=varchar(2)"), &["line 2: field v", "VARCHAR(2)"]);
}

#[test]
fn na_is_a_value_only_among_codes() {
    assert_eq!(read(&["ZA", "NA", "BW"], ""), r#"TEXT ["ZA","NA","BW"]"#);
    assert_eq!(read(&["N101", "NA", "none"], ""), r#"TEXT ["N101",null,"none"]"#);
    assert_eq!(read(&["10", "NA", "-", "#DIV/0!"], ""), "INTEGER [10,null,null,null]");
    assert_eq!(read(&["Europe", "NA"], "null="), r#"TEXT ["Europe","NA"]"#);
    assert_eq!(read(&["1", "-999"], "null=-999"), "INTEGER [1,null]");
}

#[test]
fn each_column_has_its_own_date_order() {
    let fields = imported("a.csv", "a,b\n01/02/2024,01/02/2024\n13/02/2024,02/13/2024\n", "");
    assert_says(&fields[0], &["2024-02-01", "2024-02-13"]);
    assert_says(&fields[1], &["2024-01-02", "2024-02-13"]);
}

#[test]
fn an_open_date_order_stops_the_import() {
    assert_says(
        &refusal("a.csv", file(&["1/1/2024", "01/02/2024"], ','), ""),
        &["line 3", "01/02/2024", "--date-order"],
    );
    assert_eq!(read(&["01/02/2024"], "date-order=dmy"), r#"DATE ["2024-02-01"]"#);
    assert_eq!(read(&["01/02/2024"], "date-order=v=mdy"), r#"DATE ["2024-01-02"]"#);
    assert_eq!(read(&["01/02/2024", "soon"], ""), r#"TEXT ["01/02/2024","soon"]"#);
}

#[test]
fn an_open_decimal_mark_stops_the_import_unless_custom_settles_it() {
    assert_eq!(read(&["1.234"], ""), "DOUBLE [1.234]");
    assert_eq!(read(&["1,234"], ""), "INTEGER [1234]");
    for cell in ["1.234", "1,234"] {
        assert_says(&refusal("a.csv", file(&[cell], ';'), ""), &["line 2", cell, "--decimal"]);
    }
    assert_eq!(imported("a.csv", file(&["1.234"], ';'), "decimal=comma")[1], "v INTEGER [1234]");
}

#[test]
fn a_given_type_takes_more_spellings() {
    assert_eq!(read(&["yes", "N", "1"], "type=v=boolean"), "BOOLEAN [true,false,true]");
    assert_eq!(read(&["007", "12.0"], "type=v=integer"), "INTEGER [7,12]");
    let midnights = ["1709942400", "1709942400000", "20240309", "45360"];
    assert_eq!(read(&midnights, "type=v=timestamp").matches("2024-03-09 00:00:00").count(), 4);
    assert_eq!(read(&["2024-03-09 01:00"], "time-zone=Europe/Paris"), r#"TIMESTAMPTZ ["2024-03-09 00:00:00"]"#);
    assert_says(&refusal("a.csv", file(&["1"], ','), "type=w=text"), &[r#"--type: unknown column "w""#]);
}

#[test]
fn a_zone_applies_to_every_local_spelling_and_to_no_count_since_1970() {
    let (local, absolute) = (["2024-03-09 00", "20240309", "45360"], ["1709938800", "2024-03-08 23Z"]);
    let values = read(&[&local[..], &absolute].concat(), "type=v=timestamp&time-zone=Europe/Paris");
    assert_eq!(values.matches("2024-03-08 23:00:00").count(), 5, "{values}");
}

#[test]
fn a_reading_that_may_surprise_is_pointed_out() {
    let notices = |memory: &Memory, text, options| memory.import("a.csv", text, options).unwrap().notices.join("\n");
    assert_says(&notices(&Memory::default(), "a;b\n1.5;1,250\n", ""), &["b: took the comma", "--decimal"]);
    let dates = "n,day\n1,01/02/2024\n2,02/13/2024\n";
    assert_says(&notices(&Memory::default(), dates, "date-order=dmy"), &["day: some dates do not fit"]);
    assert_eq!(notices(&Memory::default(), dates, "date-order=mdy"), "");
    let table = Memory::default();
    assert_eq!(notices(&table, "a,b\n1,2\n", ""), "");
    assert_says(&notices(&table, "a,b\n1.5,2\n", ""), &["a has fractions, and becomes DOUBLE"]);
}
