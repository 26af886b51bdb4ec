"""Which users of the machine may change the network through a real manager, with no token."""

import json
import socket
from http.client import HTTPConnection

import pytest

from chronicle_ryu.controller.http.api import DESCRIPTION
from tests.support.manager import free_port, running_manager
from tests.support.needs import needs_root
from tests.support.users import NOBODY, SUDOER, acting_as

pytestmark = [pytest.mark.live, needs_root]

POSTS = [path.replace("{id}", "1") for path, ways in DESCRIPTION["paths"].items() if "post" in ways]
REST_PORT = free_port()


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    pytest.importorskip("ryu")
    rest = "ryu.app.ofctl_rest", f"--wsapi-port={REST_PORT}"
    with running_manager(tmp_path_factory.mktemp("m"), *rest, SUDO_UID=str(SUDOER)) as running:
        yield running


def ask(uid, port, method, path, **headers):
    connection = HTTPConnection("localhost", port)
    with acting_as(uid):
        connection.sock = socket.socket()
    with connection.sock:
        connection.sock.connect(("127.0.0.1", port))
        connection.request(method, path, b"flows: []" if method == "POST" else None, headers)
        with connection.getresponse() as reply:
            return reply.status, reply.read().decode()


@pytest.mark.parametrize("path", [*POSTS, "/v1/reroutes?dry_run=true"])
def test_another_user_may_post_nothing_and_is_told_what_to_do(manager, path):
    before = len(manager.client.history()["reroutes"])
    status, text = ask(NOBODY, manager.api_port, "POST", path)
    assert status == 403
    assert json.loads(text)["error"].startswith(
        f"Only root and uid {SUDOER} may change the network, and this is nobody. Use sudo, or "
    )
    assert len(manager.client.history()["reroutes"]) == before


@pytest.mark.parametrize("path", ["/", "/metrics", "/v1/status", "/v1/flows", "/v1/reroutes"])
def test_another_user_may_watch(manager, path):
    assert ask(NOBODY, manager.api_port, "GET", path)[0] == 200


@pytest.mark.parametrize("uid", [0, SUDOER])
def test_root_and_whoever_used_sudo_may_post(manager, uid):
    assert ask(uid, manager.api_port, "POST", "/v1/reroutes")[0] == 202


def test_a_token_admits_any_user_who_has_it(tmp_path):
    with running_manager(tmp_path, CHRONICLE_TOKEN="for-this-test") as manager:
        bearer = {"Authorization": "Bearer for-this-test"}
        assert ask(NOBODY, manager.api_port, "POST", "/v1/reroutes", **bearer)[0] == 202


def test_ryus_rest_routes_take_changes_only_from_operators(manager):
    manager.await_line("wsgi starting up on http://127.0.0.1:")
    clear = REST_PORT, "DELETE", "/stats/flowentry/clear/1"
    status, text = ask(NOBODY, *clear)
    assert (status, "--wsapi-host" in text) == (403, True)
    assert ask(0, *clear, Origin="http://elsewhere.example")[0] == 403
    assert ask(SUDOER, *clear)[0] == 404  # there is no such switch
    assert ask(NOBODY, REST_PORT, "GET", "/stats/switches") == (200, "[]")
