import pytest

from chronicle_ryu.controller.http import live_map
from chronicle_ryu.model.units import MILLISECOND, SECOND
from tests.support.simulated_api import SimulatedApi


@pytest.fixture
def api(running):
    """Red takes v1, v3, v4 and v5. Green takes v1, v2 and v5."""
    running.send_steadily("red", 200_000_000)
    running.send_steadily("green", 500_000_000)
    running.run_for(10 * SECOND)
    return SimulatedApi(running)


def loads(api):
    links = api.get("/v1/map").json["links"]
    return {(k["from"], k["to"]): round(k["load_bps"] / 1e8) for k in links if k["load_bps"]}


def test_a_link_carries_what_its_flows_send_up_to_a_link_that_is_down(running, api):
    green = {("v1", "v2"): 5, ("v2", "v5"): 5}
    assert loads(api) == green | {("v1", "v3"): 2, ("v3", "v4"): 2, ("v4", "v5"): 2}
    running.set_port("v3", running.port("v3", "v4"), False)
    running.run_for(MILLISECOND)
    assert loads(api) == green | {("v1", "v3"): 2}


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("", ["green", "red"]),
        ("find=RED", ["red"]),
        ("find=v2", ["green"]),
        ("switch=v3", ["red"]),
        ("switch=v5&neighbour=v2", ["green"]),
        ("switch=v1&neighbour=v5", []),
        ("find=gre&flow=red", ["red", "green"]),
    ],
)
def test_the_flows_that_are_asked_for_are_listed_busiest_first(api, query, names):
    assert [flow["name"] for flow in api.get(f"/v1/map?{query}").json["flows"]] == names


def test_flows_that_are_not_listed_still_count(api, monkeypatch):
    before = loads(api)
    monkeypatch.setattr(live_map, "MOST_LISTED", 1)
    document = api.get("/v1/map").json
    assert (len(document["flows"]), document["match_count"], loads(api)) == (1, 2, before)


def test_the_map_needs_the_token_and_the_page_cannot_be_framed(running):
    api = SimulatedApi(running, token="a token for tests")
    assert api.get("/v1/map").status_code == 401
    assert api.get("/").headers["Content-Security-Policy"] == "frame-ancestors 'none'"


@pytest.mark.parametrize("route", ["drain", "undrain"])
def test_another_site_cannot_drain_or_undrain(api, route):
    for headers in {"Origin": "http://localhost:9999"}, {"Sec-Fetch-Site": "cross-site"}:
        assert api.post(f"/v1/{route}?switch=v3", headers=headers).status_code == 403
    assert api.get(f"/v1/{route}?switch=v3").status_code == 405
    assert api.get("/v1/reroutes").json["reroutes"] == []
