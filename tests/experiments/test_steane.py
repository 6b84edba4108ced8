import itertools
import math
import re

import numpy as np
import oracle
import pytest
import stim
from exact_states import assert_close

import quasistim as qs
from quasistim._cli.main import main
from quasistim._experiments import steane_adaptive, steane_static
from quasistim._experiments.steane import pseudo_threshold
from quasistim._experiments.steane_adaptive import adaptive_infidelity
from quasistim._experiments.steane_circuits import CHECKS, ENCODER, SteaneModel, lookup, syndrome_round
from quasistim._experiments.steane_static import static_infidelity

X, Y, Z = map(oracle.pauli_matrix, "XYZ")
depolarizing, damping = qs.Channel.depolarizing, qs.Channel.amplitude_damping


@pytest.mark.parametrize(("letter", "qubit"), list(itertools.product("IXYZ", range(7))))
def test_a_perfect_round_finds_any_single_error(letter, qubit):
    simulator = stim.TableauSimulator(seed=qubit)
    simulator.do(ENCODER + stim.Circuit(f"{letter} {qubit}") + syndrome_round(None))
    bits = np.reshape(simulator.current_measurement_record(), (6, 4)).sum(axis=1) % 2
    assert bits.tolist() == [letter in found and qubit in check for found in ("XY", "YZ") for check in CHECKS]
    assert lookup(int(bits @ 2 ** np.arange(6))) == stim.PauliString("_" * qubit + letter + "_" * (6 - qubit))


def test_the_two_votes():
    rounds = (0b001_010, 0b001_100, 0b011_100)
    whole, per_type = (SteaneModel(damping(0.1), None, vote) for vote in ("whole", "per_type"))
    assert (whole.majority(*rounds), per_type.majority(*rounds)) == (0, 0b001_100)
    assert [whole.majority(*order) for order in itertools.permutations((5, 5, 9))] == [5] * 6


# From an independent study with noiseless recovery and 2e7 shots a point: (value, standard error) for each vote.
@pytest.mark.parametrize(
    ("noise", "whole", "per_type"),
    [
        (depolarizing(2e-4), (7.43e-5, 0.16e-5), (7.00e-5, 0.15e-5)),
        (depolarizing(4e-4), (3.03e-4, 0.03e-4), (2.85e-4, 0.03e-4)),
        (depolarizing(1e-3), (1.818e-3, 0.008e-3), (1.722e-3, 0.008e-3)),
        (damping(4e-4), (7.86e-5, 0.16e-5), (7.45e-5, 0.16e-5)),
        (damping(9e-4), (3.93e-4, 0.04e-4), (3.76e-4, 0.04e-4)),
        (damping(2e-3), (1.881e-3, 0.008e-3), (1.793e-3, 0.008e-3)),
    ],
)
def test_static_form_meets_the_reference_table(noise, whole, per_type):
    for seed, (vote, (value, error)) in enumerate({"whole": whole, "per_type": per_type}.items()):
        e = static_infidelity(SteaneModel(noise, None, vote), shots=350_000, seed=seed)
        assert e.trusted and e.stderr < 0.01 * e.value
        assert abs(e.value - value) < 4 * math.hypot(e.stderr, error)


def test_adaptive_program_agrees_with_the_static_form():
    relaxation = qs.Channel.thermal_relaxation(0.012, 1, 1)  # Not Pauli noise, but every weight is 1.
    model = SteaneModel(relaxation, relaxation, "per_type")
    static, adaptive = static_infidelity(model, shots=100_000, seed=1), adaptive_infidelity(model, shots=7000, seed=2)
    assert adaptive.trusted and adaptive.stderr < 0.05 * static.value
    assert abs(static.value - adaptive.value) < 4 * math.hypot(static.stderr, adaptive.stderr)


def exact_infidelity(noise, recovery_noise):
    """With perfect extractions, from the Kraus operators of the two one-qubit channels."""

    def noisy(states, kraus, qubits):
        """Stacks the images of some 128 x 2 matrices under each product of Kraus operators."""
        for q in qubits:
            states = np.einsum("kab,nibj->kniaj", np.array(kraus), states.reshape(len(states), 2**q, 2, -1))
            states = states.reshape(-1, 128, 2)
        return states

    def corrected(correction):
        states = code
        for q in correction.pauli_indices():
            states = noisy(states, [(X, Y, Z)[correction[q] - 1]], [q])
        return states[0]

    words = ["".join(letter if q in check else "I" for q in range(7)) for letter in "XZ" for check in CHECKS]
    code = np.linalg.eigh(sum(map(oracle.pauli_matrix, words)))[1][None, :, -2:]
    corrections = [lookup(syndrome) for syndrome in range(64)]
    decoders = np.array([corrected(correction).conj().T for correction in corrections])
    damaged, fidelity = noisy(code, noise, range(7)), 0.0
    for correction, decoder in zip(corrections, decoders, strict=True):
        first = np.einsum("ai,kib->kab", decoder, damaged)
        second = np.einsum("sai,kib->skab", decoders, noisy(code, recovery_noise, correction.pauli_indices()))
        traces = np.einsum("skab,nba->skn", second, first)
        fidelity += np.sum(np.abs(traces / 2) ** 2)
    return 2 / 3 * (1 - fidelity)


@pytest.fixture
def perfect_extractions(monkeypatch):
    for module in (steane_adaptive, steane_static):
        monkeypatch.setattr(module, "syndrome_round", lambda noise: syndrome_round(None))


@pytest.mark.usefixtures("perfect_extractions")
@pytest.mark.parametrize("kraus", [oracle.damping(0.3), [oracle.rotation(Z, 0.35)]])
def test_static_form_meets_the_exact_channel(kraus):
    """The rotation's twirl would give a third of the infidelity."""
    exact = exact_infidelity(kraus, [np.eye(2)])
    e = static_infidelity(SteaneModel(qs.Channel.from_kraus(kraus), None), shots=40_000, seed=3)
    assert_close(e, exact, exact / 20)


@pytest.mark.usefixtures("perfect_extractions")
@pytest.mark.parametrize(("form", "shots"), [(static_infidelity, 100_000), (adaptive_infidelity, 3000)])
def test_both_forms_meet_the_exact_channel_with_a_noisy_recovery(form, shots):
    kraus, flip = [math.sqrt(0.8) * np.eye(2), math.sqrt(0.1) * (X + Z)], [Y]
    exact, without = (exact_infidelity(kraus, k) for k in (flip, [np.eye(2)]))
    e = form(SteaneModel(qs.Channel.from_kraus(kraus), qs.Channel.from_kraus(flip)), shots=shots, seed=4)
    assert_close(e, exact, (exact - without) / 8)


def test_threshold_of_a_known_curve_has_an_honest_error():
    strengths, rng = np.array([1e-4, 3e-4, 6e-4, 1e-3]), np.random.default_rng(1)

    def measured(value):
        noisy = value * rng.normal(1, 0.02)
        fields = {"low": 0, "high": 1, "shots": 1, "effective_shots": 1, "mean_weight": 1}
        return qs.Estimate(value=noisy, stderr=0.02 * noisy, **fields)

    found = [pseudo_threshold(strengths, strengths, [measured(p**2 / 4e-4) for p in strengths]) for _ in range(500)]
    assert np.sqrt(np.mean([((t.value - 4e-4) / t.stderr) ** 2 for t in found])) == pytest.approx(1, abs=0.12)
    assert pseudo_threshold(strengths, strengths, [measured(p**2) for p in strengths]) is None


def test_command_gives_both_thresholds_beside_the_papers(tmp_path, capsys):
    flags = ["--shots", "150000", "--adaptive_shots", "0", "--noiseless_recovery", "--vote", "per_type", "--seed", "1"]
    assert main(["reproduce", "steane", *flags, "--out", str(tmp_path / "s.png")]) == 0
    found = re.findall(r"pseudo-threshold . = (\S+) ± (\S+)% \(paper: about (\S+)\)", capsys.readouterr().out)
    values, percents, papers = np.array(found, dtype=float).T
    # Where the reference table's curves cross the physical infidelity, with errors of about 1%.
    assert values == pytest.approx([3.75e-4, 7.17e-4], rel=0.05)
    assert percents.max() < 3 and papers.tolist() == [4e-4, 9e-4]
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
