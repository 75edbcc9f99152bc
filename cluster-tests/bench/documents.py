#!/usr/bin/env python3
"""Measures collections: shared commits, a warm scan against DuckDB, and lookups by index at two sizes.

    cluster-tests/bench/documents.py [--binary FILE] [inserts] [scans] [lookups]

Each figure is a ratio within one run. It exits with 1 if a target is missed.
"""

import argparse
import contextlib
import json
import random
import selectors
import socket
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import duckdb
from bench import timed

from node import DEFAULT_BINARY, Node, serve

APP = "/_jql/bench"
SMALL, LARGE = 100_000, 1_000_000
KINDS = ["sloop", "ketch", "yawl", "barge", "tug", "ferry", "trawler", "dinghy"]
# Each filter in JQL and in SQL.
FILTERS = [
    ("/[tons > 450]", "(doc->>'tons')::INTEGER > 450"),
    (
        "/[kind = ketch] and /hull/[length < 20.5]",
        "(doc->>'kind') = 'ketch' AND (doc->>'$.hull.length')::DOUBLE < 20.5",
    ),
    ("/[name ~ boat-77]", "starts_with(doc->>'name', 'boat-77')"),
    ("/flags/[** = red]", "list_contains(doc->>'$.flags[*]', 'red')"),
]


def connect(node: Node) -> socket.socket:
    host, port = node.address.split(":")
    return socket.create_connection((host, int(port)))


def load(node: Node, collection: str, lines: list[str]) -> None:
    for start in range(0, len(lines), SMALL):
        body = "\n".join(lines[start : start + SMALL]).encode()
        node.call("POST", f"{APP}/{collection}", body, "application/x-ndjson")


def command(node: Node, text: str) -> None:
    """Sends one short command over the WebSocket, and waits until it has succeeded."""
    with connect(node) as link, link.makefile("rb") as replies:
        link.sendall(
            f"GET {APP} HTTP/1.1\r\nHost: {node.address}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
        )
        while replies.readline().strip():
            pass
        message = f"k {text}".encode()
        link.sendall(bytes([0x81, 0x80 | len(message), 0, 0, 0, 0]) + message)
        if (reply := replies.read(replies.read(2)[1])) != b"k":
            sys.exit(f"{text}: {reply!r}")


def query(node: Node, text: str) -> str:
    return node.call("POST", APP, text.encode()).decode()


def boats(count: int) -> list[str]:
    chance = random.Random(1)
    return [
        json.dumps(
            {
                "serial": serial,
                "name": f"boat-{chance.randrange(10**7)}",
                "kind": chance.choice(KINDS),
                "tons": chance.randrange(1, 900),
                "hull": {"length": chance.randrange(400, 9000) / 100, "steel": chance.random() < 0.5},
                "flags": chance.sample(["red", "blue", "white", "gold"], 2),
            },
            separators=(",", ":"),
        )
        for serial in range(count)
    ]


def inserts_per_second(node: Node, connections: int, seconds: float) -> float:
    """Each connection waits for its reply before it sends again. One thread drives all, to leave the node the CPU."""
    body = boats(1)[0]
    request = f"POST {APP}/inserts HTTP/1.1\r\nHost: {node.address}\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    with selectors.DefaultSelector() as waiting, contextlib.ExitStack() as links:
        for _ in range(connections):
            link = links.enter_context(connect(node))
            waiting.register(link, selectors.EVENT_READ, link)
            link.sendall(request.encode())
        done, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds:
            for key, _ in waiting.select():
                if not (reply := key.data.recv(4096)).startswith(b"HTTP/1.1 200"):
                    sys.exit(f"an insert failed: {reply!r}")
                done += 1
                key.data.sendall(request.encode())
        return done / elapsed


def inserts(node: Node) -> bool:
    inserts_per_second(node, 4, 0.5)
    rounds = [(inserts_per_second(node, 1, 1), inserts_per_second(node, 32, 1)) for _ in range(3)]
    one, many = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    print(f"durable inserts a second: {one:,.0f} on 1 connection, {many:,.0f} on 32: {many / one:.1f}x (target 5x)")
    return bool(many >= 5 * one)


def scans(node: Node, lines: list[str], folder: Path) -> bool:
    (folder / "boats.ndjson").write_text("\n".join(lines))
    duck = duckdb.connect()
    duck.execute("CREATE TABLE boats AS SELECT json AS doc FROM read_ndjson_objects(?)", [str(folder / "boats.ndjson")])

    def count_in_duckdb(condition: str) -> int:
        return int(duck.execute(f"SELECT count(*) FROM boats WHERE {condition}").fetchall()[0][0])

    ratios = []
    for jql, sql in FILTERS:
        ours, theirs = partial(query, node, f"@large{jql} | noidx count"), partial(count_in_duckdb, sql)
        first, count = timed(ours)
        if int(count) != theirs():
            sys.exit(f"{jql}: Volans counts {count}, DuckDB {theirs()}")
        warm, other = (statistics.median(timed(work)[0] for _ in range(5)) for work in (ours, theirs))
        ratios.append(other / warm)
        times = f"first {first * 1e3:.0f} ms, warm {warm * 1e3:.1f} ms, DuckDB {other * 1e3:.0f} ms"
        print(f"count of {jql}: {times}: {ratios[-1]:.0f}x (target 3x)")
    return min(ratios) >= 3


def lookups(node: Node) -> bool:
    sizes = {"small": SMALL, "large": LARGE}
    for name in sizes:
        command(node, f"idx {name} 9 /serial")
    chance = random.Random(2)

    def look_up(name: str) -> None:
        serial = chance.randrange(sizes[name])
        if f'"serial":{serial},' not in query(node, f"@{name}/[serial = {serial}]"):
            sys.exit(f"{name} lacks the serial {serial}")

    rounds = [[timed(partial(look_up, name))[0] for name in sizes] for _ in range(2000)]
    small, large = (statistics.median(times) for times in zip(*rounds, strict=True))
    times = f"{small * 1e3:.3f} ms among {SMALL:,}, {large * 1e3:.3f} ms among {LARGE:,}"
    print(f"lookup by index: {times}: {large / small:.2f}x (target: about 1, at most 1.5)")
    return bool(large <= 1.5 * small)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=DEFAULT_BINARY)
    parser.add_argument("parts", nargs="*", default=["inserts", "scans", "lookups"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, serve(arguments.binary, Path(name) / "data") as node:
        met = [inserts(node)] if "inserts" in arguments.parts else []
        if arguments.parts != ["inserts"]:
            lines = boats(LARGE)
            load(node, "small", lines[:SMALL])
            print(f"bulk load: {LARGE / timed(partial(load, node, 'large', lines))[0]:,.0f} documents a second")
            met += [scans(node, lines, Path(name))] if "scans" in arguments.parts else []
            met += [lookups(node)] if "lookups" in arguments.parts else []
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
