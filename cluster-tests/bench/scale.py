#!/usr/bin/env python3
"""What bench.py leaves out, on its flights: cold starts, growth, small merges and many clients."""

from __future__ import annotations

import argparse
import json
import statistics
import tempfile
import threading
import time
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bench import LOADERS, DuckDB, Query, Server, reply_rows, timed
from datasets import FLIGHTS

from node import DEFAULT_BINARY, Node, serve

QUERIES: list[Query] = tomllib.loads(Path(__file__).with_name("queries.toml").read_text())["flights"]
SMALL, LARGE = (next(query for query in QUERIES if query["name"] == name) for name in ("one day", "top 10 of 200,000"))
INPUT = Path(tempfile.gettempdir()) / "volans-bench/flights-1.0"
YEARS = INPUT / "batches"


def load(node: Node, shards: dict[str, list[Path]]) -> None:
    """Gives each shard these batch files, and merges it."""

    def load_shard(name: str) -> None:
        for batch in shards[name]:
            node.call("POST", f"/Flights/{name}", batch.read_bytes())
        node.call("POST", f"/Flights/_shards/{name}")

    node.call("POST", "/_applications", FLIGHTS.schema().encode())
    with ThreadPoolExecutor(LOADERS) as pool:
        list(pool.map(load_shard, shards))


def copies(count: int) -> dict[str, list[Path]]:
    """The 30 years, `count` times over, in shards of their own."""
    return {f"{year.name}-{copy}": sorted(year.iterdir()) for copy in range(count) for year in sorted(YEARS.iterdir())}


def ask(node: Node, query: Query) -> bytes:
    return Server(node.url, FLIGHTS).ask(query, 1)


def median_ms(work: Callable[[], object], runs: int) -> float:
    return statistics.median(timed(work)[0] for _ in range(runs)) * 1e3


def cold(binary: Path, home: Path) -> None:
    """Each query as the first after a restart, against DuckDB with its file newly opened. The system's file cache is warm."""
    with serve(binary, home / "data") as node:
        load(node, copies(1))
    duck = DuckDB(home, FLIGHTS)
    duck.load(INPUT)
    duck.db.close()

    def race(query: Query) -> tuple[float, float]:
        with serve(binary, home / "data") as node:
            ours = timed(partial(ask, node, query))[0]
        duck = DuckDB(home, FLIGHTS)
        theirs = timed(partial(duck.ask, query, 1))[0]
        duck.db.close()
        return ours, theirs

    leads = []
    for query in QUERIES:
        laps = [race(query) for _ in range(5)]
        ours, theirs = (statistics.median(lap[side] for lap in laps) for side in (0, 1))
        leads.append(theirs / ours)
        print(f"{query['name']:22}{ours * 1e3:8.1f} ms, DuckDB {theirs * 1e3:8.1f} ms, lead {leads[-1]:.2f}")
    print(f"cold={statistics.geometric_mean(leads):.2f} worst={min(leads):.2f}")


def start(binary: Path, home: Path) -> None:
    """From starting a node of 1,000 shards to its first answer over all of them."""
    docs = json.loads(min(min(YEARS.iterdir()).iterdir()).read_bytes())["batch"]["docs"]
    (home / "batch.json").write_text(json.dumps({"batch": {"docs": docs[:1000]}}))
    with serve(binary, home / "data") as node:
        load(node, {f"{number:04}": [home / "batch.json"] for number in range(1000)})
    began = time.perf_counter()
    with serve(binary, home / "data") as node:
        healthy = time.perf_counter() - began
        ask(node, QUERIES[0])
        print(f"healthy after {healthy:.2f} s, first answer after {time.perf_counter() - began:.2f} s")
        print(f"later answers take {median_ms(partial(ask, node, QUERIES[0]), 7):.1f} ms")


def growth(binary: Path, home: Path) -> None:
    """10 against 100 million objects, and the larger again under `--memory 1GB`."""
    loads, times = [], []
    for count in (1, 10):
        with serve(binary, home / str(count)) as node:
            loads.append(timed(partial(load, node, copies(count)))[0])
            answers = [reply_rows(ask(node, query), query) for query in QUERIES]
            times.append([median_ms(partial(ask, node, query), 5) for query in QUERIES])
    print(f"{'load, s':22}{loads[0]:8.1f}{loads[1]:8.1f}{loads[1] / loads[0]:8.1f} times")
    with serve(binary, home / "10", "--memory", "1GB") as node:
        wrong = 0
        for query, answer, small, large in zip(QUERIES, answers, *times):
            seconds, reply = timed(partial(ask, node, query))
            wrong += reply_rows(reply, query) != answer
            print(f"{query['name']:22}{small:8.1f}{large:8.1f}{large / small:8.1f} times; in 1 GB {seconds * 1e3:8.1f} ms")
        ratios = [large / small for small, large in zip(*times)]
        print(f"growth={statistics.geometric_mean(ratios):.1f} worst={max(ratios):.1f} peak={node.memory_mb():.0f}MB wrong={wrong}")


def merge(binary: Path, home: Path) -> None:
    """10,000 objects, half of them new, into a shard of 3 million."""
    batches = [batch for year in sorted(YEARS.iterdir())[:9] for batch in sorted(year.iterdir())]
    docs = json.loads(batches[3].read_bytes())["batch"]["docs"][:10_000]
    for entry in docs[::2]:
        entry["doc"]["_ID"] += "-new"
    body = json.dumps({"batch": {"docs": docs}}).encode()
    with serve(binary, home / "data") as node:
        whole = timed(partial(load, node, {"big": batches}))[0]
        small = timed(lambda: (node.call("POST", "/Flights/big", body), node.call("POST", "/Flights/_shards/big")))[0]
    print(f"the whole shard {whole:.2f} s, the small batch {small:.2f} s, share={small / whole:.2f}")


def clients(binary: Path, home: Path) -> None:
    """Queries a second from 1 and from 32 clients, and a small query's time beside large ones and beside merges."""

    def beside(work: Callable[[], object]) -> float:
        done = threading.Event()

        def repeat() -> None:
            while not done.is_set():
                work()

        with ThreadPoolExecutor(2) as pool:
            running = [pool.submit(repeat), pool.submit(time.sleep, 0.2)]
            running[1].result()
            small = median_ms(partial(ask, node, SMALL), 200)
            done.set()
            running[0].result()
        return small

    with serve(binary, home / "data") as node:
        load(node, copies(1))
        for query in QUERIES:
            ask(node, query)
        rates = []
        for count in (1, 32):
            with ThreadPoolExecutor(count) as pool:
                rates.append(64 * len(QUERIES) / timed(lambda: list(pool.map(partial(ask, node), QUERIES * 64)))[0])
        print(f"1 client {rates[0]:.0f} a second, 32 clients {rates[1]:.0f}, ratio={rates[1] / rates[0]:.2f}")
        alone = median_ms(partial(ask, node, SMALL), 200)
        reload = partial(load, node, {"2042-0": copies(1)["2042-0"]})
        print(f"a small query: alone {alone:.1f} ms, beside large ones {beside(partial(ask, node, LARGE)):.1f} ms,", end=" ")
        print(f"beside loads and merges {beside(reload):.1f} ms")


def main() -> None:
    parts = {part.__name__: part for part in (cold, start, growth, merge, clients)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--binary", type=Path, default=DEFAULT_BINARY)
    args = parser.parse_args()
    FLIGHTS.write(INPUT, 1.0)
    for name in args.parts:
        print(f"== {name}: {parts[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as home:
            parts[name](args.binary, Path(home))


if __name__ == "__main__":
    main()
