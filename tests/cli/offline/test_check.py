import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from tests.support.diamond import with_flows
from tests.support.reading import TRIANGLE, edited

CONFIGS = Path(__file__).parents[3] / "configs"
NETWORK = CONFIGS / "paper-network.yaml"
UNSET = dict.fromkeys(f"CHRONICLE_{word}" for word in ("CONFIG", "API", "TOKEN", "JOURNAL"))


def run(*arguments, **env):
    return CliRunner().invoke(main, ["check", *map(str, arguments)], env=UNSET | env)


@pytest.fixture
def check(tmp_path):
    def check(text, *options, **env):
        (file := tmp_path / "file.yaml").write_text(text)
        done = run(file, "--json", *options, **env)
        [result] = json.loads(done.stdout)["files"]
        assert done.exit_code == (0 if result["valid"] else 2)
        return result

    return check


def lines(result):
    return [problem["line"] for problem in result["problems"]]


def test_every_sample_passes_as_its_own_kind():
    done = run(*CONFIGS.glob("*.yaml"))
    assert done.exit_code == 0
    assert "drain.yaml: a valid scenario, with 5 switches, 12 one-way links, 3 flows" in done.output
    assert "paper-network.yaml: a valid configuration, with 5 switches, 2 hosts" in done.output
    assert "paper-reroute.yaml: a valid reroute, with 2 flows." in done.output


def test_every_mistake_of_every_file_is_listed(tmp_path):
    (file := tmp_path / "net.yaml").write_text(edited("600Mbps", "600", edited("buffer", "queue")))
    done = run(file, tmp_path / "absent.yaml", NETWORK)
    assert done.exit_code == 2
    assert 'net.yaml:11: link: unknown key "queue". Did you mean "buffer"?' in done.output
    assert 'net.yaml:16: flow "red": demand: "600" has no unit' in done.output
    assert "net.yaml: 2 problems, read as a configuration." in done.output
    assert "absent.yaml: there is no such file" in done.output
    assert "a valid configuration" in done.output


def test_a_faulty_configuration_does_not_pass_as_a_scenario(check):
    text = TRIANGLE + "  - {name: blue, demand: 1Mbps, old: [a, c]}\n"
    assert (check(text)["kind"], lines(check(text))) == ("configuration", [19])
    assert check(text, "--kind", "scenario")["valid"]


def test_a_reroute_alone_is_checked_as_far_as_it_can_be(check):
    result = check(
        "flows:\n- {name: a, old: [x, y], new: [x, z]}\n- {name: b, new: [x, y, x]}\n"
        "- {name: c, avoid: [q]}\n- {name: c, remove: true}\n- {name: d, new: [x], via: [y]}\n"
    )
    assert (result["kind"], lines(result)) == ("reroute", [2, 3, 5, 6])


def test_a_reroute_is_checked_against_the_configuration(check):
    text = "flows:\n- {name: redd, new: [v1, v2, v5]}\n- {name: green, new: [v1, v9, v5]}\n"
    assert check(text)["valid"]
    assert lines(check(text, "--config", NETWORK)) == [2, 3]
    assert lines(check(text, CHRONICLE_CONFIG=str(NETWORK))) == [2, 3]


def test_a_link_that_only_discovery_can_find_is_a_warning(check):
    result = check("flows: [{name: red, new: [v1, v5]}]", "--config", NETWORK)
    assert (result["valid"], result["summary"]["moves"]) == (True, 1)
    assert "no link v1 -> v5" in result["warnings"][0]


def test_a_missing_configuration_fails_the_reroute(check):
    [problem] = check("drain: [v2]", "--config", "absent.yaml")["problems"]
    assert problem["file"] == "absent.yaml"


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("api: 127.0.0.1:0", "not an address"),
        ("api: 192.0.2.1:8733", "only with a token"),
        ("journal: .", "is a directory"),
        (r'journal: "a\0b"', "invisible character"),
    ],
)
def test_settings_that_would_stop_the_controller_are_refused(check, setting, cause):
    [problem] = check(f"controller: {{{setting}}}")["problems"]
    assert cause in problem["message"]


def test_a_plan_is_sent_to_verify(check):
    assert "chronicle verify" in check('{"updates": []}')["problems"][0]["message"]


def test_checking_leaves_no_file_behind(check, tmp_path):
    assert check(TRIANGLE)["valid"]
    assert [file.name for file in tmp_path.iterdir()] == ["file.yaml"]


def test_a_match_on_ports_needs_no_warning(check):
    assert "udp_dst" in TRIANGLE
    assert check(TRIANGLE)["warnings"] == []


def test_flows_that_name_only_their_hosts_make_a_configuration(check):
    result = check(with_flows("from: h1, to: h4, both_ways: true"))
    assert (result["kind"], result["valid"], result["summary"]["flows"]) == (
        "configuration",
        True,
        2,
    )


def test_what_only_the_controller_knows_is_not_refused(check, tmp_path):
    (config := tmp_path / "net.yaml").write_text(
        with_flows("name: x, from: h1, to: h4, both_ways: true") + "controller: {connect: all}"
    )
    text = with_flows(
        "from: 10.0.1.1, to: h4, both_ways: true, new: [s1, edge7, 0x9, s4]",
        "name: h2>10.0.1.4, avoid: s2",
        "name: x, old: [s1, s2, s4], new: [s1, s3:2, s4]",
        network="",
    )
    assert check(text)["valid"]
    result = check(text, "--config", config)
    assert (result["problems"], result["summary"]["moves"]) == ([], 2)
    assert "10.0.1.1>h4 and h2>10.0.1.4 can be checked for form alone" in result["warnings"][0]
    assert lines(check("flows: [{from: h11, to: h4}]", "--config", config)) == [1]


def test_flows_that_overload_a_stated_capacity_are_warned_of(check):
    assert check(NETWORK.read_text())["warnings"] == []
    warnings = check(NETWORK.read_text().replace("demand: 2Mbps", "demand: 9Mbps"))["warnings"]
    assert warnings[0].startswith("red put 9 Mbps on v1")
