"""Generated tables of the kinds that people bring, and measures of a clustering."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.metrics import adjusted_rand_score

from driver import succeed, write


def mixture(sizes, dims, step=9.0, seed=0):
    """Unit Gaussians on distinct points of a lattice, shuffled, with the class of each row."""
    rng = np.random.default_rng(seed)
    side = max(3, int(np.ceil((2 * len(sizes)) ** (1 / dims))))
    centres = np.unique(rng.integers(0, side, (20 * len(sizes), dims)), axis=0)
    centres = step * rng.permutation(centres)[: len(sizes)]
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return centres[truth] + rng.standard_normal((len(truth), dims)), truth


def columns(points):
    return {f"x{axis}": values for axis, values in enumerate(points.T)}


def untuned(table, *options):
    """Clusters a dict of columns or a table with only these options. Returns output and summary."""
    job = ["cluster", write(pa.table(table)), "-o", "out.parquet", "--overwrite"]
    summary = succeed(*job, *options)
    return pq.read_table("out.parquet"), summary


def found(output):
    return output["cluster"].fill_null(-2).to_numpy()


def agreement(truth, output):
    return adjusted_rand_score(truth, found(output))


def f1_scores(truth, labels):
    """For each class, the F1 of the cluster that matches it best."""
    counts = np.zeros((truth.max() + 2, labels.max() + 2))
    np.add.at(counts, (truth + 1, labels + 1), 1)
    scores = 2 * counts / np.maximum(counts.sum(axis=1)[:, None] + counts.sum(axis=0), 1)
    return scores[1:, 1:].max(axis=1)
