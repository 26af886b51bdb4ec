import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import IN_MEMORY, VERSION, Journal, journal_path
from chronicle_ryu.model.errors import ChronicleError, InputError
from tests.support.simulated_network import SimulatedNetwork, case, record


@pytest.fixture
def file(tmp_path):
    return str(tmp_path / "journal")


def run(file, script):
    with closing(sqlite3.connect(file)) as db:
        db.executescript(script)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_journal_of_each_released_version_opens_whole(file, version):
    """Each has a finished reroute of the paper's example, and a queued one that removes green."""
    run(file, Path(__file__).with_name(f"journal-{version}.sql").read_text())
    network = SimulatedNetwork(case("paper-example"))
    network.journal = Journal(file)
    network.start().rest()
    first = record(network.controller.reroutes.find(1))
    assert (first["state"], first["plan"]["makespan_ns"]) == ("done", 3_000_000)
    assert [commit["observed_ns"] for commit in first["commits"]] == [0, 3_000_000]
    [red] = views.flows(network.controller)["flows"]
    assert red["path"] == network.path("red") == ("v1", "v2", "v5")
    network.journal.close()


def test_only_one_controller_at_a_time_has_a_journal(file):
    with closing(Journal(file)), pytest.raises(ChronicleError, match="another controller"):
        Journal(file)
    Journal(file).close()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: Path(file).write_text("flows: []\n" * 50), "not a database"),
        (lambda file: run(file, "CREATE TABLE mine (x)"), "another program's database"),
        (lambda file: (Journal(file).close(), run(file, "PRAGMA user_version = 99")), "Upgrade"),
    ],
)
def test_a_file_that_is_not_a_journal_of_ours_is_refused_and_left_as_it_was(file, spoil, message):
    spoil(file)
    before = Path(file).read_bytes()
    with pytest.raises(InputError, match=message):
        Journal(file)
    assert Path(file).read_bytes() == before


def test_the_journal_lies_beside_the_configuration_unless_told_otherwise(monkeypatch, tmp_path):
    monkeypatch.delenv("CHRONICLE_JOURNAL", raising=False)
    configuration = str(tmp_path / "net.yaml")
    assert journal_path(None, None) == IN_MEMORY
    assert journal_path(configuration, None) == f"{configuration}.journal"
    assert journal_path(configuration, "state/j") == str(tmp_path / "state/j")
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    assert journal_path("/no/such/net.yaml", None) == "/state/chronicle/no/such/net.yaml.journal"
    monkeypatch.setenv("CHRONICLE_JOURNAL", "elsewhere")
    assert journal_path(configuration, "state/j") == "elsewhere"
