import pytest

from tests.support.lab import EACH_KIND, needs_ofsoftswitch, ring, running_lab


@pytest.mark.live
@pytest.mark.parametrize(
    "switch", [*EACH_KIND, pytest.param("ofsoftswitch", marks=needs_ofsoftswitch)]
)
def test_each_untimed_scheme_moves_flows_without_loss_where_there_is_room(switch):
    with running_lab(ring(), switch) as lab, lab.traffic() as counts:
        for turn, scheme in enumerate(("tpp", "nop", "dionysus", "tpp")):
            reroute = lab.reroute(scheme, back=bool(turn % 2))
            assert (reroute["state"], reroute["changed"], reroute["notes"]) == ("done", 2, [])
    assert [(count.sent > 50, count.lost) for count in counts.values()] == [(True, 0)] * 2
