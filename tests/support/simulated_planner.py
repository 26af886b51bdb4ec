"""Does the controller's planning jobs in the test's own process, and remembers their outcomes."""

import contextlib
import functools
import io
import pickle
from dataclasses import fields, replace

from chronicle_ryu.controller.forwarding.measuring.rates import Sending
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.planning.clock import counting_work


def outcome_of(work, repeatable):
    """If `repeatable`, planning goes by work done, and like jobs are planned only once."""
    job = (_standardized if repeatable else pickle.dumps)(work)
    return pickle.loads(_outcome(job, repeatable))


@functools.lru_cache(maxsize=1024)
def _outcome(work, repeatable):
    try:
        with counting_work() if repeatable else contextlib.nullcontext():
            return pickle.dumps(pickle.loads(work)())
    except ChronicleError as error:
        return pickle.dumps(error)


def _standardized(work):
    """A job's bytes, the same for jobs that differ only in order, or in rates' third digits."""

    def in_order(part):
        values = {field.name: getattr(part, field.name) for field in fields(part)}
        tables = {name: table for name, table in values.items() if isinstance(table, dict)}
        return replace(part, **{k: dict(sorted(v.items(), key=_key)) for k, v in tables.items()})

    def standard(value):
        if isinstance(value, Scenario):
            flows = tuple(sorted(value.flows, key=lambda flow: flow.name))
            network, timing = in_order(value.network), in_order(value.timing)
            return replace(value, network=network, flows=flows, timing=timing)
        if isinstance(value, dict) and all(isinstance(each, Sending) for each in value.values()):
            return {
                name: Sending(_rounded(each.rate), _rounded(each.at_least), each.tcp_share)
                for name, each in sorted(value.items())
            }
        return value

    pickler = pickle.Pickler(file := io.BytesIO())
    pickler.fast = True  # or the bytes would tell which equal objects are the same object
    pickler.dump(functools.partial(work.func, *map(standard, work.args), **work.keywords))
    return file.getvalue()


def _rounded(rate):
    return int(float(f"{rate:.2g}"))


def _key(item):
    return str(item[0])
