//! What needs no data: the clock's functions, syntax errors, limits, schemas and timetables.

use volans_shared::api::{Application, DqlQuery};
use volans_shared::schema::{Schema, Shape};
use volans_shared::{Error, ErrorKind, Result, time};

use super::lower::{Dialect, Planner};
use super::schema::{self, Timetable};
use super::syntax::Scanner;
use super::{Format, Message};

const SCHEMA: &str = r#"<application name="Town"><key>k</key><tables><table name="Person">
    <fields>
        <field name="Age" type="integer"/>
        <field name="Photo" type="binary" encoding="hex"/>
        <field name="Address"><fields><field name="Street" collection="true"/></fields></field>
        <field name="Friends" type="link" inverse="Friends"/>
    </fields>
    <aliases><alias name="$Old" expression="WHERE(Age &gt; 70)"/><alias name="$Loop" expression="$Loop"/></aliases>
</table></tables><schedules><schedule type="data-aging" value="0 3 L * *"/></schedules></application>"#;

fn at(text: &str) -> i64 {
    time::parse(text).unwrap()
}

/// The clause as it reads on a Sunday, the last day of March in a leap year.
fn read(clause: &str) -> String {
    let now = at("2024-03-31 22:30:15.250");
    Scanner::parse("filter", clause, &Schema::default(), now, Scanner::clause).unwrap().to_string()
}

fn lower(filter: &str) -> Result<()> {
    let application = Application { schema: schema::read(SCHEMA.as_bytes())?, collections: Vec::new() };
    let query = DqlQuery { table: Some("Person".into()), filter: Some(filter.into()), ..DqlQuery::default() };
    Planner::new(&application, &query, Dialect::Typed, 0)?.selections(&query).map(drop)
}

fn refusal(filter: &str) -> Error {
    lower(filter).unwrap_err()
}

#[test]
fn now_moves_to_the_zone_and_then_by_the_amount() {
    for (now, expected) in [
        ("NOW()", "2024-03-31 22:30:15.250"),
        ("NOW(PST)", "2024-03-31 15:30:15.250"),
        ("NOW('Asia/Tokyo')", "2024-04-01 07:30:15.250"),
        ("NOW(GMT+3:15)", "2024-04-01 01:45:15.250"),
        ("NOW(-1 MONTH)", "2024-02-29 22:30:15.250"),
        ("NOW(GMT-2 +1 YEAR)", "2025-03-31 20:30:15.250"),
        ("NOW(IST-90 MINUTES)", "2024-04-01 02:30:15.250"),
        ("NOW(GMT-0130)", "2024-03-31 21:00:15.250"),
        ("NOW(GMT 1:15  1 DAY)", "2024-04-01 23:45:15.250"),
        ("NOW(GMT 1 DAY)", "2024-04-01 22:30:15.250"),
        ("NOW( 2 DAYS)", "2024-04-02 22:30:15.250"),
    ] {
        assert_eq!(read(&format!("T>{now}")), format!("T>{expected}"), "{now}");
    }
}

#[test]
fn a_period_lies_around_now_or_ends_there() {
    for (period, expected) in [
        ("().THISMINUTE", "[2024-03-31 22:30:00 TO 2024-03-31 22:31:00}"),
        ("().TODAY", "[2024-03-31 00:00:00 TO 2024-04-01 00:00:00}"),
        (".THISHOUR", "[2024-03-31 22:00:00 TO 2024-03-31 23:00:00}"),
        (".LASTDAY(2)", "[2024-03-29 22:30:15.250 TO 2024-03-31 22:30:15.250]"),
        ("().THISWEEK", "[2024-03-25 00:00:00 TO 2024-04-01 00:00:00}"),
        ("(JST).THISMONTH", "[2024-04-01 00:00:00 TO 2024-05-01 00:00:00}"),
        ("().THISYEAR", "[2024-01-01 00:00:00 TO 2025-01-01 00:00:00}"),
        ("().LASTHOUR", "[2024-03-31 21:30:15.250 TO 2024-03-31 22:30:15.250]"),
        ("().LASTWEEK(2)", "[2024-03-17 22:30:15.250 TO 2024-03-31 22:30:15.250]"),
        ("().LASTMONTH(4)", "[2023-11-30 22:30:15.250 TO 2024-03-31 22:30:15.250]"),
    ] {
        assert_eq!(read(&format!("T=PERIOD{period}")), format!("T={expected}"), "{period}");
    }
}

#[test]
fn and_binds_tighter_than_or_and_double_negation_cancels() {
    assert_eq!(read("a=1 b=2 OR NOT NOT c=3 AND NOT d=4"), "((a=1) AND (b=2)) OR ((c=3) AND (NOT(d=4)))");
    assert_eq!(read("NOTE=1 ORDER=2"), "(NOTE=1) AND (ORDER=2)");
    assert_eq!(read(r"a='\u0041\t\ud83d\udc1f\''"), "a=A\t🐟'");
}

#[test]
fn a_refusal_gives_the_position_and_what_was_expected() {
    for (filter, position, expected) in [
        ("(Age>1", 6, r#"expected ")", found the end"#),
        ("Age=1 Smith", 11, "expected one of = :"),
        ("Age=[1 2]", 7, "expected TO"),
        ("Street='Älv", 7, "expected a closing '"),
        ("Street=Älv Agee=1", 11, r#"did you mean "Age"?"#),
        ("$Old.Friends.Nope=1", 13, "unknown field"),
        ("$Odl", 0, r#"did you mean "$Old"?"#),
        ("Age=1 and Age=2", 10, "did you mean AND, in upper case?"),
        ("Age is null", 4, "did you mean IS,"),
        ("Friends.where(Age=1)", 13, "did you mean WHERE,"),
        ("Age>now(-1 DAY)", 4, "upper case"),
        ("Age!=1", 3, "write NOT Field=value"),
        ("Street:(high NOT low)", 13, "NOT goes before a clause"),
        ("Age:3", 4, "searches text"),
        ("Friends>a", 8, "no range"),
        ("Age^=1", 0, "must follow a link"),
        ("Age>NOW(Mars/Olympus)", 8, "a time zone"),
        ("Age>NOW(+9000 YEARS)", 4, "outside the years"),
        (r"Street='\ud83d'", 8, "four hex digits"),
    ] {
        let error = refusal(filter);
        assert_eq!((error.position, error.parameter.as_deref()), (Some(position), Some("filter")), "{error}");
        assert!(error.message.contains(expected), "{filter}: {error}");
    }
}

#[test]
fn nesting_and_repetition_are_bounded() {
    let nested = |open: &str, close: &str, times| format!("{}Age=1{}", open.repeat(times), close.repeat(times));
    assert_eq!(lower(&nested("(", ")", 60)), Ok(()));
    assert_eq!(lower(&nested("NOT ", "", 100_000)), Ok(()));
    for filter in [
        nested("(", ")", 100_000),
        nested("Friends.", "", 100),
        nested("ALL(Friends.WHERE(", ")).Age=1", 20),
        nested("ALL(Friends.WHERE(", ")).Age=1", 10).replacen("Age=1", &format!("Street={}", "x".repeat(100_000)), 1),
        "$Loop".to_owned(),
        "x".repeat(2 << 20),
    ] {
        assert_eq!(refusal(&filter).kind, ErrorKind::Limit);
    }
    let fields = Scanner::parse("fields", &"a,".repeat(20_000), &Schema::default(), 0, Scanner::fields);
    assert_eq!(fields.unwrap_err().kind, ErrorKind::Limit);
}

#[test]
fn no_mix_of_words_makes_a_parser_panic() {
    const WORDS: &str = r#"Age Friends Street $Old ( ) . , = : < [ } TO NOT OR ALL( WHERE( COUNT( ^ * ' \ \u NOW( PERIOD(
        GMT - + 1 DAY IS NULL IN( TOP( BATCH( TERMS( TRUNCATE( AS .EXCLUDE( _pair first é / DATEDIFF( e"#;
    let words: Vec<&str> = WORDS.split_whitespace().chain([" "]).collect();
    let (mut random, schema) = (fastrand::Rng::with_seed(7), schema::read(SCHEMA.as_bytes()).unwrap());
    for _ in 0..5000 {
        let text: String = (0..random.usize(1..10)).map(|_| words[random.usize(..words.len())]).collect();
        let outcomes = [
            Scanner::parse("filter", &text, &schema, 0, Scanner::clause).map(drop),
            Scanner::parse("fields", &text, &schema, 0, Scanner::fields).map(drop),
            Scanner::parse("metrics", &text, &schema, 0, Scanner::metrics).map(drop),
            Scanner::parse("groups", &text, &schema, 0, Scanner::groupings).map(drop),
        ];
        for error in outcomes.into_iter().filter_map(Result::err) {
            assert!(error.position.is_some_and(|position| position <= text.chars().count()), "{text}: {error}");
        }
    }
}

#[test]
fn a_schema_reads_back_from_both_of_its_forms() {
    let schema = schema::read(SCHEMA.as_bytes()).unwrap();
    for format in [Format::Xml, Format::Json] {
        let again = schema::read(schema::describe(&schema).write(format).as_bytes()).unwrap();
        assert_eq!(Schema { options: schema.options.clone(), ..again }, schema);
    }
}

#[test]
fn a_faulty_schema_is_refused_with_the_place() {
    for (from, to, expected) in [
        (r#"type="integer""#, r#"type="integr""#, r#"field Age: unknown type "INTEGR"; did you mean "INTEGER"?"#),
        (r#"name="Photo""#, r#"name="Street""#, "the field Street is declared twice"),
        (r#"name="Age""#, r#"name="_Age""#, "must be a letter"),
        (r#"inverse="Friends""#, r#"inverse="Age""#, "field Friends: its inverse, Person.Age, must be a link"),
        (r#"type="link""#, r#"type="xlink" junction="Age""#, "must be a TEXT field"),
        (r#"type="integer""#, r#"type="integer" inverse="x""#, r#"takes no "inverse""#),
        ("0 3 L", "61 3 L", "the schedule"),
        (r#" name="Town""#, "", "begins with <application name="),
        ("</application>", "</application><more/>", "nothing after the root"),
        ("</tables>", "", "bad XML at line 9"),
    ] {
        let error = schema::read(SCHEMA.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.message.contains(expected), "{error}");
    }
}

#[test]
fn a_link_implies_its_inverse() {
    let schema = schema::read(SCHEMA.replace(r#"inverse="Friends""#, r#"inverse="Fans""#).as_bytes()).unwrap();
    let expected = Shape::Link { table: "Person".into(), inverse: "Friends".into() };
    assert_eq!(schema.tables[0].field("Fans").unwrap().shape, expected);
}

#[test]
fn a_field_may_widen_but_not_narrow() {
    let old = schema::read(SCHEMA.as_bytes()).unwrap();
    let may =
        |from, to| schema::check_change(&old, &schema::read(SCHEMA.replace(from, to).as_bytes()).unwrap()).is_ok();
    assert!(may(r#""integer""#, r#""double" collection="true""#));
    assert!(may(r#"name="Age""#, r#"name="Years""#));
    assert!(!may(r#""integer""#, r#""boolean""#));
    assert!(!may(r#" collection="true""#, ""));
    assert!(!may("<key>k", "<key>other"));
}

#[test]
fn a_timetable_matches_all_five_of_its_fields() {
    let last_due = |cron: &str| {
        let schema = schema::read(SCHEMA.replace("0 3 L * *", cron).as_bytes()).unwrap();
        Timetable::of(&schema).unwrap().last_due(at("2024-03-20 10:07:30")).map(time::format).unwrap()
    };
    assert_eq!(last_due("* * * * *"), "2024-03-20 10:07:00");
    assert_eq!(last_due("0 3 L * *"), "2024-02-29 03:00:00");
    assert_eq!(last_due("*/15 3-18/5 * * *"), "2024-03-20 08:45:00");
    assert_eq!(last_due("0 0 13 Jan-Dec Fri"), "2023-10-13 00:00:00");
}

#[test]
fn json_keywords_may_be_in_any_case_and_xml_text_stays_text() {
    let message = Message::read(br#"{"m": {"a": TRUE, "b": NULL, "c": "\"TRUE<&\u0001"}}"#).unwrap();
    assert!(message.write(Format::Xml).ends_with("<m><a>true</a><b></b><c>&quot;TRUE&lt;&amp;\u{fffd}</c></m>"));
}
