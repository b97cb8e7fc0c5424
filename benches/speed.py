"""Prints the tables of docs/performance.md: robsc beside its peers, Parquet to Parquet."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import harness
from harness import Outcome, print_table
from workloads import WORKLOADS, accuracy, make, read_labels, write


@dataclass(frozen=True)
class Case:
    workload: str
    rows: int
    # The options of each robsc run. Times are given as ratios to the first.
    runs: tuple[str, ...]
    peers: str = ""
    by_class: bool = False


CASES = {
    "10m": Case(
        "simplex8",
        10**7,
        ("", "--memory 256MB", "--scores", "-k auto"),
        "copy faiss kmeans minibatch hdbscan genie spectral",
    ),
    "sorted": Case("simplex8", 10**6, ("",), "faiss", by_class=True),
    "simplex50": Case("simplex50", 51_000, ("", "--graph exact"), "faiss kmeans minibatch genie"),
    "rare": Case("rare", 5 * 10**6, ("--memory 256MB", "-k auto --memory 256MB"), "faiss"),
    "many": Case("many", 10**6, ("--memory 512MB", "-k auto --memory 512MB"), "faiss"),
    "exact": Case(
        "simplex8", 10**5, ("--graph exact --memory 256MB", ""), "spectral hdbscan genie"
    ),
    "fine": Case(
        "balanced", 5 * 10**6, ("--graph exact --memory 128MB --radius 0.0163 --scores", "")
    ),
    # More than 2^32 edges, which take 19 GB of scratch space.
    "dense": Case("simplex8", 70_000, ("--graph exact --memory 256MB --radius 20 -k 1 --scores",)),
    "embeddings": Case("embeddings", 10**6, ("--memory 512MB",), "copy faiss minibatch"),
    "balanced": Case(
        "balanced", 500, ("",), "kmeans spectral plain-sc regularised-sc hdbscan genie"
    ),
    "unbalanced": Case("unbalanced", 850, ("",), "kmeans spectral plain-sc regularised-sc genie"),
    "ellipsoidal": Case("ellipsoidal", 425, ("",), "kmeans spectral plain-sc regularised-sc genie"),
}


def typical(run: Callable[[], Outcome | None]) -> Outcome | None:
    """The median of three runs, or a single run if it is long."""
    outcomes: list[Outcome] = []
    while len(outcomes) < 3:
        # Otherwise one run would pay for writing out the pages that the last one left.
        os.sync()
        outcome = run()
        if not outcome or outcome.seconds > 20:
            return outcome
        outcomes.append(outcome)
    return sorted(outcomes, key=lambda outcome: outcome.seconds)[1]


def check_degrees(labelled: Path, radius: float) -> str:
    """Compares the degrees of 200 rows with a count over all rows in float64."""
    table = pq.read_table(labelled)
    axes = [table[name].to_numpy().astype(float) for name in table.column_names if name[0] == "x"]
    degrees = table["degree"].to_numpy()
    rows = np.random.default_rng(0).integers(len(table), size=200)
    squares = (sum((axis - axis[row]) ** 2 for axis in axes) for row in rows)
    equal = np.sum([np.count_nonzero(each < radius**2) for each in squares] == degrees[rows])
    return f"median degree {np.median(degrees):.0f}; {equal} of 200 degrees equal brute force"


def measure(case: Case, work: Path, limit: float) -> Iterator[list[object]]:
    source = make(case.workload, work / "in.parquet", case.rows, by_class=case.by_class)
    k, target = WORKLOADS[case.workload].k, work / "out.parquet"
    runs: dict[str, Callable[[], Outcome | None]] = {}
    for options in case.runs:
        words = options.split() + ([] if "-k" in options.split() else ["-k", str(k)])
        runs[f"robsc {options}".strip()] = partial(harness.robsc, source, target, *words)
    for name in case.peers.split():
        runs[name] = partial(harness.peer, name, source, target, k, limit)

    unit = 0.0
    for name, run in runs.items():
        outcome = typical(run)
        if not outcome:
            yield [name, f"over {limit:.0f}", "", "", "", "", ""]
            continue
        unit = unit or outcome.seconds
        inlier, outlier, _ = accuracy(*read_labels(target)) if name != "copy" else ("", "", "")
        memory, notes = f"{outcome.resident:.0f}", []
        if (
            outcome.summary.get("graph") == "exact"
            and outcome.resident > 2 * outcome.anonymous + 50
        ):
            memory = f"{outcome.anonymous:.0f} anonymous"
            notes.append(f"{outcome.summary['edges']:.1e} edges")
        if outcome.summary and not outcome.summary["converged"]:
            notes.append(f"not converged (residual {outcome.summary['solver']['residual']:.0e})")
        if "--radius" in name:
            notes.append(check_degrees(target, outcome.summary["radius"]))
        yield [name, *costs(outcome, unit)[:2], memory, inlier, outlier, "; ".join(notes)]


def many_rows(work: Path) -> Iterator[list[object]]:
    unit, target = 0.0, work / "out.parquet"
    for rows in [10**7, 10**8]:
        source = make("simplex8", work / "in.parquet", rows)
        outcome = typical(partial(harness.robsc, source, target, "-k", 8, "--memory", "256MB"))
        assert outcome
        unit = unit or outcome.seconds
        yield [f"{rows:,}", *costs(outcome, unit), *accuracy(*read_labels(target))[:2]]


def many_files(work: Path) -> Iterator[list[object]]:
    """Folder to folder, with 100 rows in each file and at most 256 files open."""
    unit, parts, target = 0.0, work / "parts", work / "out"
    command = ["prlimit", "--nofile=256", harness.ROBSC, "cluster", parts, "-o", target]
    for count in [1000, 10_000]:
        rows = pq.read_table(make("simplex8", work / "in.parquet", 100 * count))
        parts.mkdir()
        for part in range(count):
            write([rows.slice(100 * part, 100)], parts / f"{part:05}.parquet")
        os.sync()
        outcome = harness.watch([*command, "-k", 8, "--exclude", "truth"], float("inf"))
        assert outcome
        unit = unit or outcome.seconds
        yield [f"{count:,}", *costs(outcome, unit), *accuracy(*read_labels(target))[:2]]
        shutil.rmtree(parts)
        shutil.rmtree(target)


def costs(outcome: Outcome, unit: float) -> list[str]:
    return [f"{outcome.seconds:.2f}", f"{outcome.seconds / unit:.2f}", f"{outcome.resident:.0f}"]


GROWTH = {
    "rows": ("`simplex8` by row count, `--memory 256MB`", many_rows),
    "files": ("`simplex8` in files of 100 rows, at most 256 open", many_files),
}


def main() -> None:
    names = [*CASES, *GROWTH]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--limit", type=float, default=120, help="seconds that a peer may take")
    parser.add_argument(
        "--work", type=Path, default=harness.HERE.parent / "target", help="a folder with 25 GB free"
    )
    arguments = parser.parse_args()
    header = ["Program", "Seconds", "Ratio", "Peak MB", "Inlier", "Outlier", "Notes"]
    for name in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.work) as work:
            if name in GROWTH:
                title, rows = GROWTH[name]
                print_table(title, [name.title(), *header[1:-1]], rows(Path(work)))
                continue
            case = CASES[name]
            title = f"`{case.workload}`, {case.rows:,} rows" + ", sorted by class" * case.by_class
            print_table(title, header, measure(case, Path(work), arguments.limit))


if __name__ == "__main__":
    main()
