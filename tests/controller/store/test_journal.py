import json
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.location import (
    journal_path,
    state_folder,
    unconfigured_journal_path,
)
from chronicle_ryu.controller.store.record import Options, Reroute
from chronicle_ryu.controller.store.requests import (
    ApplyFile,
    DrainPlace,
    MoveFlows,
    Repair,
    RollBack,
    Undrain,
)
from chronicle_ryu.model.errors import ChronicleError, InputError
from tests.support.simulated_network import SimulatedNetwork, case, record


@pytest.fixture
def file(tmp_path):
    return str(tmp_path / "journal")


def run(file, script):
    with closing(sqlite3.connect(file)) as db:
        db.executescript(script)


@pytest.mark.parametrize("version", [1, 2])
def test_a_journal_of_each_released_version_opens_whole(file, version):
    """Each has a finished reroute of the paper's example, and a queued one that removes green."""
    run(file, Path(__file__).with_name(f"journal-{version}.sql").read_text())
    network = SimulatedNetwork(case("paper-example"))
    network.journal = Journal(file)
    network.start().rest()
    first = record(network.controller.reroutes.find(1))
    assert (first["state"], first["plan"]["makespan_ns"]) == ("done", 3_000_000)
    assert [commit["observed_ns"] for commit in first["commits"]] == [0, 3_000_000]
    assert not network.controller.reroutes.find(1).options.hold
    [red] = views.flows(network.controller)["flows"]
    assert red["path"] == network.path("red") == ("v1", "v2", "v5")
    network.journal.close()


@pytest.mark.parametrize(
    ("said", "request_"),
    [
        ({"repair": True}, Repair(makes_room=True)),
        ({"generated": True, "undoes": 1}, RollBack(1)),
        (
            {"generated": True, "undrain": ["v1", "v2"], "restore": True},
            Undrain(("v1", "v2"), True),
        ),
    ],
)
def test_what_a_release_asked_of_itself_is_read_as_a_request(file, said, request_):
    run(file, Path(__file__).with_name("journal-2.sql").read_text())
    patch = json.dumps({"options": said})
    run(file, f"UPDATE reroutes SET progress = json_patch(progress, '{patch}') WHERE id = 2")
    with closing(Journal(file)) as journal:
        assert journal.reroute(2).request == request_


def test_each_kind_of_request_is_read_as_it_was_saved():
    flows = SimulatedNetwork(case("paper-example")).configuration.flows
    journal, ends = Journal(), ("v1", "v2")
    asked = ApplyFile(b"\xff"), MoveFlows(flows), DrainPlace(ends), Undrain(ends), RollBack(1, True)
    for number, request in enumerate((*asked, Repair()), 1):
        journal.save([Reroute(number, "name", request, Options(hold=False))])
        assert journal.reroute(number).request == request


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
    assert journal_path(configuration, None) == f"{configuration}.journal"
    assert journal_path(configuration, "state/j") == str(tmp_path / "state/j")
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    assert journal_path("/no/such/net.yaml", None) == "/state/chronicle/no/such/net.yaml.journal"
    monkeypatch.setenv("CHRONICLE_JOURNAL", "elsewhere")
    assert journal_path(configuration, "state/j") == "elsewhere"


def test_controllers_with_no_configuration_have_a_journal_for_each_address(monkeypatch):
    monkeypatch.delenv("CHRONICLE_JOURNAL", raising=False)
    addresses = (6653, ("127.0.0.1", 8733)), (6654, ("127.0.0.1", 8733)), (6653, ("::1", 8734))
    paths = {Path(unconfigured_journal_path(*each)) for each in (*addresses, *addresses)}
    assert len(paths) == 3 and {path.parent for path in paths} == {state_folder()}


def modes(folder):
    return {each.name: stat.S_IMODE(each.stat().st_mode) for each in folder.rglob("*")}


def test_a_journal_and_the_folders_that_are_made_for_it_are_private(tmp_path):
    with closing(Journal(str(tmp_path / "a/b/j"))):
        files = dict.fromkeys(("j", "j-wal", "j-shm"), 0o600)
        assert modes(tmp_path) == {"a": 0o700, "b": 0o700} | files


def test_a_journal_that_a_killed_release_left_readable_becomes_private(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    state_folder().mkdir(0o755)
    file = state_folder() / "j"
    run(file, Path(__file__).with_name("journal-2.sql").read_text())
    with closing(sqlite3.connect(file)) as unclosed:
        unclosed.executescript("PRAGMA journal_mode = WAL; INSERT INTO facts VALUES ('x', 1)")
        for each in state_folder().iterdir():
            each.chmod(0o644)
        with closing(Journal(str(file))):
            files = dict.fromkeys(("j", "j-wal", "j-shm"), 0o600)
            assert modes(tmp_path) == {"chronicle": 0o700} | files
