import json

import pytest

from chronicle_ryu.config import load_plan, load_scenario, read_reroute
from chronicle_ryu.config.syntax import limits
from chronicle_ryu.model.errors import InputError
from tests.support.reading import TRIANGLE, edited, problems

PADDING = "# a comment\n" * 10_000  # makes a file large enough to be judged by its punctuation
LEVELS = "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))
BLOCKS = "".join(f"x-{n + 1}: &a{n + 1}\n" + f"  - *a{n}\n" * 10 for n in range(12))
MERGES = "".join(f"x-{n + 1}: &a{n + 1} {{<<: [{f'*a{n}, ' * 10}]}}\n" for n in range(12))
OVER = {
    "brackets": ("x-: " + "[" * 33 + "]" * 33, limits.TOO_DEEP),
    "brackets with siblings": ("x-: " + "[[], " * 33 + "]" * 33, limits.TOO_DEEP),
    "dashes": ("x-:\n" + "- " * 40 + "a", limits.TOO_DEEP),
    "indentation": ("".join(" " * n + "x-:\n" for n in range(40)), limits.TOO_DEEP),
    "aliases": ("x-0: &a0 [a]\n" + LEVELS, limits.TOO_MANY_VALUES),
    "aliases in blocks": ("x-0: &a0 [a]\n" + BLOCKS, limits.TOO_MANY_VALUES),
    "merge keys": ("x-0: &a0 {a: b}\n" + MERGES, limits.TOO_MANY_VALUES),
}


@pytest.mark.parametrize("case", OVER)
def test_the_parser_and_the_quick_look_name_the_same_limit(read, case):
    text, cause = OVER[case]
    [problem] = problems(read, TRIANGLE + text)
    assert problem.endswith(cause)
    assert limits.excess((TRIANGLE + PADDING + text).encode()) == cause


@pytest.mark.parametrize(
    "extra",
    [
        "x-: " + "[" * 31 + "]" * 31,
        "# [[ {\n" * 40,
        "x-:\n" + "- '[ {'\n" * 40 + '- "[#"\n' * 40 + "- a[0\n" * 40,
        "# " + "- " * 50,
        "#  - name: gone\n" * (limits.MOST_FLOWS + 1),
        "".join(f"# {line}\n" for line in LEVELS.splitlines()),
    ],
    ids=lambda extra: repr(extra[:12]),
)
def test_a_large_file_within_the_limits_is_read(read, extra):
    assert read(TRIANGLE + PADDING + extra) == read(TRIANGLE)


@pytest.mark.parametrize("entry", ["- name: a\n", '- {"name":"a"}\n'])
def test_flows_are_counted_before_any_is_parsed(entry):
    assert limits.excess((entry * limits.MOST_FLOWS).encode()) is None
    assert limits.excess((entry * (limits.MOST_FLOWS + 1)).encode()) == limits.TOO_MANY_FLOWS


def test_flows_without_names_are_counted_too(read):
    [problem] = problems(read, "flows: [" + "a,\n" * (limits.MOST_FLOWS + 1) + "]")
    assert problem == f"{limits.MOST_FLOWS + 1}: {limits.TOO_MANY_FLOWS}"


def test_reroutes_cannot_add_flows_past_the_limit(read, monkeypatch):
    start = read(TRIANGLE)
    monkeypatch.setattr(limits, "MOST_FLOWS", 1)
    added = b"flows: [{name: blue, match: {udp_dst: 1}, demand: 1Mbps, new: [a, c]}]"
    with pytest.raises(InputError, match="with those installed, the flows are over"):
        read_reroute(added, "reroute.yaml", start.network, start.flows)


def test_an_endless_stream_is_refused():
    with pytest.raises(InputError, match="over the limit of 64 MB"):
        load_scenario("/dev/zero")


@pytest.mark.parametrize("length", [1001, 100_001, 1_000_000])
def test_a_long_value_gets_a_short_message(read, length):
    [problem] = problems(read, edited("600Mbps", "6" * length))
    assert "characters. Shorten it." in problem
    assert len(problem) < 200


def test_a_plan_has_the_same_limits(read):
    scenario = read(TRIANGLE)
    deep = json.dumps({"updates": [], "notes": json.loads("[" * 40 + "]" * 40)})
    assert problems(read, deep, lambda path: load_plan(path, scenario)) == [f"1: {limits.TOO_DEEP}"]
