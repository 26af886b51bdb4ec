"""`chronicle plan --html`, and its page in a browser."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from chronicle_ryu.model.flow import Flow
from chronicle_ryu.model.flow import Path as FlowPath
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.planner import at_once
from chronicle_ryu.report import picture_of, plan_page
from tests.support import detours
from tests.support.needs import needs_program

needs_chromium = needs_program("chromium")

MARKUP = "<script>alert(1)</script>"
# The paper's example. All at once, both flows are on v4 -> v5 from 1 to 2 ms, and from 3 to 4.
PAPER = """
network:
  links:
    - {from: v1, to: v2, capacity: 1Gbps, delay: 1ms}
    - {from: v1, to: v3, capacity: 1Gbps, delay: 1ms}
    - {from: v3, to: v2, capacity: 1Gbps, delay: 1ms}
    - {from: v2, to: v4, capacity: 1Gbps, delay: 1ms}
    - {from: v4, to: v5, capacity: 1Gbps, delay: 1ms}
    - {from: v2, to: v5, capacity: 2Gbps, delay: 1ms}
    - {from: v3, to: v4, capacity: 1Gbps, delay: 3ms}
flows:
  - {name: red, demand: 1Gbps, old: [v1, v3, v4, v5], new: [v1, v2, v5]}
  - {name: green, demand: 1Gbps, old: [v1, v2, v5], new: [v1, v3, v2, v4, v5]}
"""


def run_plan(directory, text, *arguments):
    (directory / "case.yaml").write_text(text)
    command = [Path(sys.executable).with_name("chronicle"), "plan", "case.yaml", *arguments]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True)


@pytest.fixture
def show(page, tmp_path):
    def show(text, status=0):
        result = run_plan(tmp_path, text, "--html", "out.html", "--json")
        assert result.returncode == status, result.stderr
        assert json.loads(result.stdout)["format"] == 1
        page.goto((tmp_path / "out.html").as_uri())
        page.wait_for_selector(".switch[transform]")

    return show


def label(page, link):
    return page.locator(f'.load[data-link="{link}"]')


def slide(page, milliseconds):
    page.get_by_role("slider").fill(str(round(milliseconds * 1e6)))


@pytest.mark.parametrize("out", ["missing/out.html", ".", "", "case.yaml"])
def test_a_page_that_cannot_be_written_is_an_error_before_any_plan(tmp_path, out):
    result = run_plan(tmp_path, PAPER, "--html", out)
    assert (result.returncode, result.stdout) == (2, "")
    assert "--html" in result.stderr
    assert (tmp_path / "case.yaml").read_text() == PAPER


@needs_chromium
def test_the_slider_shows_each_load_at_its_time(page, show):
    show(PAPER)
    links = ["v1 -> v2", "v3 -> v2", "v3 -> v4", "v2 -> v5", "v4 -> v5"]
    for milliseconds, expected in {
        -0.2: ["100%", "0%", "100%", "50%", "100%"],
        1.5: ["100%", "100%", "0%", "50%", "100%"],
        2.5: ["100%", "100%", "0%", "100%", "100%"],
        3: ["100%", "100%", "0%", "50%", "100%"],
    }.items():
        slide(page, milliseconds)
        assert [label(page, link).text_content() for link in links] == expected

    slide(page, 1.5)
    expect(page.locator(".charts .row").first.locator(".now")).to_have_text(["1 Gbps", "2 Gbps"])
    page.get_by_role("button", name="All at once").click()
    expect(label(page, "v4 -> v5")).to_have_text("▲ 200%")
    slide(page, 2.5)
    expect(label(page, "v4 -> v5")).to_have_text("100%")


@needs_chromium
def test_traffic_in_flight_is_as_far_along_its_link_as_the_delay_allows(page, show):
    show(PAPER)
    slide(page, 2)  # red's last packet entered the 3 ms link at 1 ms
    lane = page.locator(".lane", has_text="v3 -> v4")
    tail = lane.locator(".red").evaluate("band => band.getBBox().x")
    assert tail / float(lane.locator(".pipe").get_attribute("width")) == pytest.approx(1 / 3, 0.01)


@needs_chromium
def test_the_keyboard_plays_goes_to_a_flip_and_zooms(page, show):
    show(PAPER)
    page.get_by_role("button", name="v2 flips green at 3 ms").press("Enter")
    expect(page.locator("output")).to_have_text("3 ms")
    page.get_by_role("button", name="Play").press("Space")
    expect(page.locator("output")).not_to_have_text("3 ms")

    switch, topology = page.locator(".switch").first, page.get_by_label("Topology")
    fitted = switch.get_attribute("transform")
    topology.press("+")
    assert switch.get_attribute("transform") != fitted
    topology.press("0")
    assert switch.get_attribute("transform") == fitted


@needs_chromium
def test_names_stay_text_and_no_request_leaves_the_page(page, show, tmp_path):
    show(PAPER.replace("name: red", f'name: "{MARKUP}"').replace("v4", f'"{MARKUP}"'))
    page.locator(".flows .row", has=page.get_by_text(MARKUP, exact=True)).click()
    expect(page.locator(".switch text", has_text=MARKUP)).to_be_visible()
    expect(page.locator(".contrast")).to_contain_text(f"{MARKUP} -> v5")
    assert page.locator("script").count() == 2  # the data and the program
    assert page.requests == [(tmp_path / "out.html").as_uri()]


@needs_chromium
def test_a_refusal_opens_on_its_conflict(page, show):
    show(PAPER.replace("2Gbps", "500Mbps"), status=1)
    expect(page.get_by_role("heading", name="No safe plan exists")).to_be_visible()
    expect(page.locator(".conflict")).to_contain_text("v2 -> v5has 500 Mbps, needs 500 Mbps more")
    expect(page.locator(".flows .row", has_text="in conflict")).to_contain_text("red")
    assert label(page, "v2 -> v5").text_content().startswith("▲")


@needs_chromium
def test_parallel_links_lie_apart_and_a_dead_one_says_so(page, show):
    show("""
network:
  links:
    - {from: "a:1", to: "b:1", capacity: 1Gbps, delay: 1ms, up: false}
    - {from: "a:2", to: "b:2", capacity: 1Gbps, delay: 1ms}
flows:
  - {name: f, demand: 250Mbps, old: ["a:1", b], new: ["a:2", b]}
""")
    slide(page, 0)
    expect(label(page, "a:1 -> b")).to_have_text("✕ down")
    expect(label(page, "a:2 -> b")).to_have_text("25%")
    upper, lower = sorted(
        (p.bounding_box() for p in page.locator(".pipe").all()), key=lambda b: b["y"]
    )
    assert upper["y"] + upper["height"] <= lower["y"]


@needs_chromium
@pytest.mark.parametrize("old", ["a, b", "b, a"])
def test_a_plan_with_nothing_to_do_shows_the_steady_loads(page, show, old):
    show(f"""
network: {{links: [{{between: [a, b], capacity: 1Gbps, delay: 1ms}}]}}
flows: [{{name: f, demand: 250Mbps, old: [{old}]}}]
""")
    expect(page.get_by_role("heading", name="Nothing to do")).to_be_visible()
    expect(label(page, old.replace(",", " ->"))).to_have_text("25%")


@needs_chromium
def test_one_of_2500_flows_on_100_switches_can_be_found_and_followed(page, tmp_path):
    def path(start, *hops):
        return FlowPath.through(f"s{(start + hop) % 100}" for hop in hops)

    ends = (path(i, 0, step).switches for i in range(100) for step in (1, 7))
    network = Network.of(Link(*pair, 10**9, 10**6) for pair in ends)
    flows = tuple(Flow(f"f{i}", 10**6, path(i, 0, 1, 8), path(i, 0, 7, 8)) for i in range(2500))
    scenario = Scenario(network, flows)
    text = plan_page(picture_of(scenario, at_once(scenario)), "large")
    (tmp_path / "out.html").write_text(text, encoding="utf-8")
    page.goto((tmp_path / "out.html").as_uri())

    expect(page.locator(".flows .note")).to_have_text("The first 50 of 2,500 flows.")
    page.get_by_role("searchbox").fill("f2499")
    page.keyboard.press("Enter")
    expect(page.locator(".switch:not(.faded) text")).to_have_text(["s0", "s6", "s7", "s99"])
    expect(page.locator(".flip")).to_have_attribute("title", "s99 flips f2499 at 0 s")
    assert page.locator("*").count() < 10_000


@needs_chromium
def test_a_click_charts_a_link_and_a_drag_only_pans(page, show):
    show(PAPER)
    lane, charted = page.locator(".lane", has_text="v1 -> v3"), page.locator(".charts .row")
    before = lane.bounding_box()
    lane.hover()
    page.mouse.down()
    page.mouse.move(before["x"] + before["width"] / 2 + 50, before["y"] + before["height"] / 2)
    page.mouse.up()
    assert lane.bounding_box()["x"] == pytest.approx(before["x"] + 50, abs=2)
    expect(charted.filter(has_text="v1 -> v3")).to_have_count(0)
    lane.click()
    expect(charted.first).to_contain_text("v1 -> v3")


@needs_chromium
def test_a_plan_in_stages_is_shown_one_stage_at_a_time(page, tmp_path):
    case = detours.scenario(*detours.deadlock())
    (tmp_path / "out.html").write_text(plan_page(picture_of(case, detours.staged(case)), "case"))
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator(".verdict h2")).to_have_text("✓ Safe plan, in 2 stages")
    expect(page.get_by_role("button", name="Stage 1: f0 takes a detour")).to_be_visible()
    expect(label(page, "s0 -> p")).to_have_text("0%")
    page.get_by_role("button", name="Stage 2").click()
    expect(label(page, "s0 -> p")).to_have_text("100%")
    page.get_by_role("slider").press("End")
    expect(label(page, "s0 -> p")).to_have_text("0%")


@needs_chromium
def test_the_verdict_says_which_error_it_assumed(page, show):
    show(PAPER)
    expect(page.locator(".verdict")).to_contain_text("assumes no error")
    show(PAPER + "controller: {timing_error: 100us}\n")
    expect(page.locator(".verdict")).to_contain_text("within 100 us of its time")
