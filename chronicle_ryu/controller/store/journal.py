"""What must outlive the process: the flows as reroutes left them, the drains, the reroutes.

Each write is one SQLite transaction. None waits for a lock, since the controller would stall.
"""

import contextlib
import fcntl
import json
import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from chronicle_ryu.controller.store import serialization
from chronicle_ryu.controller.store.drains import Drain
from chronicle_ryu.controller.store.location import make_private, make_private_folder
from chronicle_ryu.controller.store.record import Document, Reroute
from chronicle_ryu.controller.store.serialization import StoredFlow
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.model.units import MILLISECOND

_APPLICATION_ID = 0xC470
_LARGEST_ID = 2**63 - 1
_HORIZON_STEP = 250 * MILLISECOND
# Script n takes a journal from version n to n + 1. Append only.
_MIGRATIONS = (
    """
    CREATE TABLE flows (name TEXT PRIMARY KEY, configured TEXT, current TEXT);
    CREATE TABLE reroutes (
        id INTEGER PRIMARY KEY,
        open INTEGER NOT NULL,
        summary TEXT NOT NULL,
        progress TEXT NOT NULL
    );
    CREATE INDEX open_reroutes ON reroutes (id) WHERE open;
    CREATE TABLE parts (
        reroute INTEGER NOT NULL,
        part TEXT NOT NULL,
        content BLOB NOT NULL,
        PRIMARY KEY (reroute, part)
    );
    CREATE TABLE dropped (path BLOB PRIMARY KEY, version TEXT NOT NULL, reroute INTEGER NOT NULL);
    CREATE TABLE facts (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
    """,
    # From this version on, a flow may also have a source, a rank, a twin, hosts, waypoints and an
    # open path, and a reroute may have stages. Rows that lack them are read as having none.
    """
    CREATE TABLE switch_names (dpid TEXT PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE drains (position INTEGER PRIMARY KEY, drain TEXT NOT NULL);
    """,
    "CREATE TABLE switches (dpid TEXT PRIMARY KEY, name TEXT NOT NULL, macs TEXT NOT NULL);",
)
VERSION = len(_MIGRATIONS)


class JournalError(ChronicleError):
    """The journal cannot be read or written just now."""


class KnownSwitch(NamedTuple):
    """A switch of the journal's network, as it was last seen."""

    name: str
    macs: Mapping[str, str]  # of its ports, by their numbers


def files_of(journal: Path) -> list[Path]:
    """The journal, and the two files that SQLite keeps beside it."""
    return [Path(f"{journal.resolve()}{suffix}") for suffix in ("", "-wal", "-shm")]


def peek_at_switches(journal: Path) -> dict[int, KnownSwitch]:
    """The switches of a journal that may be in use. One that cannot be read has none."""
    address = f"{journal.absolute().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(address, timeout=0.1, uri=True)) as db:
            return _switches(db.execute("SELECT * FROM switches"))
    except sqlite3.Error:
        return {}


def _switches(rows: Iterable[tuple[str, str, str]]) -> dict[int, KnownSwitch]:
    return {int(dpid): KnownSwitch(name, json.loads(macs)) for dpid, name, macs in rows}


class Journal:
    """The SQLite file in which one controller keeps its flows and reroutes. It is private."""

    def __init__(self, path: str | None = None) -> None:
        """With no path there is no file, as suits a controller that runs in simulated time."""
        self.path = path or ":memory:"
        self._horizon: int | None = None  # as last written
        with contextlib.ExitStack() as stack:
            try:
                if path:
                    path = os.path.abspath(path)  # or SQLite might take it for a special name
                    make_private_folder(Path(path).parent)
                    file = open(path, "ab", opener=partial(os.open, mode=0o600))  # noqa: SIM115
                    fcntl.flock(stack.enter_context(file), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._db = sqlite3.connect(path or self.path)
                stack.callback(self._db.close)
                self._upgrade()
                for each in filter(Path.is_file, files_of(Path(path)) if path else ()):
                    make_private(each)
            except BlockingIOError:
                raise ChronicleError(
                    f"{self.path}: another controller is using this journal. Stop it, or give this "
                    "one its own with CHRONICLE_JOURNAL."
                ) from None
            except (OSError, sqlite3.Error) as error:
                raise self._unusable(getattr(error, "strerror", None) or error) from None
            self.close = stack.pop_all().close

    def flows(self) -> dict[str, StoredFlow]:
        rows = self._read("SELECT name, configured, current FROM flows")
        return {name: StoredFlow(*map(serialization.read_flow, texts)) for name, *texts in rows}

    def drains(self) -> list[Drain]:
        rows = self._read("SELECT drain FROM drains ORDER BY position")
        return [serialization.read_drain(text) for (text,) in rows]

    def save(
        self,
        reroutes: Collection[Reroute] = (),
        placed: Mapping[str, str | None] = {},
        drains: Iterable[Drain] | None = None,
        configured: Mapping[str, StoredFlow] | None = None,
    ) -> None:
        """Save reroutes as they stand, the serialized flows that were placed, and the drains.

        Before that, the `configured` flows take the place of all that it has.
        """
        with self._writing() as db:
            if configured is not None:
                rows = ((n, *map(serialization.write_flow, f)) for n, f in configured.items())
                db.execute("DELETE FROM flows")
                db.executemany("INSERT INTO flows VALUES (?, ?, ?)", rows)
            for reroute in reroutes:
                texts = json.dumps(reroute.summary()), serialization.write_progress(reroute)
                row = reroute.id, reroute.open, *texts
                db.execute("REPLACE INTO reroutes VALUES (?, ?, ?, ?)", row)
                parts = serialization.parts(reroute)
                db.executemany(
                    "REPLACE INTO parts VALUES (?, ?, ?)",
                    (
                        (reroute.id, part, write())
                        for part, write in parts
                        if part not in reroute.saved
                    ),
                )
            if placed:
                self._place(db, placed)
            if drains is not None:
                self._replace_drains(db, drains)
        self.is_new &= configured is None
        for reroute in reroutes:
            reroute.saved.update(part for part, _ in serialization.parts(reroute))

    def prune(self, keep: int, needed: Collection[int | None]) -> None:
        """Delete the closed reroutes but the newest few, the needed and the watched folder's.

        The newest always stays, so no id is given twice. SQLite uses the freed pages again.
        """
        rows = self._read(
            "SELECT id FROM (SELECT id FROM reroutes WHERE NOT open ORDER BY id DESC "
            "LIMIT -1 OFFSET ?) WHERE id NOT IN (SELECT reroute FROM dropped)",
            min(max(keep, 1), _LARGEST_ID),
        )
        if old := [row for row in rows if row[0] not in needed]:
            with self._writing() as db:
                db.executemany("DELETE FROM parts WHERE reroute = ?", old)
                db.executemany("DELETE FROM reroutes WHERE id = ?", old)

    def switch_names(self) -> dict[int, str]:
        """The names that undeclared switches have reported."""
        return {int(dpid): name for dpid, name in self._read("SELECT * FROM switch_names")}

    def set_switch_name(self, dpid: int, name: str) -> None:
        with contextlib.suppress(JournalError), self._writing() as db:
            db.execute("REPLACE INTO switch_names VALUES (?, ?)", (str(dpid), name))

    def switches(self) -> dict[int, KnownSwitch]:
        """The switches of the network that all else in the journal is about, by dpid."""
        return _switches(self._read("SELECT * FROM switches"))

    def save_switches(self, switches: Mapping[int, KnownSwitch], drains: Iterable[Drain]) -> None:
        """The drains go with them, since they speak of the switches by these names."""
        rows = ((str(dpid), name, json.dumps(macs)) for dpid, (name, macs) in switches.items())
        with self._writing() as db:
            db.execute("DELETE FROM switches")
            db.executemany("INSERT INTO switches VALUES (?, ?, ?)", rows)
            self._replace_drains(db, drains)

    def has_state(self) -> bool:
        """Whether it has a drain, an open reroute, or a flow that is not as configured."""
        return bool(
            self._read(
                "SELECT 1 FROM drains UNION ALL SELECT 1 FROM reroutes WHERE open UNION ALL "
                "SELECT 1 FROM flows WHERE configured IS NOT current LIMIT 1"
            )
        )

    def forget_network(self) -> None:
        """Delete the switches, and the flows and drains on them. The history stays."""
        with self._writing() as db:
            for table in "switches", "switch_names", "flows", "drains":
                db.execute(f"DELETE FROM {table}")
        self.is_new = True

    def reroute(self, number: int) -> Reroute | None:
        number = min(number, _LARGEST_ID)
        for summary, progress in self._read(
            "SELECT summary, progress FROM reroutes WHERE id = ?", number
        ):
            parts = self._read("SELECT part, content FROM parts WHERE reroute = ?", number)
            return serialization.read_reroute(json.loads(summary), progress, dict(parts))
        return None

    def open_reroutes(self) -> list[Reroute]:
        numbers = self._read("SELECT id FROM reroutes WHERE open ORDER BY id")
        return [reroute for (number,) in numbers if (reroute := self.reroute(number))]

    def summaries(self, most: int) -> list[Document]:
        """The newest first."""
        rows = self._read("SELECT summary FROM reroutes ORDER BY id DESC LIMIT ?", most)
        return [json.loads(summary) for (summary,) in rows]

    def summary(self, number: int) -> Document | None:
        rows = self._read("SELECT summary FROM reroutes WHERE id = ?", min(number, _LARGEST_ID))
        return json.loads(rows[0][0]) if rows else None

    def last_id(self) -> int:
        return self._read("SELECT max(id) FROM reroutes")[0][0] or 0

    def dropped(self) -> dict[Path, tuple[str, int]]:
        """Each file of the watched folder: the version that was last applied, and its reroute."""
        rows = self._read("SELECT * FROM dropped")
        return {Path(os.fsdecode(path)): (version, number) for path, version, number in rows}

    def set_dropped(self, path: Path, version: str, number: int) -> None:
        with self._writing() as db:
            db.execute("REPLACE INTO dropped VALUES (?, ?, ?)", (bytes(path), version, number))

    def forget_dropped(self, paths: Iterable[Path]) -> None:
        with self._writing() as db:
            db.executemany("DELETE FROM dropped WHERE path = ?", ((bytes(p),) for p in paths))

    def horizon(self) -> int:
        """How far ahead the last commits were sent. A span, as no clock outlasts a restart."""
        return self._read("SELECT max(value) FROM facts WHERE name = 'horizon'")[0][0] or 0

    def set_horizon(self, span: int) -> None:
        """It is rounded up, so that most reroutes need not wait for a write."""
        span += -span % _HORIZON_STEP
        if span == self._horizon:
            return
        with contextlib.suppress(JournalError):  # it is reported when the reroute itself is saved
            with self._writing() as db:
                db.execute("REPLACE INTO facts VALUES ('horizon', ?)", (span,))
            self._horizon = span

    @staticmethod
    def _replace_drains(db: sqlite3.Connection, drains: Iterable[Drain]) -> None:
        db.execute("DELETE FROM drains")
        rows = enumerate(map(serialization.write_drain, drains))
        db.executemany("INSERT INTO drains VALUES (?, ?)", rows)

    @staticmethod
    def _place(db: sqlite3.Connection, placed: Mapping[str, str | None]) -> None:
        db.executemany(
            "INSERT INTO flows VALUES (?1, NULL, ?2) ON CONFLICT (name) DO UPDATE SET current = ?2",
            placed.items(),
        )
        if None in placed.values():
            db.execute("DELETE FROM flows WHERE configured IS NULL AND current IS NULL")

    def _upgrade(self) -> None:
        db = self._db
        (application,) = db.execute("PRAGMA application_id").fetchone()
        if application != _APPLICATION_ID and db.execute("SELECT * FROM sqlite_master").fetchone():
            raise self._unusable("it is another program's database")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        self.is_new = not version  # until it has taken on a network's first configuration
        if version > VERSION:
            raise InputError(
                f"{self.path}: the journal has version {version}, and this Chronicle reads up to "
                f"version {VERSION}. Upgrade Chronicle."
            )
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise self._unusable(f"it is damaged ({verdict.splitlines()[-1]})")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = 16")  # pages; old reroutes are rarely read again
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            db.executescript(
                f"BEGIN; {script} PRAGMA user_version = {number}; "
                f"PRAGMA application_id = {_APPLICATION_ID}; COMMIT;"
            )
        db.execute("PRAGMA busy_timeout = 0")

    def _unusable(self, cause: object) -> InputError:
        return InputError(
            f"{self.path}: this cannot be the journal: {cause}. Name another file with "
            "CHRONICLE_JOURNAL."
        )

    def _read(self, query: str, *arguments: object) -> list[Any]:
        try:
            return self._db.execute(query, arguments).fetchall()
        except sqlite3.Error as error:
            raise JournalError(f"the journal {self.path} cannot be read: {error}") from None

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise JournalError(f"the journal {self.path} cannot be written: {error}") from None
