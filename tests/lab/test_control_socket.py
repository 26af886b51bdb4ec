"""Who may use a lab's control socket."""

import contextlib
from unittest.mock import Mock

import pytest

from chronicle_ryu.lab import control_socket
from chronicle_ryu.model.errors import ChronicleError
from tests.support.manager import free_port
from tests.support.needs import needs_root
from tests.support.users import NOBODY, SUDOER, acting_as

pytestmark = needs_root


@pytest.fixture
def lab(monkeypatch):
    """A lab that was started with sudo and a token. Its callers have no token."""
    lab = Mock(**{"controller.api": f"127.0.0.1:{free_port()}"})
    monkeypatch.setenv("SUDO_UID", str(SUDOER))
    monkeypatch.setenv("CHRONICLE_TOKEN", "for-this-test")
    with contextlib.closing(control_socket.ControlServer(lab)):
        monkeypatch.delenv("CHRONICLE_TOKEN")
        yield lab


@pytest.mark.parametrize("token", ["", "another-token"])
def test_another_user_can_neither_reload_nor_send(lab, monkeypatch, token):
    monkeypatch.setenv("CHRONICLE_TOKEN", token)
    refused = "may use this lab, and this is nobody. Use sudo"
    with acting_as(NOBODY):
        with pytest.raises(ChronicleError, match=refused):
            control_socket.reload(lab.controller.api)
        with pytest.raises(ChronicleError, match=refused):
            control_socket.traffic(lab.controller.api, []).__enter__()
    assert lab.mock_calls == []


@pytest.mark.parametrize(("uid", "token"), [(0, ""), (SUDOER, ""), (NOBODY, "for-this-test")])
def test_an_operator_may_and_so_may_whoever_has_the_token(lab, monkeypatch, uid, token):
    monkeypatch.setenv("CHRONICLE_TOKEN", token)
    with acting_as(uid):
        control_socket.reload(lab.controller.api)
    lab.controller.reload.assert_called_once()
