"""Gives this process a view of the files in which it may change anything, and nothing is kept.

A script reads the real files, and sees what it has itself written, renamed or deleted. The view is
a mirror of the file system in a scratch folder, made only as far as the script walks:

- a folder is mirrored as an empty one with a mark in it, and is filled when it is first entered;
- a file is mirrored as a link to the original, which a copy replaces before it is written.

Python's functions for files are pointed at the mirror. A mount would need privileges that most
users lack. Compiled code goes round those functions, so the kernel is told to refuse its writes.

Like `topo_script`, this imports nothing of Chronicle's, and runs on Mininet's Python.
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import functools
import os
import shutil
import stat
import struct
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

_os = types.SimpleNamespace(**vars(os))  # its functions as they were
_open = open

_UNFILLED = ".chronicle-unfilled"  # in a mirrored folder: a link to the original
_ORIGINAL = "/proc/self/root"  # begins each link to an original, and no link of the user's
_MOST_LINKS = 40
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_TRUNC

# The functions of `os`, by what they do with a path.
_ON_ENTRIES = ("mkdir", "rmdir", "unlink", "remove", "mkfifo", "mknod", "readlink")
_ON_ATTRIBUTES = (
    *("chmod", "fchmod", "chown", "fchown", "lchown"),
    *("utime", "setxattr", "removexattr"),
)

# Landlock's system calls, and the rights to change files that each of its first versions knows.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_WRITE_FILE = 0x2
_CHANGES = (0x1FF2, 0x3FF2, 0x7FF2)
_PR_SET_NO_NEW_PRIVS = 38


def divert_changes(scratch: str) -> None:
    """From now on, whatever this process and its children change is changed under `scratch`."""
    scratch = os.path.realpath(scratch)
    _forbid_changes_outside(scratch)
    mirror = _Mirror(scratch)
    replacements: dict[str, Callable[..., Any]] = {
        **{name: functools.partial(mirror.on_entry, name) for name in _ON_ENTRIES},
        **{name: functools.partial(mirror.on_two, name) for name in ("rename", "replace", "link")},
        **{name: lambda *_, **__: None for name in _ON_ATTRIBUTES},
        "open": mirror.open,
        "stat": mirror.stat,
        "lstat": functools.partial(mirror.stat, follow_symlinks=False),
        "listdir": mirror.listdir,
        "scandir": mirror.scandir,
        "access": mirror.access,
        "truncate": mirror.truncate,
        "symlink": mirror.symlink,
        "chdir": mirror.chdir,
        "fchdir": mirror.chdir,
        "getcwd": lambda: mirror.cwd,
    }
    for name, replacement in replacements.items():
        _replace(("os", "posix"), name, replacement)
    _replace(("builtins", "io", "_io"), "open", mirror.open_stream)
    with contextlib.suppress(ImportError):
        import sqlite3

        connect = functools.partial(mirror.connect, sqlite3.connect)
        _replace(("sqlite3", "sqlite3.dbapi2"), "connect", connect)


def _replace(modules: tuple[str, ...], name: str, function: Callable[..., Any]) -> None:
    for module in modules:
        # Like the built-in, a partial does not become a method when a class holds it.
        setattr(sys.modules[module], name, functools.partial(function))


class _Mirror:
    """The mirror, and the replacements for Python's functions. Their parameters are Python's."""

    def __init__(self, scratch: str) -> None:
        self._root = scratch + "/root"
        self.cwd = _os.getcwd()
        _mirror("/", self._root)

    def open(self, path: Any, flags: int, mode: int = 0o777, *, dir_fd: int | None = None) -> int:
        place = self._locate(path, dir_fd, follow=not flags & os.O_EXCL)
        if flags & _WRITING and not flags & os.O_EXCL:
            place = _writable(place, keep=not flags & os.O_TRUNC)
        with _named(path):
            if flags & os.O_CREAT:  # the script may have left its folder to a command, as to mkdir
                _make_folder(os.path.dirname(place))
            return int(_os.open(_original(place) or place, flags, mode))

    def open_stream(self, file: Any, *arguments: Any, **options: Any) -> Any:
        options["opener"] = options.get("opener") or functools.partial(self.open, mode=0o666)
        return _open(file, *arguments, **options)

    def connect(
        self, connect: Callable[..., Any], database: Any, *others: Any, **options: Any
    ) -> Any:
        if database not in ("", ":memory:") and not options.get("uri"):
            database = _writable(self._locate(database))
        return connect(database, *others, **options)

    def stat(self, path: Any, *, dir_fd: int | None = None, follow_symlinks: bool = True) -> Any:
        if isinstance(path, int):
            return _os.stat(path)
        place = self._locate(path, dir_fd, follow=follow_symlinks)
        with _named(path):
            return _os.lstat(_original(place) or place)

    def access(self, path: Any, mode: int, *, dir_fd: int | None = None, **_: Any) -> bool:
        return bool(_os.access(self._locate(path, dir_fd), mode & ~os.W_OK))

    def listdir(self, path: Any = None) -> list[Any]:
        if isinstance(path, int):
            return list(_os.listdir(path))
        with _named(path):
            names = _os.listdir(self._locate("." if path is None else path))
        return [os.fsencode(name) if isinstance(path, bytes) else name for name in names]

    def scandir(self, path: Any = None) -> Any:
        if isinstance(path, int):
            return _os.scandir(path)
        folder = "." if path is None else os.fspath(path)
        return _Entries(_Entry(folder, name) for name in self.listdir(folder))

    def truncate(self, path: Any, length: int) -> None:
        _os.truncate(path if isinstance(path, int) else _writable(self._locate(path)), length)

    def on_entry(
        self, function: str, path: Any, *others: Any, dir_fd: int | None = None, **options: Any
    ) -> Any:
        with _named(path):
            place = self._locate(path, dir_fd, follow=False)
            return getattr(_os, function)(place, *others, **options)

    def on_two(self, function: str, src: Any, dst: Any, **options: Any) -> None:
        source = self._locate(src, options.get("src_dir_fd"), follow=False)
        target = self._locate(dst, options.get("dst_dir_fd"), follow=False)
        with _named(src):
            getattr(_os, function)(_writable(source) if function == "link" else source, target)

    def symlink(self, src: Any, dst: Any, *_: Any, dir_fd: int | None = None, **__: Any) -> None:
        with _named(dst):
            _os.symlink(src, self._locate(dst, dir_fd, follow=False))

    def chdir(self, path: Any) -> None:
        place = self._locate(".", path) if isinstance(path, int) else self._locate(path)
        with _named(path):
            _os.close(_os.open(place, os.O_DIRECTORY))
        self.cwd = self._unmirrored(place)
        with contextlib.suppress(OSError):  # for compiled code, if the folder is a real one
            _os.chdir(self.cwd)

    def _locate(self, path: Any, dir_fd: int | None = None, *, follow: bool = True) -> str:
        """Where a path lies in the mirror. The user's links are followed within the mirror."""
        if not (path := os.fsdecode(path)):
            return ""
        start = self.cwd if dir_fd is None else _os.readlink(f"/proc/self/fd/{dir_fd}")
        ahead = self._unmirrored(os.path.join(start, path)).rstrip("/").split("/")
        place, links = self._root, 0
        while ahead:
            name = ahead.pop(0)
            if name == ".." and place != self._root:
                place = os.path.dirname(place)
            elif name not in ("", ".", ".."):
                _fill(place, name)
                target = _target(f"{place}/{name}")
                if not target or target.startswith(_ORIGINAL) or not (ahead or follow):
                    place = f"{place}/{name}"
                    continue
                if (links := links + 1) > _MOST_LINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), path)
                ahead[:0] = self._unmirrored(target).split("/")
                place = self._root if target.startswith("/") else place
        _fill(place)
        return place

    def _unmirrored(self, path: str) -> str:
        """The kernel knows an open folder by its place in the mirror."""
        is_mirrored = f"{path}/".startswith(f"{self._root}/")
        return (path[len(self._root) :] or "/") if is_mirrored else path


class _Entry:
    """What `os.scandir` yields, with the script's path and not the mirror's."""

    def __init__(self, folder: Any, name: Any) -> None:
        self.name, self.path = name, os.path.join(folder, name)

    def __fspath__(self) -> Any:
        return self.path

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        return os.stat(self.path, follow_symlinks=follow_symlinks)

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return os.path.isdir(self.path) and (follow_symlinks or not self.is_symlink())

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return os.path.isfile(self.path) and (follow_symlinks or not self.is_symlink())

    def is_symlink(self) -> bool:
        return os.path.islink(self.path)

    def is_junction(self) -> bool:
        return False


class _Entries:
    """What `os.scandir` returns: an iterator that can be closed."""

    def __init__(self, entries: Iterator[_Entry]) -> None:
        self._entries = entries

    def __next__(self) -> _Entry:
        return next(self._entries)

    def __iter__(self) -> _Entries:
        return self

    def close(self, *_: object) -> None:
        pass

    __enter__, __exit__ = __iter__, close


def _mirror(original: str, place: str) -> None:
    mode = _os.lstat(original).st_mode
    if stat.S_ISLNK(mode):
        _os.symlink(_os.readlink(original), place)
    elif stat.S_ISDIR(mode):
        _os.mkdir(place)
        _os.symlink(original, f"{place}/{_UNFILLED}")
    else:
        _os.symlink(_ORIGINAL + original, place)


def _fill(folder: str, wanted: str | None = None) -> None:
    """Mirror a folder's entries, once. Of one that may not be listed, mirror the one wanted."""
    if original := _target(mark := f"{folder}/{_UNFILLED}"):
        try:
            names = _os.listdir(original)
        except OSError:
            names, mark = [wanted] if wanted else [], ""
        for name in names:
            with contextlib.suppress(OSError):
                _mirror(os.path.join(original, name), f"{folder}/{name}")
        with contextlib.suppress(FileNotFoundError):
            _os.unlink(mark)


def _make_folder(place: str) -> None:
    if place and not _os.access(place, os.F_OK):
        _make_folder(os.path.dirname(place))
        _os.mkdir(place)


def _target(place: str) -> str | None:
    try:
        return str(_os.readlink(place))
    except OSError:
        return None


def _original(place: str) -> str | None:
    """The real file that a place in the mirror stands for, if it has not been written."""
    target = _target(place)
    return target[len(_ORIGINAL) :] if target and target.startswith(_ORIGINAL) else None


def _writable(place: str, *, keep: bool = True) -> str:
    """What to write in a file's stead: a copy of it, or for a device or a pipe, nothing."""
    if original := _original(place):
        if not stat.S_ISREG(_os.stat(original).st_mode):
            return os.devnull
        _os.unlink(place)
        with _open(place, "xb") as copy:
            if keep:
                with contextlib.suppress(PermissionError), _open(original, "rb") as source:
                    shutil.copyfileobj(source, copy)
    return place


@contextlib.contextmanager
def _named(path: Any) -> Iterator[None]:
    """An error names the script's path, and not the mirror's."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


def _forbid_changes_outside(scratch: str) -> None:
    """With Landlock, which Linux has had since 5.13, and which needs no privilege."""
    libc = ctypes.CDLL(None, use_errno=True)

    def call(*arguments: int | bytes | None) -> int:
        words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
        return int(libc.syscall(*words))

    if (version := call(_CREATE_RULESET, None, 0, 1)) < 1:
        return
    changes = _CHANGES[:version][-1]
    rules = call(_CREATE_RULESET, struct.pack("Q", changes), 8, 0)
    # The locks and queues of `multiprocessing` are made in /dev/shm.
    for path, rights in (scratch, changes), (os.devnull, _WRITE_FILE), ("/dev/shm", changes):
        with contextlib.suppress(FileNotFoundError):
            allowed = os.open(path, os.O_PATH)
            call(_ADD_RULE, rules, 1, struct.pack("=Qi", rights, allowed), 0)
            os.close(allowed)
    libc.prctl(*map(ctypes.c_ulong, (_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)))
    if call(_RESTRICT_SELF, rules, 0):
        raise OSError(ctypes.get_errno(), "Landlock cannot protect the files")
    os.close(rules)
