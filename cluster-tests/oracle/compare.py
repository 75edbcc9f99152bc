#!/usr/bin/env python3
"""Asks Volans and PostgreSQL the same random queries, and prints each one that they answer differently.

Each server gets a database of its own, which is dropped at the end. PostgreSQL's cluster must be in UTF-8, with the
C collation and a Unicode ctype: `initdb --locale=C.UTF-8 --lc-collate=C`.
"""

from __future__ import annotations

import argparse
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import psycopg
from queries import Generator, setup

# PostgreSQL's OIDs of real, double precision and numeric, whose values are compared and not their digits.
INEXACT = {700, 701, 1700}
# An expression that mixes these two may have either type.
TEXT, VARCHAR = 25, 1043


@dataclass(frozen=True)
class Answer:
    rows: list[list[str | None]] = field(default_factory=list)
    types: list[int] = field(default_factory=list)
    # The SQLSTATE and the message.
    error: tuple[str, str] | None = None

    def comparable(self) -> list[str]:
        def cell(text: str | None, oid: int) -> str | None:
            return f"{float(text) + 0.0:.10g}" if text is not None and oid in INEXACT else text

        return sorted(str([cell(*pair) for pair in zip(row, self.types, strict=True)]) for row in self.rows)


Server = Callable[[str], Answer]


@contextmanager
def connect(dsn: str) -> Iterator[Server]:
    name = f"oracle_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(dsn, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            with psycopg.connect(dsn, dbname=name, autocommit=True, prepare_threshold=None) as connection:
                yield lambda sql: ask(connection, sql)
        finally:
            admin.execute(f"DROP DATABASE {name}")


def ask(connection: psycopg.Connection, sql: str) -> Answer:
    try:
        result = connection.execute(sql).pgresult
    except psycopg.Error as error:
        if error.sqlstate is None:
            raise
        return Answer(error=(error.sqlstate, error.diag.message_primary or ""))
    assert result is not None
    columns = range(result.nfields)
    rows = [[result.get_value(row, column) for column in columns] for row in range(result.ntuples)]
    texts = [[None if value is None else value.decode() for value in row] for row in rows]
    return Answer(texts, [TEXT if result.ftype(column) == VARCHAR else result.ftype(column) for column in columns])


def judge(ours: Answer, theirs: Answer) -> str:
    """Names the outcome. Neither server promises which rows an expression runs on, so one may fail on a value alone."""
    codes = [answer.error[0] for answer in (ours, theirs) if answer.error]
    if not codes:
        return "same" if (ours.types, ours.comparable()) == (theirs.types, theirs.comparable()) else "different"
    if len(codes) == 2 and codes[0] == codes[1]:
        return "same error"
    if all(code.startswith("22") for code in codes):
        return "failed on a value in Volans" if ours.error else "failed on a value in PostgreSQL"
    if "0A000" in codes:
        return "refused by Volans" if ours.error and ours.error[0] == "0A000" else "refused by PostgreSQL"
    return "different"


def compare(volans: Server, postgres: Server, seed: int, count: int, zone: str) -> dict[str, int]:
    for statement in [f"SET TIME ZONE '{zone}'", *setup(seed)]:
        for server in (volans, postgres):
            if error := server(statement).error:
                sys.exit(f"{statement}: {error}")
    generator, outcomes = Generator(seed), dict[str, int]()
    for _ in range(count):
        sql = generator.statement()
        ours, theirs = volans(sql), postgres(sql)
        outcome = judge(ours, theirs)
        outcomes[outcome] = outcomes.get(outcome, 0) + 1
        if outcome == "different" or outcome.endswith("Volans"):
            print(f"-- {outcome}\n{sql};")
            for name, own, other in (("Volans", ours, theirs), ("PostgreSQL", theirs, ours)):
                only = [row for row in own.comparable() if row not in other.comparable()]
                print(f"-- {name}: {own.error or (len(own.rows), own.types, only[:3])}")
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("volans", help="the connection string of a Volans node")
    parser.add_argument("postgres", help="the connection string of a PostgreSQL server")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--queries", type=int, default=1000)
    parser.add_argument("--zone", default="America/New_York", help="the sessions' time zone")
    args = parser.parse_args()
    with connect(args.volans) as volans, connect(args.postgres) as postgres:
        outcomes = compare(volans, postgres, args.seed, args.queries, args.zone)
    print(", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items())))
    sys.exit("different" in outcomes)


if __name__ == "__main__":
    main()
