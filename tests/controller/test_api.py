import pytest
from werkzeug.test import Client

from chronicle_ryu.controller.api import Api
from chronicle_ryu.model.units import SECOND
from tests.support.simulated_network import SimulatedNetwork, case, reroute_file


@pytest.fixture
def network():
    return SimulatedNetwork(case("paper-example")).start()


@pytest.fixture
def api(network):
    def submit(text, name, options):
        return network.controller.submit(text, name, options, network.now)

    return Client(Api(network.controller, "a framework", submit))


def test_a_posted_reroute_can_be_followed_to_its_end(network, api):
    posted = api.post("/v1/reroutes", data=reroute_file(network.scenario))
    assert (posted.status_code, posted.json["state"]) == (202, "queued")
    network.run_for(SECOND)
    assert api.get(f"/v1/reroutes/{posted.json['id']}").json["state"] == "done"
    _, red = api.get("/v1/flows").json["flows"]
    assert (red["path"], red["installed"]) == (["v1", "v2", "v5"], True)


def test_status_says_what_is_missing(network, api):
    network.disconnect("v3")
    status = api.get("/v1/status").json
    assert (status["ready"], status["waiting_for"]) == (False, ["switch v3"])


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/reroutes/7", 404),
        ("POST", "/v1/reroutes?scheme=x", 400),
        ("PUT", "/v1/flows", 405),
    ],
)
def test_a_bad_request_gets_its_cause_as_json(api, method, path, status):
    reply = api.open(path, method=method)
    assert reply.status_code == status
    assert reply.json["error"]
