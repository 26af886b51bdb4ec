"""Work that is done ahead of a commit's time must give what doing it then would have."""

from dataclasses import replace

from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath
from chronicle_ryu.openflow import messages as m

RULE = m.Rule((), (m.Output(1),), priority=5, cookie=1)
FLIPPED = replace(RULE, actions=(m.Output(2),))


def with_a_pending_flip():
    datapath = Datapath(1, [1, 2])
    datapath.handle(m.FlowMod(m.Command.ADD, RULE), 0)
    datapath.handle(m.BundleAdd(1, m.FlowMod(m.Command.MODIFY_STRICT, FLIPPED)), 0)
    datapath.handle(m.BundleControl(1, m.BundleStep.COMMIT, m.BundleFlag.TIME, 100), 0)
    return datapath


def test_a_flip_waits_for_its_time_and_keeps_the_counters():
    datapath = with_a_pending_flip()
    assert datapath.table.lookup({}, 60) == RULE
    datapath.advance(100)
    assert datapath.table.rules() == (m.CountedRule(FLIPPED, 1, 60),)


def test_a_rule_that_was_replaced_meanwhile_is_flipped_as_it_is_then():
    datapath = with_a_pending_flip()
    datapath.handle(m.FlowMod(m.Command.ADD, replace(RULE, cookie=2)), 50)
    datapath.advance(100)
    assert datapath.table.lookup({}, 60) == replace(FLIPPED, cookie=2)
