#!/usr/bin/env python3
"""Measures live queries: the rate of `records` under one query and under a hundred, and memory over a long stream.

    cluster-tests/bench/live.py [--binary FILE] [rates] [memory]

Each figure is a ratio within one run, and every count is checked. It needs Linux, and the packages of requirements.txt.
It exits with 1 if a target is missed.
"""

import argparse
import contextlib
import http.client
import json
import socket
import statistics
import sys
import tempfile
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from node import DEFAULT_BINARY, Node, serve

Json = dict[str, Any]
STREAM = "/_bullet/bench/requests"
RECORDS = 2_000_000
LONG_STREAM = 50_000_000
RUNS = 5
GROUPED_SQL = "SELECT page, count(*), avg(ms), sum(bytes) FROM read_ndjson(?) GROUP BY page"


def write_records(file: Path) -> None:
    """A made-up web log. Pages, countries, users and times are skewed."""
    duckdb.execute("CREATE MACRO dice(n, salt) AS (hash(n * 16 + salt) % 1000003) / 1000003")
    duckdb.execute(
        f"""COPY (SELECT
            1900000000000 + n * 7 AS at,
            'site-' || floor(8 * dice(n, 1))::INT AS site,
            '/page/' || floor(pow(400, dice(n, 2)))::INT AS page,
            'land-' || floor(pow(40, dice(n, 3)))::INT AS country,
            'user-' || floor(pow(1000000, dice(n, 4)))::INT AS user,
            [200, 200, 200, 200, 200, 200, 304, 304, 404, 500][1 + floor(10 * dice(n, 5))::INT] AS status,
            floor(pow(3000, dice(n, 6)))::INT AS ms,
            floor(200000 * dice(n, 7))::INT AS bytes,
            round(dice(n, 8), 3) AS score,
            {{'os': 'os-' || floor(5 * dice(n, 9))::INT, 'mobile': dice(n, 10) < 0.6}} AS device
        FROM range({RECORDS}) t(n)) TO '{file}' (FORMAT json)"""
    )


def group(field: str, *operations: tuple[str, str]) -> Json:
    measures = [{"type": "COUNT"}, *({"type": kind, "field": of} for kind, of in operations)]
    return {"type": "GROUP", "fields": {field: ""}, "attributes": {"operations": measures}}


def grouped_query() -> Json:
    return {"aggregation": group("page", ("AVG", "ms"), ("SUM", "bytes"))}


def different_queries() -> list[Json]:
    """The grouped query, and each of eleven aggregations under each of nine filters, which pass 1% to 60%."""
    filters = [
        ("site", "==", "site-3"),
        ("country", "==", "land-2"),
        ("status", ">=", "500"),
        ("status", "!=", "200"),
        ("ms", ">", "1500"),
        ("page", "RLIKE", "/page/1\\d"),
        ("device.mobile", "==", "true"),
        ("score", "<", "0.05"),
        ("user", "==", "user-7"),
    ]
    aggregations: list[Json] = [
        group("country"),
        group("site", ("AVG", "ms"), ("MAX", "ms")),
        group("page", ("SUM", "bytes")),
        group("device.os", ("AVG", "score")),
        group("status", ("MIN", "bytes")),
        {"type": "GROUP", "attributes": {"operations": [{"type": "COUNT"}, {"type": "SUM", "field": "bytes"}]}},
        {"type": "TOP K", "size": 10, "fields": {"page": ""}},
        {"type": "TOP K", "size": 10, "fields": {"site": "", "country": ""}},
        {"type": "COUNT DISTINCT", "fields": {"user": ""}},
        {"type": "DISTRIBUTION", "fields": {"ms": ""}, "attributes": {"type": "QUANTILE", "points": [0.5, 0.99]}},
        {"type": "RAW", "size": 20},
    ]
    return [grouped_query()] + [
        {"filters": [{"field": field, "operation": operation, "values": [value]}], "aggregation": aggregation}
        for field, operation, value in filters
        for aggregation in aggregations
    ]


class Follower(threading.Thread):
    """Reads a query's windows, one a second, and adds up their counts."""

    def __init__(self, node: Node, query: Json) -> None:
        super().__init__()
        self.counted = 0
        self.errors: list[Json] = []
        self.connection = http.client.HTTPConnection(node.address)
        windowed = {**query, "window": {"emit": {"type": "TIME", "every": 1000}}}
        self.connection.request("POST", f"{STREAM}/sse-query", json.dumps(windowed))
        self.socket, self.events = self.connection.sock, self.connection.getresponse()
        if self.events.status != 200:
            raise RuntimeError(self.events.read().decode())
        self.start()

    def run(self) -> None:
        with contextlib.suppress(OSError, http.client.HTTPException, json.JSONDecodeError):
            for line in self.events:
                if line.startswith(b"data:"):
                    result = json.loads(line.removeprefix(b"data:"))
                    self.errors += result["meta"].get("errors", [])
                    self.counted += sum(record.get("COUNT", 0) for record in result["records"])

    def leave(self) -> None:
        self.socket.shutdown(socket.SHUT_RDWR)
        self.join()


def publish(node: Node, file: Path) -> None:
    with contextlib.closing(http.client.HTTPConnection(node.address)) as connection, file.open("rb") as body:
        connection.putrequest("POST", f"{STREAM}/records")
        connection.putheader("Content-Length", str(file.stat().st_size))
        connection.endheaders()
        connection.sock.sendfile(body)
        if (reply := json.load(connection.getresponse())) != {"consumed": RECORDS}:
            raise RuntimeError(reply)


@contextlib.contextmanager
def listening(node: Node, queries: list[Json], records: int) -> Iterator[None]:
    """The first query must count the records that are published meanwhile, and none may fail."""
    followers = [Follower(node, query) for query in queries]
    try:
        yield
        wait_until("every record is counted once", lambda: followers[0].counted == records)
    finally:
        for follower in followers:
            follower.leave()
    if errors := [error for follower in followers for error in follower.errors]:
        raise RuntimeError(errors)
    wait_until("the queries have ended", lambda: not json.loads(node.call("GET", "/_queries")))


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 20
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.05)


def rate(work: Callable[[], object]) -> float:
    """Records a second: the median of some runs, after one to warm up."""
    return RECORDS / statistics.median(timeit.repeat(work, number=1, repeat=RUNS + 1)[1:])


def report(what: str, ratio: float, target: str, is_met: bool) -> bool:
    print(f"{what}: {ratio:.2f} (target {target}){'' if is_met else ' MISSED'}")
    return is_met


def rates(node: Node, file: Path) -> bool:
    theirs = rate(lambda: duckdb.execute(GROUPED_SQL, [str(file)]).fetchall())
    with listening(node, [grouped_query()], (RUNS + 1) * RECORDS):
        one = rate(partial(publish, node, file))
    with listening(node, different_queries(), (RUNS + 1) * RECORDS):
        hundred = rate(partial(publish, node, file))
    print(f"records a second: DuckDB {theirs:,.0f}, one query {one:,.0f}, a hundred queries {hundred:,.0f}")
    beside_duckdb = report("one query against DuckDB", one / theirs, "0.7 or more", one / theirs >= 0.7)
    beside_one = report("a hundred queries against one", hundred / one, "1/3 or more", hundred / one >= 1 / 3)
    return beside_duckdb and beside_one


def memory(node: Node, file: Path) -> bool:
    """One query of each family of sketch, on a key that is new in every record of the file."""
    aggregations: list[Json] = [
        group("at", ("AVG", "ms")),
        {"type": "COUNT DISTINCT", "fields": {"at": ""}},
        {"type": "TOP K", "fields": {"at": ""}},
        {"type": "DISTRIBUTION", "fields": {"at": ""}, "attributes": {"type": "CDF", "numberOfPoints": 10}},
    ]
    peaks = []
    queries = [grouped_query(), *({"aggregation": aggregation} for aggregation in aggregations)]
    with listening(node, queries, LONG_STREAM):
        for _ in range(LONG_STREAM // RECORDS):
            publish(node, file)
            peaks.append(node.memory_mb())
    early, late = peaks[len(peaks) // 5 - 1], peaks[-1]
    print(f"peak memory: {early:.0f} MB after {LONG_STREAM // 5:,} records, {late:.0f} MB after {LONG_STREAM:,}")
    return report("the last against the first", late / early, "1.2 or less", late / early <= 1.2)


def main() -> int:
    parts = {"rates": rates, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=DEFAULT_BINARY)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory() as folder:
        write_records(file := Path(folder) / "requests.ndjson")
        print(f"{RECORDS:,} records, {file.stat().st_size / 1e6:.0f} MB")
        for part in arguments.parts:
            with serve(arguments.binary, Path(folder) / part) as node:
                met.append(parts[part](node, file))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
