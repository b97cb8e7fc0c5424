"""What the next job relies on: modes, markers, parents, and aids to skipping."""

import os
import stat
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from driver import add, blobs, refuse, stopped_at, succeed, write

TABLE, TRUTH = blobs(20_000)
SORTED = add(TABLE, key=[f"k{row:05}" for row in range(20_000)], rank=np.arange(20_000))
AIDS = {
    "row_group_size": 8000,
    "max_rows_per_page": 500,
    "write_page_index": True,
    "bloom_filter_options": {"key": {"ndv": 8000, "fpp": 0.001}},
    "sorting_columns": [pq.SortingColumn(3), pq.SortingColumn(2)],
}


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    ("words", "wanted"), [("fit --model out", 0o600), ("cluster -o out", 0o750)]
)
def test_overwriting_keeps_the_mode_and_never_shows_more(words, wanted):
    job = [*words.split(), write(TABLE), "--overwrite"]
    succeed(*job)
    os.chmod("out", wanted)
    with stopped_at("prepare", job):
        assert [mode(folder) for folder in Path().glob(".out.*")] == [0o700]
    assert mode("out") == wanted


def test_parents_are_made_unless_the_run_fails():
    job = ["cluster", write(TABLE), "-o", "out/day=1/labelled", "--summary", "out/runs/1.json"]
    refuse(2, *job, "--columns", "absent")
    succeed(*job[:-2])
    assert sorted(os.listdir("out/day=1/labelled")) == ["_SUCCESS", "_robsc", "in.parquet"]
    # As an earlier release left it.
    os.remove("out/day=1/labelled/_SUCCESS")
    for _ in range(2):
        succeed(*job[:-2], "--overwrite")


@pytest.mark.parametrize("output", ["out.parquet", "out"])
def test_indexes_filters_and_the_sort_order_are_kept(output):
    for part in range(2):
        write(SORTED.slice(10_000 * part, 10_000), f"in/day={part}/a.parquet", **AIDS)
    options = ["--columns", "x,y", "--keep", "key,rank,day", "--scores", "--explain"]
    succeed("cluster", "in", "-o", output, *options)
    path = output if output.endswith("parquet") else "out/day=0/a.parquet"
    group = pq.read_metadata(path).row_group(1)
    assert [key.column_index for key in group.sorting_columns] == [1, 0]
    assert all(group.column(leaf).has_offset_index for leaf in range(group.num_columns))
    assert group.column(0).has_column_index and group.column(1).has_column_index
    probe = f"SELECT bloom_filter_excludes FROM parquet_bloom_probe('{path}', 'key', 'k09000')"
    assert duckdb.sql(probe).fetchall()[:2] == [(True,), (False,)]
    [row] = pl.scan_parquet(path).filter(rank=9000).collect().rows(named=True)
    assert (row["key"], row["cluster"]) == ("k09000", TRUTH[9000])


def test_parts_that_differ_or_a_damaged_index_lose_only_the_aids():
    write(SORTED, "in/a.parquet", **AIDS)
    write(SORTED, "in/b.parquet")
    contents = bytearray(Path("in/a.parquet").read_bytes())
    footer = len(contents) - 8 - int.from_bytes(contents[-8:-4], "little")
    contents[footer - 300 : footer] = b"\xf9" * 300
    Path("damaged.parquet").write_bytes(contents)
    for source, copies in [("in", 2), ("damaged.parquet", 1)]:
        succeed("cluster", source, "-o", "out.parquet", "--columns", "x,y", "--overwrite")
        assert not pq.read_metadata("out.parquet").row_group(0).column(2).has_offset_index
        assert pq.read_table("out.parquet")["cluster"].to_pylist() == TRUTH * copies
