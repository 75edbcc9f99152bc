#!/usr/bin/env python3
"""Race Volans against DuckDB and ClickHouse: all three load the same Parquet files and answer the same SQL.

Every answer of Volans is checked against DuckDB's. A lead is the better peer's figure divided by ours.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import duckdb
import numpy
import pyarrow
import pyarrow.parquet
from bench import disk_bytes, timed
from chdb import session
from race_data import WORKLOADS, Workload

from node import DEFAULT_BINARY, Node, serve

APPLICATION = "race"
ARROW = "application/vnd.apache.arrow.stream"
# The functions whose exact forms have other names in ClickHouse.
CLICKHOUSE_NAMES = {"median": "medianExact", "stddev": "stddevSamp"}
CLICKHOUSE_SETTINGS = {
    "use_query_condition_cache": "0",
    "join_use_nulls": "1",
    "schema_inference_make_columns_nullable": "'auto'",
    "output_format_arrow_compression_method": "'none'",
    "max_execution_time": "30",
}


@dataclass(frozen=True)
class Query:
    sql: str
    compare: list[str] = field(default_factory=list)


def tpch_queries(path: Path | None) -> list[str]:
    """The texts belong to the TPC. They come from a file, a folder of files, or DuckDB's `tpch` extension."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as db:
        if path:
            files = sorted(path.glob("*.sql"), key=lambda file: file.stem.zfill(9)) if path.is_dir() else [path]
            return [statement.query.rstrip().rstrip(";") for file in files for statement in db.extract_statements(file.read_text())]
        try:
            return [sql for (sql,) in db.sql("SELECT query FROM tpch_queries() ORDER BY query_nr").fetchall()]
        except duckdb.Error:
            sys.exit("give TPC-H's queries with --queries, or first run `INSTALL tpch` in DuckDB")


def read_queries(workload: str, path: Path | None) -> dict[str, Query]:
    if workload == "tpch":
        return {f"Q{number}": Query(sql) for number, sql in enumerate(tpch_queries(path), 1)}
    listed = tomllib.loads((path or Path(__file__).with_name("race.toml")).read_text())[workload]
    return {name: Query(**members) for name, members in listed.items()}


def load_volans(binary: Path, data: Path, files: list[Path]) -> None:
    for file in files:
        command = [binary, "import", file, "--into", f"{APPLICATION}.{file.stem}", "--data", data]
        subprocess.run([str(word) for word in command], check=True, stdout=subprocess.DEVNULL)


def ask_volans(node: Node, query: Query) -> pyarrow.Table:
    request = json.dumps({"app": APPLICATION, "language": "sql", "query": query.sql})
    return pyarrow.ipc.open_stream(node.call("POST", "/_query", request.encode(), accept=ARROW)).read_all()


def load_duckdb(database: Path, files: list[Path]) -> None:
    database.parent.mkdir()
    with duckdb.connect(database) as db:
        for file in files:
            db.read_parquet(str(file)).create(file.stem)


def load_clickhouse(db: session.Session, workload: Workload, files: list[Path]) -> None:
    for file in files:
        names = pyarrow.parquet.read_schema(file).names
        columns = [f"toLowCardinality({name}) AS {name}" if name in workload.low_cardinality else name for name in names]
        layout = f"ENGINE = MergeTree ORDER BY tuple({workload.sort_keys[file.stem]})"
        settings = "SETTINGS allow_nullable_key = 1, old_parts_lifetime = 0"
        db.query(f"CREATE TABLE {file.stem} {layout} {settings} AS SELECT {', '.join(columns)} FROM file('{file}')")


def clickhouse_number(db: session.Session, sql: str) -> int:
    return int(str(db.query(sql)))


def clickhouse_seconds(db: session.Session, query: Query) -> float:
    """Infinite if it refuses the query or runs out of time."""
    sql = re.sub(r"\w+(?=\()", lambda name: CLICKHOUSE_NAMES.get(name[0], name[0]), query.sql)
    try:
        return timed(lambda: db.query(sql, "ArrowStream"))[0]
    except RuntimeError:
        return math.inf


def is_same_answer(ours: pyarrow.Table, theirs: pyarrow.Table, compare: list[str]) -> bool:
    """Whether they have the same rows, in any order. Fractions may differ by rounding."""
    if ours.shape != theirs.shape:
        return False

    def is_fraction(kind: pyarrow.DataType) -> bool:
        return bool(pyarrow.types.is_floating(kind) or getattr(kind, "scale", 0))

    kinds = {at: column.type for at, column in enumerate(theirs.schema) if not compare or column.name in compare}
    # Fractions sort last, so that their rounding cannot put the rows of the two answers in different orders.
    positions = sorted(kinds, key=lambda at: is_fraction(kinds[at]))

    def canonical(table: pyarrow.Table) -> pyarrow.Table:
        as_kind = {at: pyarrow.float64() if is_fraction(kinds[at]) else kinds[at] for at in positions}
        columns = {str(at): table.column(at).cast(kind, safe=False) for at, kind in as_kind.items()}
        return pyarrow.table(columns).sort_by([(name, "ascending") for name in columns])

    def is_same(left: pyarrow.ChunkedArray, right: pyarrow.ChunkedArray) -> bool:
        if is_fraction(left.type):
            return numpy.allclose(left.to_numpy(), right.to_numpy(), rtol=1e-6, atol=1e-4, equal_nan=True)
        return bool(left.equals(right))

    return all(map(is_same, canonical(ours).columns, canonical(theirs).columns))


def print_row(name: str, ours: float, ducks: float, clicks: float, note: str = "") -> float:
    lead = min(ducks, clicks) / ours
    print(f"{name:30}{ours:10.1f}{ducks:10.1f}{clicks:12.1f}{lead:8.2f}{note}", flush=True)
    return lead


def run_query(
    name: str, query: Query, runs: int, node: Node, duck: duckdb.DuckDBPyConnection, click: session.Session
) -> tuple[float, float, bool]:
    """The lead when warm, the lead over DuckDB on the first run, and whether the answer is right."""
    ours, ducks = partial(ask_volans, node, query), lambda: duck.sql(query.sql).to_arrow_table()
    (our_first, our_answer), (duck_first, duck_answer) = timed(ours), timed(ducks)
    click_contends = clickhouse_seconds(click, query) < 1 + 5 * duck_first
    laps = [
        (timed(ours)[0], timed(ducks)[0], clickhouse_seconds(click, query) if click_contends else math.inf) for _ in range(runs)
    ]
    our_ms, duck_ms, click_ms = (1000 * statistics.median(seconds) for seconds in zip(*laps, strict=True))
    first, is_right = duck_first / our_first, is_same_answer(our_answer, duck_answer, query.compare)
    lead = print_row(f"{name}, ms", our_ms, duck_ms, click_ms, f"{first:8.2f}{'' if is_right else '  WRONG'}")
    return lead, first, is_right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--volans", type=Path, default=DEFAULT_BINARY)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--runs", type=int, default=3, help="warm runs of each query")
    parser.add_argument("--only", default="", help="a regular expression for the names of the queries to run")
    parser.add_argument("--queries", type=Path, help="in place of race.toml; for tpch, a file or a folder of SQL")
    parser.add_argument("--memory", help="the node's memory limit, such as 1GB")
    args = parser.parse_args()
    queries = {name: query for name, query in read_queries(args.workload, args.queries).items() if re.search(args.only, name)}
    if not queries:
        parser.error("no query has such a name")
    workload = WORKLOADS[args.workload]
    files = workload.files(args.workload, args.scale)

    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        data, database = home / "volans", home / "duckdb" / "race.duckdb"
        click = stack.enter_context(contextlib.closing(session.Session(str(home / "clickhouse"))))
        click.query("SET " + ", ".join(f"{name} = {value}" for name, value in CLICKHOUSE_SETTINGS.items()))
        print(f"{'':30}{'Volans':>10}{'DuckDB':>10}{'ClickHouse':>12}{'lead':>8}{'first':>8}")
        load = print_row(
            "load, s",
            timed(lambda: load_volans(args.volans, data, files))[0],
            timed(lambda: load_duckdb(database, files))[0],
            timed(lambda: load_clickhouse(click, workload, files))[0],
        )
        # ClickHouse merges in the background, which would take cores from whichever engine is being timed.
        while clickhouse_number(click, "SELECT count() FROM system.merges"):
            time.sleep(0.2)
        click.query("SYSTEM STOP MERGES")
        duck = stack.enter_context(duckdb.connect(database))
        node = stack.enter_context(serve(args.volans, data, *(["--memory", args.memory] if args.memory else [])))

        results = [run_query(name, query, args.runs, node, duck, click) for name, query in queries.items()]
        click_bytes = clickhouse_number(click, "SELECT sum(bytes_on_disk) FROM system.parts WHERE active")
        disk = print_row("disk, MB", disk_bytes(data) / 1e6, disk_bytes(database.parent) / 1e6, click_bytes / 1e6)
        print(f"The node's memory peaked at {node.memory_mb():.0f} MB.")

    leads, firsts, rights = zip(*results, strict=True)
    mean, wrong = statistics.geometric_mean, rights.count(False)
    print(f"query={mean(leads):.2f} worst={min(leads):.2f} first={mean(firsts):.2f} load={load:.2f} disk={disk:.2f} {wrong=}")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
