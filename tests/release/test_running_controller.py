"""The commands, the routes and the journal of a running controller. None of this needs root.

The routes are held to their description here, and the replies to that in `tests/controller/http`.
"""

import contextlib
import http.client
import json
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from chronicle_ryu import Client
from tests.release.using import (
    FIRST,
    HERE,
    MISTAKE,
    PROMISED,
    RELEASES,
    document,
    missing,
    restore_journal,
    route,
    running,
    stored,
)
from tests.support.manager import free_port
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

RING = FIRST / "ring.yaml"
TOKEN = "a-token-for-tests"
RECORD = "id name state finished reason flows commits plan"


def get(api, path, **headers):
    """The status and the text of the answer."""
    with contextlib.closing(http.client.HTTPConnection(api, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.fixture(scope="module")
def lab():
    """What `chronicle lab` prints of a ring of built-in switches, which stays up."""
    program = (sys.executable, "-c", "from chronicle_ryu.cli import main; main()")
    words = ("lab", RING, "--switch", "builtin", "--api", f"127.0.0.1:{free_port()}", "--json")
    with running(*program, *words) as process:
        yield json.loads(process.stdout.readline())


def test_the_lab_keeps_its_keys(lab):
    assert missing("api pid controller_log switches hosts flows", lab) == []
    counted = document("lab", "traffic", "--seconds", "0.2", CHRONICLE_API=lab["api"])
    assert missing("sent lost flows drops command_status", counted) == []


def test_every_route_keeps_its_parameters_its_statuses_and_its_keys(lab):
    openapi = json.loads(get(lab["api"], "/v1/openapi.json")[1])
    lost = {
        f"{name} {side}": missing(words, route(name, openapi)[side])
        for name, promised in PROMISED["routes"].items()
        for side, words in promised.items()
    }
    assert {name: words for name, words in lost.items() if words} == {}


def test_the_commands_keep_their_statuses_and_print_the_records(lab):
    def state(*words, status=0):
        record = document(*words, status=status, CHRONICLE_API=lab["api"])
        assert missing(RECORD, record) == []
        return record["state"]

    assert state("apply", RING, "--dry-run") == "planned"
    assert state("apply", RING) == state("show") == state("rollback") == "done"
    assert state("drain", "north", "--dry-run") == "planned"
    assert state("apply", MISTAKE, status=2) == "invalid"
    assert state("apply", RING, "--at", "+2h", "--no-wait") == "queued"
    assert state("cancel") == "cancelled"


def test_the_commands_and_the_client_list_the_network_alike(lab):
    client = Client(lab["api"])
    printed = {
        name: document(name, CHRONICLE_API=lab["api"])
        for name in ("status", "topology", "hosts", "flows")
    }
    for keys, *both in [
        ("ready switches drains warnings", printed["status"], client.status()),
        ("switches hosts links", printed["topology"], client.topology()),
        ("name switch port ip mac", printed["hosts"]["hosts"][0], client.hosts()[0]),
        ("name path demand_bps rate_bps", printed["flows"]["flows"][0], client.flows()[0]),
    ]:
        assert [missing(keys, each) for each in both] == [[], []]


def test_the_metrics_keep_their_names_and_labels(lab):
    client = Client(lab["api"])
    wait_until(lambda: client.flows()[0]["rate_bps"] is not None, "the rates to be measured")
    offered = set()
    for family in text_string_to_metric_families(get(lab["api"], "/metrics")[1]):
        for sample in family.samples:
            offered |= {sample.name, *(f"{sample.name}:{label}" for label in sample.labels)}
    assert missing(PROMISED["metrics"], offered) == []


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def upgraded(request, tmp_path_factory):
    """A release, and the address of a controller with its journal, a token and no switches."""
    journal, api = tmp_path_factory.mktemp("state") / "journal", f"127.0.0.1:{free_port()}"
    restore_journal(request.param, journal)
    with running(
        *(sys.executable, "-m", "chronicle_ryu.cli.manager", "chronicle_ryu.app"),
        *("--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={free_port()}"),
        CHRONICLE_CONFIG=str(HERE / "triangle.yaml"),
        CHRONICLE_JOURNAL=str(journal),
        CHRONICLE_API=api,
        CHRONICLE_TOKEN=TOKEN,
    ) as controller:

        def answers():
            assert controller.poll() is None, "the controller has exited"
            with contextlib.suppress(ConnectionError):
                return get(api, "/health")

        wait_until(answers, "the controller to start")
        yield request.param, api


def as_far_as(old, new):
    """`new` without the keys that `old` does not have."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, old, new))
    return new


def test_every_reroute_in_a_journal_of_a_release_reads_as_it_did(upgraded):
    release, api = upgraded
    records, access = stored(release, "reroutes.json"), {"CHRONICLE_TOKEN": TOKEN}
    for record in records:
        shown = document("show", record["id"], CHRONICLE_API=api, **access)
        assert as_far_as(record, shown) == record
    history = document("history", CHRONICLE_API=api, **access)["reroutes"]
    assert [each["id"] for each in history] == [each["id"] for each in reversed(records)]


def test_a_bearer_token_opens_every_route_and_three_need_none(upgraded):
    _, api = upgraded
    paths = ("/", "/health", "/v1/openapi.json", "/metrics", "/v1/flows")
    assert [get(api, path)[0] for path in paths] == [200, 200, 200, 401, 401]
    assert {get(api, path, Authorization=f"Bearer {TOKEN}")[0] for path in paths} == {200}
