#!/usr/bin/env python3
"""Time four aggregates in DQL and in JX, on a node that holds the `flights` data of bench.py, and print the ratios."""

from __future__ import annotations

import argparse
import http.client
import json
import statistics
import sys
import time
from typing import Any
from urllib.parse import urlsplit

Query = dict[str, Any]
RUNS = 41
TARGET = 1.3


def aggregate(name: str, value: str) -> Query:
    return {"name": name, "aggregate": name, "value": value}


def questions(run: int) -> dict[str, tuple[Query, Query]]:
    """Each question in DQL and in JX. The literals differ from run to run."""
    return {
        "count with a filter": (
            {"metrics": "COUNT(*)", "filter": f"DepDelay>{run}"},
            {"select": {"aggregate": "count"}, "where": {"gt": {"DepDelay": run}}},
        ),
        "three metrics": (
            {
                "metrics": "SUM(Distance),AVERAGE(ArrDelay),MAX(AirTime)",
                "filter": f"Origin=JFK AND Number>{run}",
            },
            {
                "select": [
                    aggregate("sum", "Distance"),
                    aggregate("average", "ArrDelay"),
                    aggregate("max", "AirTime"),
                ],
                "where": [{"eq": {"Origin": "JFK"}}, {"gt": {"Number": run}}],
            },
        ),
        "group by text": (
            {"metrics": "AVERAGE(ArrDelay)", "groups": "Carrier"},
            {
                "select": aggregate("average", "ArrDelay"),
                "groupby": "Carrier",
                "sort": "Carrier",
                "limit": 1000,
            },
        ),
        "two-level group": (
            {"metrics": "COUNT(*)", "groups": "Origin,Dest", "filter": f"Number>{run}"},
            {
                "groupby": ["Origin", "Dest"],
                "where": {"gt": {"Number": run}},
                "sort": ["Origin", "Dest"],
                "limit": 1000,
            },
        ),
    }


def ask(link: http.client.HTTPConnection, language: str, query: Query) -> tuple[float, list[list[Any]]]:
    """The seconds that the query took, and its rows, with floats rounded to what any order of summing agrees on."""
    body = json.dumps({"app": "Flights", "name": "Flight", "language": language, "query": query})
    start = time.perf_counter()
    link.request("POST", "/_query", body.encode(), {"Content-Type": "application/json"})
    with link.getresponse() as response:
        reply = response.read()
    seconds = time.perf_counter() - start
    if response.status != 200:
        sys.exit(f"{language}: {response.status} {reply[:300]!r}")
    return seconds, json.loads(reply, parse_float=lambda text: round(float(text), 6))["rows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:1123")
    link = http.client.HTTPConnection(urlsplit(parser.parse_args().url).netloc, timeout=600)
    print(f"{'median ms':22}{'DQL':>8}{'JX':>8}{'JX/DQL':>8}")
    ratios = []
    for name in questions(0):
        times: dict[str, list[float]] = {"dql": [], "jx": []}
        for run in range(RUNS + 1):
            answers = []
            # They take turns at going first, so that neither always finds the caches warm.
            for language, query in list(zip(times, questions(run)[name], strict=True))[:: 1 if run % 2 else -1]:
                seconds, rows = ask(link, language, query)
                times[language].append(seconds)
                answers.append(rows)
            if answers[0] != answers[1] or not answers[0]:
                sys.exit(f"{name}: the answers differ or are empty: {answers!s:.300}")
        dql, jx = (1000 * statistics.median(seconds[1:]) for seconds in times.values())
        ratios.append(jx / dql)
        print(f"{name:22}{dql:8.2f}{jx:8.2f}{jx / dql:8.2f}")
    print(f"worst {max(ratios):.2f}, target at most {TARGET}")


if __name__ == "__main__":
    main()
