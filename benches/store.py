"""Prints the S3 table of docs/performance.md: store to store, beside download, run and upload."""

import argparse
import math
import os
import tempfile
import time
from pathlib import Path

import harness
from harness import print_table
from mock_store import mock_store
from workloads import make, read_labels

OPTIONS = ["--exclude", "truth", "-k", "8", "--memory", "128MB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    rows = parser.parse_args().rows
    with mock_store() as store, tempfile.TemporaryDirectory(dir=harness.ROBSC.parent) as work:
        source, target = Path(work, "in.parquet"), Path(work, "out.parquet")
        make("simplex8", source, rows)
        size = source.stat().st_size
        store.direct.create_bucket(Bucket="bench")
        store.direct.upload_file(str(source), "bench", "in.parquet")
        store.proxied.get_object(Bucket="bench", Key="in.parquet", Range="bytes=0-3")
        store.delay = 0.02
        os.sync()

        began = time.perf_counter()
        store.proxied.download_file("bench", "in.parquet", str(source))
        local = harness.watch([harness.ROBSC, "cluster", source, "-o", target, *OPTIONS], math.inf)
        assert local
        store.proxied.upload_file(str(target), "bench", "copied.parquet")
        unit, expected = time.perf_counter() - began, read_labels(target)[1]
        store.direct.delete_object(Bucket="bench", Key="copied.parquet")

        store.fetched_bytes = 0
        job = [harness.ROBSC, "cluster", "s3://bench/in.parquet", "-o", "s3://bench/out.parquet"]
        streamed = harness.watch([*job, *OPTIONS], math.inf)
        store.direct.download_file("bench", "out.parquet", str(target))
        if not streamed or (read_labels(target)[1] != expected).any():
            raise RuntimeError("the labels differ from those of the local run")
        results = [
            ("Download, run, upload", unit, local.resident, 1.0),
            ("Store to store", streamed.seconds, streamed.resident, store.fetched_bytes / size),
        ]
    table = [
        [name, f"{seconds:.1f}", f"{seconds / unit:.2f}", f"{peak:.0f}", f"{fetched:.1f}"]
        for name, seconds, peak, fetched in results
    ]
    header = ["Job", "Seconds", "Ratio", "Peak MB", "Times the input is fetched"]
    print_table(f"`simplex8` in S3, {rows:,} rows", header, table)


if __name__ == "__main__":
    main()
