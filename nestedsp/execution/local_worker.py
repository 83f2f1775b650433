"""The process of one worker of a local cluster. See `local`, which starts it."""

import asyncio
import importlib
import json
import logging
import os
import shutil
import sys
import threading
from contextlib import suppress

import dask.config
from distributed import Worker

from nestedsp.execution.link import BATCHING_SECONDS
from nestedsp.execution.local import LOOPBACK

_LAST_SECONDS = 0.5


def main() -> None:
    for module in ("highspy", "scipy.sparse"):
        importlib.import_module(module)
    instructions = sys.stdin.buffer.readline()
    if not instructions:
        return
    address, config = json.loads(instructions)
    dask.config.update(dask.config.config, config)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    folder = config["temporary-directory"]
    watcher = threading.Thread(target=_end_with_coordinator, args=(folder,), daemon=True)
    watcher.start()
    with suppress(OSError):
        asyncio.run(_serve(address))
    watcher.join(_LAST_SECONDS)
    # A thread may still be inside an LP, and nothing here is worth waiting for.
    os._exit(0)


def _end_with_coordinator(folder: str) -> None:
    """The pipe closes first only if the coordinator was killed, and so could not tidy up."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: str) -> None:
    async with Worker(
        address,
        nthreads=1,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
    ) as worker:
        worker.batched_stream.interval = BATCHING_SECONDS
        await worker.finished()


if __name__ == "__main__":
    main()
