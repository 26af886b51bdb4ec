"""Importing a Mininet script changes no file, and the script runs as if it could."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from chronicle_ryu.importing import topo
from chronicle_ryu.lab.mininet.lab import mininet_python
from tests.support.needs import needs_root
from tests.support.users import NOBODY, as_user

pytestmark = pytest.mark.skipif(not mininet_python(), reason="needs Mininet")

NETWORK = """
from mininet.net import Mininet
net = Mininet()
net.addLink(net.addSwitch("s1"), net.addSwitch("s2"))
net.start()
"""
# Each checks that it sees its own changes, as it would if it were really run.
HABITS = {
    "writing": """
import gzip, logging, os, pathlib
with open("results.csv", "a") as file:
    file.write("new\\n")
assert open("results.csv").read() == "old\\nnew\\n" and file.name == "results.csv"
pathlib.Path("logs/run1").write_text("new")
assert open("latest/run1").read() == "new"
logging.basicConfig(filename=os.path.abspath("logs/deep/run2"), filemode="w")
logging.warning("started")
os.truncate("tool.sh", 0)
os.write(os.open("logs/../fresh", os.O_WRONLY | os.O_CREAT | os.O_EXCL), b"x")
gzip.open("new.gz", "wb").close()
print("nothing", file=open(os.devnull, "w"), flush=True)
""",
    "starting afresh": """
import glob, os, pathlib, shutil
shutil.copytree("logs", "kept")
shutil.rmtree("logs")
assert not os.path.exists("latest") and open("kept/deep/run2").read() == "old\\n"
os.mkdir("logs")
os.rename("results.csv", "logs/before.csv")
assert glob.glob("logs/*") == ["logs/before.csv"]
assert [str(each) for each in pathlib.Path().glob("*.sh")] == ["tool.sh"]
shutil.move("kept", "logs")
pathlib.Path("latest").unlink()
os.symlink("logs/kept", "latest")
os.link("tool.sh", "twin")
open("twin", "w").close()
os.chdir("latest")
assert os.getcwd().endswith("logs/kept") and open("../before.csv").read() == "old\\n"
for folder, _, names in os.walk("."):
    for name in names:
        os.remove(os.path.join(folder, name))
os.rmdir("deep")
assert os.listdir() == []
""",
    "attributes": """
import os, pathlib, shutil
os.chmod("tool.sh", 0o777)
os.fchmod(os.open("results.csv", os.O_RDONLY), 0o600)
shutil.chown("logs", 1, 1)
pathlib.Path("logs/run1").touch()
""",
    "libraries": """
import multiprocessing, py_compile, sqlite3, sys, tempfile
sys.dont_write_bytecode = False
import helper
py_compile.compile("helper.py")
open("generated.py", "w").write("size = 4")
import generated
with sqlite3.connect("results.db") as database:
    database.execute("create table runs (loss)")
with tempfile.TemporaryDirectory(dir=".") as folder:
    tempfile.mkstemp(dir=folder)
tempfile.mkdtemp(dir="logs")
child = multiprocessing.get_context("fork").Process(target=open, args=("results.csv", "w"))
child.start(), child.join(), multiprocessing.Lock()
assert open("results.csv").read() == ""
""",
    "commands": """
import os, subprocess
os.system("mkdir -p out/today; rm results.csv")
subprocess.run(["rm", "-r", "../../logs"], cwd="out", stdout=open("out/today/log", "w"), check=True)
subprocess.Popen(["rm", "results.csv"], -1, "/bin/rm").wait()
os.popen("rm results.csv").close()
assert os.spawnlp(os.P_WAIT, "rm", "rm", "results.csv") == 0
os.waitpid(os.posix_spawnp("rm", ["rm", "results.csv"], os.environ), 0)
""",
}


@pytest.fixture
def folder():
    """An experiment's folder, where any user may change anything."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "logs/deep").mkdir(parents=True)
        for file in "results.csv", "tool.sh", "logs/run1", "logs/deep/run2":
            (folder / file).write_text("old\n")
        (folder / "helper.py").write_text("size = 3\n")
        (folder / "latest").symlink_to("logs")
        yield folder


def everything_in(folder):
    """Any change to a file or its attributes moves its ctime."""
    files = [folder, *folder.rglob("*")]
    return {f: (f.lstat().st_ctime_ns, f.is_file() and f.read_bytes()) for f in files}


def import_unchanged(script, folder, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "experiment.py").write_text(script + NETWORK)
    before = everything_in(folder)
    draft = topo.read_topo("experiment.py", None)
    assert everything_in(folder) == before
    assert list(draft.graph) == ["s1", "s2"]


@pytest.mark.parametrize("habit", HABITS)
def test_a_script_sees_its_changes_and_none_is_kept(habit, folder, monkeypatch):
    import_unchanged(f"if __name__ == '__main__': exec({HABITS[habit]!r})", folder, monkeypatch)


@needs_root
@pytest.mark.parametrize("habit", HABITS)
def test_a_plain_users_files_are_as_safe_as_roots(habit, folder, monkeypatch):
    run = subprocess.run

    def run_as_nobody(argv, **options):
        """From a copy of the program, since the checkout may be closed to other users."""
        python, flag, program, *arguments, scratch = argv
        copy = shutil.copytree(Path(program).parent, Path(scratch, "program"))
        os.chown(scratch, NOBODY, NOBODY)
        argv = [python, flag, copy / Path(program).name, *arguments, scratch]
        return run(argv, **options, **as_user(NOBODY))

    for file in folder, *folder.rglob("*"):
        os.lchown(file, NOBODY, NOBODY)
    python = mininet_python()
    monkeypatch.setattr(topo, "_python", lambda: python)
    monkeypatch.setattr(subprocess, "run", run_as_nobody)
    import_unchanged(f"if __name__ == '__main__': exec({HABITS[habit]!r})", folder, monkeypatch)


@pytest.mark.skipif(ctypes.CDLL(None).syscall(444, None, 0, 1) < 1, reason="needs Landlock")
def test_compiled_code_is_refused_by_the_kernel(folder, monkeypatch):
    script = "import ctypes\nassert ctypes.CDLL(None).unlink(b'results.csv') == -1"
    import_unchanged(script, folder, monkeypatch)


def test_a_script_does_not_end_the_controller_of_its_last_run(folder, monkeypatch):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as controller:
        import_unchanged(f"import os\nos.kill({controller.pid}, 9)", folder, monkeypatch)
    assert controller.returncode == 0


def test_a_script_that_hands_over_to_another_program_is_explained(run):
    script = "import os\nos.execvp('touch', ['touch', 'made'])" + NETWORK
    result = run("import again.py", {"again.py": script})
    assert (result.exit_code, "hands over to touch" in result.stderr) == (2, True)
    assert not Path("made").exists()
