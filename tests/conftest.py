import os
import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell's background job starts with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("FLEXDEMAND_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLEXDEMAND_DATA does not name the folder of third-party cases")
    return Path(folder)


@pytest.fixture
def scheduler():
    """The address of a Dask cluster on this machine, with one worker."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address
