"""Reloads, the watched folder and the API's description, on a real controller."""

import json
import time
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.controller.http.api import DESCRIPTION
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.lab import CONFIGS, ring, running_lab
from tests.support.processes import wait_until
from tests.support.simulated_api import assert_described

pytestmark = pytest.mark.live

RING = (CONFIGS / "ring.yaml").read_text()


def middles(lab):
    return {flow["name"]: flow["path"][1] for flow in lab.client.flows()["flows"]}


def reload(lab, text):
    lab.controller.configuration.write_text(text)
    lab.controller.reload()
    lab.wait_until_ready()


def test_reloads_and_dropped_files_lose_no_packet():
    with running_lab(ring(), "builtin") as lab, lab.traffic() as counts:
        with pytest.raises(InputError, match=r'controller.yaml:\d+: link: unknown key "speed"'):
            reload(lab, RING.replace("capacity", "speed", 1))
        assert middles(lab) == {"out": "north", "back": "north"}

        edited = RING.replace("old: [west, north, east]", "old: [west, south, east]")
        reload(lab, edited + "controller: {watch: inbox}\n")
        wait_until(lambda: middles(lab) == {"out": "south", "back": "north"})
        assert not any("reloaded" in each for each in lab.client.status()["warnings"])

        inbox = lab.controller.configuration.with_name("inbox")
        (inbox / "bad.yaml").write_text("flows: [{name: nobody}]")
        with open(inbox / "slow.yaml", "w") as stream:
            print("flows:\n- {name: out, new: [west, north, east]}", file=stream, flush=True)
            wait_until((inbox / "bad.yaml.result.json").exists)
            time.sleep(1)  # the half that is written is valid, and has been quiet for long enough
            stream.write("- {name: back, new: [east, south, west]}")
        wait_until((inbox / "slow.yaml.result.json").exists)
        results = [json.loads(file.read_text()) for file in sorted(inbox.glob("*.result.json"))]
        assert [(each["state"], each["changed"]) for each in results] == [
            ("invalid", 0),
            ("done", 2),
        ]
        names = [each["name"] for each in lab.client.history()["reroutes"]]
        assert names == ["slow.yaml", "bad.yaml", "configuration"]
    assert [(count.sent > 300, count.lost) for count in counts.values()] == [(True, 0)] * 2


def test_what_an_unconfigured_controller_writes_starts_another(tmp_path):
    (file := tmp_path / "network.yaml").write_text("format: 1")
    with Lab(ring(), "builtin", configuration=file) as lab:
        written = CliRunner().invoke(main, ["topology", "--yaml", "--api", lab.controller.api])
        lab.controller.stop()
        file.write_text(written.stdout)
        lab.controller.start()
        lab.wait_until_ready()
        topology = lab.client.topology()
        assert lab.controller.errors() == []
    assert [switch["name"] for switch in topology["switches"]] == ["s1", "s2", "s3", "s4"]
    assert [link["measured"] for link in topology["links"]] == [True] * 8


def test_every_route_of_the_real_server_answers_as_described():
    asked = set()

    def call(method, route, status, number=1, query="", body=None):
        path, connection = route.format(id=number), HTTPConnection(lab.controller.api, timeout=30)
        connection.request(method, path + query, body)
        with connection.getresponse() as reply:
            kind, text = reply.headers.get_content_type(), reply.read().decode()
        connection.close()
        assert reply.status == status, text
        document = json.loads(text) if kind == "application/json" else text
        assert_described(method, path, status, kind, document)
        asked.add((method.lower(), route))

    with running_lab(ring(), "builtin") as lab:
        at = time.time_ns() + 2 * SECOND
        call("POST", "/v1/reroutes", 202, query=f"?at_ns={at}", body=RING)
        done = lab.client.wait(1)
        assert (done["state"], done["start_ns"] > at - MILLISECOND) == ("done", True)
        call("POST", "/v1/reroutes/{id}/cancel", 409)
        call("POST", "/v1/reroutes/{id}/rollback", 202, query=f"?at_ns={at + 3600 * SECOND}")
        call("POST", "/v1/reroutes/{id}/cancel", 202, number=2)
        call("POST", "/v1/drain", 202, query="?switch=north")
        call("POST", "/v1/undrain", 202, query="?switch=north")
        call("POST", "/v1/reroutes", 400, query="?dryrun=true")
        call("GET", "/v1/reroutes/{id}", 404, number=9)
        for route, methods in DESCRIPTION["paths"].items():
            if "get" in methods:
                call("GET", route, 200)
    assert asked == {(m, route) for route, methods in DESCRIPTION["paths"].items() for m in methods}
