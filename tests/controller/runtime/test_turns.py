from itertools import groupby
from types import SimpleNamespace

import eventlet

from chronicle_ryu.controller.runtime import turns
from chronicle_ryu.model.units import MILLISECOND


def test_each_round_takes_as_much_heavy_work_as_fits_and_light_work_never_waits(monkeypatch):
    done, heavy_work = [], turns.HeavyWork()
    clock = SimpleNamespace(thread_time_ns=lambda: done.count("heavy") * 4 * MILLISECOND)
    monkeypatch.setattr(turns, "time", clock)

    def work(kind, times):
        for _ in range(times):
            with heavy_work.turn(heavy=kind == "heavy"):
                done.append(kind)
            eventlet.sleep(0)

    threads = [eventlet.spawn(work, "heavy", 1) for _ in range(9)]
    for thread in (*threads, eventlet.spawn(work, "light", 3)):
        thread.wait()
    assert [len(list(run)) for _, run in groupby(done)] == [3, 1, 3, 1, 3, 1]
