import io

import pytest
from werkzeug.test import Client

from chronicle_ryu.controller import agenda
from chronicle_ryu.controller import api as api_module
from chronicle_ryu.controller.access import Access
from chronicle_ryu.controller.api import Api
from chronicle_ryu.controller.reroute import State
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_network import reroute_file

TOKEN = "a token for tests"


def client(network, token=None):
    return Client(Api(network.controller, "a framework", Access(token=token), lambda: network.now))


@pytest.fixture
def api(running):
    return client(running)


def test_a_posted_reroute_can_be_followed_to_its_end(running, api):
    posted = api.post("/v1/reroutes", data=reroute_file(running.scenario))
    assert (posted.status_code, posted.json["state"]) == (202, "queued")
    running.run_for(SECOND)
    assert api.get(f"/v1/reroutes/{posted.json['id']}").json["state"] == "done"
    _, red = api.get("/v1/flows").json["flows"]
    assert (red["path"], red["installed"]) == (["v1", "v2", "v5"], True)


def test_status_says_what_is_missing(running, api):
    running.disconnect("v3")
    status = api.get("/v1/status").json
    assert (status["ready"], status["waiting_for"]) == (False, ["switch v3"])


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/reroutes/7", 404),
        ("GET", "/v1/reroutes/" + "9" * 30, 404),
        ("GET", "/v1/reroutes?limit=-1", 400),
        ("POST", "/v1/reroutes?scheme=x", 400),
        ("POST", "/v1/reroutes/7/cancel", 404),
        ("PUT", "/v1/flows", 405),
    ],
)
def test_a_bad_request_gets_its_cause_as_json(api, method, path, status):
    reply = api.open(path, method=method)
    assert reply.status_code == status
    assert reply.json["error"]


@pytest.mark.parametrize("state", [State.QUEUED, State.PLANNING, State.STAGING, State.SCHEDULED])
def test_a_reroute_is_cancelled_at_any_time_before_its_flips(running, api, state):
    running.run_for(SECOND)
    reroute = running.submit()
    if state is State.PLANNING:
        *_, job = running.controller.advance(running.now)
        job.outcome = job.work()
    elif state is not State.QUEUED:
        running.run_until(lambda: reroute.state is state)
    assert api.post("/v1/reroutes/1/cancel").status_code == 202
    running.run_for(2 * SECOND)
    assert api.get("/v1/reroutes/1").json["state"] == "cancelled"
    assert Op.MODIFY not in (op for *_, op in running.history)
    assert (running.paths(), running.strays(), running.bundles()) == (running.ends("old"), [], [])


def test_after_the_flips_it_is_too_late_to_cancel_but_not_to_roll_back(running, api):
    reroute = running.submit()
    running.run_until(lambda: reroute.state is State.DRAINING)
    assert "chronicle rollback 1" in api.post("/v1/reroutes/1/cancel").json["error"]
    assert api.post("/v1/reroutes/1/rollback").status_code == 409
    running.rest()
    assert api.post("/v1/reroutes/1/rollback").json["name"] == "rollback of 1"
    running.rest()
    assert api.get("/v1/reroutes/2").json["plan"]["status"] == "optimal"
    assert (running.paths(), running.strays()) == (running.ends("old"), [])


def test_a_rollback_restores_removed_flows_and_demands_and_removes_added_flows(running, api):
    before = api.get("/v1/flows").json
    running.apply(
        """
        flows:
          - {name: green, remove: true}
          - {name: red, demand: 3Mbps}
          - {name: "1.10", demand: 1Mbps, match: {ipv6_dst: "fd00::/64"}, new: [v1, v2]}
        """
    )
    assert api.get("/v1/flows").json != before
    api.post("/v1/reroutes/1/rollback")
    running.rest()
    assert api.get("/v1/flows").json == before


def test_a_rollback_is_refused_if_a_flow_has_moved_since(running, api):
    running.apply("flows: [{name: green, remove: true}, {name: red, new: [v1, v2, v5]}]")
    running.apply("flows: [{name: red, new: [v1, v2, v4, v5]}]")
    api.post("/v1/reroutes/1/rollback")
    running.rest()
    assert "not the installed path" in api.get("/v1/reroutes/3").json["reason"]
    assert running.paths() == {"red": ("v1", "v2", "v4", "v5"), "green": None}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example:8733", "Origin": "http://rebound.example:8733"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
    ids=str,
)
def test_a_web_page_from_elsewhere_cannot_reroute(running, api, headers):
    assert api.post("/v1/reroutes", data="flows: []", headers=headers).status_code == 403
    assert running.controller.agenda.summaries(1) == []


@pytest.mark.parametrize("host", ["localhost:8733", "127.0.0.1:8733", "[::1]:8733"])
def test_the_controllers_own_page_may(api, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert api.post("/v1/reroutes", data="flows: []", headers=headers).status_code == 202


def test_a_token_is_needed_once_there_is_one_and_then_any_host_name_will_do(running):
    api = client(running, TOKEN)
    for given in ("", "Bearer", "Bearer wröng", f"Basic {TOKEN}", f"Bearer {TOKEN}x"):
        reply = api.get("/v1/status", headers={"Authorization": given})
        assert (reply.status_code, TOKEN in reply.text) == (401, False)
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "controller.example"}
    assert api.get("/v1/status", headers=headers).status_code == 200


def test_bodies_and_the_queue_are_bounded(api, monkeypatch):
    monkeypatch.setattr(api_module, "_LARGEST_BODY", 100)
    assert api.post("/v1/reroutes", data=b"#" * 101).status_code == 413
    chunked = {"wsgi.input": io.BytesIO(b"#" * 500), "wsgi.input_terminated": True}
    reply = api.post("/v1/reroutes", environ_overrides=chunked | {"CONTENT_LENGTH": ""})
    assert reply.status_code == 413
    statuses = [api.post("/v1/reroutes").status_code for _ in range(agenda.MOST_QUEUED + 1)]
    assert statuses == [202] * agenda.MOST_QUEUED + [429]
