"""Sinter's plots, with weighted intervals, upper bounds, and marks on what can't be trusted."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sinter

from quasistim._collection import counts, rows
from quasistim._collection.axes import Axis, escape_math, plain_unless_valid_math
from quasistim._collection.reading import Totals, add_rows
from quasistim._statistics import Estimate

RowFunc = Callable[[sinter.TaskStats], Any]
_Z_95 = 1.959964


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlotSpec:
    """What to draw. The fields are the flags of `quasistim plot`, with the expressions made into functions."""

    types: Sequence[str]
    x_axis: Axis
    y_axis: Axis
    x_func: RowFunc
    y_func: RowFunc | None
    group_func: RowFunc
    point_label_func: RowFunc
    plot_args_func: Callable[[int, Any, list[sinter.TaskStats]], dict[str, Any]]
    failure_unit: str
    failure_units_per_shot_func: RowFunc
    failure_values_func: RowFunc
    likelihood_factor: float
    line_fits: bool
    title: str | None
    subtitle: str | None
    fig_size: Sequence[int] | None
    labels_have_math: bool


def split_by_custom_count(stats: Sequence[sinter.TaskStats], keys: Sequence[str]) -> list[sinter.TaskStats]:
    """A row for each key, whose errors are that custom count, with the metadata that sinter adds."""
    seen = {key for row in stats for key in row.custom_counts if not counts.is_ours(key)}
    if missing := sorted(set(keys) - seen):
        warnings.warn(f"No row has the custom counts {missing}. There are: {sorted(seen)}.", stacklevel=2)
    split = []
    for row in stats:
        for key in keys:
            metadata = row.json_metadata
            if isinstance(metadata, dict):
                metadata = {"custom_error_count_key": key, "original_error_count": row.errors, **metadata}
            split.append(rows.counting_only(row, key).with_edits(json_metadata=metadata))
    return split


def preprocessed(stats: Sequence[sinter.TaskStats], func: Callable[..., Iterable[Any]]) -> list[sinter.TaskStats]:
    """Applies the user's function. A row whose columns it edits no longer matches its sums, which are then dropped."""

    def sums(row: sinter.TaskStats) -> frozenset:
        return frozenset(item for item in row.custom_counts.items() if counts.is_ours(item[0]))

    def columns(row: sinter.TaskStats) -> tuple[int, int, int]:
        return row.shots, row.errors, row.discards

    original = {sums(row): columns(row) for row in stats if sums(row)}
    totals: Totals = {}
    for row in func(list(stats)):
        edited = original.get(sums(row), columns(row)) != columns(row)
        add_rows(totals, [rows.stripped(row) if edited else row], "--preprocess_stats_func")
    return list(totals.values())


def draw(stats: Sequence[sinter.TaskStats], spec: PlotSpec, figure: Any) -> None:
    types = [kind for kind in ("error_rate", "discard_rate", "custom_y") if kind in spec.types]
    if not types:
        types = ["custom_y"] if spec.y_func else ["error_rate"] + ["discard_rate"] * any(s.discards for s in stats)
    for kind, ax in zip(types, figure.subplots(1, len(types), squeeze=False)[0], strict=True):
        _draw_panel(ax, stats, spec, kind, alone=len(types) == 1)
    width, height = spec.fig_size or (1000 * len(types), 1000)
    figure.set_size_inches(width / figure.dpi, height / figure.dpi)
    figure.tight_layout()


def _draw_panel(ax: Any, stats: Sequence[sinter.TaskStats], spec: PlotSpec, kind: str, alone: bool) -> None:
    quantity = "Shortfall" if stats and all(map(rows.is_observable, stats)) else "Logical Error Rate"
    quantity = "Discard Rate" if kind == "discard_rate" else quantity
    y_axis = spec.y_axis.with_defaults(f"{quantity} (per {spec.failure_unit})", "log")
    title = f"{quantity} per {spec.failure_unit}" + f" vs {spec.x_axis.label}" * bool(spec.x_axis.label)
    if kind == "discard_rate":
        y_axis = (spec.y_axis if alone else Axis()).with_defaults(f"{quantity} (per {spec.failure_unit})", "linear")
    elif kind == "custom_y":
        y_axis, title = spec.y_axis.with_defaults("custom", "linear"), "Custom Plot"
    x_axis = spec.x_axis.with_defaults("", "linear")
    points = {row.strong_id: _point(row, spec, kind) for row in stats}
    _draw_curves(ax, stats, points, spec, (x_axis.scale, y_axis.scale) if spec.line_fits else None)
    x_axis.apply(ax.xaxis, [spec.x_func(row) for row in stats], (1, 10))
    heights = [y for point in points.values() for y in point.heights()]
    y_axis.apply(ax.yaxis, [0, 1] if kind == "discard_rate" and y_axis.scale == "linear" else heights, (1e-4, 1))
    if spec.title is not None and (kind != "discard_rate" or alone):
        title = spec.title
    if spec.subtitle is not None:
        title += "\n" + spec.subtitle.replace("{common}", escape_math(_common_metadata(stats)))
    plain_unless_valid_math(ax.set_title(title))
    ax.grid(which="major", color="#999999")
    ax.grid(which="minor", color="#E8E8E8")
    ax.set_axisbelow(True)


@dataclasses.dataclass(frozen=True)
class _Point:
    """What a row adds to its curve, and the marks that stand apart from the curve."""

    fit: sinter.Fit | float = math.nan
    upper_bound: float | None = None
    untrusted: float | None = None

    def heights(self) -> list[float | None]:
        fit = [self.fit.low, self.fit.best, self.fit.high] if isinstance(self.fit, sinter.Fit) else [self.fit]
        return [*fit, self.upper_bound, self.untrusted]


def _point(row: sinter.TaskStats, spec: PlotSpec, kind: str) -> _Point:
    if kind == "custom_y":
        y = spec.y_func(row) if spec.y_func else None
        if not isinstance(y, Estimate):
            return _Point(y if isinstance(y, sinter.Fit) else math.nan if y is None else float(y))
        return _Point(_stretched(y, spec.likelihood_factor)) if y.trusted else _untrusted(row, y, y.value)
    values = spec.failure_values_func(row) if kind == "error_rate" else 1

    def per_unit(rate: float) -> float:
        pieces = spec.failure_units_per_shot_func(row)
        return sinter.shot_error_rate_to_piece_error_rate(min(max(rate, 0.0), 1.0), pieces=pieces, values=values)

    estimate = rows.failure_rate(row) if kind == "error_rate" else rows.discard_rate(row)
    if not estimate.trusted:
        # A logarithmic axis would hide a mark at zero.
        return _untrusted(row, estimate, per_unit(estimate.value if estimate.value > 0 else estimate.high))
    band = _band(row, estimate, spec.likelihood_factor, kind)
    low, best, high = map(per_unit, (band.low, estimate.value, band.high))
    if best == 0 and kind == "error_rate":
        # A factor of 1 turns the bands off, but a bound is all that this row has to show.
        bound = high if spec.likelihood_factor > 1 else per_unit(estimate.high)
        return _Point(sinter.Fit(low=0, best=math.nan, high=bound) if spec.likelihood_factor > 1 else math.nan, bound)
    return _Point(sinter.Fit(low=low, best=best, high=high) if spec.likelihood_factor > 1 else best)


def _untrusted(row: sinter.TaskStats, estimate: Estimate, height: float) -> _Point:
    warnings.warn(f"{rows.describe(row)} is left out of its curve: {estimate}.", stacklevel=2)
    return _Point(untrusted=height)


def _band(row: sinter.TaskStats, estimate: Estimate, factor: float, kind: str) -> sinter.Fit:
    """Sinter's likelihood band for unweighted shots, and the weighted interval at the same confidence for others."""
    if rows.is_observable(row) or not rows.has_unit_weights(row):
        return _stretched(estimate, factor)
    shots, hits = (row.shots - row.discards, row.errors) if kind == "error_rate" else (row.shots, row.discards)
    return sinter.fit_binomial(num_shots=shots, num_hits=hits, max_likelihood_factor=factor)


def _stretched(estimate: Estimate, factor: float) -> sinter.Fit:
    """A likelihood ratio F is √(2 ln F) standard deviations."""
    scale, value = math.sqrt(2 * math.log(factor)) / _Z_95, estimate.value
    low, high = value - scale * max(value - estimate.low, 0), value + scale * max(estimate.high - value, 0)
    return sinter.Fit(low=low, best=value, high=high)


def _draw_curves(
    ax: Any, stats: Sequence[sinter.TaskStats], points: dict[str, _Point], spec: PlotSpec, line_fits: Any
) -> None:
    curves: list[list[sinter.TaskStats]] = []

    def plot_args(index: int, _: Any, group: list[sinter.TaskStats]) -> dict[str, Any]:
        curves.append(group)
        dashed = {"linestyle": "--", "markerfacecolor": "white"} if _is_twirled(group[0]) else {}
        return {**dashed, **spec.plot_args_func(index, spec.group_func(group[0]), group), "gid": f"curve{index}"}

    sinter.plot_custom(
        ax=ax,
        stats=stats,
        x_func=spec.x_func,
        y_func=lambda row: points[row.strong_id].fit,
        group_func=lambda row: _curve_key(row, spec.group_func(row)),
        point_label_func=spec.point_label_func,
        plot_args_func=plot_args,
        line_fits=line_fits,
    )
    # Line fits come after their curve, and have its id.
    lines = {line.get_gid(): line for line in reversed(ax.lines)}
    handles = [lines[f"curve{index}"] for index in range(len(curves))]
    for field, marker, label in (("upper_bound", "$\\downarrow$", "upper bound"), ("untrusted", "x", "not trusted")):
        style = {"marker": marker, "markersize": 12, "linestyle": "none"}
        drawn = False
        for line, group in zip(handles, curves, strict=False):
            marks = [(spec.x_func(row), y) for row in group if (y := getattr(points[row.strong_id], field)) is not None]
            if marks:
                drawn = ax.plot(*zip(*marks, strict=True), color=line.get_color(), gid=field, **style)
        if drawn:
            handles += ax.plot([], [], color="gray", label=label, **style)
    # Labels are set afterwards, because a legend skips those that start with an underscore.
    legend = ax.legend(handles, ["label"] * len(handles))
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    for text in [*legend.get_texts(), *ax.texts]:
        text.set_parse_math(spec.labels_have_math)
        plain_unless_valid_math(text)


def _is_twirled(row: sinter.TaskStats) -> bool:
    return isinstance(row.json_metadata, dict) and row.json_metadata.get("twirled") is True


def _curve_key(row: sinter.TaskStats, group: Any) -> dict[str, Any]:
    """Twirled and biased rows get curves of their own, in the colour of their group."""
    key = dict(group) if isinstance(group, dict) else {"label": str(group)}
    label = str(key.get("label", " ".join(str(value) for _, value in sorted(key.items()))))
    suffix = " (twirled)" * _is_twirled(row) + " (biased)" * rows.is_biased(row)
    return {"color": label, "marker": label, **key, "label": label + suffix}


def _common_metadata(stats: Sequence[sinter.TaskStats]) -> str:
    records = [{"decoder": s.decoder, **(s.json_metadata if isinstance(s.json_metadata, dict) else {})} for s in stats]
    shared = [item for item in (records[0].items() if records else ()) if all(item in r.items() for r in records)]
    return ", ".join(f"{key}={value}" for key, value in sorted(shared) if not isinstance(value, dict | list))
