"""The controller's page in a browser, against the lab."""

import re

import pytest
from playwright.sync_api import expect

from chronicle_ryu.config import load_scenario
from tests.support.lab import CONFIGS, needs_ovs, ring, running_lab
from tests.support.needs import needs_program

pytestmark = [pytest.mark.live, needs_program("chromium")]

MARKUP = "<script>alert(1)</script>"


def test_a_reroute_appears_without_a_reload_and_names_stay_text(page, tmp_path):
    text = (CONFIGS / "ring.yaml").read_text().replace("south", f'"{MARKUP}"')
    (tmp_path / "ring.yaml").write_text(text.replace("name: out", f'name: "{MARKUP}"'))
    with running_lab(load_scenario(tmp_path / "ring.yaml"), "builtin") as lab:
        home = f"http://{lab.controller.api}/"
        page.goto(home)
        expect(page.locator("header")).to_contain_text("Ready, with 4 of 4 switches")
        expect(page.locator(".flows .row", has_text=MARKUP)).to_contain_text("north")
        expect(page.locator(".switch text", has_text=MARKUP)).to_be_visible()
        page.locator(".flows .row", has_text=MARKUP).click()
        expect(page.locator(".trail")).to_have_count(2)
        page.keyboard.press("Escape")  # or else the page would stay with the flow

        assert lab.reroute()["state"] == "done"
        expect(page.locator(".record .tag")).to_have_text("done")
        expect(page.locator(".history .row", has_text="lab.yaml")).to_contain_text("done")
        expect(page.locator(".verdict")).to_contain_text("Safe")
        expect(page.locator(".observed")).to_have_count(2)
        north = page.locator('.load[data-link^="west"][data-link$="north"]')
        expect(north).to_have_text("20%")
        page.get_by_role("slider").press("End")
        expect(north).to_have_text("0%")

        lab.client.submit(b"flows: [{name: nobody, new: [west]}]", MARKUP)
        expect(page.locator(".record h2")).to_have_text(f"Reroute 2: {MARKUP}invalid")
        expect(page.locator(".record")).to_contain_text("nobody")

    assert page.locator("script").count() == 2  # the data and the program
    assert page.requests.count(home) == 1
    assert page.requests.count(f"{home}v1/reroutes/1/picture") == 1
    assert [url for url in page.requests if not url.startswith(home)] == []


def test_the_page_asks_for_the_token_and_says_when_the_controller_is_away(page, monkeypatch):
    token = "a-token-that-is-long-enough"
    monkeypatch.setenv("CHRONICLE_TOKEN", token)
    with running_lab(ring(), "builtin") as lab:
        page.goto(f"http://{lab.controller.api}/")
        for attempt, answer in (("wrong", "not the controller's token"), (token, "Ready")):
            page.get_by_label("Token").fill(attempt)
            page.keyboard.press("Enter")
            expect(page.locator("body")).to_contain_text(answer, use_inner_text=True)

        lab.controller.stop()
        expect(page.get_by_role("alert")).to_contain_text("The controller is unreachable")
        lab.controller.start()
        lab.wait_until_ready()
        expect(page.get_by_role("alert")).to_be_empty()
    assert [url for url in page.requests if token in url] == []


@needs_ovs
def test_a_drain_is_previewed_and_confirmed_under_traffic(page, monkeypatch):
    token = "a-token-that-is-long-enough"
    monkeypatch.setenv("CHRONICLE_TOKEN", token)

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def rules():
        tables = (lab.bridges[name].ofctl("dump-flows") for name in ("north", "south"))
        return [table.count("nw_dst=10.0.0.") for table in tables]

    def load(switch):
        return page.locator(f'.load[data-link^="west"][data-link$="{switch}"]')

    with running_lab(ring(), "ovs") as lab:
        page.goto(f"http://{lab.controller.api}/")
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        with lab.traffic() as counts:
            expect(load("north")).to_have_text(re.compile(r"^(1[5-9]|2[0-5])%$"))
            expect(page.locator(".hosts .host")).to_have_count(2)
            press("north")
            expect(page.locator(".details .now")).to_contain_text("Mbps")
            press("Preview drain")
            expect(page.get_by_role("button", name="Confirm drain")).to_be_visible()
            expect(page.locator(".verdict")).to_contain_text("Safe")
            assert (rules(), lab.client.status()["drains"]) == ([2, 0], [])

            press("Confirm drain")
            expect(page.locator(".record h2")).to_have_text("Reroute 2: drain northdone")
            assert rules() == [0, 2]
            press("The network now")
            expect(page.locator(".switch.drained text")).to_have_text("north")
            expect(load("south")).to_have_text(re.compile(r"^[1-9]\d*%$"))
            expect(load("north")).to_be_empty()
        assert [(each.received > 100, each.lost) for each in counts.values()] == [(True, 0)] * 2

        press("Preview undrain")
        press("Confirm undrain")
        expect(page.locator(".record h2")).to_have_text("Reroute 4: undrain northdone")
        assert lab.client.status()["drains"] == []

        press("The network now")
        press("Deselect")
        page.locator('.flows .row[data-key="out"]').click()
        page.get_by_label("Switches", exact=True).fill("south")
        press("Preview move")
        press("Confirm move")
        expect(page.locator(".record h2")).to_have_text("Reroute 6: move outdone")
        assert rules() == [1, 1]
    assert [url for url in page.requests if "/v1/flows" in url or token in url] == []
