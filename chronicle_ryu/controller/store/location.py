"""Where a controller's journal is, and making the folders for it."""

import os
from pathlib import Path

_UNCONFIGURED = "controller-{}.journal"


def state_folder() -> Path:
    """Chronicle's folder among the user's state files."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "chronicle")


def journal_path(configuration: str, setting: str | None) -> str:
    """The journal of a controller with a configuration: beside that file, if it can be."""
    if chosen := os.environ.get("CHRONICLE_JOURNAL"):
        return chosen
    file = Path(configuration).absolute()
    if setting:
        return str(file.parent / os.path.expanduser(setting))
    beside = file.with_name(f"{file.name}.journal")
    if beside.exists() or os.access(file.parent, os.W_OK):
        return str(beside)
    return str(state_folder().joinpath(*beside.parts[1:]))


def unconfigured_journal_path(switch_port: int, api: tuple[str, int]) -> str:
    """The journal of a controller with no configuration, which is named for where it listens.

    No two controllers can listen at one address in one network namespace.
    """
    namespace = os.stat("/proc/self/ns/net").st_ino
    name = _UNCONFIGURED.format("{}-{}-{}-net{}".format(switch_port, *api, namespace))
    return os.environ.get("CHRONICLE_JOURNAL") or str(state_folder() / name)


def unconfigured_journals() -> list[Path]:
    """The journals that this user's controllers have kept while they had no configuration."""
    folder = state_folder()
    return sorted(folder.glob(_UNCONFIGURED.format("*"))) if os.access(folder, os.R_OK) else []


def make_private_folder(folder: Path) -> None:
    """Make the folder and any above it that are missing, for this user alone."""
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            each.mkdir(mode=0o700, exist_ok=True)
        elif each == state_folder():
            make_private(each)


def make_private(path: Path) -> None:
    """Take away whatever the group and other users may do with a file or a folder."""
    if (mode := path.stat().st_mode) & 0o077:
        path.chmod(mode & 0o700)
