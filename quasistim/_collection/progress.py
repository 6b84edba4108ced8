"""The status of a run on standard error: redrawn in place on a terminal, and rare in a log."""

import math
import shutil
import sys
import time

from quasistim._collection.scheduler import Scheduler
from quasistim._collection.task_state import TaskState

FIRST_RUN = "The first run after installing compiles the kernels, which takes up to a minute."
_MOST_TASKS = 16
_REDRAW_SECONDS = 0.25
_FIRST_LOG_SECONDS = 60.0
_LOG_SECONDS = 1800.0


def status(scheduler: Scheduler) -> str:
    """The tasks that workers are on, each with its estimate and the time that it still needs."""
    active = [task for task in scheduler.unfinished if task.workers]
    limit = scheduler.seconds_left()
    head = f"Tasks left: {len(scheduler.unfinished)}. Workers: {scheduler.num_workers}."
    lines = [head if math.isinf(limit) else f"{head} Stopping in {_duration(limit)}."]
    lines += [f"  {task.job.name}\n    {_task_status(task, limit)}" for task in active[:_MOST_TASKS]]
    return "\n".join(lines)


def _task_status(task: TaskState, limit: float) -> str:
    if task.plan is None:
        return "compiling"
    if task.tilt is None:
        return "learning a tilt"
    if not task.total.shots:
        return "starting"
    seconds = task.seconds_left()
    left = min(limit, math.inf if seconds is None else seconds)
    return f"{task.total.shots:,} shots, {'?' if math.isinf(left) else _duration(left)} left: {task.estimate}"


def _duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{max(seconds, 0):.0f} s"


class Display:
    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._terminal = enabled and sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + (0 if self._terminal else _FIRST_LOG_SECONDS)
        self._height = 0

    def update(self, scheduler: Scheduler) -> None:
        now = time.monotonic()
        if not self._enabled or now < self._due:
            return
        self._due = now + (_REDRAW_SECONDS if self._terminal else min(now - self._started, _LOG_SECONDS))
        lines = status(scheduler).splitlines()
        if self._terminal:
            # A line that wrapped or scrolled away could not be erased.
            width, height = shutil.get_terminal_size()
            lines = [line[: max(width - 1, 20)] for line in lines[: max(height - 2, 3)]]
        self.say("\n".join(lines))
        self._height = len(lines) * self._terminal

    def say(self, message: str) -> None:
        if self._enabled:
            self.clear()
            print(message, file=sys.stderr, flush=True)

    def explain_wait(self) -> None:
        """Someone at a terminal is told even without progress, or the first run would look like a hang."""
        if self._enabled or sys.stderr.isatty():
            self.clear()
            print(f"Still compiling. {FIRST_RUN}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Erases the status, to make way for other output."""
        if self._height:
            print(f"\x1b[{self._height}F\x1b[J", end="", file=sys.stderr, flush=True)
            self._height = 0
