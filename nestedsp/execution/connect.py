"""Joins a Dask cluster that somebody else started."""

import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import Client, get_worker, rejoin, secede
from distributed.comm import get_address_host_port, parse_address
from distributed.comm.registry import get_backend

from nestedsp.errors import ClusterError, InputError
from nestedsp.events import Event, Message

_POLL_SECONDS = 0.1
_CLOSE_SECONDS = 2
_log_lock, _log_levels = threading.Lock(), list[int]()


def usable(client: object) -> Client:
    """The user's client, if it can run tasks for a caller that blocks."""
    if not isinstance(client, Client):
        raise InputError(f"client must be a distributed.Client, not a {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client must be a blocking Client, made without asynchronous=True")
    if client.status != "running":
        raise ClusterError(f"the Dask client is {client.status}")
    return client


def freed_thread() -> ExitStack:
    """Inside a Dask task, gives the worker's thread to the tasks that this one waits for."""
    until = ExitStack()
    with suppress(ValueError, AttributeError, KeyError):
        get_worker()
        secede()
        until.callback(rejoin)
    return until


def read_address(
    path: str | os.PathLike[str],
    timeout: float,
    emit: Callable[[Event], None],
    check: Callable[[], None],
) -> str:
    """The address in a scheduler file, which a batch script may not have had written yet."""
    name, start = os.fspath(path), time.monotonic()
    if not Path(name).exists():
        emit(Message(f"waiting up to {timeout:g} s for the scheduler file {name}", warning=True))
    while not Path(name).exists():
        check()
        if time.monotonic() - start >= timeout:
            raise ClusterError(f"the scheduler file {name} did not appear within {timeout:g} s")
        time.sleep(_POLL_SECONDS)
    # The scheduler does not write it in one step.
    for _ in range(20):
        try:
            return str(json.loads(Path(name).read_bytes())["address"])
        except OSError as error:
            raise InputError(f"cannot read the scheduler file: {error.strerror}", name) from error
        except (ValueError, KeyError, TypeError):
            time.sleep(_POLL_SECONDS)
    hint = "`dask scheduler --scheduler-file FILE` writes one."
    raise InputError("not a Dask scheduler file: it holds no address", name, hint=hint)


def join(address: str, owned: ExitStack, check: Callable[[], None]) -> Client:
    """A client that `owned` will close. Dask's configuration gives its TLS keys and time limit."""
    try:
        get_backend(parse_address(address)[0])
        get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        hint = "An address looks like tcp://host:8786."
        raise InputError(f"{address!r} is not a scheduler's address", hint=hint) from error
    owned.enter_context(_silence())
    attempt: Future[Client] = Future()
    # Connecting blocks for half a minute if nobody answers, and an interrupt must not wait so long.
    threading.Thread(target=_connect, args=(address, attempt), daemon=True).start()
    owned.callback(attempt.add_done_callback, _close_if_connected)
    while not wait([attempt], _POLL_SECONDS).done:
        check()
    if (failure := attempt.exception()) is not None:
        cause = str(failure) or type(failure).__name__
        raise ClusterError(f"cannot reach the Dask scheduler at {address}: {cause}") from failure
    return attempt.result()


def _connect(address: str, attempt: Future[Client]) -> None:
    try:
        attempt.set_result(Client(address, set_as_default=False, name="nestedsp"))
    except Exception as error:
        attempt.set_exception(error)


def _close_if_connected(attempt: Future[Client]) -> None:
    # The scheduler may be gone, so this does not wait long.
    with suppress(Exception):
        attempt.result().close(timeout=_CLOSE_SECONDS)


@contextmanager
def _silence() -> Iterator[None]:
    """Dask logs tracebacks for what the executor mends or reports. The last run out restores it."""
    logger = logging.getLogger("distributed")
    with _log_lock:
        _log_levels.append(logger.level)
        logger.setLevel(logging.DEBUG if logger.level == logging.DEBUG else logging.CRITICAL)
    try:
        yield
    finally:
        with _log_lock:
            logger.setLevel(_log_levels.pop())
