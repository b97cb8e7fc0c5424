"""Runs the real binary, and makes the files that it is given."""

import json
import os
import pty
import resource
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROOT = Path(__file__).parents[2]
TRIPS = ROOT / "fixtures" / "trips.parquet"
ROBSC = os.environ.get("ROBSC", ROOT / "target" / "debug" / "robsc")


def run(*words, **limits):
    """`limits` are resource limits, such as `NOFILE=64`."""

    def restrict():
        for name, value in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (value, value))

    command = [ROBSC, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, preexec_fn=restrict)
    assert "panicked" not in done.stderr
    return done


def succeed(*words, **limits):
    """Returns the summary."""
    done = run(*words, "--summary", "-", **limits)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refuse(status, *words, **limits):
    """Checks the exit status and that no file changed, and returns the message."""
    before = snapshot(".")
    done = run(*words, **limits)
    assert (done.returncode, done.stdout) == (status, ""), done.stderr
    assert snapshot(".") == before
    return done.stderr


@contextmanager
def stopped_at(stage, words):
    """Starts a run on a terminal, and freezes it once its progress bar names `stage`."""
    terminal, stderr = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen([ROBSC, *map(str, words)], stderr=stderr, env=environment)
    os.close(stderr)
    process.shown = ""
    try:
        while f"{stage} " not in process.shown:
            process.shown += os.read(terminal, 4096).decode(errors="replace")
        process.send_signal(signal.SIGSTOP)
        yield process
        process.send_signal(signal.SIGCONT)
        # Linux reports the end of a terminal as an error.
        with suppress(OSError):
            while text := os.read(terminal, 4096):
                process.shown += text.decode(errors="replace")
        process.wait()
    finally:
        process.kill()
        os.close(terminal)


def snapshot(path):
    """The contents of a file, or of everything in a folder."""
    path = Path(path)
    if path.is_dir():
        return {child.name: snapshot(child) for child in path.iterdir()}
    return path.read_bytes() if path.is_file() else None


def cluster(source, *options, k=3):
    """Clusters a path or a table into out.parquet, and returns that as pyarrow reads it."""
    if isinstance(source, pa.Table):
        source = write(source)
    succeed("cluster", source, "-o", "out.parquet", "-k", k, "--overwrite", *options)
    return pq.read_table("out.parquet")


def labels(source, *options, k=3):
    return cluster(source, *options, k=k)["cluster"].to_pylist()


def write(table, path="in.parquet", **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path, **options)
    return path


def blobs(rows=300):
    """Three far-apart squares of whole numbers below 100, sized 3:2:1, and their labels."""
    rng = np.random.default_rng(rows)
    truth = rng.permutation(np.array([0, 0, 0, 1, 1, 2])[np.arange(rows) % 6])
    points = np.array([[0, 0], [90, 0], [0, 90]])[truth] + rng.integers(0, 8, (rows, 2))
    return pa.table(dict(zip("xy", points.T.astype(float), strict=True))), truth.tolist()


def add(table, **columns):
    for name, column in columns.items():
        table = table.append_column(name, pa.array(column))
    return table
