"""Prints the S3 table of docs/performance.md: store to store, beside download, run and upload."""

import argparse
import math
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import harness
from harness import Outcome, print_table
from mock_store import Store, mock_store
from workloads import make, read_labels

OPTIONS = ["--exclude", "truth", "-k", "8", "--memory", "128MB"]


def by_download(store: Store, work: Path) -> Outcome:
    source, target = work / "in.parquet", work / "out.parquet"
    harness.clear(source)
    harness.clear(target)
    began = time.perf_counter()
    store.proxied.download_file("bench", "in.parquet", str(source))
    outcome = harness.watch([harness.ROBSC, "cluster", source, "-o", target, *OPTIONS], math.inf)
    store.proxied.upload_file(str(target), "bench", "out.parquet")
    assert outcome
    return replace(outcome, seconds=time.perf_counter() - began)


def streamed(store: Store, work: Path) -> Outcome:
    os.sync()
    job = [harness.ROBSC, "cluster", "s3://bench/in.parquet", "-o", "s3://bench/out.parquet"]
    outcome = harness.watch([*job, *OPTIONS], math.inf)
    assert outcome
    store.direct.download_file("bench", "out.parquet", str(work / "streamed.parquet"))
    if (read_labels(work / "streamed.parquet")[1] != read_labels(work / "out.parquet")[1]).any():
        raise RuntimeError("the labels differ from those of the local run")
    return outcome


JOBS = {"Download, run, upload": by_download, "Store to store": streamed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    rows = parser.parse_args().rows
    outcomes: dict[str, list[Outcome]] = {name: [] for name in JOBS}
    fetches: dict[str, float] = {}
    with mock_store() as store, tempfile.TemporaryDirectory(dir=harness.ROBSC.parent) as work:
        source = make("simplex8", Path(work, "in.parquet"), rows)
        size = source.stat().st_size
        store.direct.create_bucket(Bucket="bench")
        store.direct.upload_file(str(source), "bench", "in.parquet")
        store.proxied.get_object(Bucket="bench", Key="in.parquet", Range="bytes=0-3")
        store.delay = 0.02
        for name, job in 3 * list(JOBS.items()):
            store.fetched_bytes = 0
            outcomes[name].append(job(store, Path(work)))
            fetches[name] = store.fetched_bytes / size
            store.direct.delete_object(Bucket="bench", Key="out.parquet")
    times = [harness.median(runs).seconds for runs in outcomes.values()]
    peaks = [max(run.resident for run in runs) for runs in outcomes.values()]
    table = [
        [name, f"{seconds:.1f}", f"{seconds / times[0]:.2f}", f"{peak:.0f}", f"{fetches[name]:.1f}"]
        for name, seconds, peak in zip(JOBS, times, peaks, strict=True)
    ]
    header = ["Job", "Seconds", "Ratio", "Peak MB", "Times the input is fetched"]
    print_table(f"`simplex8` in S3, {rows:,} rows", header, table)


if __name__ == "__main__":
    main()
