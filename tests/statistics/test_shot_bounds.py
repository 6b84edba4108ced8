"""The shot bounds against the paper's formulas, and against the estimators' exact worst-case errors."""

import itertools
import math

import numpy as np
import pytest

import quasistim as qs
from quasistim._statistics import MeanSums


def test_the_centred_estimator_has_the_papers_bounds():
    g, error = 4.583, 0.01
    assert qs.shot_bounds(g, error, centre=0.5) == (
        math.ceil(g**2 / (4 * error**2)),
        math.ceil(g**2 / (2 * error**2) * math.log(2 / 0.05)),
    )
    assert qs.shot_bounds(g, error, centre=0) == qs.shot_bounds(g, error, bounds=(-1, 1), centre=0)
    assert qs.shot_bounds(g, error, centre=0).variance == math.ceil(g**2 / error**2)


def test_unit_weights_have_the_binomial_bounds():
    assert qs.shot_bounds(1.0, 1 / 64, confidence=0.99) == (1024, math.ceil(2048 * math.log(200)))


@pytest.mark.parametrize("centre", [None, 0, 0.5])
@pytest.mark.parametrize("g", [1.2, 5])
def test_the_variance_bound_holds_for_the_estimator_in_use(g, centre):
    outcomes = [(g, 0), (g, 1), (-g, 0), (-g, 1)]
    runs = np.array(list(itertools.product(range(4), repeat=4)))
    values = np.array([MeanSums.of(*np.array(outcomes)[run].T).estimate((0, 1), centre=centre).value for run in runs])
    negative, worst = (1 - 1 / g) / 2, 0.0
    for a, b in itertools.product(np.linspace(0, 1, 5), repeat=2):
        chances = np.array([(1 - negative) * (1 - a), (1 - negative) * a, negative * (1 - b), negative * b])
        worst = max(worst, chances[runs].prod(axis=1) @ (values - g * (chances[1] - chances[3])) ** 2)
    # The exact variance of four shots, against the bound scaled to four shots.
    bound = qs.shot_bounds(g, 1e-3, centre=centre).variance * 1e-6 / 4
    assert bound / 4 < worst <= bound * (1 + 1e-9)


def test_the_default_covers_every_centre():
    for g in (1.01, 2, 100):
        default = qs.shot_bounds(g, 0.01)
        for centre in (0, 0.5, 1):
            assert np.all(np.array(default) >= qs.shot_bounds(g, 0.01, centre=centre))


def test_huge_bounds_do_not_overflow():
    assert math.log10(qs.shot_bounds(1e200, 1e-3, centre=0).variance) == pytest.approx(406)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"weight_bound": None}, "unbounded.*mean_square_weight"),
        ({"weight_bound": 0.5}, "weight_bound must be finite and at least 1"),
        ({"weight_bound": math.inf}, "weight_bound must be finite"),
        ({"mean_square_weight": math.nan}, "mean_square_weight must be finite"),
        ({"error": 0}, "error must be a positive"),
        ({"confidence": 95}, "confidence must lie between"),
        ({"bounds": (1, 0)}, "bounds must be"),
        ({"centre": math.nan}, "centre must be"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.shot_bounds(**{"weight_bound": 2, "error": 0.1, **arguments})
