"""A connection from the coordinator straight to one worker's store, on Dask's own comms.

An order costs about a tenth of what it does through the scheduler, which would otherwise limit a
large cluster. The line uses the worker's own port, TLS settings and threads.
"""

import asyncio
import weakref
from collections.abc import Callable
from typing import Any

from distributed import get_worker
from distributed.comm import Comm, connect

from nestedsp.execution.store import Store

_CONNECT_SECONDS = 10


class Line:
    """The coordinator's end. It is made, and runs, on the client's event loop."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._outbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._loop = asyncio.get_running_loop()

    @classmethod
    async def dial(cls, worker: str, store: str, connection: dict[str, Any]) -> "Line":
        """Raises `OSError` if the worker cannot be reached, as from behind a firewall."""
        comm = await connect(worker, timeout=_CONNECT_SECONDS, **connection)
        try:
            await comm.write({"op": store, "reply": False})
            if await asyncio.wait_for(comm.read(), _CONNECT_SECONDS) != store:
                raise ConnectionRefusedError(worker)
        except BaseException:
            comm.abort()
            raise
        return cls(comm)

    def send(self, key: str, order: bytes) -> None:
        """From any thread. Orders start in the order sent."""
        self._loop.call_soon_threadsafe(self._outbox.put_nowait, (key, order))

    async def run(self, deliver: Callable[[str, bytes], None]) -> None:
        """Pass on answers until the line breaks, which raises `OSError`."""
        writer = asyncio.create_task(self._write())
        try:
            while True:
                deliver(*await self._comm.read())
        finally:
            writer.cancel()
            self._comm.abort()

    async def _write(self) -> None:
        try:
            while True:
                await self._comm.write(await self._outbox.get())
        except Exception:
            self._comm.abort()


def listen(store: Store) -> Store:
    """On a worker: accept one line to this store, for as long as the store lives."""
    worker, key, alive = get_worker(), store.key, weakref.ref(store)

    async def serve(comm: Comm) -> None:
        del worker.handlers[key]
        if (found := alive()) is not None:
            await _serve(comm, found, worker.executor)

    worker.handlers[key] = serve
    weakref.finalize(store, worker.handlers.pop, key, None)
    return store


async def _serve(comm: Comm, store: Store, threads: Any) -> None:
    async def answer(key: str, order: bytes) -> None:
        try:
            result = await asyncio.get_running_loop().run_in_executor(threads, store, order)
            await comm.write((key, result))
        except Exception:
            # The coordinator must not wait for an answer that will never come.
            comm.abort()

    running: set[asyncio.Task[None]] = set()
    try:
        await comm.write(store.key)
        while True:
            task = asyncio.create_task(answer(*await comm.read()))
            running.add(task)
            task.add_done_callback(running.discard)
    except OSError:
        pass
    finally:
        comm.abort()
        for task in running:
            task.cancel()
