import asyncio
import json
import tempfile

import pytest

from chronicle_ryu.model.units import MILLISECOND
from chronicle_ryu.proxy.flow_cache import FlowCache, watch


def report(flows, milliseconds=1):
    return (
        f"netdev@ovs-netdev:\n  flows         : (current {flows}) (avg 9) (max 9) (limit 10000)\n"
        f"  dump duration : {milliseconds}ms\n  ufid enabled : true\n\n  4: (keys {flows})\n"
    )


def test_a_nearly_empty_cache_adds_nothing():
    cache = FlowCache()
    for _ in range(10):
        cache.table_changed()
        cache.add_report(report(14, 9))
    assert (cache.revalidation, cache.accuracy) == (0, 2.5 * MILLISECOND)


def test_the_pace_is_learnt_only_from_rounds_that_follow_a_change():
    cache = FlowCache()
    for _ in range(10):
        cache.add_report(report(5000, 5))
    assert (cache.revalidation, cache.accuracy) == (100 * MILLISECOND, 0)
    for took in (10, 20, 15, 10):
        cache.table_changed()
        cache.add_report(report(5000, took))
    assert cache.revalidation == 40 * MILLISECOND
    cache.add_report(report(1000, 20))  # that round was over the fuller cache
    assert cache.revalidation == 8 * MILLISECOND


def test_one_slow_answer_does_not_make_a_daemon_slow():
    cache = FlowCache()
    for took in (50 * MILLISECOND, *[100] * 19):
        cache.add_report(report(0), took)
    assert cache.response_time == 100
    for _ in range(5):
        cache.add_report(report(0), 4 * MILLISECOND)
    assert cache.response_time == 4 * MILLISECOND


@pytest.mark.parametrize("first", [b"", b"[]", b'{"error": "no such command"}'])
def test_the_control_socket_is_found_and_a_bad_answer_is_survived(first, monkeypatch):
    monkeypatch.setattr("chronicle_ryu.proxy.flow_cache._RETRY_SECONDS", 0)
    cache, asked = FlowCache(), []
    answers = [first, json.dumps({"result": report(5000)}).encode()]

    async def daemon(reader, writer):
        if request := await reader.read(1000):
            asked.append(json.loads(request)["method"])
            writer.write(answers[len(asked) > 1])
        writer.close()

    async def main(folder):
        async with await asyncio.start_unix_server(daemon, f"{folder}/ovs-vswitchd.7.ctl"):
            watcher = asyncio.create_task(watch(cache, f"{folder}/br0.mgmt"))
            while not cache.revalidation and not watcher.done():
                await asyncio.sleep(0.01)
            watcher.cancel()

    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(asyncio.wait_for(main(folder), 30))
    assert (cache.revalidation, set(asked)) == (100 * MILLISECOND, {"upcall/show"})
