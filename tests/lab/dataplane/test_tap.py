import asyncio
import contextlib

import pytest

from chronicle_ryu.lab.dataplane.tap import Tap
from chronicle_ryu.lab.system.namespace import Namespace
from chronicle_ryu.lab.system.sandbox import Sandbox
from tests.support.lab import needs_ovs


@pytest.mark.live
@needs_ovs
@pytest.mark.parametrize("tag", ["", "8100 0000", "8100 afe6"])
def test_a_frame_of_full_size_arrives_with_the_tag_that_it_was_sent_with(tag):
    sent = bytes.fromhex(f"020000000001 020000000002 {tag} 0800") + bytes(1500)

    async def cross(namespace):
        arrived = asyncio.Queue()
        near = Tap(namespace, "near", lambda *_: None)
        far = Tap(namespace, "far", lambda frame, _: arrived.put_nowait(frame))
        with near._socket, far._socket:
            near.send(sent)
            return await asyncio.wait_for(arrived.get(), 5)

    with contextlib.closing(Sandbox()) as sandbox:
        namespace = Namespace(sandbox)
        namespace.add_veth("near", "far")
        assert asyncio.run(cross(namespace.path)) == sent
