"""Prints the Spark table of docs/performance.md: robsc.spark beside MLlib's KMeans."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyspark.ml import Estimator, Pipeline
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

from harness import print_table
from robsc.spark import RobustSpectralClustering
from workloads import accuracy, make, read_labels

ROWS = 2_000_000


def measure(spark: SparkSession, work: Path) -> Iterator[list[object]]:
    frame = spark.read.parquet(str(make("simplex8", work / "in.parquet", ROWS, by_class=True)))
    columns = frame.columns[:-1]
    assembler = VectorAssembler(inputCols=columns, outputCol="features")
    estimators: dict[str, Estimator] = {
        "robsc.spark": RobustSpectralClustering(k=8, inputCols=columns),
        "MLlib KMeans": Pipeline(stages=[assembler, KMeans(k=8, predictionCol="cluster", seed=0)]),
    }
    for name, estimator in estimators.items():
        runs = []
        # The median of three leaves out the first run, which warms up the JVMs.
        for _ in range(3):
            began = time.perf_counter()
            model = estimator.fit(frame)
            fitted = time.perf_counter()
            labelled = model.transform(frame).drop("features")
            labelled.write.parquet(str(work / "out"), mode="overwrite")
            runs.append((fitted - began, time.perf_counter() - began))
        times = [f"{seconds:.1f}" for seconds in np.median(runs, axis=0)]
        yield [name, *times, *accuracy(*read_labels(work / "out"))[:2]]


def main() -> None:
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
    os.environ["PYSPARK_PYTHON"] = sys.executable
    builder = SparkSession.builder.master("local-cluster[2,1,2048]")
    quiet = {"spark.ui.enabled": False, "spark.ui.showConsoleProgress": False}
    with (
        builder.config(map=dict(quiet)).getOrCreate() as spark,
        tempfile.TemporaryDirectory() as work,
    ):
        header = ["Program", "Seconds to fit", "Seconds in all", "Inlier", "Outlier"]
        title = f"`simplex8` on Spark, {ROWS:,} rows, sorted by class"
        print_table(title, header, measure(spark, Path(work)))


if __name__ == "__main__":
    main()
