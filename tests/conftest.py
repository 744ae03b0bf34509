import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("FLEXDEMAND_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLEXDEMAND_DATA does not name the folder of third-party cases")
    return Path(folder)
