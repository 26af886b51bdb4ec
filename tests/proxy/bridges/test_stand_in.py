import asyncio

from chronicle_ryu.openflow import messages as m
from chronicle_ryu.openflow.codec import Dialect, Framer, decode, encode
from chronicle_ryu.proxy.bridges.stand_in import standing_in


def test_requests_keep_coming_so_that_a_standalone_bridge_keeps_its_tables(tmp_path, monkeypatch):
    """Open vSwitch counts a controller's absence from its last request, and echoes are none."""
    monkeypatch.setattr("chronicle_ryu.proxy.bridges.stand_in._REQUEST_SECONDS", 0.01)
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    path = (tmp_path / "s1.chronicle").relative_to(tmp_path)

    async def dial():
        async with standing_in(path, like=tmp_path):
            reader, writer = await asyncio.open_unix_connection(path)
            writer.write(encode(m.EchoRequest(b"there?", xid=5), Dialect.OF13))
            data = await reader.readuntil(b"there?")
            for _ in range(3):
                data += await reader.readuntil(encode(m.BarrierRequest(), Dialect.OF13))
        data += await reader.read()
        writer.close()
        return [decode(each, Dialect.OF13) for each in Framer().feed(data)]

    heard = asyncio.run(asyncio.wait_for(dial(), 10))
    assert m.EchoReply(b"there?", xid=5) in heard
    assert heard[-3:] == [m.BarrierRequest()] * 3
    assert not path.exists()
