"""The network on which the release left its rules and its journal."""

import contextlib
import shutil
import sqlite3

from tests.release.surface import INPUTS, RECORDED
from tests.support.handbuilt import Network

SWITCHES = ("s1", "s2", "s3")
JOURNAL = "network.yaml.journal"


@contextlib.contextmanager
def triangle(directory):
    """The switches dial a controller that has yet to start. The hosts need none for ARP."""
    shutil.copy(INPUTS / "triangle.yaml", directory / "network.yaml")
    with Network(directory) as network:
        for dpid, name in enumerate(SWITCHES, 1):
            network.switch(name, dpid)
        network.cable("s1", 2, "s2", 2)
        network.cable("s1", 3, "s3", 1)
        network.cable("s3", 2, "s2", 3)
        for own, other in ((1, 2), (2, 1)):
            network.host(f"h{own}", f"s{own}", 1, f"10.0.0.{own}/24", mac=f"02:00:0a:00:00:0{own}")
            neighbour = (f"10.0.0.{other}", "lladdr", f"02:00:0a:00:00:0{other}", "dev", "eth0")
            network.run("ip", "neighbour", "add", *neighbour, on=f"h{own}")
        yield network


def restore_journal(path):
    with contextlib.closing(sqlite3.connect(path)) as journal:
        journal.executescript((RECORDED / "journal.sql").read_text())
