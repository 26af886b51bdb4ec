"""The process that plans, so that the controller's event loop never stalls.

It reads pickled jobs on standard input and writes each outcome to standard output. It ends when
its input does, and so never outlives the controller by more than one job.
"""

import copyreg
import gc
import os
import pickle
import signal
import sys
import traceback
from dataclasses import fields
from operator import attrgetter
from typing import Any

from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link
from chronicle_ryu.model.plan import Update

_OBJECTS_PER_COLLECTION = 500_000  # a plan makes many objects and few cycles


def _pickle_quickly(kind: type[Any]) -> None:
    """By default a dataclass with slots is pickled field by field, and a plan has a great many."""
    values = attrgetter(*(field.name for field in fields(kind)))
    copyreg.pickle(kind, lambda each: (kind, values(each)))


for _kind in (Flow, Link, Path, Update):
    _pickle_quickly(_kind)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGHUP):  # they are the controller's to handle
        signal.signal(number, signal.SIG_IGN)
    # Probes and commits come first, and a priority that was raised for them is not the planner's.
    os.nice(5 - min(0, os.nice(0)))
    jobs, outcomes = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the outcomes
    # Loaded now, and not while a reroute waits.
    import chronicle_ryu.controller.rerouting.live_planning.jobs
    import chronicle_ryu.planning.paths
    import chronicle_ryu.planning.solvers.buffered
    import chronicle_ryu.planning.solvers.search  # noqa: F401

    gc.freeze()  # so that no collection visits the libraries again
    gc.set_threshold(_OBJECTS_PER_COLLECTION)

    try:
        while True:
            pickle.dump(_outcome(pickle.load(jobs)), outcomes)
            outcomes.flush()
            gc.collect()  # while idle; unasked, Python does so too rarely to keep memory level
    except (EOFError, pickle.UnpicklingError, ConnectionError):
        os._exit(0)


def _outcome(work: object) -> object:
    try:
        assert callable(work)
        return work()
    except ChronicleError as error:
        return error
    except Exception as error:
        traceback.print_exc()
        return ChronicleError(f"the planner failed ({error!r}); the controller's log has details")


if __name__ == "__main__":
    main()
