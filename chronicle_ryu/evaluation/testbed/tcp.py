"""TCP transfers between two hosts. `serve IP PORT...` receives; `send IP JSON` sends.

A workload lists transfers as [Unix time in seconds, port, bytes]. `send` prints how many seconds
each took from connecting to the receiver's answer, or null for one that did not end in time.
"""

import asyncio
import json
import sys
import time

_PATIENCE = 8.0


async def _answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while await reader.read(1 << 16):
        pass
    writer.write(b".")
    writer.close()


async def _serve(address: str, ports: list[int]) -> None:
    servers = [await asyncio.start_server(_answer, address, port) for port in ports]
    print("ready", flush=True)
    await servers[0].serve_forever()


async def _transfer(address: str, port: int, size: int) -> None:
    reader, writer = await asyncio.open_connection(address, port)
    writer.write(bytes(size))
    writer.write_eof()
    await reader.readexactly(1)
    writer.close()


async def _timed(address: str, start: float, port: int, size: int) -> float | None:
    await asyncio.sleep(start - time.time())
    began = time.monotonic()
    try:
        await asyncio.wait_for(_transfer(address, port, size), _PATIENCE)
    except (asyncio.TimeoutError, OSError, EOFError):
        return None
    return time.monotonic() - began


async def _send(address: str, workload: str) -> None:
    transfers = (_timed(address, *transfer) for transfer in json.loads(workload))
    print(json.dumps(await asyncio.gather(*transfers)))


if __name__ == "__main__":
    _, role, address, *rest = sys.argv
    asyncio.run(_serve(address, [*map(int, rest)]) if role == "serve" else _send(address, *rest))
