import pytest

from chronicle_ryu.config import load_scenario


@pytest.fixture
def read(tmp_path):
    def read(content, load=load_scenario):
        path = tmp_path / "file.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path)

    return read
