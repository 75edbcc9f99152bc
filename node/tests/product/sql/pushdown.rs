//! Random queries must give the same rows whether the owners run them or DataFusion does.

use fastrand::Rng;
use serde_json::Value;

use super::{attempt, rows};
use crate::harness::Server;

/// `VOLANS_SQL_QUERIES` asks for more.
const QUERIES: u64 = 120;

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Integer,
    Decimal,
    Float,
    Text,
    Date,
    Timestamp,
}

use Type::{Date, Decimal, Float, Integer, Text, Timestamp};

const COLUMNS: [(&str, &str, Type); 9] = [
    ("i", "int", Integer),
    ("j", "smallint", Integer),
    ("big", "bigint", Integer),
    ("price", "numeric(7, 2)", Decimal),
    ("f", "float8", Float),
    ("s", "text", Text),
    ("t", "text", Text),
    ("d", "date", Date),
    ("ts", "timestamp", Timestamp),
];

struct Generator {
    rng: Rng,
    /// The tables that an expression may read.
    tables: Vec<&'static str>,
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn any_type(&mut self) -> Type {
        self.pick(&COLUMNS).2
    }

    fn literal(&mut self, ty: Type) -> String {
        match ty {
            Integer => format!("({})", self.rng.i32(-3..9)),
            Decimal => format!("({:.2})", f64::from(self.rng.i32(-8..20)) * 0.35),
            // Quarters add up exactly, in whatever order.
            Float => format!("'{}'::float8", f64::from(self.rng.i32(1..30)) / 4.0),
            Text => format!("'{}'", self.pick(&["", "a", "A", "ab", "Ab c", "b", "B_", "a%", "é", "Z 9"])),
            Date => format!("date '{}-0{}-1{}'", self.pick(&[1969, 2024]), self.rng.u8(1..4), self.rng.u8(0..3)),
            Timestamp => {
                format!("({} + time '{}:30:00.000{}')", self.literal(Date), self.rng.u8(..3), self.rng.u8(..3))
            }
        }
    }

    fn column(&mut self, ty: Type) -> String {
        let names: Vec<_> = COLUMNS.iter().filter(|column| column.2 == ty).map(|column| column.0).collect();
        format!("{}.{}", self.pick(&self.tables.clone()), self.pick(&names))
    }

    fn value(&mut self, ty: Type, depth: u8) -> String {
        if depth == 0 || self.rng.bool() {
            return self.column(ty);
        }
        let (of, constant) = (self.value(ty, depth - 1), self.literal(ty));
        match (self.rng.u8(..6), ty) {
            (0, _) => format!("CASE WHEN {} THEN {of} ELSE {constant} END", self.condition(depth - 1)),
            (1, _) => format!("coalesce({of}, {})", self.column(ty)),
            (2, _) => format!("nullif({of}, {constant})"),
            (3, Integer) => format!("({of} {} 3)", self.pick(&["/", "%", "*"])),
            (4, Integer) => format!("length({})", self.value(Text, depth - 1)),
            (5, Integer) => {
                format!("extract({} FROM {})::int", self.pick(&["year", "dow", "hour"]), self.column(Timestamp))
            }
            (3, Decimal) => format!("({of} * (1 - {}))", self.column(Decimal)),
            (3, Float) => format!("{}({of} / 2)", self.pick(&["floor", "ceil", "abs"])),
            (_, Integer | Decimal | Float) => format!("({of} {} {})", self.pick(&["+", "-"]), self.column(Integer)),
            (3, Text) => format!("({of} || {})", self.column(Text)),
            (4, Text) => format!("regexp_replace({of}, '[ab]', 'x')"),
            (_, Text) => format!("{}({of})", self.pick(&["upper", "lower"])),
            (_, Date) => format!("({of} + {}::int)", self.column(Integer)),
            (_, Timestamp) => format!("date_trunc('{}', {of})", self.pick(&["minute", "hour", "day", "week", "month"])),
        }
    }

    fn condition(&mut self, depth: u8) -> String {
        let (ty, not) = (self.any_type(), self.pick(&["", "NOT "]));
        let (value, relation) = (self.value(ty, depth), self.pick(&["=", "<>", "<", "<=", ">", ">="]));
        let other_type = match ty {
            Integer | Decimal | Float => self.pick(&[Integer, Decimal, Float]),
            Date | Timestamp => self.pick(&[Date, Timestamp]),
            Text => Text,
        };
        match self.rng.u8(..if depth == 0 { 8 } else { 12 }) {
            0..=2 => format!("{value} {relation} {}", self.literal(other_type)),
            3 => format!("{value} {relation} {}", self.column(other_type)),
            4 => format!("{value} IS {not}NULL"),
            5 => {
                let list: Vec<_> = (0..self.rng.u8(1..6)).map(|_| self.literal(ty)).collect();
                format!("{value} {not}IN ({}{})", list.join(", "), self.pick(&["", "", ", NULL"]))
            }
            6 => {
                let pattern = self.pick(&["a%", "%b%", "_", r"B\_", r"%\%", "%", "A_ %"]);
                format!("{} {not}{} '{pattern}'", self.value(Text, depth), self.pick(&["LIKE", "ILIKE"]))
            }
            7 => format!("{not}has_terms({}, '{}')", self.column(Text), self.pick(&["ab", "C ab", "9", ""])),
            8 => format!("({}) IS {not}{}", self.condition(depth - 1), self.pick(&["TRUE", "FALSE", "NULL"])),
            _ => format!(
                "{not}({} {} {})",
                self.condition(depth - 1),
                self.pick(&["AND", "OR"]),
                self.condition(depth - 1)
            ),
        }
    }

    fn aggregate(&mut self) -> String {
        let (any, number) = (self.any_type(), self.pick(&[Integer, Decimal, Float]));
        let call = match self.rng.u8(..8) {
            0 => "count(*)".to_owned(),
            1 => format!("count({}{})", self.pick(&["", "DISTINCT "]), self.value(any, 1)),
            2 | 3 => format!("{}({})", self.pick(&["min", "max"]), self.value(any, 1)),
            4..=6 => format!("{}({})", self.pick(&["sum", "avg"]), self.value(number, 2)),
            _ => format!("{}({})", self.pick(&["median", "stddev", "var_pop"]), self.value(Float, 1)),
        };
        if self.rng.u8(..5) == 0 { format!("{call} FILTER (WHERE {})", self.condition(1)) } else { call }
    }

    fn from(&mut self) -> String {
        self.tables = vec!["a"];
        let mut from = "facts a".to_owned();
        for table in ["b", "c"].into_iter().take(self.pick(&[0, 0, 1, 1, 2])) {
            let ty = self.pick(&[Integer, Integer, Text, Date]);
            let left = self.column(ty);
            let all = std::mem::replace(&mut self.tables, vec![table]);
            let (right, more) = (self.column(ty), self.condition(0));
            self.tables = [all, vec![table]].concat();
            let kind = self.pick(&["", "", "", "LEFT", "RIGHT", "FULL"]);
            from += &format!(" {kind} JOIN few {table} ON {left} = {right}");
            if self.rng.bool() {
                from += &format!(" AND {more}");
            }
        }
        let mut conditions: Vec<_> = (0..self.rng.u8(..3)).map(|_| self.condition(2)).collect();
        let (key, not) = (self.column(Integer), self.pick(&["", "NOT"]));
        conditions.push(match self.rng.u8(..10) {
            0 => format!("{not} EXISTS (SELECT FROM few x WHERE x.j = {key} AND x.i > 2)"),
            1 => format!("{key} {not} IN (SELECT i FROM facts WHERE s = 'ab' AND i > 4)"),
            2 => format!("{key} {} (SELECT min(j) + 4 FROM few)", self.pick(&["=", "<", ">="])),
            _ => "true".to_owned(),
        });
        // Aggregates of one side alone are what can be computed before a join.
        if self.rng.bool() {
            self.tables.truncate(1);
        }
        format!("{from} WHERE {}", conditions.join(" AND "))
    }

    fn query(&mut self) -> String {
        let (from, is_grouped) = (self.from(), self.rng.u8(..3) > 0);
        let mut columns: Vec<String> = Vec::new();
        for _ in 0..self.rng.u8(u8::from(!is_grouped)..3) {
            let ty = self.any_type();
            columns.push(self.value(ty, 2));
        }
        let (keys, mut grouping) = (columns.len(), String::new());
        if is_grouped {
            columns.extend((0..self.rng.u8(1..4)).map(|_| self.aggregate()).collect::<Vec<_>>());
            if keys > 0 {
                let positions: Vec<_> = (1..=keys).map(|at| at.to_string()).collect();
                grouping = format!("GROUP BY {} {}", positions.join(", "), self.pick(&["", "", "HAVING count(*) > 2"]));
            }
        }
        // The keys come last, so that the order is total. A statistic may differ in its last digit, and so orders nothing.
        let is_exact = |at: &usize| !["stddev", "var_pop"].iter().any(|name| columns[*at].starts_with(name));
        let order: Vec<_> = ((0..columns.len()).rev().filter(is_exact))
            .map(|at| {
                format!("{} {} {}", at + 1, self.pick(&["", "DESC"]), self.pick(&["", "NULLS FIRST", "NULLS LAST"]))
            })
            .collect();
        let order = if order.is_empty() { String::new() } else { format!("ORDER BY {}", order.join(", ")) };
        let limit = self.pick(&["LIMIT 500", "LIMIT 4", "LIMIT 3 OFFSET 2"]);
        format!("SELECT {} FROM {from} {grouping} {order} {limit}", columns.join(", "))
    }

    /// In several runs, with some rows deleted.
    fn fill(&mut self, server: &Server, table: &str, rows_per_insert: usize) {
        let columns: Vec<_> = COLUMNS.iter().map(|(name, ty, _)| format!("{name} {ty}")).collect();
        rows(server, &format!("CREATE TABLE {table} ({})", columns.join(", ")));
        for _ in 0..3 {
            let mut cell = |ty| if self.rng.u8(..6) == 0 { "NULL".to_owned() } else { self.literal(ty) };
            let values: Vec<_> =
                (0..rows_per_insert).map(|_| COLUMNS.map(|column| cell(column.2)).join(", ")).collect();
            rows(server, &format!("INSERT INTO {table} VALUES ({})", values.join("), (")));
        }
        rows(server, &format!("DELETE FROM {table} WHERE big = 1"));
    }
}

fn agree(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(left, right)| agree(left, right))
        }
        _ if let Some((left, right)) = left.as_f64().zip(right.as_f64()) => {
            (left - right).abs() <= 1e-9 * (1.0 + left.abs())
        }
        _ => left == right,
    }
}

#[test]
fn random_queries_agree_with_pushdown_on_and_off() {
    let server = Server::start();
    let generator = |seed| Generator { rng: Rng::with_seed(seed), tables: Vec::new() };
    generator(1).fill(&server, "facts", 80);
    generator(2).fill(&server, "few", 4);
    let count = std::env::var("VOLANS_SQL_QUERIES").map_or(QUERIES, |count| count.parse().unwrap());
    let (mut differences, mut with_rows) = (Vec::new(), 0);
    for seed in 0..count {
        let sql = generator(seed).query();
        let [on, off] = ["on", "off"].map(|setting| {
            attempt(&server, &format!("SET volans.pushdown = {setting}; {sql}"))
                .map(|reply| serde_json::json!(reply.rows))
        });
        match (&on, &off) {
            (Ok(on), Ok(off)) if agree(on, off) => with_rows += u64::from(on.get(0).is_some()),
            _ => differences.push(format!("seed {seed}: {sql}\n  on:  {}\n  off: {}", shown(&on), shown(&off))),
        }
    }
    assert!(
        differences.is_empty(),
        "{} differ:\n{}",
        differences.len(),
        differences[..differences.len().min(12)].join("\n")
    );
    assert!(with_rows > count / 2, "only {with_rows} queries gave rows");
}

fn shown(outcome: &Result<Value, volans_shared::Error>) -> String {
    outcome.as_ref().map_or_else(ToString::to_string, ToString::to_string).chars().take(400).collect()
}
