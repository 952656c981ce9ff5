import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public instances that PVSQA_DATA names."""
    folder = os.environ.get("PVSQA_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set PVSQA_DATA to the folder of public instances")
    return Path(folder)
