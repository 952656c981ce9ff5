import pytest

import pvsqa


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes through a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("files") / "model"

    def read_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pvsqa.read(path)

    return read_content
