"""Worker processes on this machine.

The pools of the standard library can neither replace one dead worker, nor keep a task with the worker that compiled
it, nor stop a worker at once, so each process has a pipe of its own.
"""

import atexit
import contextlib
import ctypes
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from quasistim._collection.pool import Lost
from quasistim._collection.worker import Compile, perform
from quasistim._errors import InputError

_NO_GUARD_STATUS = 86
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PR_SET_PDEATHSIG = 1


def exit_if_importing_main() -> None:
    """Ends a worker whose import of the user's script ran `collect` again. The parent says so, once."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_NO_GUARD_STATUS)


def available_cpus() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


class ProcessPool:
    """Starts each worker when it is first needed, and again if it has died."""

    def __init__(self, num_workers: int | None, cpus: Sequence[int] | None) -> None:
        available = available_cpus()
        self._cpus = None if cpus is None else sorted(set(cpus) & set(available))
        if self._cpus == []:
            raise InputError(f"allowed_cpu_affinity_ids names none of the CPUs that this process may use: {available}.")
        self._size = int(num_workers or len(self._cpus or available))
        self._workers: dict[Any, tuple[Any, Any]] = {}
        self._unsent: list[tuple[Hashable, Compile]] = []
        self._busy: set[Hashable] = set()
        # Python waits for its children on exit, and an unfinished `iter_collect` still has some.
        atexit.register(self.close)

    def slots(self) -> list[Hashable]:
        return list(range(self._size))

    def submit(self, slot: Hashable, request: Compile) -> None:
        if slot in self._workers:
            self._send(slot, request)
        else:
            self._start(slot)
            # A large request blocks until the worker is up, which must not delay the start of the others.
            self._unsent.append((slot, request))

    def results(self, timeout: float) -> list[tuple[Hashable, Any]]:
        while self._unsent:
            self._send(*self._unsent.pop())
        pipes = {self._workers[slot][1]: slot for slot in self._busy}
        ready = multiprocessing.connection.wait(pipes, timeout)
        # A child of a dead worker can hold its pipe open, so the pipe alone doesn't tell.
        finished = [slot for pipe, slot in pipes.items() if pipe in ready or not self._workers[slot][0].is_alive()]
        return [(slot, self._receive(slot)) for slot in finished]

    def close(self) -> None:
        atexit.unregister(self.close)
        for process, _ in self._workers.values():
            process.kill()
        for slot in list(self._workers):
            self._bury(slot)

    def _start(self, slot: Any) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        cpu = None if self._cpus is None else self._cpus[slot % len(self._cpus)]
        process = context.Process(target=_serve, args=(theirs, cpu), name=f"quasistim-worker-{slot}")
        with theirs, _one_thread_each(), _script_hidden_if_unreadable(), _interrupts_deferred():
            process.start()
            self._workers[slot] = process, ours

    def _send(self, slot: Hashable, request: Compile) -> None:
        self._busy.add(slot)
        with contextlib.suppress(OSError):  # `results` finds that the worker is dead.
            self._workers[slot][1].send(request)

    def _receive(self, slot: Hashable) -> Any:
        self._busy.remove(slot)
        process, pipe = self._workers[slot]
        with contextlib.suppress(EOFError, OSError):
            if pipe.poll():
                return pipe.recv()
        process.join(5)
        status = self._bury(slot)
        if status == _NO_GUARD_STATUS:
            raise InputError(
                "Each worker imports your script, and that called collect again. "
                'Put the call under `if __name__ == "__main__":`.'
            )
        return Lost(f"signal {-status}" if status < 0 else f"exit status {status}")

    def _bury(self, slot: Hashable) -> int:
        process, pipe = self._workers.pop(slot)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def _serve(pipe: Any, cpu: int | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent deals with it.
    _die_with_parent()
    if cpu is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {cpu})
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(perform(pipe.recv()))


def _die_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # The thread can't run while a decoder holds the interpreter's lock. The kernel can.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextlib.contextmanager
def _one_thread_each() -> Iterator[None]:
    """The workers fill the cores already, and the thread pools of linear algebra would only compete with them."""
    unset = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


@contextlib.contextmanager
def _script_hidden_if_unreadable() -> Iterator[None]:
    """A script that came from standard input has a name, but no file that a worker could import."""
    script = vars(sys.modules["__main__"])
    hidden = {}
    if script.get("__file__") and not os.path.isfile(script["__file__"]):
        hidden["__file__"] = script.pop("__file__")
    try:
        yield
    finally:
        script.update(hidden)


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """A worker inherits the blocked signal, so Ctrl-C during its imports prints no traceback."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
