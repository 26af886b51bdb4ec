import json
import os

import pytest

from chronicle_ryu.controller.runtime.watched_folder import WatchedFolder
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_network import reroute_file


@pytest.fixture
def watch(running, tmp_path):
    def start():
        inbox = WatchedFolder(tmp_path, running.journal, running.controller.reroutes)

        def poll(seconds=8):
            for _ in range(2 * seconds):
                inbox.poll(running.now)
                running.run_for(SECOND // 2)
            return [each["name"] for each in running.controller.reroutes.summaries(99)][::-1]

        return poll

    return start


def result(file):
    return json.loads(file.with_name(file.name + ".result.json").read_text())


def test_dropped_files_are_applied_once_in_order_and_get_their_results(running, watch, tmp_path):
    (good := tmp_path / "2.yaml").write_text(reroute_file(running.scenario))
    (bad := tmp_path / "1.YML").write_text("flows: [{name: blue}]")
    for other in (".2.yaml.swp", ".hidden.yaml", "2.yaml~", "2.yaml.part", "notes.txt"):
        (tmp_path / other).write_text("flows: []")
    (tmp_path / "folder.yaml").mkdir()
    os.mkfifo(tmp_path / "pipe.yaml")
    assert watch()() == ["1.YML", "2.yaml"]
    assert (result(good)["state"], running.paths()) == ("done", running.ends("new"))
    assert result(bad)["reason"].startswith("1.YML:1:")

    poll = watch()  # as after a restart
    assert len(poll()) == 2
    good.write_text(reroute_file(running.scenario, "old") + "\n")
    assert (len(poll()), result(good)["id"], running.paths()) == (3, 3, running.ends("old"))


def test_a_file_is_left_alone_for_as_long_as_its_writer_has_it_open(running, watch, tmp_path):
    poll, (half, rest) = watch(), reroute_file(running.scenario).split("  - {name: green")
    with open(tmp_path / "slow.yaml", "w") as stream:
        print(half, end="", file=stream, flush=True)  # a valid file, by ill luck
        assert poll(10) == []
        stream.write("  - {name: green" + rest)
    assert poll() == ["slow.yaml"]
    assert running.paths() == running.ends("new")


def test_a_file_that_keeps_growing_is_left_alone(watch, tmp_path):
    poll, file = watch(), tmp_path / "appended.yaml"
    for lines in range(1, 5):
        file.write_text("flows: []\n" + "#\n" * lines)
        assert poll(1) == []


def test_a_folder_that_vanishes_is_reported_once(watch, tmp_path, caplog):
    poll = watch()
    tmp_path.rmdir()
    poll(2)
    assert caplog.text.count("must wait") == 1
