import gc
import weakref

import pytest

from chronicle_ryu.controller.runtime.garbage import GarbageCollector
from chronicle_ryu.model.units import SECOND


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collector():
    thresholds = gc.get_threshold()
    yield GarbageCollector(0)
    gc.unfreeze()
    gc.set_threshold(*thresholds)


def test_new_garbage_goes_at_the_next_collection(collector):
    gone = weakref.ref(Cycle())
    collector.poll(SECOND, may_stall=False)
    assert gone() is None


@pytest.mark.parametrize("expected", [False, True])
def test_old_garbage_goes_within_the_hour_or_when_expected_but_only_at_rest(collector, expected):
    cycle = Cycle()
    gone = weakref.ref(cycle)
    collector.poll(SECOND, may_stall=True)
    del cycle
    collector.poll(2 * SECOND, may_stall=True)
    if expected:
        collector.expect_old_garbage()
    later = 3 * SECOND if expected else 3600 * SECOND
    collector.poll(later, may_stall=False)
    assert gone() is not None
    collector.poll(later + SECOND, may_stall=True)
    assert gone() is None
