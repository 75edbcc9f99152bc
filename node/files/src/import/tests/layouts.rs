//! Delimited files as people save them.

use super::*;

fn each_line(change: impl Fn(&str) -> String) -> String {
    CLEAN.lines().map(|line| change(line) + "\n").collect()
}

#[test]
fn ordinary_variants_give_the_clean_files_result() {
    let semicolons = CLEAN.replace(',', ";");
    let variants = [
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace("\nTea", "\n\n   \n,,,,\nTea") + ",,,,\n\n",
        CLEAN.replace("\nTea", "\nitem,count,price,day,paid\nTea"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace("Crème", "Cre\u{300}me").replace("true", "TRUE").replace(",,", ",NA,"),
        CLEAN.replace("1200", "\"1,200\"").replace("1234.25", "\"1,234.25\"").replace(",-3", ",(3)"),
        CLEAN
            .replace("2024-01-31", "31/01/2024")
            .replace("2024-02-01", "01/02/2024")
            .replace("2024-12-05", "5 Dec 2024"),
        semicolons.replace('.', ",").replace("1200", "1.200").replace("1234", "1.234"),
        format!("sep=;\r\n{semicolons}"),
        format!("Till report\n\n{CLEAN}"),
        format!("Till report,,,,\n,,,,\nGoods,,Money,,\n{CLEAN}"),
        format!("# Exported: 2024-12-06\n# Source: till, north\n{semicolons}"),
        each_line(|line| format!("{line},")),
        each_line(|line| format!(",{line}")),
        each_line(|line| format!("\"{}\"", line.replace(',', "\", \""))),
    ];
    for variant in variants {
        assert_eq!(imported("a.csv", &variant, ""), clean(), "{variant}");
    }
}

#[test]
fn encodings_are_found_or_named() {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter((mark.to_owned() + CLEAN).encode_utf16().flat_map(bytes))
    };
    let western = encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned();
    for bytes in [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        western.clone(),
    ] {
        assert_eq!(imported("a.csv", bytes, ""), clean());
    }
    assert_says(&Memory::default().import("a.csv", western, "").unwrap().notices[0], &["windows-1252", "--encoding"]);
    let korean = encoding_rs::EUC_KR.encode("a,b\n한국어 이름,1\n").0;
    assert_says(&refusal("a.csv", korean, ""), &["too little", "--encoding"]);
    let japanese = encoding_rs::SHIFT_JIS.encode("a,b\n表,1\n").0;
    assert_eq!(imported("a.csv", japanese, "encoding=cp932")[0], r#"a TEXT ["表"]"#);
    assert_says(&refusal("a.csv", [CLEAN.as_bytes(), b"Caf\xe9,1,1,,\n"].concat(), ""), &["line 5", "--encoding"]);
}

#[test]
fn headers_become_distinct_identifiers() {
    let fields = imported("a.csv", "Unit Price,a b,a_b,a_b,2019,\n1,2,3,4,5,6\n", "");
    let names: Vec<&str> = fields.iter().map(|field| field.split(' ').next().unwrap()).collect();
    assert_eq!(names, ["Unit_Price", "a_b_3", "a_b", "a_b_2", "column_2019", "column6"]);
}

#[test]
fn a_first_row_of_data_is_not_lost() {
    assert_eq!(imported("a.csv", "x,1\ny,2\n", ""), [r#"column1 TEXT ["x","y"]"#, "column2 INTEGER [1,2]"]);
    assert_eq!(imported("a.csv", "x,\ny,2\nz,3\n", "header=no&columns=k,v")[1], "v INTEGER [null,2,3]");
    assert_eq!(imported("a.csv", "x,,z\np,q,r\ns,t,u\n", "")[0], r#"x TEXT ["p","s"]"#);
    assert_eq!(imported("a.csv", "land,2019\nx,5\n", "")[1], "column_2019 INTEGER [5]");
    assert_eq!(imported("a.csv", "a,b\nc,d\ne,f\n", "skip-lines=1")[0], r#"c TEXT ["e"]"#);
}

#[test]
fn one_column_is_not_split_at_its_commas() {
    assert_eq!(imported("a.csv", "note\none\n\"two, three\"\n", ""), [r#"note TEXT ["one","two, three"]"#]);
    assert_says(&refusal("a.csv", "price\n1,5\n2,25\n3,1\n", ""), &["line 2", "--separator"]);
}

#[test]
fn line_numbers_count_the_breaks_inside_quotes() {
    let rows = "\"one\r\ntwo\",1\r\n".repeat(20);
    assert_eq!(imported("a.csv", format!("a,b\r\n{rows}"), "")[0].matches(r"one\r\ntwo").count(), 20);
    assert_says(
        &refusal("a.csv", format!("a,b\r\n{rows}x,1,2\r\n"), ""),
        &["a.csv: line 42: expected 2 cells and found 3"],
    );
}

#[test]
fn broken_rows_are_refused_with_a_way_out() {
    assert_says(&refusal("a.csv", "a,b\n1,2\n\"3,4\n5,6\n", "skip-bad-rows"), &["line 3", "--no-quotes"]);
    assert_eq!(imported("a.csv", "a,b\n1,2\n\"3,4\n", "no-quotes")[1], "b INTEGER [2,4]");
    assert_says(&refusal("a.csv", "a,b\n1,2\n3,4\n5", ""), &["line 4", "--pad-short-rows"]);
    assert_eq!(imported("a.csv", "a,b\n1,2\n3,4\n5", "pad-short-rows")[1], "b INTEGER [2,4,null]");
    assert_says(&refusal("a.csv", " \n", ""), &["a.csv: it is empty"]);
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    let expected = ["n INTEGER [1,2,3,4]", r#"size TEXT ["big","\"small","wide","9\""]"#];
    for (name, separator) in [("a.tsv", "\t"), ("a.csv", ",")] {
        let text = "n,size\n1,big\n2,\"small\n3,wide\n4,9\"\n".replace(',', separator);
        assert_eq!(imported(name, &text, ""), expected);
        assert_says(&notices(name, &text, ""), &["quote in line 3"]);
        assert_eq!(imported(name, &text, "escape=quote")[0], "n INTEGER [1,2]");
    }
    assert_eq!(imported("a.tsv", "n\tsize\n1\t\"small\n2\t\"big\"\n", "")[1], r#"size TEXT ["\"small","big"]"#);
    let addresses = "n,address\n1,\"Flat 2\n12, High St\"\n2,\"The Mill, Leeds\"\n";
    assert_eq!(imported("a.csv", addresses, "")[0], "n INTEGER [1,2]");
}

#[test]
fn a_backslash_escapes_a_quote_only_where_that_reads_better() {
    assert_eq!(imported("a.csv", "n,v\n1,\"a \\\"b\\\", c\\\\\"\n", "")[1], r#"v TEXT ["a \"b\", c\\"]"#);
    assert_eq!(imported("a.csv", "n,v\n1,\"F:\\\"\n2,\"G:\\x\\\"\n", "")[1], r#"v TEXT ["F:\\","G:\\x\\"]"#);
    assert_says(&refusal("a.csv", "n,v\n1,\"a \\\"b\\\" c\"\n", "escape=quote"), &["line 2", "--escape backslash"]);
}

#[test]
fn rows_that_grow_wider_do_not_make_the_header_a_title() {
    let text = "tool,shelf\nsaw,top\n".to_owned() + "file,low,worn\nawl,mid,new\nadze,top,blunt\n";
    assert_says(&refusal("a.csv", text, ""), &["line 3: expected 2 cells and found 3"]);
    assert_eq!(
        imported("a.csv", "Made,today\n\ntool,shelf,state\nsaw,top,new\nawl,low,worn\n", "")[0],
        r#"tool TEXT ["saw","awl"]"#
    );
}

#[test]
fn spaces_set_columns_apart_where_they_cut_all_rows_alike() {
    assert_eq!(
        imported("a.txt", "  gauge   mm\n  north  1.5\n\"far east\" 12\n", ""),
        [r#"gauge TEXT ["north","far east"]"#, "mm DOUBLE [1.5,12.0]"]
    );
    assert_eq!(
        imported("a.txt", "POD NAME   RESTARTS\nweb one    2\ndb         0\n", "")[0],
        r#"POD_NAME TEXT ["web one","db"]"#
    );
    assert_eq!(imported("a.txt", "gauge  state\nnorth  wet\nsouth  dry\n", "")[1], r#"state TEXT ["wet","dry"]"#);
    assert_eq!(
        imported("a.dat", "# read at the weir\n# hour mm\n1 0.5\n2 1.5\n", ""),
        ["hour INTEGER [1,2]", "mm DOUBLE [0.5,1.5]"]
    );
    for one_column in
        ["full name\nAda King\nMary Shelley\n", "start time\n2024-03-09 17:05\n", "room\nFloor 2\nFloor 3\n"]
    {
        assert_eq!(imported("a.txt", one_column, "").len(), 1, "{one_column}");
    }
}

#[test]
fn a_refusal_names_the_true_cause() {
    for (text, cause) in [
        (format!("```csv\n{CLEAN}```\n"), "Markdown fence"),
        ("| a | b |\n|---|---|\n| 1 | 2 |\n".to_owned(), "Markdown table"),
        ("<!DOCTYPE html>\n<title>Not found</title>\n".to_owned(), "web page"),
        ("SQLite format 3\0".to_owned(), "SQLite"),
    ] {
        assert_says(&refusal("a.csv", text, ""), &[cause]);
    }
}
