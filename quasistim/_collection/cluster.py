"""Workers on a Dask cluster."""

import contextlib
import logging
import os
import queue
import time
from collections.abc import Hashable, Iterator
from typing import Any

from quasistim._collection.pool import Lost
from quasistim._collection.worker import Compile, perform
from quasistim._errors import InputError

_SECONDS_BETWEEN_CENSUSES = 1.0
_LOST_SCHEDULER = "Lost the Dask scheduler. Finished batches are saved, and the same command resumes."


def import_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install quasistim with its extra: pip install '.[dask]'.") from None
    return distributed


class DaskPool:
    """A slot for each thread of each worker. Workers may come and go: Dask reruns what a dead one was doing."""

    def __init__(self, scheduler: Any) -> None:
        self._owns_client = isinstance(scheduler, str | os.PathLike)
        self._client = _connect(os.fspath(scheduler)) if self._owns_client else scheduler
        if not isinstance(self._client, import_distributed().Client):
            raise InputError(f"scheduler must be an address, a scheduler file or a Dask Client, but is {scheduler!r}.")
        self._futures: dict[Hashable, Any] = {}
        self._finished: queue.SimpleQueue[Hashable] = queue.SimpleQueue()
        self._slots: list[Hashable] = []
        self._next_census = 0.0

    def slots(self) -> list[Hashable]:
        if time.monotonic() >= self._next_census:
            with self._connection():
                threads = self._client.nthreads()
            self._slots = [(address, k) for address, count in sorted(threads.items()) for k in range(count)]
            self._next_census = time.monotonic() + _SECONDS_BETWEEN_CENSUSES
        return self._slots

    def submit(self, slot: Any, request: Compile) -> None:
        with self._connection():
            # Only a preference, for the worker that has the task compiled.
            future = self._client.submit(perform, request, pure=False, workers=[slot[0]], allow_other_workers=True)
        self._futures[slot] = future
        future.add_done_callback(lambda _: self._finished.put(slot))

    def results(self, timeout: float) -> list[tuple[Hashable, Any]]:
        try:
            slot = self._finished.get(timeout=timeout)
        except queue.Empty:
            return []
        future = self._futures.pop(slot)
        try:
            # Fetching waits for a rerun if the worker died just after it finished.
            return [(slot, future.result(timeout=30))]
        except Exception as error:
            self._check_connection()
            return [(slot, Lost(f"{type(error).__name__}: {error}"))]

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._client.status == "running":
                self._client.cancel(list(self._futures.values()))
        if self._owns_client:
            # A client that is trying to reconnect logs a long traceback when it is closed.
            log = logging.getLogger("distributed.client")
            was_disabled, log.disabled = log.disabled, True
            try:
                self._client.close()
            finally:
                log.disabled = was_disabled

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(_LOST_SCHEDULER)

    @contextlib.contextmanager
    def _connection(self) -> Iterator[None]:
        """The scheduler can die before a call or during it."""
        self._check_connection()
        try:
            yield
        except OSError as error:
            raise ConnectionError(_LOST_SCHEDULER) from error
        except Exception:
            self._check_connection()
            raise


def _connect(address: str) -> Any:
    client = import_distributed().Client
    if address.endswith(".json") and not os.path.isfile(address):
        raise InputError(f"The scheduler file {address} does not exist. Start the scheduler first.")
    try:
        if os.path.isfile(address):
            return client(scheduler_file=address, set_as_default=False)
        return client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Can't reach a Dask scheduler at {address}: {error}") from None
