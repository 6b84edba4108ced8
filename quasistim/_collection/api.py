"""`quasistim.collect`."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sinter

from quasistim._collection.options import Options
from quasistim._collection.reading import Path
from quasistim._collection.run import Run
from quasistim._estimation import ObservableTask


def collect(
    *,
    tasks: Iterable[sinter.Task | ObservableTask],
    num_workers: int | None = None,
    decoders: Iterable[str] | None = None,
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    existing_data_filepaths: Iterable[Path] = (),
    save_resume_filepath: Path | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_relative_error: float | None = None,
    max_seconds: float | None = None,
    custom_error_count_key: str | None = None,
    start_batch_size: int | None = None,
    max_batch_size: int | None = None,
    max_batch_seconds: float | None = None,
    count_observable_error_combos: bool = False,
    count_detection_events: bool = False,
    allowed_cpu_affinity_ids: Iterable[int] | None = None,
    progress_callback: Callable[[sinter.Progress], None] | None = None,
    print_progress: bool = False,
    hint_num_tasks: int | None = None,
    seed: int | None = None,
    engine: str = "auto",
    method: str = "auto",
    tilt: float | str | None = None,
    labels: Iterable[str] = (),
    also_twirled: bool = False,
    scheduler: Any = None,
) -> list[sinter.TaskStats]:
    """Samples and decodes tasks in worker processes, as `sinter.collect` does, with all their non-Pauli noise.

    In a script, call it under `if __name__ == "__main__":`. A task ends at the first limit that it reaches.

    Args:
        tasks: `sinter.Task`s for error rates, and `ObservableTask`s for expectation values.
        num_workers: The number of local processes. By default, one for each available CPU.
        decoders: The names of the decoders for each task that names none itself.
        custom_decoders: More `sinter.Decoder`s, by name.
        existing_data_filepaths: Files whose rows count towards the limits and are included in the result.
        save_resume_filepath: A file that counts in the same way, and to which each batch is appended.
        max_shots: Stop a task at this many shots.
        max_errors: Stop a task at this many effective errors, once its estimate is trusted.
        max_relative_error: Stop a task when `stderr / abs(value)` is this small, once its estimate is trusted.
        max_seconds: Stop the run this long after its first batch starts. The tasks share the time.
        custom_error_count_key: Apply `max_errors` to this custom count.
        start_batch_size: The shots in a task's first batch.
        max_batch_size: The most shots in a batch.
        max_batch_seconds: The longest that a batch should take.
        count_observable_error_combos: Add weighted counts such as `obs_mistake_mask=E_` to `custom_counts`.
        count_detection_events: Add the weighted count `detection_events`, and `detectors_checked`.
        allowed_cpu_affinity_ids: Pin the workers to these CPUs.
        progress_callback: Called with a `sinter.Progress` after each batch is saved.
        print_progress: Show each task's estimate and time left on standard error.
        hint_num_tasks: Accepted as in sinter, but not needed: all tasks are checked, and so counted, at the start.
        seed: With `max_shots` as the only limit, makes the totals the same for any number of workers.
        engine: As in `compile_detector_sampler`, as are `method` and `labels`.
        tilt: How much more often to draw faults, or "auto" to learn that from pilot shots. The default is "auto" with
            `max_relative_error`, and otherwise 1.
        also_twirled: Also run each task's twirled circuit, with `"twirled": True` added to its metadata.
        scheduler: Run on a Dask cluster, given as a `distributed.Client`, an address or a scheduler file. All its
            workers are used, whatever `num_workers` is.

    Returns:
        A row for each task that has shots, in the order given, and then any other tasks in the files. Pass a row to
        `error_rate` or `expectation`.
    """
    options = Options(
        num_workers=num_workers,
        decoders=_listed(decoders or ()),
        custom_decoders=custom_decoders or {},
        existing_data_filepaths=_listed(existing_data_filepaths),
        save_resume_filepath=save_resume_filepath,
        max_shots=max_shots,
        max_errors=max_errors,
        max_relative_error=max_relative_error,
        max_seconds=max_seconds,
        custom_error_count_key=custom_error_count_key,
        start_batch_size=start_batch_size,
        max_batch_size=max_batch_size,
        max_batch_seconds=max_batch_seconds,
        count_observable_error_combos=count_observable_error_combos,
        count_detection_events=count_detection_events,
        allowed_cpu_affinity_ids=None if allowed_cpu_affinity_ids is None else list(allowed_cpu_affinity_ids),
        print_progress=print_progress,
        seed=seed,
        engine=engine,
        method=method,
        tilt=tilt,
        labels=_listed(labels),
        also_twirled=also_twirled,
        scheduler=scheduler,
    )
    run = Run(options, progress_callback=progress_callback)
    run.execute(_listed(tasks) if isinstance(tasks, sinter.Task | ObservableTask) else tasks)
    return run.results()


def _listed(items: Any) -> list[Any]:
    """One name, path or task stands for a list of one."""
    return [items] if isinstance(items, str | os.PathLike | sinter.Task | ObservableTask) else list(items)
