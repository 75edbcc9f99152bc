"""The race's three data sets, as Parquet files. The same scale always gives the same rows."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy
import pyarrow
import pyarrow.compute
import pyarrow.parquet
from numpy.typing import NDArray

Integers = NDArray[numpy.int64]
ROWS_AT_SCALE_1 = 10_000_000
LETTERS = ("bdfgklmnprstvz", "aeiou")


@dataclass(frozen=True)
class Workload:
    write: Callable[[Path, float], None]
    # What a ClickHouse user would declare: each table's sort key, and the text columns that have few values.
    sort_keys: dict[str, str]
    low_cardinality: frozenset[str]

    def files(self, name: str, scale: float) -> list[Path]:
        """One for each table. They are written once, and kept in the temporary folder."""
        folder = Path(tempfile.gettempdir()) / "volans-bench" / f"race-{name}-{scale}"
        if not folder.exists():
            draft = folder.with_name(f"{folder.name}.draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            self.write(draft, scale)
            draft.rename(folder)
        return sorted(folder.glob("*.parquet"))


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = numpy.random.default_rng(seed)
        syllables = [consonant + vowel for consonant in LETTERS[0] for vowel in LETTERS[1]]
        self.vocabulary = pyarrow.array(["".join(self.random.choice(syllables, 3 + n % 2)) for n in range(16_000)])

    def uniform(self, count: int, low: int, high: int) -> Integers:
        return self.random.integers(low, high, count, dtype=numpy.int64)

    def skewed(self, count: int, values: int, skew: int) -> Integers:
        """Numbers below `values`. The greater the skew, the more of them are small."""
        return (self.random.random(count) ** skew * values).astype(numpy.int64)

    def one_in(self, count: int, odds: int) -> NDArray[numpy.bool_]:
        return self.uniform(count, 0, odds) < 1

    def words(self, count: int, skew: int = 3) -> pyarrow.Array:
        return self.vocabulary.take(self.skewed(count, len(self.vocabulary), skew))


def joined(*parts: str | pyarrow.Array) -> pyarrow.Array:
    return pyarrow.compute.binary_join_element_wise(*parts, "")


def text(numbers: Integers) -> pyarrow.Array:
    return pyarrow.array(numbers).cast(pyarrow.string())


def either(condition: NDArray[numpy.bool_], yes: str | pyarrow.Array, no: str | pyarrow.Array) -> pyarrow.Array:
    return pyarrow.compute.if_else(pyarrow.array(condition), yes, no)


def addresses(dice: Dice, count: int) -> pyarrow.Array:
    host = joined(either(dice.one_in(count, 4), "www.", ""), either(dice.one_in(count, 6000), "search", dice.words(count, 4)))
    path = joined("/", dice.words(count), "/", dice.words(count), "-", dice.words(count), "/", text(numpy.arange(count)))
    query = joined("?visit=", text(dice.uniform(count, 0, 2**56)), "&via=", dice.words(count), "&tag=", dice.words(count))
    return joined("http://", host, ".example", path, either(dice.one_in(count, 3), "", query))


def write_web(folder: Path, scale: float) -> None:
    """Page views in the shape of ClickBench: long texts, and keys with millions of values. A visit has four views."""
    dice, visits = Dice(1), max(1000, round(scale * ROWS_AT_SCALE_1) // 4)
    rows, pages, people, searches = 4 * visits, visits, visits * 4 // 3, visits * 4 // 10
    urls, page_hashes = addresses(dice, pages), dice.uniform(pages, 0, 2**63)
    headline = joined(*(part for _ in range(5) for part in (dice.words(pages // 2), " ")), "· ", dice.words(pages // 2))
    titles = joined(either(dice.one_in(pages // 2, 1000), "Search ", ""), headline)
    phrases = joined(dice.words(searches), " ", dice.words(searches), " ", dice.words(searches))

    person_ids, site, start = (
        dice.uniform(people, 0, 2**63),
        dice.skewed(visits, 6500, 3),
        dice.uniform(visits, 0, 31 * 86_400 - 1800),
    )
    person = dice.skewed(visits, people, 2)
    visit = numpy.repeat(numpy.lexsort((person_ids[person], start // 86_400, site)), 4)
    person, page, origin = person[visit], dice.skewed(rows, pages, 4), dice.skewed(rows, pages, 4)
    moment = numpy.datetime64("2024-03-01", "s") + start[visit] + numpy.arange(rows) % 4 * dice.uniform(rows, 0, 600)
    is_search = dice.one_in(rows, 8)
    columns = {
        "view_id": dice.uniform(rows, 0, 2**63),
        "viewed_at": moment.astype("datetime64[us]"),
        "day": moment.astype("datetime64[D]"),
        "site": site[visit].astype(numpy.int32),
        "person": person_ids[person],
        "ip": dice.uniform(people, -(2**31), 2**31)[person // 2].astype(numpy.int32),
        "region": dice.skewed(people, 9000, 5)[person].astype(numpy.int32),
        "url": urls.take(page),
        "url_hash": page_hashes[page],
        "title": either(page % 7 == 3, "", titles.take(page % len(titles))),
        "referrer": either(origin % 5 == 3, "", urls.take(origin)),
        "referrer_hash": page_hashes[origin],
        "phrase": either(is_search, phrases.take(dice.skewed(rows, searches, 3)), ""),
        "search_engine": (is_search * (1 + dice.skewed(rows, 90, 6))).astype(numpy.int16),
        "channel": dice.skewed(visits, 10, 2)[visit].astype(numpy.int16),
        "phone": either(person % 18 == 0, dice.vocabulary.take(dice.skewed(people, 160, 5)[person]), ""),
        "screen_width": (1024 + 8 * dice.skewed(people, 200, 2))[person].astype(numpy.int16),
        "window_width": (600 + dice.skewed(visits, 1400, 2))[visit].astype(numpy.int16),
        "is_reload": dice.one_in(rows, 15).astype(numpy.int16),
        "is_download": dice.one_in(rows, 150).astype(numpy.int16),
        "load_ms": pyarrow.array(dice.skewed(rows, 30_000_000, 5) / 1000, mask=dice.one_in(rows, 10)),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / "views.parquet", row_group_size=1 << 17)


def write_groups(folder: Path, scale: float) -> None:
    """Uniform keys and numbers, in the shape of the grouping task of H2O's db-benchmark."""
    dice, rows = Dice(2), max(1000, round(scale * ROWS_AT_SCALE_1))

    def labels(values: int) -> pyarrow.Array:
        return pyarrow.array([f"key{n:0{len(str(values))}}" for n in range(values)]).take(dice.uniform(rows, 0, values))

    def integers(values: int) -> NDArray[numpy.int32]:
        return dice.uniform(rows, 1, values + 1).astype(numpy.int32)

    keys = {"t1": labels(100), "t2": labels(100), "t3": labels(rows // 100)}
    numbers = {"n1": integers(100), "n2": integers(100), "n3": integers(rows // 100), "a": integers(5), "b": integers(15)}
    table = pyarrow.table(keys | numbers | {"c": dice.uniform(rows, 0, 10**8) / 10**6})
    pyarrow.parquet.write_table(table, folder / "facts.parquet", row_group_size=1 << 17)


def write_tpch(folder: Path, scale: float) -> None:
    generator = shutil.which("tpchgen-cli", path=Path(sys.executable).parent) or "tpchgen-cli"
    subprocess.run([generator, "parquet", "--scale-factor", str(scale), "--output-dir", folder], check=True)


TPCH_KEYS = {
    "customer": "c_custkey",
    "lineitem": "l_orderkey, l_linenumber",
    "nation": "n_nationkey",
    "orders": "o_orderkey",
    "part": "p_partkey",
    "partsupp": "ps_partkey, ps_suppkey",
    "region": "r_regionkey",
    "supplier": "s_suppkey",
}
TPCH_LOW_CARDINALITY = (
    "c_mktsegment l_linestatus l_returnflag l_shipinstruct l_shipmode o_orderpriority o_orderstatus"
    " p_brand p_container p_mfgr p_type"
)
WORKLOADS = {
    "web": Workload(write_web, {"views": "site, day, person, viewed_at"}, frozenset({"phone"})),
    "groups": Workload(write_groups, {"facts": ""}, frozenset({"t1", "t2"})),
    "tpch": Workload(write_tpch, TPCH_KEYS, frozenset(TPCH_LOW_CARDINALITY.split())),
}
