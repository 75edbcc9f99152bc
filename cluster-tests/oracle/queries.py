"""Random tables, and random well-typed queries over them whose answers PostgreSQL defines."""

from __future__ import annotations

import random
import re
from dataclasses import dataclass

# Each kind of value: its columns, and constants that make ties, NULLs and edge cases likely.
COLUMNS = {
    "int": {"k": "INTEGER", "s": "SMALLINT", "b": "BIGINT"},
    "num": {"n": "NUMERIC(10,2)"},
    "float": {"f": "DOUBLE PRECISION"},
    "text": {"t": "TEXT", "v": "VARCHAR(8)"},
    "bool": {"o": "BOOLEAN"},
    "date": {"d": "DATE"},
    "ts": {"ts": "TIMESTAMP"},
    "tz": {"tz": "TIMESTAMPTZ"},
    "span": {"i": "INTERVAL"},
    "ints": {"a": "INTEGER[]"},
    "json": {"j": "JSONB"},
}


def typed(name: str, *texts: str) -> list[str]:
    return [f"'{text}'::{name}" for text in texts]


CONSTANTS = {
    "int": ["0", "1", "2", "3", "(-1)", "7", "(-12)", "100"],
    "num": ["0.00", "1.50", "2.50", "(-2.50)", "19.99", "0.05", "1000.25", "3.00"],
    "float": typed("float8", "0", "0.5", "1.25", "-2.5", "3", "1024", "-0.125"),
    "text": typed("text", "", "a", "A", "ab", "a b", "b_c", "é", "東京", "12", " x ", "a,b,,c", "%"),
    "bool": ["true", "false"],
    "date": typed("date", "2024-02-29", "2024-01-31", "2023-12-31", "2024-03-10", "1969-12-31", "2021-01-03"),
    "ts": typed("timestamp", "2024-03-10 02:30", "2024-11-03 01:30", "2024-01-31 23:59:59.5", "1969-12-31 12:00"),
    "tz": typed("timestamptz", "2024-03-10 07:00Z", "2024-11-03 05:30Z", "2024-02-29 00:00+09", "1999-12-31 23:00-05"),
    "span": typed("interval", "1 day", "1 mon", "-2 hours", "90 minutes", "1 year 2 days", "0", "3 days 01:00:00.5"),
    "ints": typed("int[]", "{}", "{1}", "{1,2}", "{2,1,2}", "{3,NULL}", "{7,0,-1}"),
    "json": typed("jsonb", '{"a": 1}', '{"a": {"b": "x"}, "c": [1, 2]}', '{"c": null}', '[1, "a"]', "{}"),
}

# Expressions by their kind. Each <kind> is filled with another, and each [a|b] with one of its choices.
FORMS = {
    "int": [
        "(<int> [+|-|*|/|%] <int>)", "(-<int>)", "abs(<int>)", "length(<text>)", "strpos(<text>, <text>)",
        "(<date> - <date>)", "<num>::int", "<float>::bigint", "<bool>::int", "cardinality(<ints>)", "(<ints>)«<int>»",
        "array_position(<ints>, <int>::int)", "(<int> [&|#] <int>)", "ascii(<text>)", "(<json> ->> 'c' = '')::int",
    ],
    "num": [
        "(<num> [+|-|*] <num>)", "(<num> [+|*|%] <int>)", "round(<num> / <num>, 4)", "[round|trunc](<num>, [-1|0|1|3])",
        "[floor|ceil|round|abs|sign](<num>)", "<int>::numeric", "<num>::numeric(6,1)", "<float>::numeric(12,3)",
        "extract([year|month|day|dow|doy|week|quarter|isoyear] FROM <date>)", "extract([epoch|day|hour] FROM <span>)",
        "extract([hour|minute|second|epoch|day] FROM [<ts>|<tz>])",
    ],
    "float": [
        "(<float> [+|-|*] <float>)", "(<float> * <int>)", "(<float> / [2|4|<int> * 0 + 8])", "<int>::float8",
        "[floor|ceil|round|abs|trunc|sign](<float>)", "date_part('[hour|dow|month]', [<ts>|<date>])",
    ],
    "text": [
        "(<text> || <text>)", "(<text> || <int>)", "[lower|upper|initcap|reverse|btrim|md5](<text>)",
        "[left|right](<text>, <int>::int)", "substr(<text>, <int>::int, [0|1|2|5])", "replace(<text>, <text>, <text>)",
        "[lpad|rpad](<text>, [0|1|4], <text>)", "split_part(<text>, <text>, [1|2|-1])", "concat(<text>, <bool>, <date>)",
        "concat_ws('-', <text>, <int>)", "[<int>|<bool>|<date>|<ts>|<tz>|<span>|<ints>|<json>]::text",
        "regexp_replace(<text>, '[a|\\w+|^.|(b)$]', '[x|\\&\\&|]', '[g|i|]')", "array_to_string(<ints>, ',')",
        "to_char(<ts>, '[YYYY-MM-DD|Dy HH12:MI AM|IYYY IW|FMMonth FMDDth]')", "(<json> ->> ['a'|'c'|0])",
        "to_char(<num>, '[9,999.99|FM990.0|S000|999.9MI]')", "(<json> #>> '{a,b}')", "jsonb_typeof(<json>)",
    ],
    "bool": [
        "(<bool> [AND|OR] <bool>)", "(NOT <bool>)", "(<bool> IS [|NOT ][TRUE|FALSE|UNKNOWN])",
        "(<int> [=|<|>=] [<num>|<float>])", "(<date> [=|<|>=] [<ts>|<tz>])", "(<ints> [@>|&&|=] <ints>)",
        "(<text> [|NOT ][LIKE|ILIKE] '[a%|%b%|_|%\\_%|]')", "(<text> [~|~*|!~] '[^a|b$|\\d]')",
        "(<int> [=|<>|<] [ANY|ALL] (<ints>))", "(<json> ? 'a')", "(<json> @> <json>)",
        "((<int>, <text>) [=|<>|<|>=] (<int>, <text>))",
    ],
    "date": ["(<date> [+|-] <int>::int)", "[<ts>|<tz>]::date"],
    "ts": [
        "([<ts>|<date>] [+|-] <span>)", "date_trunc('[hour|day|week|month|quarter|year]', <ts>)",
        "(<tz> AT TIME ZONE '[America/New_York|Asia/Kolkata|UTC]')", "<tz>::timestamp",
    ],
    "tz": [
        "(<tz> [+|-] <span>)", "date_trunc('[hour|day|month]', <tz>)", "<date>::timestamptz",
        "(<ts> AT TIME ZONE '[America/New_York|Europe/Berlin]')",
    ],
    "span": ["(<ts> - <ts>)", "(<span> [+|-] <span>)", "(<span> [*|/] [2|3|0.5])", "age(<ts>, <ts>)", "(-<span>)"],
    "ints": ["(<ints> || <ints>)", "ARRAY«<int>::int, <int>::int»", "(<ints>)«[1|2]:2»", "array_remove(<ints>, 2)"],
    "json": ["(<json> -> ['a'|'c'|1])", "jsonb_build_object('a', <int>, 'b', <text>)", "to_jsonb(<ints>)"],
}  # fmt: skip

AGGREGATES = {
    "int": ["count(*)", "count([|DISTINCT ]<key>)", "sum([|DISTINCT ]<int>::int)", "[min|max|bit_or](<int>)"],
    "num": ["[sum|min|max](<num>)", "sum(<int>::bigint)", "avg([<int>|<num>])"],
    "float": ["[sum|avg|min|max](<float>)"],
    "text": ["[min|max](<text>)"],
    "bool": ["[bool_and|bool_or](<bool>)"],
    "date": ["[min|max](<date>)"],
    "tz": ["[min|max](<tz>)"],
    "span": ["sum(<span>)"],
}

# The kinds whose equal values are also written alike, so that a group has one right answer.
KEYS = ["int", "int", "text", "text", "bool", "date", "num", "ts"]
TABLES = {"t1": 12, "t2": 9, "t3": 5, "t4": 0}


def setup(seed: int) -> list[str]:
    """The statements that make the tables."""
    rng = random.Random(seed)
    columns = [(kind, name, sql) for kind, named in COLUMNS.items() for name, sql in named.items()]
    statements = []
    for table, rows in TABLES.items():
        definitions = ", ".join(f"{name} {sql}" for _, name, sql in columns)
        statements.append(f"CREATE TABLE {table} (id INTEGER PRIMARY KEY, {definitions})")
        for row in range(rows):
            values = ("NULL" if rng.random() < 0.2 else rng.choice(CONSTANTS[kind]) for kind, _, _ in columns)
            statements.append(f"INSERT INTO {table} VALUES ({row}, {', '.join(values)})")
    return statements


@dataclass(frozen=True)
class Scope:
    """The columns that an expression may read, each with its kind, and those that order the rows wholly."""

    columns: tuple[tuple[str, str], ...] = ()
    identity: tuple[str, ...] = ()

    def __add__(self, other: Scope) -> Scope:
        return Scope(self.columns + other.columns, self.identity + other.identity)

    def as_outer(self) -> Scope:
        return Scope(self.columns)


class Generator:
    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)
        self.names = 0
        self.subqueries = 0

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def name(self) -> str:
        self.names += 1
        return f"x{self.names}"

    def fill(self, form: str, scope: Scope, depth: int) -> str:
        form = re.sub(r"\[([^\]]*)\]", lambda choices: self.rng.choice(choices[1].split("|")), form)
        form = form.replace("<key>", f"<{self.rng.choice(KEYS)}>").replace("«", "[").replace("»", "]")
        return re.sub(r"<(\w+)>", lambda kind: self.expr(kind[1], scope, depth - 1), form)

    def expr(self, kind: str, scope: Scope, depth: int) -> str:
        if depth <= 0 or self.chance(0.25):
            columns = [name for own, name in scope.columns if own == kind]
            return self.rng.choice(columns if columns and self.chance(0.75) else CONSTANTS[kind])
        if self.subqueries > 0 and self.chance(0.3 if kind == "bool" else 0.08):
            self.subqueries -= 1
            return self.subquery(kind, scope.as_outer())
        if kind == "bool" and self.chance(0.5):
            other = f"<{self.rng.choice([*KEYS, 'float', 'span', 'tz'])}>"
            forms = ["(@ [=|<>|<|<=|>|>=] @)", "(@ [=|<|>] @)", "(@ IS [|NOT ]NULL)", "(@ IS [|NOT ]DISTINCT FROM @)"]
            forms += ["(@ [|NOT ]BETWEEN @ AND @)", "(@ [|NOT ]IN (@, @[|, NULL|, @]))"]
            return self.fill(self.rng.choice(forms).replace("@", other), scope, depth)
        if self.chance(0.2):
            forms = ["CASE WHEN <bool> THEN @[| ELSE @] END", "coalesce(@, @)", "CASE <int> WHEN 1 THEN @ ELSE @ END"]
            forms += ["nullif(@, @)", "[greatest|least](@, @)"] if kind in KEYS else []
            return self.fill(f"({self.rng.choice(forms)})".replace("@", f"<{kind}>"), scope, depth)
        return self.fill(self.rng.choice(FORMS[kind]), scope, depth)

    def aggregate(self, kind: str, scope: Scope) -> str:
        call = self.fill(self.rng.choice(AGGREGATES[kind]), scope, 2)
        return f"{call} FILTER (WHERE {self.expr('bool', scope, 1)})" if self.chance(0.2) else call

    def link(self, inner: Scope, outer: Scope) -> str:
        """A condition between two sets of rows, which is often an equality."""
        kind = self.rng.choice(KEYS)
        operator = self.rng.choice(["=", "=", "=", "=", "<", "<>", "IS NOT DISTINCT FROM"])
        link = f"({self.expr(kind, inner, int(self.chance(0.2)))} {operator} {self.expr(kind, outer, 0)})"
        return self.fill("(@ [AND|AND|OR] <bool>)", inner + outer, 3).replace("@", link, 1) if self.chance(0.4) else link

    def subquery(self, kind: str, outer: Scope) -> str:
        source, inner = self.source(outer, 0)
        where = self.link(inner, outer) if self.chance(0.75) else self.expr("bool", inner, 1)
        rest = f"FROM {source} WHERE {where}"
        if kind == "bool" and self.chance(0.85):
            key = self.rng.choice(KEYS)
            test = self.fill("[IN|NOT IN|= ANY|<> ALL|< ANY|>= ALL|= ALL]", outer, 0)
            if self.chance(0.4):
                return f"({self.rng.choice(['', 'NOT '])}EXISTS (SELECT 1 {rest}))"
            return f"({self.expr(key, outer, 1)} {test} (SELECT {self.expr(key, inner, 1)} {rest}))"
        if kind in AGGREGATES and kind != "num" and self.chance(0.6):
            return f"(SELECT {self.aggregate(kind, inner)} {rest})"
        return f"(SELECT {self.expr(kind, inner + outer, 1)} {rest} ORDER BY {self.order(inner)} LIMIT 1)"

    def order(self, scope: Scope) -> str:
        key = self.fill("<key>[| DESC][| NULLS FIRST| NULLS LAST]", scope, 1)
        return ", ".join([key] * key.startswith("x") + list(scope.identity))

    def table(self) -> tuple[str, Scope]:
        alias, table = self.name(), self.rng.choices(list(TABLES), [5, 5, 4, 1])[0]
        columns = tuple((kind, f"{alias}.{name}") for kind, named in COLUMNS.items() for name in named)
        return f"{table} {alias}", Scope((*columns, ("int", f"{alias}.id")), (f"{alias}.id",))

    def derived(self, outer: Scope) -> tuple[str, Scope]:
        alias, kinds = self.name(), self.rng.choices(KEYS, k=3)
        columns = tuple((kind, f"{alias}.c{n}") for n, kind in enumerate(kinds))
        return f"({self.query(kinds, outer, 0)}) {alias} (c0, c1, c2)", Scope(columns, tuple(c for _, c in columns))

    def source(self, outer: Scope, joins: int) -> tuple[str, Scope]:
        sql, scope = self.derived(outer) if self.chance(0.12) else self.table()
        for _ in range(joins):
            if self.chance(0.2):
                right, more = self.derived((scope + outer).as_outer())
                sql += f" {self.rng.choice(['', 'LEFT '])}JOIN LATERAL {right} ON true"
            else:
                right, more = self.table()
                kind = self.rng.choice(["", "", "LEFT ", "LEFT ", "RIGHT ", "FULL "])
                # PostgreSQL wants an equality for a full join.
                on = f"{self.expr('int', scope, 0)} = {more.identity[0]}" if kind == "FULL " else self.link(more, scope)
                sql += f" {kind}JOIN {right} ON {on}"
            scope += more
        return sql, scope

    def window(self, kind: str, scope: Scope) -> str:
        partition = self.rng.choice(["", f"PARTITION BY {self.expr(self.rng.choice(KEYS), scope, 1)}"])
        total = f"{partition} ORDER BY {self.order(scope)}"
        ends = "[UNBOUNDED PRECEDING|2 PRECEDING|CURRENT ROW] AND [CURRENT ROW|1 FOLLOWING|UNBOUNDED FOLLOWING]"
        rows = self.fill(f"ROWS BETWEEN [{'2 PRECEDING AND 1 PRECEDING|1 FOLLOWING AND 3 FOLLOWING'}]", scope, 0)
        rows = rows if self.chance(0.3) else self.fill(f"ROWS BETWEEN {ends}", scope, 0)
        peers = self.fill(f"ORDER BY <int>::int[| DESC] [RANGE|GROUPS] BETWEEN {ends}", scope, 1)
        if kind == "int" and self.chance(0.4):
            return f"{self.fill('[rank()|dense_rank()]', scope, 0)} OVER ({partition} {peers})"
        if kind in AGGREGATES and self.chance(0.7):
            over = self.rng.choice([partition, total, f"{total} {rows}", f"{partition} {peers}"])
            return f"{self.aggregate(kind, scope).replace('DISTINCT ', '', 1)} OVER ({over})"
        form = self.rng.choice(["[lag|lead](@[|, 2|, 1, @])", "[first_value|last_value](@)", "nth_value(@, 2)"])
        return f"{self.fill(form.replace('@', f'<{kind}>'), scope, 1)} OVER ({total} {rows})"

    def select(self, kinds: list[str], outer: Scope, joins: int) -> str:
        source, scope = self.source(outer, joins)
        where = self.link(scope, outer) if outer.columns else self.expr("bool", scope, 3)
        rest = f"FROM {source}" + (f" WHERE {where}" if self.chance(0.7) else "")
        if self.chance(0.35):
            return self.grouped(kinds, scope, rest, sets=not outer.columns)
        items = [self.window(k, scope) if self.chance(0.1) else self.expr(k, scope + outer, 3) for k in kinds]
        if self.chance(0.15) and all(kind in KEYS for kind in kinds):
            return f"SELECT DISTINCT {', '.join(items)} {rest}"
        if self.chance(0.25):
            rest += f" ORDER BY {self.order(scope)} LIMIT {self.rng.randint(0, 4)} OFFSET {self.rng.randint(0, 1)}"
        return f"SELECT {', '.join(items)} {rest}"

    def grouped(self, kinds: list[str], scope: Scope, rest: str, sets: bool) -> str:
        candidates = [column for column in scope.columns if column[0] in KEYS]
        keys = Scope(tuple(self.rng.sample(candidates, self.rng.randint(0, 2))))
        items = [self.aggregate(k, scope) if k in AGGREGATES and self.chance(0.6) else self.expr(k, keys, 1) for k in kinds]
        listed = ", ".join(name for _, name in keys.columns)
        if listed:
            form = self.rng.choice(["ROLLUP (@)", "CUBE (@)"]) if sets and self.chance(0.2) else "@"
            rest += f" GROUP BY {form.replace('@', listed)}"
        if self.chance(0.25):
            rest += f" HAVING {self.aggregate('int', scope)} > {self.expr('int', keys, 1)}"
        return f"SELECT {', '.join(items)} {rest}"

    def query(self, kinds: list[str], outer: Scope, joins: int) -> str:
        if self.chance(0.12) and all(kind in KEYS for kind in kinds):
            operator = self.fill("[UNION|INTERSECT|EXCEPT][| ALL]", outer, 0)
            return f"({self.select(kinds, outer, joins)}) {operator} ({self.select(kinds, outer, 0)})"
        return self.select(kinds, outer, joins)

    def statement(self) -> str:
        self.names, self.subqueries = 0, self.rng.choice([0, 0, 1, 1, 2, 3])
        kinds = self.rng.choices([*KEYS, *COLUMNS], k=self.rng.randint(1, 3))
        return self.query(kinds, Scope(), self.rng.choice([0, 0, 0, 1, 1, 2]))
