"""The watched folder: each file dropped there is applied once, and its result left beside it.

A file is taken only when it has stopped changing, and nobody has it open for writing. The journal
remembers what was taken, so a restart applies nothing again.
"""

import fcntl
import json
import logging
import os
import signal
from pathlib import Path

from chronicle_ryu.config.syntax.document import read_file
from chronicle_ryu.controller.store.journal import Journal, JournalError
from chronicle_ryu.controller.store.queue import QueueFull, RerouteQueue
from chronicle_ryu.controller.store.record import Options
from chronicle_ryu.controller.store.requests import ApplyFile
from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.units import SECOND

log = logging.getLogger(__name__)

RESULT = ".result.json"
_SUFFIXES = (".yaml", ".yml", ".json")
_QUIET = SECOND
_QUIET_IF_UNSURE = 5 * SECOND  # where the system will not say whether a file is open


class WatchedFolder:
    """Submits the files that appear in a folder, and writes their results."""

    def __init__(
        self,
        folder: Path,
        journal: Journal,
        reroutes: RerouteQueue,
    ) -> None:
        self._folder = folder
        self._journal = journal
        self._reroutes = reroutes
        self._taken = journal.dropped()
        self._seen: dict[Path, tuple[str, int]] = {}  # a file's version, and since when
        self._reported: dict[Path, object] = {}  # what its result says
        self._trouble: str | None = None

    def poll(self, now: int) -> None:
        try:
            versions = self._versions()
            self._seen = {
                file: before if before and before[0] == version else (version, now)
                for file, version in versions.items()
                for before in [self._seen.get(file)]
            }
            self._reported = {file: r for file, r in self._reported.items() if file in versions}
            for file, (version, since) in self._seen.items():
                taken, number = self._taken.get(file, (None, 0))
                if taken == version:
                    self._report(file, number)
                elif self._reported.get(file) != version:
                    self._take(file, version, now - since)
            self._forget_removed()
            self._trouble = None
        except (OSError, QueueFull, JournalError) as error:
            if self._trouble != str(error):
                log.warning("the watched folder %s must wait: %s", self._folder, error)
            self._trouble = str(error)

    def _forget_removed(self) -> None:
        """The journal keeps a file's reroute from being pruned only while the file is there."""
        missing = self._taken.keys() - self._seen.keys() if self._reroutes.keep else ()
        if removed := [file for file in missing if not file.exists()]:
            self._journal.forget_dropped(removed)
            for file in removed:
                del self._taken[file]

    def _versions(self) -> dict[Path, str]:
        """In order of name. Hidden files are those that editors and rsync are still writing."""
        names = sorted(os.listdir(self._folder))
        files = (self._folder / n for n in names if n[0] != "." and not n.endswith(RESULT))
        versions = ((file, _version(file)) for file in files if file.suffix.lower() in _SUFFIXES)
        return {file: version for file, version in versions if version}

    def _take(self, file: Path, version: str, quiet: int) -> None:
        if quiet < _QUIET:
            return
        writing = _is_being_written(file)
        if writing or (writing is None and quiet < _QUIET_IF_UNSURE):
            return
        try:
            text = read_file(file)
        except InputError as error:
            failure = {"state": "invalid", "finished": True, "reason": str(error)}
            self._write(file, version, json.dumps(failure))
            return
        if _version(file) == version:
            number = self._reroutes.submit(ApplyFile(text), file.name, Options()).id
            self._taken[file] = version, number
            self._journal.set_dropped(file, version, number)
            self._report(file, number)

    def _report(self, file: Path, number: int) -> None:
        """A result appears once the reroute has finished, and never belongs to an older file."""
        summary = self._reroutes.summary(number)
        news = number, summary and summary["finished"] and summary["state"]
        if self._reported.get(file) != news:
            reroute = self._reroutes.find(number) if news[1] else None
            self._write(file, news, reroute.dumps() if reroute else None)

    def _write(self, file: Path, news: object, text: str | None) -> None:
        result, draft = file.with_name(file.name + RESULT), self._folder / f".{RESULT}"
        self._reported[file] = news
        try:
            if text is None:
                result.unlink(missing_ok=True)
                return
            draft.unlink(missing_ok=True)
            with draft.open("x") as stream:  # and so never through a link that someone left
                stream.write(text + "\n")
            draft.replace(result)
        except OSError as error:
            log.warning("cannot write %s: %s", result, error.strerror)


def _version(file: Path) -> str | None:
    """None for what is not a file with something in it."""
    try:
        status = file.stat()
    except OSError:
        return None
    return f"{status.st_size}:{status.st_mtime_ns}" if status.st_size and file.is_file() else None


def _is_being_written(file: Path) -> bool | None:
    """Linux grants a read lease only on a file that nobody has open for writing."""
    try:
        with open(os.open(file, os.O_RDONLY | os.O_NONBLOCK)) as stream:
            fcntl.fcntl(stream, fcntl.F_SETSIG, signal.SIGURG)  # the default would end the process
            fcntl.fcntl(stream, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except (OSError, AttributeError):
        return None
    return False
