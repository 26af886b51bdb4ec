"""Where the map puts switches and their labels."""

from dataclasses import replace
from itertools import combinations, product

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.planner import at_once
from chronicle_ryu.report import picture_of, plan_page
from tests.support.lab import CONFIGS
from tests.support.needs import needs_program

pytestmark = needs_program("chromium")

BOXES = """elements => elements.filter(e => e.textContent).map(
    e => [e.lastChild.textContent, e.getBoundingClientRect().toJSON()])"""


def show(page, tmp_path, network, old, new):
    scenario = Scenario(network, (Flow("f", 10**8, Path.through(old), Path.through(new)),))
    text = plan_page(picture_of(scenario, at_once(scenario)), "layout")
    (tmp_path / "out.html").write_text(text, encoding="utf-8")
    page.goto((tmp_path / "out.html").as_uri())
    return switches(page)


def switches(page):
    page.wait_for_selector(".switch[transform]")
    return dict(page.locator(".switch").evaluate_all(BOXES))


def overlap(a, b):
    across = a["left"] < b["right"] and b["left"] < a["right"]
    return across and a["top"] < b["bottom"] and b["top"] < a["bottom"]


def abilene(page, tmp_path, without=None):
    network = load_scenario(CONFIGS / "abilene-drain.yaml").network
    positions = {name: at for name, at in network.positions.items() if name != without}
    paths = ["seattle", "denver"], ["seattle", "sunnyvale", "denver"]
    return show(page, tmp_path, replace(network, positions=positions), *paths)


def test_a_fat_tree_is_drawn_in_tiers_with_each_pod_together(page, tmp_path):
    cables = []
    for pod, i, j in product(range(4), range(2), range(2)):
        cables += (f"a{i}{pod}", f"c{i}{j}"), (f"a{i}{pod}", f"e{j}{pod}")
    network = Network.of(Link(*way, 10**9, 10**6) for c in cables for way in (c, c[::-1]))
    boxes = show(page, tmp_path, network, ["e00", "a00", "e10"], ["e00", "a10", "e10"])
    rows = sorted({(round(box["y"]), name[0]) for name, box in boxes.items()})
    assert [tier for _, tier in rows] == ["c", "a", "e"]
    for tier in "ae":
        row = sorted((box["x"], name[2]) for name, box in boxes.items() if name[0] == tier)
        assert "".join(pod for _, pod in row) == "00112233"


@pytest.mark.parametrize("without", [None, "kansas-city"])
def test_a_backbone_lies_as_on_a_map_and_no_name_is_covered(page, tmp_path, without):
    boxes = abilene(page, tmp_path, without)
    eastwards = [boxes[name]["x"] for name in ("seattle", "denver", "kansas-city", "new-york")]
    assert eastwards == sorted(eastwards)
    assert boxes["seattle"]["y"] < boxes["denver"]["y"] < boxes["houston"]["y"]
    assert not any(overlap(*pair) for pair in combinations(boxes.values(), 2))
    labels = [box for _, box in page.locator(".load").evaluate_all(BOXES)]
    assert labels
    assert not any(overlap(*pair) for pair in product(labels, boxes.values()))


def test_a_dragged_switch_stays_after_a_reload_until_it_is_reset(page, tmp_path):
    before = abilene(page, tmp_path)
    x, y = before["denver"]["x"], before["denver"]["y"]
    page.mouse.move(x + 9, y + 9)
    page.mouse.down()
    page.mouse.move(x + 39, y - 71)
    page.mouse.up()
    page.reload()
    after = switches(page)
    assert (after["denver"]["x"], after["denver"]["y"]) == pytest.approx((x + 30, y - 80), abs=1)
    assert after["houston"] == before["houston"]
    page.get_by_role("button", name="Reset positions").click()
    assert switches(page) == before
