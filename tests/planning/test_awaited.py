"""When the flips wait for the plan, the search must win back its own time."""

import pytest

from chronicle_ryu.evaluation.scenarios import paper_example
from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.planner import plan
from chronicle_ryu.planning.problem import Board
from chronicle_ryu.planning.solvers import auto


def test_a_search_lasts_as_long_as_it_could_still_shorten_the_plan():
    with clock.counting_work():
        board = Board(deadline=10)
        board.awaited = True
        clock.spend(1)
        assert not board.over
        board.offer({"red": {"v1": 0, "v2": 60 * MILLISECOND}})
        board.raise_bound(40 * MILLISECOND)
        clock.spend(0.019)
        assert not board.over
        clock.spend(0.002)
        assert board.over


@pytest.mark.parametrize("awaited", [False, True])
def test_only_a_plan_that_nobody_awaits_is_held_back_for_a_proof(monkeypatch, awaited):
    proofs = []
    monkeypatch.setattr(auto, "quick_bound", lambda *_, **__: None)  # to leave a gap to close
    monkeypatch.setattr(auto, "_prove", lambda *arguments: proofs.append(arguments))
    assert plan(paper_example(), awaited=awaited, work=400).safe
    assert bool(proofs) != awaited
