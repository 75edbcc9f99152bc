#!/usr/bin/env python3
"""Time the flights queries in DQL and in SQL, on a node that holds the `flights` data of bench.py.

It fails if the two answers differ, or if an SQL form takes more than 1.2 times its DQL form plus 1.5 ms.
"""

from __future__ import annotations

import argparse
import json
import statistics
import sys
import tomllib
from functools import partial
from pathlib import Path

from bench import Query, Server, agree, reply_rows, timed
from datasets import DATASETS

RUNS = 30
FACTOR, MARGIN_MS = 1.2, 1.5


def ask_sql(server: Server, query: Query, run: int) -> bytes:
    request = {"app": server.data.app, "language": "sql", "query": query["volans"].replace("{i}", str(run))}
    return server.call("POST", "/_query", json.dumps(request).encode())


def median_ms(server: Server, query: Query) -> tuple[float, float]:
    """In DQL and in SQL. They take turns at going first, so that neither always finds the caches warm."""
    seconds: dict[str, list[float]] = {"dql": [], "sql": []}
    for run in range(RUNS + 1):
        forms = [("dql", partial(server.ask, query, run % 10)), ("sql", partial(ask_sql, server, query, run % 10))]
        replies = {}
        for language, ask in forms[:: 1 if run % 2 else -1]:
            lap, replies[language] = timed(ask)
            seconds[language].append(lap)
        rows = json.loads(replies["sql"])["rows"]
        if not rows or not agree(reply_rows(replies["dql"], query), rows, query.get("ranked", False)):
            sys.exit(f"{query['name']}: the answers differ or are empty: {replies!s:.600}")
    return 1000 * statistics.median(seconds["dql"][1:]), 1000 * statistics.median(seconds["sql"][1:])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:1123")
    server = Server(parser.parse_args().url, DATASETS["flights"])
    print(f"{'median ms':24}{'DQL':>8}{'SQL':>8}{'allowed':>9}")
    slow = 0
    for query in tomllib.loads(Path(__file__).with_name("queries.toml").read_text())["flights"]:
        dql, sql = median_ms(server, query)
        allowed = FACTOR * dql + MARGIN_MS
        slow += sql > allowed
        print(f"{query['name']:24}{dql:8.2f}{sql:8.2f}{allowed:9.2f}{'  SLOW' if sql > allowed else ''}", flush=True)
    print(f"{slow=}")
    return 1 if slow else 0


if __name__ == "__main__":
    sys.exit(main())
