#!/usr/bin/env python3
"""PostgreSQL's protocol beside PostgreSQL: COPY in, SELECT out, and single-row INSERTs from many connections.

Both servers sync every commit to the same disk, and are driven by the same psql and pgbench."""

from __future__ import annotations

import argparse
import contextlib
import datetime
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from node import DEFAULT_BINARY, free_address, serve

COLUMNS = "(id bigint, at timestamp, account integer, kind text, amount numeric(10,2), ratio double precision)"
INSERT = """\\set id random(1, 1000000000)
INSERT INTO feed VALUES (:id, '2025-04-01 08:14:00', 7, 'click', 12.50, 0.25)"""
TOTALS = "SELECT count(*), sum(id), max(at), sum(account), count(DISTINCT kind), sum(amount) FROM events"


@dataclass(frozen=True)
class Server:
    url: str
    programs: Path
    scratch: Path

    def sql(self, statement: str) -> str:
        return run(self.programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-c", statement, self.url).strip()

    def pgbench(self, script: str, *flags: str) -> tuple[int, float]:
        """How many times the script ran, and how many times a second."""
        (self.scratch / "script.sql").write_text(script)
        report = run(self.programs / "pgbench", "-n", "-f", self.scratch / "script.sql", *flags, self.url)
        found = re.search(r"actually processed: (\d+).*tps = ([\d.]+)", report, re.DOTALL)
        assert found, report
        return int(found[1]), float(found[2])


def run(*command: str | Path, user: str | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, user=user, cwd="/", check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr}")
    return done.stdout


def write_rows(path: Path, rows: int) -> None:
    draw, start = random.Random(1), datetime.datetime(2025, 1, 1)
    kinds = ["click", "view", "purchase", "refund", "sign up", "search"]
    with path.open("w") as out:
        for n in range(rows):
            at, cents = start + datetime.timedelta(seconds=n), draw.randrange(100_000)
            out.write(f"{n},{at},{draw.randrange(50_000)},{draw.choice(kinds)},{cents / 100:.2f},{draw.random():.6f}\n")


@contextlib.contextmanager
def postgresql(programs: Path, scratch: Path) -> Iterator[Server]:
    """With its default settings. It refuses to run as root."""
    data, user = scratch / "postgresql", "nobody" if os.geteuid() == 0 else None
    data.mkdir()
    if user:
        scratch.chmod(0o711)
        shutil.chown(data, user)
    address = free_address()
    options = f"-h 127.0.0.1 -p {address.split(':')[1]} -k ''"
    run(programs / "initdb", "-A", "trust", "-U", "bench", "-E", "UTF8", "--locale=C", "-D", data, user=user)
    run(programs / "pg_ctl", "-D", data, "-l", data / "log", "-o", options, "-w", "start", user=user)
    try:
        yield Server(f"postgresql://bench@{address}/postgres", programs, scratch)
    finally:
        run(programs / "pg_ctl", "-D", data, "-m", "immediate", "stop", user=user)


@contextlib.contextmanager
def volans(binary: Path, programs: Path, scratch: Path) -> Iterator[Server]:
    address = free_address()
    with serve(binary, scratch / "volans", "--pg-listen", address, "--query-timeout", "10m"):
        yield Server(f"postgresql://bench@{address}/volans", programs, scratch)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(server: Server, file: Path, args: argparse.Namespace) -> tuple[list[float], str]:
    """The rows a second of each workload, and totals by which to check the copy."""
    for table in ("events", "feed"):
        server.sql(f"CREATE TABLE {table} {COLUMNS}")
    copied = args.rows / seconds(lambda: server.sql(f"\\copy events FROM '{file}' CSV"))
    totals, out = server.sql(TOTALS), args.rows // 10
    # A table of their own, so that neither server gains from skipping the other rows.
    server.sql(f"CREATE TABLE sample AS SELECT * FROM events WHERE id < {out}")
    selected = out * statistics.median(server.pgbench("SELECT * FROM sample", "-t", "1")[1] for _ in range(5))
    inserts, inserted = server.pgbench(INSERT, "-M", "prepared", "-c", "16", "-T", str(args.seconds))
    if int(server.sql("SELECT count(*) FROM feed")) != inserts:
        sys.exit(f"{server.url} does not hold the {inserts} rows that it acknowledged")
    return [copied, selected, inserted], totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volans", type=Path, default=DEFAULT_BINARY)
    parser.add_argument("--postgresql", type=Path, help="the folder of its programs [default: Debian's newest]")
    parser.add_argument("--rows", type=int, default=10_000_000, help="to copy in; a tenth of them are selected")
    parser.add_argument("--seconds", type=int, default=10, help="of INSERTs")
    args = parser.parse_args()
    programs = args.postgresql or max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    if programs is None:
        sys.exit("PostgreSQL is not installed: apt-get install postgresql, or give --postgresql")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        write_rows(file := scratch / "rows.csv", args.rows)
        with postgresql(programs, scratch) as server:
            theirs, their_totals = measure(server, file, args)
        with volans(args.volans, programs, scratch) as server:
            ours, our_totals = measure(server, file, args)
    if our_totals != their_totals:
        sys.exit(f"the answers differ: Volans has {our_totals}, and PostgreSQL {their_totals}")
    names = [f"COPY of {args.rows:,} rows in", f"SELECT of {args.rows // 10:,} rows out", "INSERTs on 16 connections"]
    print(f"{'rows a second':32}{'Volans':>12}{'PostgreSQL':>12}{'ratio':>8}")
    for name, our, their in zip(names, ours, theirs, strict=True):
        print(f"{name:32}{our:12,.0f}{their:12,.0f}{our / their:8.2f}")


if __name__ == "__main__":
    main()
