"""The commands and the routes of a running controller. None of this needs root."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.release.surface import INPUTS, chronicle, lost, recorded
from tests.release.tour import CHRONICLE, ENVIRONMENT, Tour, request, running
from tests.release.triangle import JOURNAL, restore_journal
from tests.support.manager import free_port
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

TOUR = recorded("tour")
RECORDS = recorded("reroutes")
TOKEN = "a-token-for-tests"


@pytest.fixture(scope="module")
def tour():
    return Tour().run()


@pytest.mark.parametrize("stop", [stop for stop in TOUR if stop.startswith("chronicle")])
def test_a_command_keeps_its_exit_status_and_its_json_keys(tour, stop):
    assert lost(TOUR[stop], tour[stop]) == []


@pytest.mark.parametrize("stop", [stop for stop in TOUR if stop.startswith(("GET", "POST"))])
def test_a_route_keeps_its_status_and_its_json_keys(tour, stop):
    assert lost(TOUR[stop], tour[stop]) == []


def test_the_metrics_keep_their_names_types_and_labels(tour):
    assert lost(TOUR["metrics"], tour["metrics"]) == []


def test_the_description_keeps_every_route_parameter_key_and_value(tour):
    assert lost(TOUR["description"], tour["description"]) == []


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """The address of a controller with a token, the release's journal, and no switches."""
    folder, address = tmp_path_factory.mktemp("controller"), f"127.0.0.1:{free_port()}"
    shutil.copy(INPUTS / "triangle.yaml", folder)
    restore_journal(folder / JOURNAL)
    environment = ENVIRONMENT | {
        "CHRONICLE_CONFIG": str(folder / "triangle.yaml"),
        "CHRONICLE_JOURNAL": str(folder / JOURNAL),
        "CHRONICLE_API": address,
        "CHRONICLE_TOKEN": TOKEN,
    }
    with running(
        *(sys.executable, "-m", "chronicle_ryu.cli.manager", "chronicle_ryu.app"),
        *("--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={free_port()}"),
        env=environment,
    ) as controller:

        def answers():
            assert controller.poll() is None, "the controller has exited"
            try:
                return request(address, "GET", "/health")
            except ConnectionError:
                return None

        wait_until(answers, "the controller to start")
        yield address


def as_far_as(old, new):
    """`new` without the keys that `old` does not have."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, old, new))
    return new


@pytest.mark.parametrize("record", RECORDS, ids=lambda each: f"{each['id']}-{each['state']}")
def test_a_reroute_in_the_journal_of_the_release_reads_as_it_did(api, record):
    result = chronicle("show", record["id"], "--json", CHRONICLE_API=api, CHRONICLE_TOKEN=TOKEN)
    assert as_far_as(record, json.loads(result.stdout)) == record


def test_the_history_of_the_release_is_listed_newest_first(api):
    result = chronicle("history", "-n", 3, "--json", CHRONICLE_API=api, CHRONICLE_TOKEN=TOKEN)
    listed = [(each["id"], each["state"]) for each in json.loads(result.stdout)["reroutes"]]
    assert listed == [(6, "queued"), (5, "cancelled"), (4, "planned")]


@pytest.mark.parametrize(
    ("path", "without"),
    [
        ("/", 200),
        ("/health", 200),
        ("/v1/openapi.json", 200),
        ("/metrics", 401),
        ("/v1/flows", 401),
    ],
)
def test_a_bearer_token_opens_every_route_and_three_need_none(api, path, without):
    assert request(api, "GET", path)[0] == without
    assert request(api, "GET", path, headers={"Authorization": f"Bearer {TOKEN}"})[0] == 200


def test_the_proxy_says_as_json_what_it_joins(tmp_path):
    ends = {"switch": f"unix:{tmp_path}/s1.mgmt", "controller": f"tcp:127.0.0.1:{free_port()}"}
    options = [f"--{name}={address}" for name, address in ends.items()]
    with running(*CHRONICLE, "proxy", *options, "--json", stdout=subprocess.PIPE) as proxy:
        text = ""
        while not text.rstrip().endswith("}") and (line := proxy.stdout.readline()):
            text += line
    assert json.loads(text).items() >= ends.items()
