import math

import pytest

from quasistim._cli.main import main
from quasistim._experiments.rotation import ANGLE, STEPS, run_rotation


def test_both_curves_follow_their_closed_forms():
    study = run_rotation(shots=50_000, seed=1)
    positive_step = complex(1 - math.sin(ANGLE), math.sin(ANGLE))
    assert (1 + (positive_step**STEPS).imag) / 2 == pytest.approx(0.6039, abs=1e-4)
    assert len(study.exact) == len(study.positive) == STEPS + 1
    for step, (exact, positive) in enumerate(zip(*study, strict=True)):
        assert abs(exact.value - (1 + math.sin(step * ANGLE)) / 2) <= 5 * exact.stderr + 1e-9 < 0.06
        assert abs(positive.value - (1 + (positive_step**step).imag) / 2) <= 5 * positive.stderr + 1e-9 < 0.01
    # The paper's sampler, unfused: every weight is ±4.583.
    assert study.exact[-1].effective_shots == pytest.approx(50_000 / 4.583**2, rel=0.2)


def test_command_prints_and_draws(tmp_path, capsys):
    assert main(["reproduce", "rotation", "--seed", "1", "--out", str(tmp_path / "r.svg")]) == 0
    assert "1-norm 4.583" in capsys.readouterr().out
    assert "positive approximation" in (tmp_path / "r.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("out", ["r.txt", "nowhere/r.png"])
def test_a_bad_figure_path_is_refused_before_the_run(tmp_path, capsys, out):
    assert main(["reproduce", "rotation", "--out", str(tmp_path / out)]) != 0
    captured = capsys.readouterr()
    assert not captured.out and "--out" in captured.err
