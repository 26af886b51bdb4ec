"""Plans go by when flips reach packets, and a reroute says when they missed."""

from dataclasses import replace

from chronicle_ryu.cli.output.records import print_outcome
from chronicle_ryu.controller.switches.latency import FlipLatency
from chronicle_ryu.model.units import MILLISECOND, SECOND
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import decode, encode
from tests.support.simulated_network import SimulatedNetwork, case, record


class Quirks:
    """Gives a simulated switch a flow cache, or slow commits."""

    def __init__(self, network, name):
        self.revalidation = self.runs_late = 0
        self.commit_times = []
        switch = network.switches[name]
        handle = switch.datapath.handle

        def edit(answer):
            if isinstance(answer, m.BundleFeaturesReply):
                return replace(answer, revalidation=self.revalidation)
            return answer

        def handling(message, now):
            if isinstance(message, m.BundleControl) and message.time is not None:
                self.commit_times.append(message.time)
                message = replace(message, time=message.time + self.runs_late)
            return [edit(answer) for answer in handle(message, now)]

        switch.datapath.handle = handling


def started():
    network = SimulatedNetwork(case("paper-example"), timing_error=None)
    quirks = Quirks(network, "v2")
    network.start()
    return network, quirks


def timing(network):
    return network.controller.state.switches.timing()


def test_plans_follow_a_cache_that_fills_and_empties():
    network, quirks = started()
    empty = timing(network)
    quirks.revalidation = 40 * MILLISECOND
    network.run_for(2 * SECOND)
    full = timing(network)
    assert abs(full.error_at("v2") - empty.error_at("v2") - 20 * MILLISECOND) < MILLISECOND
    assert (empty.unbundled, full.unbundled) == (frozenset(), {"v2"})
    quirks.revalidation = 0
    network.run_for(2 * SECOND)
    assert abs(timing(network).error_at("v2") - empty.error_at("v2")) < MILLISECOND
    assert not timing(network).unbundled


def first_commit_is_early_by(network, quirks):
    done = record(network.apply())
    assert (done["state"], done["missed_commits"], done["notes"]) == ("done", 0, [])
    planned = min(commit["at_ns"] for commit in done["commits"] if commit["switch"] == "v2")
    offset = network.switches["v2"].channel.timing.clock.value
    start = done["start_ns"] - network.controller.tasks.unix_offset
    return start + planned + offset - min(quirks.commit_times)


def test_a_commit_comes_half_a_revalidation_before_its_flips():
    network, quirks = started()
    quirks.revalidation = 8 * MILLISECOND
    network.run_for(2 * SECOND)
    assert abs(first_commit_is_early_by(network, quirks) - 4 * MILLISECOND) < MILLISECOND // 2


def test_what_is_declared_wins():
    declared = {"latencies": {"v2": 7 * MILLISECOND}, "timing_error": 6 * MILLISECOND}
    network = SimulatedNetwork(case("paper-example"), **declared)
    quirks = Quirks(network, "v2")
    quirks.revalidation = 8 * MILLISECOND
    network.start()
    assert timing(network).error_at("v2") == 6 * MILLISECOND
    assert abs(first_commit_is_early_by(network, quirks) - 7 * MILLISECOND) < MILLISECOND // 2


def test_a_reroute_whose_flips_missed_says_so_in_its_outcome(capsys):
    network, quirks = started()
    quirks.runs_late = 30 * MILLISECOND
    done = record(network.apply())
    assert done["missed_commits"] == len(quirks.commit_times) > 0
    print_outcome(done)
    lines = capsys.readouterr().out.splitlines()
    assert lines[-1].startswith("Note: flips on v2 missed the error that the plan allowed")
    assert (done["state"], network.verdict().safe) == ("done", True)
    assert timing(network).error_at("v2") >= 29 * MILLISECOND


def test_a_cache_that_fills_after_planning_counts_as_a_miss():
    network, quirks = started()
    reroute = network.submit()
    network.run_until(lambda: reroute.timing is not None)
    network.switches["v2"].channel.flips.revalidation = quirks.revalidation = 40 * MILLISECOND
    network.run_until(lambda: reroute.state.finished)
    assert reroute.summary()["missed_commits"] == len(quirks.commit_times) > 0


def test_only_a_switchs_own_stamps_shift_its_commits():
    stamped, replied = FlipLatency(), FlipLatency()
    for late in (9, 10, 10, 10, 13):
        stamped.add_commit(0, late * MILLISECOND, stamped=True)
        replied.add_commit(0, late * MILLISECOND, stamped=False)
    assert (stamped.latency(0), replied.latency(0)) == (10 * MILLISECOND, 0)
    assert 3 * MILLISECOND <= stamped.error(MILLISECOND, 0) < 10 * MILLISECOND
    assert replied.error(MILLISECOND, 0) >= 13 * MILLISECOND
    later = 301 * SECOND
    assert (stamped.latency(later), stamped.error(MILLISECOND, later)) == (0, MILLISECOND)


def test_one_stall_is_soon_forgotten_and_two_are_not():
    once, twice = FlipLatency(), FlipLatency()
    for late in (800, *[0] * 16):
        once.add_commit(0, late * MILLISECOND, stamped=True)
    for late in (800, 30, *[0] * 16):
        twice.add_commit(0, late * MILLISECOND, stamped=True)
    assert (once.error(1, 0), twice.error(1, 0)) == (1, 40 * MILLISECOND)


def test_the_revalidation_time_crosses_the_wire():
    reply = m.BundleFeaturesReply(m.BundleFlag.TIME, m.TimeLimits(1, 2, 3, 4), 50 * MILLISECOND)
    assert decode(encode(reply)) == reply
