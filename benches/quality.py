"""Prints the tables of docs/quality.md that compare robsc with the paper."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

import peers
from harness import print_table, robsc
from workloads import WORKLOADS, accuracy, make, read_labels

Row = list[object]
PLANAR = ["balanced", "unbalanced", "ellipsoidal"]
PEERS = ["kmeans", "genie"]
# Rows that the paper draws from each set, and the accuracy that it reports for Robust-SC.
PUBLISHED = {"digits": (1000, 0.863), "iris": (150, 0.88), "usps": (500, 0.962)}
PUBLISHED["breast_cancer"] = (683, 0.9722)


class Bench:
    def __init__(self, data: Path, work: Path) -> None:
        self.data, self.source, self.target = data, work / "in.parquet", work / "out.parquet"

    def ours(self, source: Path, *options: object) -> np.ndarray:
        robsc(source, self.target, *options)
        return read_labels(self.target)[1]

    def everyone(self, source: Path, *paper_options: object) -> tuple[np.ndarray, list[np.ndarray]]:
        """The truth, then labels from robsc, the paper's settings and the peers, with true k."""
        frame = pl.read_parquet(source)
        truth = frame["truth"].to_numpy()
        k = int(truth.max()) + 1
        options = ["-k", k, "--outlier-fraction", 0]
        labels = [self.ours(source, *options)]
        labels.append(self.ours(source, *options, "--tuning", "paper", *paper_options))
        points = peers.features(frame).astype(np.float64)
        return truth, labels + [peers.load(name, k)(points) for name in PEERS]

    def mixtures(self) -> None:
        def rows() -> Iterator[Row]:
            for name in [*PLANAR, "simplex15"]:
                k, scores, right = WORKLOADS[name].k, [], 0
                for seed in range(20):
                    make(name, self.source, seed=seed)
                    robsc(self.source, self.target, "-k", k)
                    scores.append(accuracy(*read_labels(self.target)))
                    right += robsc(self.source, self.target).summary["k"] == k
                yield [name, *np.mean(scores, axis=0), f"{right} of 20"]

        header = ["Workload", "Inlier", "Outlier", "Overall", "`-k auto` is right"]
        print_table("The paper's mixtures, mean of 20 seeds", header, rows())

    def sdp(self) -> None:
        def rows() -> Iterator[Row]:
            for name in PLANAR:
                row: Row = [name]
                for method in ["sdp", "sc"]:
                    runs = []
                    for seed in range(5):
                        make(name, self.source, seed=seed)
                        options = ["-k", WORKLOADS[name].k, "--method", method]
                        seconds = robsc(self.source, self.target, *options).seconds
                        runs.append((accuracy(*read_labels(self.target))[2], seconds))
                    overall, seconds = np.mean(runs, axis=0)
                    row += [overall, f"{seconds:.2f}"]
                yield row

        header = ["Workload", "SDP overall", "Seconds", "Default overall", "Seconds"]
        print_table("Robust-SDP, mean of 5 seeds", header, rows())

    def paper(self) -> None:
        means = []
        for name, (count, published) in PUBLISHED.items():
            whole, draws = pq.read_table(self.data / "paper" / f"{name}.parquet"), []
            for seed in range(5):
                drawn = np.random.default_rng(seed).permutation(len(whole))[:count]
                pq.write_table(whole.take(drawn), self.source)
                truth, labels = self.everyone(self.source, "--scale", "zscore")
                draws.append([accuracy(truth, found)[0] for found in labels])
            ours, recipe, *others = np.mean(draws, axis=0)
            means.append([ours, recipe, published, *others])
        named = zip([*PUBLISHED, "**Mean**"], [*means, np.mean(means, axis=0)], strict=True)
        header = ["Set", "robsc", "Paper's recipe", "Published", *PEERS]
        rows = ([name, *values] for name, values in named)
        print_table("The paper's real sets, accuracy, mean of 5 draws", header, rows)


def main() -> None:
    tables = ["mixtures", "paper", "sdp"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder with paper/ in it")
    parser.add_argument("--only", nargs="+", choices=tables)
    arguments = parser.parse_args()
    names = arguments.only or (tables if arguments.data else ["mixtures", "sdp"])
    if "paper" in names and not (arguments.data and (arguments.data / "paper").is_dir()):
        parser.error("the table 'paper' needs a data folder that has paper/ in it")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as work:
        for name in names:
            getattr(Bench(arguments.data, Path(work)), name)()


if __name__ == "__main__":
    main()
