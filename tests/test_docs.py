"""The tutorial, the references and the examples, held against the product."""

import json
import os
import re
import shlex
import signal
import subprocess
from itertools import takewhile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.controller.http.api import DESCRIPTION
from chronicle_ryu.controller.store.record import State
from chronicle_ryu.lab.system.sandbox import program
from tests.cli.test_main import leaves
from tests.support.lab import CONFIGS
from tests.support.manager import free_port
from tests.support.needs import needs_program
from tests.support.simulated_api import SimulatedApi
from tests.support.simulated_network import SimulatedNetwork, case

ROOT = CONFIGS.parent
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def prose(file):
    """A page without its fenced code, where a comment would pass for a heading."""
    return re.sub(r"^```.*?^```", "", file.read_text(), flags=re.DOTALL | re.MULTILINE)


def resolves(link, origin):
    """Whether a link from the file `origin` leads to a file, and to a heading if it names one."""
    path, _, anchor = link.partition("#")
    target = origin.parent / path if path else origin
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
    return anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def shape(line):
    """A line without what differs from run to run. A count of 0 must stay 0."""
    line = re.sub(r"[-+]?\b[\d.]+ ([mun]?s|[KM]bps|KB)\b|\d{4}-\d\d-\d\d [\d:]+", "#", line)
    return re.sub(r"\b[1-9][\d,]+\b", "#", " ".join(line.split()))


@pytest.mark.live
def test_the_tutorial_works_as_written_and_prints_what_it_shows(tmp_path):
    (tmp_path / "configs").symlink_to(CONFIGS)
    path = f"{Path(program('chronicle')).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"CHRONICLE_API": f"127.0.0.1:{free_port()}", "PATH": path}
    shell = {"shell": True, "cwd": tmp_path, "env": env, "text": True, "stdout": subprocess.PIPE}
    [first_terminal] = blocks("sh", page("guides/tutorial"))
    steps = re.split(
        r"^\$ ", "".join(blocks("console", page("guides/tutorial"))), flags=re.MULTILINE
    )[1:]
    assert len(steps) > 10

    with subprocess.Popen(first_terminal, **shell, start_new_session=True) as lab:
        try:
            assert "The lab is up" in "".join(takewhile(lambda x: "Ctrl-C" not in x, lab.stdout))
            for step in steps:
                command, *shown = step.splitlines()
                done = subprocess.run(command, **shell, timeout=60)
                assert done.returncode == ("at-once" in command), f"{command}\n{done.stdout}"
                printed = [shape(line) for line in done.stdout.splitlines()]
                for line in shown:
                    assert line == "..." or shape(line) in printed, f"{line}\n{done.stdout}"
        finally:
            os.killpg(lab.pid, signal.SIGINT)
        assert "The lab is down." in lab.stdout.read()
    assert "<html" in (tmp_path / "paper.html").read_text()


@pytest.mark.parametrize("file", sorted(CONFIGS.glob("*.yaml")), ids=lambda file: file.name)
def test_each_example_is_sound_and_has_a_safe_plan(file, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("CHRONICLE_CONFIG", "configs/paper-network.yaml")
    checked = CliRunner().invoke(main, ["check", str(file), "--json"])
    [result] = json.loads(checked.stdout)["files"]
    assert (result["valid"], result["warnings"]) == (True, [])
    assert file.read_text().startswith("# ")
    if file.name in ("paper-network.yaml", "paper-reroute.yaml"):
        return  # they leave delays to a controller, which plans them in the tutorial's test
    suggested = re.findall(r"^# +chronicle (plan .*?)(?: --html .*)?$", file.read_text(), re.M)
    for command in (["plan", str(file)], *map(shlex.split, suggested)):
        planned = CliRunner().invoke(main, [*command, "--json"])
        assert (planned.exit_code, bool(json.loads(planned.stdout)["updates"])) == (0, True)


@needs_program("systemd-analyze")
def test_systemd_has_nothing_to_say_about_the_unit(tmp_path):
    text = (CONFIGS / "systemd/chronicle.service").read_text()
    here = text.replace("/opt/chronicle/.venv/bin", str(Path(program("chronicle")).parent))
    (unit := tmp_path / "chronicle.service").write_text(here)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "chronicle.service" in done.stderr) == (0, False), done.stderr


def test_the_command_reference_has_exactly_the_real_commands_and_options():
    real = {
        " ".join(path): {max(p.opts, key=len) for p in command.params if type(p) is click.Option}
        - {"--json"}
        for path, command in leaves(main)
    }
    rows = re.findall(
        r"^\| `([a-z]+(?: [a-z]+)?)\b[^`]*` \|(.*?)\|", page("reference/commands"), re.M
    )
    assert {name: set(re.findall("--[a-z-]+", options)) for name, options in rows} == real


def test_the_api_reference_has_exactly_the_real_routes_and_metrics():
    paths = DESCRIPTION["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert set(re.findall("`((?:GET|POST) [^`]+)`", page("reference/api"))) == routes
    scraped = SimulatedApi(SimulatedNetwork(case("paper-example")).start()).get("/metrics").text
    metrics = {name for name in re.findall(r"# TYPE (\w+)", scraped) if "_created" not in name}
    assert set(re.findall(r"`(chronicle_(?!ryu)\w+)`", page("reference/api"))) == metrics


def test_every_state_of_a_reroute_is_explained():
    assert [state for state in State if f"`{state.value}`" not in page("reference/reroutes")] == []


def test_the_map_of_the_code_names_every_package_and_only_files_that_exist():
    package = ROOT / "chronicle_ryu"
    named = set(re.findall(r"`([\w/]+(?:/|\.py|\.yaml))`", page("code")))
    assert named >= {f"{each.parent.name}/" for each in package.glob("*/__init__.py")}
    assert [n for n in named if not ((package / n).exists() or (ROOT / n).exists())] == []


def test_every_relative_link_leads_to_a_file_and_a_heading_that_exist():
    links = [
        (file, link)
        for file in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(file))
    ]
    assert len(links) > 100
    assert [f"{file}: {link}" for file, link in links if not resolves(link, file)] == []


def test_every_page_that_the_source_scripts_and_configs_name_exists():
    folders = ("chronicle_ryu", "tests", "scripts", "configs", ".ci")
    files = [*ROOT.iterdir(), *(file for each in folders for file in (ROOT / each).rglob("*"))]
    named = [
        (file, path)
        for file in files
        if file.is_file() and file.suffix != ".pyc"
        for path in re.findall(
            r"(?<![\w/])docs/[\w/-]+\.\w+(?:#[\w-]+)?", file.read_text(errors="ignore")
        )
    ]
    assert named
    assert [f"{file}: {path}" for file, path in named if not resolves(path, README)] == []
