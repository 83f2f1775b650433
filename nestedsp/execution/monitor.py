"""Watches a Dask cluster from a thread of its own, since any call to it may block."""

import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, WorkerPlugin

from nestedsp.errors import ClusterError
from nestedsp.events import Event, Message

POLL_SECONDS = 0.1
_READ_SECONDS = 0.3
_PLUGIN_SECONDS = 2.0
"""Installing the plugin waits for every worker, and one may be frozen."""


class Monitor:
    def __init__(self, client: Client, plugin: WorkerPlugin, emit: Callable[[Event], None]) -> None:
        self._client, self._emit = client, emit
        self.place = f"the Dask scheduler at {client.scheduler_info().get('address')}"
        self.threads: dict[str, int] = client.nthreads()
        """Of each worker, by address."""
        self.is_waiting = self.is_mapping = False
        self.idle: list[str] = []
        """The workers without a task, read only while `is_waiting`."""
        self._lost: SimpleQueue[str] = SimpleQueue()
        self._patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        self._silence = 0.0
        self._closed, self._broken = threading.Event(), False
        self._in_background(lambda: client.register_plugin(plugin)).join(_PLUGIN_SECONDS)
        self._in_background(self._watch)

    def _in_background(self, work: Callable[[], object]) -> threading.Thread:
        def guarded() -> None:
            with suppress(Exception):
                work()

        thread = threading.Thread(target=guarded, name="nestedsp", daemon=True)
        thread.start()
        return thread

    def _watch(self) -> None:
        client, signs = self._client, list[Any]()
        try:
            while not self._closed.wait(_READ_SECONDS):
                before, self.threads, self._silence = self.threads, client.nthreads(), 0.0
                for address in before.keys() - self.threads.keys():
                    if not any(event.get("expected") for _, event in client.get_events(address)):
                        self._lost.put(address)
                busy = client.processing() if self.is_waiting else {}
                self.idle = [worker for worker, keys in busy.items() if not keys]
                # While the coordinator solves an LP, an idle timeout must not end the cluster.
                if not self.is_mapping and all(sign.done() for sign in signs):
                    signs = [client.submit(int, key=f"nestedsp-coordinating-0{uuid.uuid4().hex}")]
        except Exception:
            self._broken = True

    def report(self, waited: float) -> None:
        """Warns of lost workers, and raises if the scheduler is lost.

        Silence counts only what the caller has `waited`, since this process may be suspended.
        """
        self._silence += waited
        while not self._lost.empty():
            text = f"lost the Dask worker {self._lost.get()}; its work goes to others"
            self._emit(Message(text, warning=True))
        if self._broken or self._client.status != "running":
            raise ClusterError(f"lost {self.place}: the connection closed")
        if self._silence > self._patience:
            raise ClusterError(f"lost {self.place}: no answer for {self._patience:g} s")

    def close(self) -> None:
        self._closed.set()
