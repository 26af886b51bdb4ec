import pytest

from chronicle_ryu.model.units import SECOND
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m
from chronicle_ryu.proxy import scheduler as module
from chronicle_ryu.proxy.scheduler import Scheduler

OPEN, CLOSE, DISCARD = (m.BundleControl(1, m.BundleStep(step)) for step in (0, 2, 6))
ADD = m.BundleAdd(1, m.Other(14))


def commit(time, bundle=1):
    return m.BundleControl(bundle, m.BundleStep.COMMIT, m.BundleFlag.TIME, time)


def after(*messages):
    scheduler = Scheduler()
    return scheduler, [scheduler.handle(message, 0) for message in messages][-1]


@pytest.mark.parametrize(
    ("messages", "code"),
    [
        ([commit(5)], errors.BUNDLE_BAD_ID),
        ([OPEN, CLOSE, ADD], errors.BUNDLE_CLOSED),
        ([OPEN, ADD, OPEN, ADD, commit(5)], errors.BUNDLE_BAD_ID),
        ([ADD, m.BundleAdd(1, m.Other(14), xid=9), commit(5)], errors.BUNDLE_MSG_FAILED),
        ([ADD, ADD, ADD], errors.BUNDLE_MSG_TOO_MANY),
        ([ADD, commit(None)], errors.BUNDLE_BAD_FLAGS),
        ([ADD, commit(601 * SECOND)], errors.BUNDLE_SCHED_FUTURE),
        ([ADD, commit(-2 * SECOND)], errors.BUNDLE_SCHED_PAST),
    ],
)
def test_a_mistake_is_named_and_nothing_runs(messages, code, monkeypatch):
    monkeypatch.setattr(module, "MAX_MEMBERS", 2)
    scheduler, answer = after(*messages)
    assert (answer.code, scheduler.deadline) == (code, None)


def test_bundles_run_by_time_and_then_in_order_of_commit():
    adds = [m.BundleAdd(number, m.Other(14)) for number in (1, 2, 3)]
    scheduler, _ = after(*adds, commit(9, 3), commit(9, 1), commit(5, 2))
    assert scheduler.due(4) == []
    assert [bundle.id for bundle in scheduler.due(9)] == [2, 3, 1]


def test_a_new_connection_can_reuse_a_pending_id_and_discard_both():
    scheduler, _ = after(ADD, commit(5))
    scheduler.disconnect()
    for message, deadline in [(OPEN, 5), (DISCARD, 5), (DISCARD, None)]:
        assert scheduler.handle(message, 0).step == message.step + 1
        assert scheduler.deadline == deadline


@pytest.mark.parametrize(
    ("time", "code"),
    [(-4, errors.BUNDLE_SCHED_PAST), (-3, None), (7, None), (8, errors.BUNDLE_SCHED_FUTURE)],
)
def test_limits_that_were_set_hold_to_the_nanosecond(time, code):
    scheduler, _ = after(ADD)
    scheduler.features(m.BundleFeaturesRequest(m.TimeLimits(0, 7, 3, 0), set_limits=True), 0)
    assert scheduler.handle(commit(time), 0) == (code and m.Error(code))
