"""Flows that an edit of the configuration adds. In the paper's example, each flow fills a link."""

from dataclasses import replace

import pytest

from chronicle_ryu.controller.http import views
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.match import make_match
from chronicle_ryu.model.units import MILLISECOND, SECOND

MATCH = make_match(eth_type=0x800, ip_proto=17, udp_dst=77)
FREE, FULL = ("v2", "v4"), ("v1", "v2")


def restart_with(network, *flows):
    network.configuration = replace(network.configuration, flows=flows)
    network.kill_controller()
    network.run_for(MILLISECOND)
    for name in network.switches:
        network.connect(name)


def extra(network, switches):
    path, like = Path.through(switches), network.configuration.flows[0]
    return replace(
        like, name="extra", old=path, new=path, match=MATCH, destination=f"h-{switches[-1]}"
    )


def holders(network):
    return tuple(name for name, switch in network.switches.items() if MATCH in switch.flow_rules())


def history(network):
    return [each["state"] for each in network.controller.reroutes.summaries(9)]


def test_a_new_flow_that_fits_is_added_by_a_reroute_and_stays_the_configurations(running):
    before = running.configuration.flows
    restart_with(running, *before, extra(running, FREE))
    running.run_until(lambda: views.status(running.controller)["ready"])
    assert (holders(running), history(running)) == (FREE, ["done"])
    restart_with(running, *running.configuration.flows)
    running.rest()
    assert (holders(running), history(running)) == (FREE, ["done"])
    restart_with(running, *before)
    running.rest()
    assert holders(running) == ()


def test_a_new_flow_that_does_not_fit_gets_no_rule_until_a_reload_finds_room(running):
    restart_with(running, *running.configuration.flows, extra(running, FULL))
    running.rest()
    [warning] = views.status(running.controller)["warnings"]
    assert (holders(running), history(running)) == ((), ["refused"])
    assert warning.startswith("the configuration's extra was not added, as reroute 1 is refused")
    running.apply("flows: [{name: green, remove: true}]")
    restart_with(running, *running.configuration.flows)
    running.rest()
    assert (holders(running), views.status(running.controller)["warnings"]) == (FULL, [])


def test_a_new_flow_is_kept_off_a_held_drain(running):
    running.apply("drain: [{between: [v2, v4]}]", hold=True)
    restart_with(running, *running.configuration.flows, extra(running, FREE))
    running.rest()
    assert holders(running) == ()


def test_a_new_flow_that_is_deleted_before_its_turn_is_never_added(running):
    before = running.configuration.flows
    restart_with(running, *before, extra(running, FREE))
    restart_with(running, *before)
    running.rest()
    assert (holders(running), history(running)) == ((), ["cancelled"])


@pytest.mark.parametrize("change", [{"name": "crimson"}, {"match": MATCH}])
def test_a_flow_that_is_renamed_or_narrowed_waits_for_no_plan(running, change):
    red, green = running.configuration.flows
    edited = replace(red, **change)
    running.history.clear()
    restart_with(running, edited, green)
    running.run_for(2 * SECOND)
    assert history(running) == []
    assert all(edited.match in running.switches[s].flow_rules() for s in red.old.switches)
