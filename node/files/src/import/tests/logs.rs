//! Logs, whole and as they grow.

use super::*;

pub(super) const ACCESS: &str = r#"10.0.0.1 - - [09/Mar/2024:18:05:00 +0100] "GET /a?b=1 HTTP/2.0" 304 - "-" "Bot \"7\""
shop.example:443 ::1 - ann [09/Mar/2024:17:05:01 +0000] "\x16\x03" 400 150 "http://x/" "-" rt=0.003
"#;

pub(super) const JAVA: &str = "\
2024-03-09 17:05:00,250 [pool-1 thread-2] ERROR c.e.Gate - stuck
java.io.IOException: shut
\tat c.e.Gate.open(Gate.java:9)

2024-03-09 17:05:01,000 [main] INFO  c.e.Gate - open - at last
";

/// The format, and the first row's cells that are not null.
fn first_row(name: &str, text: &str, options: &str) -> String {
    let memory = Memory::default();
    let report = memory.import(name, text, options).unwrap();
    let cells = report.fields.iter().map(|field| (&field.name, memory.column(&field.name).remove(0)));
    let cells = cells.filter(|(_, value)| !value.is_null()).map(|(name, value)| format!(" {name}={value};"));
    format!("{}:{}", report.files[0].format, String::from_iter(cells))
}

#[test]
fn an_access_log_has_typed_columns() {
    let expected = [
        r#"client TEXT ["10.0.0.1","::1"]"#,
        r#"user TEXT [null,"ann"]"#,
        r#"time TIMESTAMPTZ ["2024-03-09 17:05:00","2024-03-09 17:05:01"]"#,
        r#"method TEXT ["GET",null]"#,
        r#"path TEXT ["/a?b=1",null]"#,
        r#"protocol TEXT ["HTTP/2.0",null]"#,
        "status INTEGER [304,400]",
        "bytes INTEGER [0,150]",
        r#"referer TEXT [null,"http://x/"]"#,
        r#"agent TEXT ["Bot \"7\"",null]"#,
        r#"host TEXT [null,"shop.example:443"]"#,
        r#"request TEXT [null,"\\x16\\x03"]"#,
        r#"extra TEXT [null,"rt=0.003"]"#,
    ];
    for line_end in ["\n", "\r\n", "\r"] {
        assert_eq!(imported("data", ACCESS.replace('\n', line_end), ""), expected);
    }
}

#[test]
fn each_known_log_is_recognised() {
    let cases = [
        (
            "<30>Mar  9 17:05:00 gate ntpd[7]: synced: yes",
            "syslog: time=2024-03-09 17:05:00; host=gate; app=ntpd; pid=7; message=synced: yes; facility=daemon; level=info;",
        ),
        (
            "2024-03-09T18:05:00.5+01:00 gate last message repeated\nMar  9 17:05:01 gate a: b\nMar  9 17:05:02 gate a: b",
            "syslog: time=2024-03-09 17:05:00.500; host=gate; message=last message repeated;",
        ),
        (
            r#"<4>1 2024-03-09T17:05:00Z gate - - ID7 [a b="\]"] hot"#,
            r#"syslog-5424: time=2024-03-09 17:05:00; host=gate; message=hot; facility=kern; level=warning; msgid=ID7; data=[a b="\]"];"#,
        ),
        (
            r#"at=2024-03-09 msg="a\n\"b\"" n=1 n=2 cached"#,
            "logfmt: at=2024-03-09; msg=a\n\"b\"; n=1; n_2=2; cached=true;",
        ),
        (
            "2024/03/09 17:05:00 [warn] 12#13: *4 slow",
            "nginx-error: time=2024-03-09 17:05:00; level=warn; pid=12; thread=13; connection=4; message=slow;",
        ),
        (
            "[Sat Mar 09 17:05:00.000100 2024] [core:error] [pid 3] gone",
            "apache-error: time=2024-03-09 17:05:00.000100; module=core; level=error; pid=3; message=gone;",
        ),
        (
            "2024-03-09T17:05:00.1Z  WARN 88 --- [  main] c.e.Gate   : up",
            "spring: time=2024-03-09 17:05:00.100; level=WARN; pid=88; thread=main; logger=c.e.Gate; message=up;",
        ),
        (
            "2024-03-09 17:05:00 DEBUG [t] c.e.Gate - up",
            "log4j: time=2024-03-09 17:05:00; level=DEBUG; thread=t; logger=c.e.Gate; message=up;",
        ),
        (
            "2024-03-09 17:05:00,001 - gate - CRITICAL - up",
            "python: time=2024-03-09 17:05:00.001; logger=gate; level=CRITICAL; message=up;",
        ),
        (
            "2024-03-09 17:05:00,001 - INFO - it is up",
            "level: time=2024-03-09 17:05:00.001; level=INFO; message=it is up;",
        ),
        (
            "[2024-03-09 17:05:00,001] [ERROR] it is up",
            "level: time=2024-03-09 17:05:00.001; level=ERROR; message=it is up;",
        ),
        ("WARNING:gate.door:up: 1", "python-basic: level=WARNING; logger=gate.door; message=up: 1;"),
        (
            "Mar 09, 2024 5:05:00 PM c.e.Gate open\nSEVERE: up",
            "java-util: time=2024-03-09 17:05:00; logger=c.e.Gate; method=open; level=SEVERE; message=up;",
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(first_row("data", text, "year=2024"), expected);
    }
    assert_eq!(
        first_row("gate.log.1", "2024/03/09 17:05:00 it is up\n", ""),
        "timestamped: time=2024-03-09 17:05:00; message=it is up;"
    );
    assert_eq!(first_row("gate.log", "just words\nand more of them\n", ""), "lines: message=just words;");
    assert_eq!(
        first_row("gate.log", "at,level\n2024-03-09 17:05:00,INFO\n", ""),
        "csv: at=2024-03-09 17:05:00; level=INFO;"
    );
}

#[test]
fn a_stack_trace_stays_with_its_record() {
    let fields = imported("gate.log", format!("\tat c.e.Earlier.run\n{}", JAVA.repeat(3)), "");
    let messages = r#""stuck\njava.io.IOException: shut\n\tat c.e.Gate.open(Gate.java:9)","open - at last""#;
    assert_eq!(fields[4], format!("message TEXT [null,{messages},{messages},{messages}]"));
    assert!(fields[5].starts_with(r#"unparsed TEXT ["\tat c.e.Earlier.run",null"#));
}

#[test]
fn no_line_is_dropped() {
    let bytes = [ACCESS.as_bytes(), b"-- caf\xe9 restarted --\n", ACCESS.as_bytes()].concat();
    assert_eq!(
        imported("data", &bytes, "").pop().unwrap(),
        r#"unparsed TEXT [null,null,"-- caf\\xE9 restarted --",null,null]"#
    );
    assert_says(
        &notices("data", &bytes, ""),
        &["1 line(s) do not parse, from line 3", "line 3 has bytes that are not UTF-8"],
    );
}

#[test]
fn a_pattern_names_the_columns() {
    let text = "7ms|fine\n12ms|broke\n  at the hinge\nnonsense\n";
    let expected = [
        "took INTEGER [7,12,null]",
        r#"message TEXT ["fine","broke\n  at the hinge",null]"#,
        r#"unparsed TEXT [null,null,"nonsense"]"#,
    ];
    assert_eq!(imported("a.csv", text, r"pattern=^(?<took>\d+)ms\|(?P<message>.*)"), expected);
    assert_says(&refusal("a.log", text, r"pattern=\d+"), &["no named group"]);
    assert_says(&refusal("a.log", text, "pattern=(?<a>"), &["--pattern", "unclosed group"]);
}

#[test]
fn a_growing_file_gives_the_same_rows_however_it_is_cut() {
    let csv = "\u{feff}Report\n\nn;note\r\n1;\"two\nlines\"\r\n2;plain\r\n3;last\r\n";
    for (name, text) in
        [("a.csv", csv), ("a.log", ACCESS), ("a.log", JAVA), ("a.log", "{\"n\": [1]}\n{\"n\": [2], \"m\": 1}\n")]
    {
        let (whole, bytes) = (imported(name, text, ""), text.as_bytes());
        let format = TailFormat::sniff(name, bytes, &Settings::default()).unwrap().unwrap();
        let options =
            Vec::from_iter(format.parameters().iter().map(|(name, value)| format!("{name}={value}"))).join("&");
        let (memory, mut start) = (Memory::default(), format.data_start());
        for end in format.data_start()..=bytes.len() {
            let length = format.whole_length(&bytes[start..end], end == bytes.len());
            if length > 0 {
                memory.import("stretch", format.body(&bytes[start..start + length]), &options).unwrap();
                start += length;
            }
        }
        assert_eq!(memory.shown(&Memory::default().import(name, text, "").unwrap()), whole);
    }
}
