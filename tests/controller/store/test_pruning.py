import os

from chronicle_ryu.controller.runtime.watched_folder import WatchedFolder
from chronicle_ryu.controller.store.journal import Journal
from chronicle_ryu.controller.store.queue import RerouteQueue
from chronicle_ryu.controller.store.record import Options, State
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_network import UNIX_TIME, SimulatedNetwork, case


def finish(queue, count, text=b"flows: []"):
    for _ in range(count):
        queue.cancel(queue.submit(ApplyFile(text), "reroute", Options()), 0)


def ids(journal):
    return [each["id"] for each in reversed(journal.summaries(1000))]


def test_nothing_is_deleted_until_the_setting_asks_and_no_id_is_given_twice():
    journal = Journal()
    finish(RerouteQueue(journal, int), 5)
    assert ids(journal) == [1, 2, 3, 4, 5]
    RerouteQueue(journal, int, keep=1).prune()
    assert ids(journal) == [5]
    finish(RerouteQueue(journal, int, keep=1), 1)
    assert ids(journal) == [6]


def test_the_file_stops_growing(tmp_path):
    sizes = []
    for _ in range(3):
        journal = Journal(str(tmp_path / "journal"))
        finish(RerouteQueue(journal, int, keep=3), 12, b"#" * 50_000)
        journal.close()
        sizes.append(os.path.getsize(journal.path))
    assert sizes[0] == sizes[2] < 7 * 50_000


def test_a_lasting_drain_and_a_waiting_rollback_keep_their_reroutes():
    network = SimulatedNetwork(case("paper-example"), keep_reroutes=1).start()
    api = SimulatedApi(network)
    network.apply("drain: v1")
    network.apply()
    api.post(f"/v1/reroutes/2/rollback?at_ns={UNIX_TIME + network.now + 20 * SECOND}")
    for _ in range(3):
        network.apply("flows: []")
    assert ids(network.journal) == [1, 2, 3, 6]
    assert "pruned" in api.get("/v1/reroutes/4").json["error"]
    network.rest()
    assert api.get("/v1/reroutes/3").json["state"] == State.DONE.value
    assert network.paths() == network.ends("old")
    api.post("/v1/reroutes/1/rollback")
    network.rest()
    assert ids(network.journal) == [7]


def test_a_watched_file_keeps_its_reroute_while_it_is_there(tmp_path):
    journal, file = Journal(), tmp_path / "move.yaml"
    queue = RerouteQueue(journal, int, keep=1)
    folder = WatchedFolder(tmp_path, journal, queue)
    file.write_text("flows: []")
    folder.poll(0)
    folder.poll(10 * SECOND)
    queue.cancel(queue.find(1), 0)
    finish(queue, 3)
    folder.poll(11 * SECOND)
    assert ids(journal) == [1, 4]
    assert "cancelled" in (tmp_path / "move.yaml.result.json").read_text()
    file.unlink()
    folder.poll(12 * SECOND)
    finish(queue, 1)
    assert (ids(journal), journal.dropped()) == ([5], {})
