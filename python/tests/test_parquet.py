import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import robsc
import workloads
from driver import TRIPS, cluster


def test_the_three_jobs_match_the_command():
    expected = cluster(TRIPS, "--scores", "--scale", "robust", k=4)
    summary = robsc.cluster_parquet(
        TRIPS, "a.parquet", k=4, scale="robust", scores=True, memory="1GB"
    )
    assert (summary["rows"], summary["k"]) == (5000, 4)
    assert (
        robsc.fit_parquet([str(TRIPS)], Path("model"), k=4, scale="robust")["edges"]
        == summary["edges"]
    )
    robsc.predict_parquet(TRIPS, "model", "b.parquet", scores=True)
    assert pq.read_table("a.parquet") == pq.read_table("b.parquet") == expected


def test_errors_are_the_usual_exceptions():
    with pytest.raises(FileNotFoundError, match="absent"):
        robsc.cluster_parquet("absent", "out")
    with pytest.raises(OSError, match="not Parquet"):
        robsc.cluster_parquet(__file__, "out")
    with pytest.raises(ValueError, match="did you mean 'fare'"):
        robsc.cluster_parquet(TRIPS, "out", columns=["Fare"])
    with pytest.raises(TypeError, match="unexpected option 'k'"):
        robsc.predict_parquet(TRIPS, "model", "out", k=3)
    assert list(Path().iterdir()) == []


def test_the_package_installs_the_command():
    command = [
        Path(sys.executable).with_name("robsc"),
        "cluster",
        TRIPS,
        "-o",
        "mine.parquet",
        "-k",
        "4",
    ]
    assert [subprocess.run(command, capture_output=True).returncode for _ in range(2)] == [0, 2]
    assert pq.read_table("mine.parquet") == cluster(TRIPS, k=4)


@pytest.fixture
def ctrl_c():
    """A process that was started in the background inherits SIGINT as ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_job_and_leaves_nothing(ctrl_c):
    """The signal comes from a Python thread, which could not run if the job held the GIL."""

    def interrupt_once_started():
        while len(os.listdir()) == 1:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    workloads.make("simplex8", "in.parquet", 40_000)
    threading.Thread(target=interrupt_once_started, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        robsc.cluster_parquet("in.parquet", "out.parquet", k=8, graph="exact")
    assert os.listdir() == ["in.parquet"]


def test_progress_is_shown_or_handed_over_and_can_stop_a_job(capsys):
    workloads.make("simplex8", "in.parquet", 12_000)
    job, seen = {"k": 8, "graph": "exact", "exclude": ["truth"], "overwrite": True}, []
    robsc.cluster_parquet("in.parquet", "out", progress=lambda *status: seen.append(status), **job)
    assert seen and all(stage and 0 <= done <= total for stage, done, total in seen)
    robsc.cluster_parquet("in.parquet", "out", progress=True, **job)
    assert "robsc: " in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        robsc.cluster_parquet("in.parquet", "other", progress=lambda *_: 1 / 0, **job)
    assert sorted(os.listdir()) == ["in.parquet", "out"]
