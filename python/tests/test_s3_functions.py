"""The Python functions on S3, against moto's server on loopback."""

import multiprocessing
from pathlib import Path

import pyarrow.parquet as pq

import robsc
from driver import TRIPS
from mock_store import mock_store


def test_functions_and_models_take_urls_before_and_after_a_fork(tmp_path):
    with mock_store() as store:
        store.direct.create_bucket(Bucket="python")
        store.direct.upload_file(str(TRIPS), "python", "in.parquet")
        robsc.fit_parquet("s3://python/in.parquet", Path("s3://python/model"), k=4)
        job = ("s3://python/in.parquet", "s3://python/model", tmp_path / "out.parquet")
        child = multiprocessing.get_context("fork").Process(target=robsc.predict_parquet, args=job)
        child.start()
        child.join(120)
        child.kill()
        model = robsc.RobustSpectralClustering.load("s3://python/model")
    labels = pq.read_table(tmp_path / "out.parquet")["cluster"].to_pylist()
    assert labels == model.predict(pq.read_table(TRIPS)).tolist()
