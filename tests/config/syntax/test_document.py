import json

import pytest
import yaml

from chronicle_ryu.config import load_scenario
from chronicle_ryu.config.syntax import document
from chronicle_ryu.model.errors import InputError
from tests.support.reading import TRIANGLE, edited, problems

ACCENTED = edited("250us", "250 \u00b5s", edited("red", "caf\u00e9"))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_reads_the_same(read, encoding, newline):
    scenario = read(ACCENTED.replace("\n", newline).encode(encoding))
    assert scenario.flows[0].name == "caf\u00e9"
    assert scenario.network.switches["b"].update_latency == 250_000


@pytest.mark.parametrize("indent", [None, 2, "\t"])
def test_json_reads_like_yaml(read, indent):
    text = edited("red", "\N{ROCKET}")
    assert read(json.dumps(yaml.load(text, yaml.BaseLoader), indent=indent)) == read(text)


@pytest.mark.parametrize(
    "name", ["no", "on", "010", "1.10", "null", "1e3", "00:00:01", "\u0647\u200c\u0647"]
)
def test_names_stay_as_typed(read, name):
    flow = read(
        f"network: {{links: [{{from: {name}, to: b, capacity: 1Gbps, delay: 1ms}}]}}\n"
        f"flows: [{{name: {name}, demand: 1Mbps, old: [{name}, b]}}]"
    ).flows[0]
    assert (flow.name, flow.old.switches) == (name, (name, "b"))


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932", "cp949"])
def test_comments_may_be_in_any_code_page(read, encoding):
    word = "\u043f\u0443\u0442\u044c"
    text = f"# {word}\n" + edited("name: red", f'name: "red"  # {word}')
    assert read(text.encode(encoding)) == read(TRIANGLE)


def test_no_break_spaces_count_as_spaces(read):
    assert read(TRIANGLE.replace(" ", "\N{NO-BREAK SPACE}")) == read(TRIANGLE)


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later_ones(read):
    anchors = "x-slow: &slow {delay: 3ms, capacity: 1bps}\nx-fast: &fast {delay: 1ns}\n"
    merged = edited("capacity: 3Gbps, delay: 3ms", "capacity: 3Gbps, <<: [*slow, *fast]")
    assert read(anchors + merged) == read(TRIANGLE)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# nothing\n", "None: the file is empty"),
        ("flows: []\n---\nflows: []\n", "3: a second document"),
        ("flows:\n\t- a\n", "Indent with spaces"),
        ("flows: [a, b\nnetwork: {}\n", "brackets from line 1"),
        ("flows: &loop [*loop]", "1: *loop stands for nothing"),
        ("[" * 40 + "]" * 40, "1: nesting is over the limit"),
        ("[" * 100_000, "nesting"),
        (b"PK\x03\x04", "1: the character U+0003 is not text"),
        (b"\xff\xfea", "encoding is unknown or damaged"),
        ("a: \u043f\u0443\u0442\u044c".encode("cp1251"), "encoding is unknown or damaged"),
        ("a: caf\u00e9\nb: ".encode() + b"\xe9", "2: the file's encoding is unknown"),
        (b'a: "b #\xef\xf3\xf2\xfc"', "1: the file's encoding is unknown"),
        ("a: \u30b2\u30ba".encode("cp932"), "1: the file's encoding is unknown"),
        ('// a note\n{\n"flows": []}', 'Start a comment with "#"'),
        ("```yaml\nflows: []\n```", "Remove the Markdown fence"),
        ("- a\n", "1: top level: found a list"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_file_that_cannot_be_read_gets_one_message(read, content, expected):
    [problem] = problems(read, content)
    assert expected in problem


def test_aliases_cannot_expand_without_limit(read):
    levels = [f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]" for n in range(12)]
    [problem] = problems(read, "\n".join(["x-0: &a0 text", *levels]))
    assert "expands to over the limit" in problem


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: there is no such file"):
        load_scenario(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="is a directory"):
        load_scenario(tmp_path)


@pytest.mark.parametrize("before", ["red", "600Mbps", "demand", "h1", "udp_dst", "10.0.0.1", "a:3"])
def test_a_terminal_escape_is_quoted_harmlessly(read, before):
    found = problems(read, edited(before, r'"\e]0;x\a\u202e\r"'))
    assert any(r"\x1b]0;x\x07\u202e" in problem for problem in found)
    assert all(problem.isprintable() for problem in found)


def test_files_read_the_same_without_libyaml(read, monkeypatch):
    tabbed = json.dumps(yaml.load(ACCENTED, yaml.BaseLoader), indent="\t")
    expected = read(ACCENTED)
    monkeypatch.setattr(document, "_LOADER", yaml.SafeLoader)
    assert read(ACCENTED.encode("utf-16")) == read(tabbed) == expected
    assert "Indent with spaces" in problems(read, "flows:\n\t- a\n")[0]
    assert "stands for no character" in problems(read, r'a: "\UFFFFFFFF"')[0]
