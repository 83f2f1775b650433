"""The task function and the worker plugin. Both travel by value and import nestedsp only when used.

So the scheduler needs no nestedsp, and the plugin does not harm a worker that lacks it.
"""

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin

from nestedsp.version import __version__


def task_and_plugin() -> tuple[Callable[..., bytes], WorkerPlugin]:
    version = __version__
    name = f"nestedsp-{version}"

    class Keeper(WorkerPlugin):
        idempotent = True
        store: Any = None

        def transition(self, key: Any, start: Any, finish: Any, **details: Any) -> None:
            if finish == "forgotten" and self.store is not None:
                self.store.forget(key)

    def run(*pickles: bytes) -> bytes:
        from distributed import get_worker

        worker: Any = get_worker()
        try:
            import nestedsp
            from nestedsp.execution.store import Store

            if nestedsp.__version__ != version:
                raise ImportError(f"it has nestedsp {nestedsp.__version__}, and this run {version}")
        except ImportError as error:
            raise ImportError(f"{worker.address} ({type(error).__name__}: {error})") from None
        # A worker that was frozen at the start may lack the plugin. Naming `Keeper` here instead
        # would pickle the class with every task.
        kept = vars(worker.plugins[name]) if name in worker.plugins else {}
        if (store := kept.get("store")) is None:
            store = kept.setdefault("store", Store(worker.memory_manager.memory_limit))
            worker.metrics["nestedsp_bytes"] = lambda worker: store.size()
        return store.answer(worker.address, *pickles)

    plugin = Keeper()
    vars(plugin)["name"] = name
    return run, plugin
