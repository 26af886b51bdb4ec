"""How long one flow takes to move, and how many moves a second several clients get.

A flip's time is that of the first packet to reach the new path's second switch. What is compared is
measured in turns, so that a busy machine slows both sides alike.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

from chronicle_ryu.evaluation.changes.diamond import (
    CHANNELS,
    Diamond,
    configuration,
    diamond,
    diamonds,
)
from chronicle_ryu.evaluation.changes.probes import first_after, probing
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.model.units import MILLISECOND

FEW, MANY = 20, 2000
CLIENTS = 8
SPELL = 2.0  # seconds for which the clients move their flows, in each run
_SLOWER = 1.5  # the most that a move may take, as a multiple of what it is compared with
_BUSIER = 3  # the least that the clients must get, as a multiple of the other checkout's
_TRIPS = 2  # there and back, in each run, after one that waits for the rate of the probes
_INTERVAL = MILLISECOND
_POLL, _CLIENTS_POLL = 0.005, 0.025  # seconds; asking more often would be most of the work
_PAUSE = 0.05  # seconds before a move, so that it does not pay for the last one


class _Move(NamedTuple):
    """The milliseconds from a request until the flip, and until its client sees it finished."""

    flip: float
    finished: float


def checks(runs: int) -> Iterator[Check]:
    for proxied, channel in CHANNELS.items():
        with (
            diamond(configuration(1 + FEW), proxied=proxied) as small,
            diamond(configuration(1 + MANY), proxied=proxied) as large,
        ):
            turns = (small, "timed"), (large, "timed"), (small, "tpp"), (large, "tpp")
            moves: list[list[_Move]] = [[] for _ in turns]
            for _ in range(runs):
                for taken, (network, scheme) in zip(moves, turns, strict=True):
                    taken += _back_and_forth(network, scheme)
        few, many, few_tpp, many_tpp = (_median(taken) for taken in moves)
        beside_few, beside_many = f"beside {FEW:,} flows", f"beside {MANY:,} flows"
        for what, beside, taken_ms, other, other_ms in (
            ("finished", beside_many, many.finished, beside_few, few.finished),
            ("flip", beside_many, many.flip, beside_few, few.flip),
            ("flip", beside_few, few.flip, "by tpp", few_tpp.flip),
            ("flip", beside_many, many.flip, "by tpp", many_tpp.flip),
        ):
            yield Check(
                f"request to {what}, {beside} ({channel})",
                f"at most {_SLOWER:g} times that {other}",
                f"{taken_ms:.1f} ms against {other_ms:.1f}: {taken_ms / other_ms:.2f} times",
                taken_ms <= _SLOWER * other_ms,
            )


def _back_and_forth(network: Diamond, scheme: str) -> list[_Move]:
    moves = []
    with probing(network, [0], _INTERVAL, ["s3-p1", "s4-p1"]) as arrivals:
        first_after(network, arrivals["s3-p1", 0], 0)
        for via in ("s4", "s3") * (1 + _TRIPS):
            time.sleep(_PAUSE)
            asked = time.monotonic_ns()
            network.move([0], via, _POLL, scheme)
            finished = time.monotonic_ns()
            flip = first_after(network, arrivals[f"{via}-p1", 0], asked)
            moves.append(_Move((flip - asked) / MILLISECOND, (finished - asked) / MILLISECOND))
    return moves[2:]


def _median(moves: list[_Move]) -> _Move:
    return _Move(median(move.flip for move in moves), median(move.finished for move in moves))


def client_checks(runs: int, against: Path | None) -> Iterator[Check]:
    for proxied, channel in CHANNELS.items():
        with diamonds(configuration(CLIENTS), against, proxied=proxied) as networks:
            rates = [[_moves_a_second(network) for network in networks] for _ in range(runs)]
        ours, *theirs = map(median, zip(*rates, strict=True))
        measured, met = f"{ours:.1f} moves a second", None
        if theirs:
            measured += f" against {theirs[0]:.1f}: {ours / theirs[0]:.2f} times"
            met = ours >= _BUSIER * theirs[0]
        target = f"at least {_BUSIER} times the other checkout's"
        yield Check(f"{CLIENTS} clients ({channel})", target, measured, met)


def _moves_a_second(network: Diamond) -> float:
    """Each client moves a flow of its own there and back, again and again."""
    began = time.monotonic()

    def client(flow: int) -> int:
        moves = 0
        while time.monotonic() < began + SPELL:
            for via in "s4", "s3":
                network.move([flow], via, _CLIENTS_POLL)
                moves += 1
        return moves

    with ThreadPoolExecutor(CLIENTS) as pool:
        return sum(pool.map(client, range(CLIENTS))) / (time.monotonic() - began)
