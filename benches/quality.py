"""Prints the quality tables of docs/quality.md."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import peers
from harness import print_table, robsc
from workloads import WORKLOADS, accuracy, make, read_labels

Row = list[object]
PLANAR = ["balanced", "unbalanced", "ellipsoidal"]
PEERS = ["kmeans", "genie"]
# Rows that the paper draws from each set, and the accuracy that it reports for Robust-SC.
PUBLISHED = {"digits": (1000, 0.863), "iris": (150, 0.88), "usps": (500, 0.962)}
PUBLISHED["breast_cancer"] = (683, 0.9722)


def precision_and_recall(flagged: np.ndarray, noise: np.ndarray) -> list[str]:
    caught = (flagged & noise).sum()
    precision = f"{caught / flagged.sum():.2f}" if flagged.any() else "none flagged"
    return [precision, f"{caught / noise.sum():.2f}"]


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

    def suite(self) -> None:
        rows: list[Row] = []
        scores, clean, noisy = [], [], []
        for source in sorted((self.data / "suite").glob("*.parquet")):
            truth, labels = self.everyone(source)
            real = truth >= 0
            scores.append([adjusted_rand_score(truth[real], found[real]) for found in labels])
            flagged = self.ours(source, "-k", truth.max() + 1) < 0
            rows.append(
                [source.stem, *(f"{score:.3f}" for score in scores[-1]), f"{flagged.mean():.1%}"]
            )
            if real.all():
                clean.append(flagged.mean())
            else:
                told = self.ours(
                    source, "-k", truth.max() + 1, "--outlier-fraction", 1 - real.mean()
                )
                found = [
                    *precision_and_recall(flagged, ~real),
                    *precision_and_recall(told < 0, ~real),
                ]
                noisy.append([source.stem, f"{1 - real.mean():.1%}", *found])
        means = [f"**{mean:.3f}**" for mean in np.mean(scores, axis=0)]
        rows.append(["**Mean**", *means, f"median of noise-free sets {np.median(clean):.2%}"])
        header = ["Set", "robsc", "`--tuning paper`", *PEERS, "Flagged by default"]
        print_table("Benchmark suite, adjusted Rand index", header, rows)
        header = ["Set", "Noise", "Precision", "Recall", "Precision, share given", "Recall"]
        print_table("Noise in the suite", header, noisy)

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

    def real(self) -> None:
        def rows() -> Iterator[Row]:
            for name in ["pendigits", "mnist5k"]:
                truth, labels = self.everyone(self.data / "real" / f"{name}.parquet")
                yield [name, *(normalized_mutual_info_score(truth, found) for found in labels)]

        header = ["Set", "robsc", "`--tuning paper`", *PEERS]
        print_table("Handwritten digits, normalised mutual information", header, rows())


def main() -> None:
    tables = ["mixtures", "suite", "paper", "real", "sdp"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder with suite/, paper/ and real/")
    parser.add_argument("--only", nargs="+", choices=tables)
    arguments = parser.parse_args()
    names = arguments.only or (tables if arguments.data else ["mixtures", "sdp"])
    for name in {"suite", "paper", "real"}.intersection(names):
        if not (arguments.data and (arguments.data / name).is_dir()):
            parser.error(f"the table '{name}' needs a data folder that has {name}/ in it")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as work:
        for name in names:
            getattr(Bench(arguments.data, Path(work)), name)()


if __name__ == "__main__":
    main()
