//! Properties over random documents and queries: the way in which documents are found never changes which.

use fastrand::Rng;

use super::Port;

const VALUES: [&str; 26] = [
    "null",
    "true",
    "false",
    "0",
    "1",
    "-1",
    "2",
    "12",
    "1.0",
    "1.5",
    "-0.5",
    "9007199254740993",
    "9007199254740992.0",
    r#""""#,
    r#""1""#,
    r#""1.5""#,
    r#""12 t""#,
    r#""true""#,
    r#""a""#,
    r#""ab""#,
    r#""B""#,
    r#""a\u0000""#,
    "[]",
    "{}",
    "[1,2]",
    r#"{"x":1}"#,
];
const OPERATORS: [&str; 10] = ["=", "=", ">", ">=", "<", "<=", "~", "ni", "!=", "not ni"];
const KEYS: [&str; 3] = ["a", "b", "c"];

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn value(random: &mut Rng) -> String {
    match random.u8(..8) {
        0 => format!("[{},{}]", pick(random, &VALUES), pick(random, &VALUES)),
        1 => format!(r#"{{"x":{}}}"#, pick(random, &VALUES)),
        2 => random.i32(-20..20).to_string(),
        _ => pick(random, &VALUES).to_owned(),
    }
}

fn document(random: &mut Rng) -> String {
    let keys: Vec<_> = KEYS.iter().filter(|_| random.u8(..6) > 0).collect();
    let members = keys.iter().map(|key| format!(r#""{key}":{}"#, value(random)));
    format!("{{{}}}", members.collect::<Vec<_>>().join(","))
}

fn comparison(random: &mut Rng) -> String {
    match random.u8(..6) {
        0 => format!("in [{},{}]", value(random), value(random)),
        _ => format!("{} {}", pick(random, &OPERATORS), pick(random, &VALUES)),
    }
}

fn path(random: &mut Rng) -> String {
    let (key, joint) = (pick(random, &KEYS), pick(random, &["and", "or", "and not"]));
    let (first, second) = (comparison(random), comparison(random));
    match random.u8(..8) {
        0 => format!("/{key}/[** {first}]"),
        1 => format!("/{key}/[** {first} {joint} ** {second}]"),
        2 => format!("/[{key} {first} {joint} {key} {second}]"),
        3 => format!("/{key}/[x {first}]"),
        4 => format!("/{key}"),
        _ => format!("/[{key} {first}]"),
    }
}

/// It ends inside its options.
fn query(random: &mut Rng) -> String {
    let filter = match random.u8(..6) {
        0 => "/*".to_owned(),
        1 | 2 => format!("{} {} {}", path(random), pick(random, &["and", "and", "or", "and not"]), path(random)),
        _ => path(random),
    };
    let order = (0..random.u8(..3)).map(|_| format!("{} /{} ", pick(random, &["asc", "desc"]), pick(random, &KEYS)));
    let order: String = order.collect();
    format!("{filter} | {order}skip {} limit {}", random.u8(..3), pick(random, &["0", "1", "5", "40"]))
}

fn filled(random: &mut Rng, count: usize) -> Port {
    let documents: Vec<String> = (0..count).map(|_| document(random)).collect();
    let mut port = Port::start();
    port.load(&documents.iter().map(String::as_str).collect::<Vec<_>>());
    port
}

#[test]
fn indexes_give_what_a_scan_gives() {
    const QUERIES: usize = 250;
    let mut random = Rng::with_seed(5);
    let mut port = filled(&mut random, 300);
    for index in ["4 /a", "8 /b", "16 /c", "8 /a/x"] {
        port.order(&format!("idx c {index}"));
    }
    let (mut selected, mut ordered) = (0, 0);
    for _ in 0..QUERIES {
        let write = match random.u8(..8) {
            0 => format!("{} | apply {} | limit 3", path(&mut random), document(&mut random)),
            1 => format!("/={} | del", random.u32(1..300)),
            _ => format!("/={} | upsert {}", random.u32(1..300), document(&mut random)),
        };
        port.rows(&write);
        let query = query(&mut random);
        assert_eq!(port.ids(&query), port.ids(&format!("{query} noidx")), "{query}");
        let plan = port.plan(&query);
        selected += usize::from(plan.contains("SELECTED"));
        ordered += usize::from(plan.contains("ORDERBY"));
    }
    assert!(selected > QUERIES / 2 && ordered > QUERIES / 20, "{selected} used an index, {ordered} for their order");
}

#[test]
fn columns_give_what_a_walk_gives() {
    let mut random = Rng::with_seed(6);
    let mut port = filled(&mut random, 150);
    for _ in 0..200 {
        let comparison = comparison(&mut random);
        let walked = port.ids(&format!("/[[* = a] {comparison}]"));
        assert_eq!(port.ids(&format!("/[a {comparison}]")), walked, "{comparison}");
    }
}

#[test]
fn a_unique_index_compares_as_its_type_and_judges_a_write_whole() {
    let mut port = Port::start();
    port.load(&[r#"{"n":1}"#, r#"{"n":"2"}"#, r#"{"n":[1]}"#, r#"{"n":[1]}"#]);
    port.order("idx c 9 /n");
    for taken in ["1.5", r#""1 t""#, "true", "2"] {
        assert!(port.refusal(&format!(r#"add c {{"n":{taken}}}"#)).contains("unique"), "{taken}");
    }
    port.order(r#"set c 2 {"n":2}"#);
    assert_eq!(port.ids(r#"/=[1,2] | apply [{"op":"increment","path":"/n","value":1}]"#), [1, 2]);
    assert!(port.refusal(r#"query c /=[1,2] | apply {"n":8}"#).contains("unique"));
    assert_eq!(port.order(r#"add c {"n":1}"#), "5");
}
