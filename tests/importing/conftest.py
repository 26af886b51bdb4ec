import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.config import load_scenario


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in a folder that has the given files."""
    monkeypatch.chdir(tmp_path)

    def run(words, files=()):
        for name, contents in dict(files).items():
            data = contents if isinstance(contents, bytes) else contents.encode()
            (tmp_path / name).write_bytes(data)
        return CliRunner().invoke(main, words.split(), catch_exceptions=False)

    return run


@pytest.fixture
def imported(run):
    """The scenario that an import writes, which must pass the check, and what the import said."""

    def imported(words, files=()):
        result = run(f"import {words} -o out.yaml --force", files)
        assert result.exit_code == 0, result.stderr
        assert run("check out.yaml").exit_code == 0
        return load_scenario("out.yaml"), result.stderr

    return imported
