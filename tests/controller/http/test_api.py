import io

import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from chronicle_ryu.controller.http import api as api_module
from chronicle_ryu.controller.store import queue
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.model.plan import Op
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_network import UNIX_TIME, SimulatedNetwork, case, reroute_file

TOKEN = "a token for tests"


@pytest.fixture
def api(running):
    return SimulatedApi(running)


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
        ("POST", "/v1/reroutes?dryrun=true", 400),
        ("POST", "/v1/reroutes?at_ns=tonight", 400),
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
        running.planning_time = SECOND
    if state is not State.QUEUED:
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
    assert running.controller.reroutes.summaries(1) == []


@pytest.mark.parametrize("host", ["localhost:8733", "127.0.0.1:8733", "[::1]:8733"])
def test_the_controllers_own_page_may(api, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert api.post("/v1/reroutes", data="flows: []", headers=headers).status_code == 202


def test_a_token_is_needed_once_there_is_one_and_then_any_host_name_will_do(running):
    api = SimulatedApi(running, TOKEN)
    for given in ("", "Bearer", "Bearer wröng", f"Basic {TOKEN}", f"Bearer {TOKEN}x"):
        reply = api.get("/v1/status", headers={"Authorization": given})
        assert (reply.status_code, TOKEN in reply.text) == (401, False)
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "controller.example"}
    assert api.get("/v1/status", headers=headers).status_code == 200


def test_bodies_and_the_queue_are_bounded(api, monkeypatch):
    monkeypatch.setattr(api_module, "MOST_BYTES", 100)
    assert api.post("/v1/reroutes", data=b"#" * 101).status_code == 413
    chunked = {"wsgi.input": io.BytesIO(b"#" * 500), "wsgi.input_terminated": True}
    reply = api.post("/v1/reroutes", environ_overrides=chunked | {"CONTENT_LENGTH": ""})
    assert reply.status_code == 413
    statuses = [api.post("/v1/reroutes").status_code for _ in range(queue.MOST_QUEUED + 1)]
    assert statuses == [202] * queue.MOST_QUEUED + [429]


def test_the_description_is_valid_and_every_route_in_it_answers_as_it_says(running, api):
    description = api.get("/v1/openapi.json").json
    validate(description)
    running.apply("drain: [v3]\nflows: [{name: red, demand: 1Mbps}, {name: green, demand: 1Mbps}]")
    running.apply("flows: [{name: red, new: [v1, v9]}]")
    running.set_port("v1", running.port("v1", "v2"), False)
    running.run_for(4 * SECOND)
    for path, methods in description["paths"].items():
        if "get" in methods:
            assert api.get(path.replace("{id}", "1")).status_code == 200
    assert api.get("/v1/reroutes/2").json["problems"]
    assert api.get("/v1/reroutes/2/picture").status_code == 404


def test_a_refusal_is_described_and_can_be_drawn():
    network = SimulatedNetwork(case("deadlock"), default_buffer=0).start()
    network.apply()
    api = SimulatedApi(network)
    assert api.get("/v1/reroutes/1").json["plan"]["conflict"]["flows"]
    assert api.get("/v1/reroutes/1/picture").status_code == 200


def test_only_the_page_the_description_and_health_are_public(running):
    api = SimulatedApi(running, TOKEN)
    paths = (path.replace("{id}", "1") for path in api_module.DESCRIPTION["paths"])
    public = {path for path in paths if api.get(path).status_code not in (401, 405)}
    assert public == {"/", "/health", "/v1/openapi.json"}


def test_metrics_parse_and_keep_a_flows_name_as_text(running, api):
    name = '<script>alert(1)</script> "} 1 \\'
    running.apply()
    running.apply(
        f"flows: [{{name: '{name}', demand: 5bps, match: {{udp_dst: 9}}, new: [v2, v5]}}]"
    )
    running.disconnect("v5")
    samples = {
        (sample.name, *(sample.labels[key] for key in sorted(sample.labels))): sample.value
        for family in text_string_to_metric_families(api.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["chronicle_reroutes_total", "done"] == 2
    assert samples["chronicle_reroutes_total", "failed"] == 0
    assert samples["chronicle_planning_seconds_count",] == 2
    assert samples["chronicle_flip_error_seconds_bucket", "0.0001"] == 2
    assert samples["chronicle_link_delay_seconds", "5", "v3", "v4"] == 0.003
    assert samples["chronicle_switch_clock_offset_seconds", "0x1", "v1"] == 0
    assert samples["chronicle_switch_connected", "0x5", "v5"] == 0
    assert samples["chronicle_flow_demand_bits_per_second", name] == 5


def test_a_dry_run_plans_and_sends_nothing(running, api):
    running.history.clear()
    api.post("/v1/reroutes?dry_run=true", data=reroute_file(running.scenario))
    running.rest()
    record = api.get("/v1/reroutes/1").json
    assert (record["state"], record["plan"]["makespan_ns"]) == ("planned", 3_000_000)
    assert (running.history, record["changed"]) == ([], 0)


@pytest.mark.parametrize("ahead", [SECOND, 20 * SECOND])
def test_the_first_flip_lands_at_the_time_asked_for_and_others_do_not_wait(running, api, ahead):
    at = running.now + ahead
    running.history.clear()
    api.post(f"/v1/reroutes?at_ns={at + UNIX_TIME}", data=reroute_file(running.scenario))
    running.apply("flows: []")
    assert ahead == SECOND or running.now < at - 15 * SECOND
    running.rest()
    assert api.get("/v1/reroutes/1").json["start_ns"] == at + UNIX_TIME


def test_no_flow_is_removed_before_the_time_asked_for(running):
    at = running.now + 5 * SECOND
    running.apply("flows: [{name: red, remove: true}]", at=at + UNIX_TIME)
    assert at <= running.history[0][0] < at + SECOND


@pytest.mark.parametrize(("late", "state"), [(0, State.DONE), (3600 * SECOND, State.REFUSED)])
def test_a_reroute_a_year_ahead_outlives_a_restart_but_not_its_window(running, late, state):
    year = 365 * 86400 * SECOND
    running.submit(at=running.now + UNIX_TIME + year)
    running.kill_controller()
    running.run_for(SECOND)
    for name in running.switches:
        running.connect(name)
    running.run_for(5 * SECOND)
    reroute = running.controller.reroutes.find(1)
    assert reroute.state is State.QUEUED
    running.controller.state.tasks.unix_offset += year + late
    running.rest()
    assert reroute.state is state
