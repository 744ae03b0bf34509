"""Dask clusters on this machine. Tests that kill workers each start their own."""

import pytest


def local_cluster(workers, **options):
    distributed = pytest.importorskip("distributed")
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **quiet, **options)
