"""Explains the wait of the first run to someone at a terminal."""

import contextlib
import sys
from collections.abc import Iterator

from quasistim._collection.progress import FIRST_RUN


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Says so, once, if this process has to compile a kernel. Numba's event comes only for what its cache lacks."""
    from numba.core import event

    class Notice(event.Listener):
        is_due = sys.stderr.isatty()

        def on_start(self, _: event.Event) -> None:
            if self.is_due:
                print(FIRST_RUN, file=sys.stderr, flush=True)
            self.is_due = False

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
