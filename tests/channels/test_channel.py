import math
import pickle

import numpy as np
import pytest
import stim
import transfer
from numpy.testing import assert_allclose
from oracle import pauli_matrix

from quasistim import Channel, InputError
from quasistim._channels import clifford_ptm, nearest_clifford

DAMPING = [np.diag([1, math.sqrt(0.7)]), np.array([[0, math.sqrt(0.3)], [0, 0]])]


def assert_is(channel, kraus):
    assert_allclose(channel.ptm, transfer.ptm(kraus), atol=1e-14, rtol=0)


@pytest.mark.parametrize("side", [2, 4])
def test_every_representation_gives_the_same_channel(side):
    kraus = transfer.random_kraus(np.random.default_rng(side), side, 3)
    units = np.eye(side**2).reshape(-1, side, side)
    choi = sum(np.kron(unit, k @ unit @ k.conj().T) for unit in units for k in kraus)
    for channel in (Channel.from_kraus(kraus), Channel.from_ptm(transfer.ptm(kraus)), Channel.from_choi(choi)):
        assert channel.num_qubits == side // 2
        assert_is(channel, kraus)


def test_named_channels_match_their_textbook_operators():
    x = pauli_matrix("X")
    warm = [math.sqrt(0.8) * k for k in DAMPING] + [math.sqrt(0.2) * x @ k @ x for k in DAMPING]
    assert_is(Channel.amplitude_damping(0.3), DAMPING)
    assert_is(Channel.amplitude_damping(0.3, excited=0.2), warm)
    assert_is(Channel.phase_damping(0.3), [DAMPING[0], np.diag([0, math.sqrt(0.3)])])
    assert_is(
        Channel.depolarizing(0.3, 2), [math.sqrt(0.02 if i else 0.7) * p for i, p in enumerate(transfer.basis(2))]
    )
    chances = np.arange(1, 16) / 200
    assert_is(Channel.pauli(chances), np.sqrt([0.4, *chances])[:, None, None] * transfer.basis(2))
    for axis in ("X", "Y", "Z", "XY", "ZX", "IY"):
        assert_is(Channel.rotation(axis, 0.4), [transfer.turn(axis, 0.4)])
    c, s = math.cos(0.15), math.sin(0.15)
    assert_is(Channel.u3(0.3, 0.5, 0.9), [np.array([[c, -np.exp(0.9j) * s], [np.exp(0.5j) * s, np.exp(1.4j) * c]])])


def test_thermal_relaxation_decays_at_t1_and_t2():
    rho = transfer.apply_ptm(Channel.thermal_relaxation(3, 10, 14, excited=0.1).ptm, np.full((2, 2), 0.5))
    assert_allclose([rho[1, 1], rho[0, 1]], [0.1 + 0.4 * math.exp(-0.3), 0.5 * math.exp(-3 / 14)])
    assert Channel.thermal_relaxation(3, math.inf, math.inf) == Channel.depolarizing(0)


def test_products_twirl_and_infidelity():
    damping, turn = Channel.from_kraus(DAMPING), transfer.turn("X", 0.4)
    assert_is(damping.then(Channel.from_unitary(turn)), [turn @ k for k in DAMPING])
    assert_is(damping.tensor(Channel.from_unitary(turn)), [np.kron(k, turn) for k in DAMPING])
    assert_is(damping.twirl(), [p @ k @ p / 2 for p in transfer.basis(1) for k in DAMPING])
    assert damping.average_infidelity == pytest.approx(1 - (2 * (1 + math.sqrt(0.7)) ** 2 / 4 + 1) / 3)
    assert Channel.depolarizing(0.1, 2).average_infidelity == pytest.approx(0.08)


def test_a_channel_is_an_immutable_value():
    matrix = np.diag([1, 0.5, 0.5, 1])
    channel = Channel.from_ptm(matrix)
    matrix[1, 1] = 0
    copy = pickle.loads(pickle.dumps(channel))
    assert len({channel, copy, Channel.phase_damping(0.75)}) == 1
    assert channel != Channel.phase_damping(0.7)
    with pytest.raises(ValueError, match="read-only"):
        copy.ptm[1, 1] = 0


@pytest.mark.parametrize(("outputs", "inputs"), [(3, 3), (2, 3), (3, 2), (4, 3), (2, 1)])
def test_a_qudit_channel_acts_on_the_lowest_levels(outputs, inputs):
    rng = np.random.default_rng(outputs)
    kraus = transfer.random_kraus(rng, 2 * outputs, 1)[0][:, :inputs].reshape(2, outputs, inputs)
    channel = Channel.from_qudit(kraus)
    side = 2**channel.num_qubits
    vector = transfer.random_kraus(rng, inputs, 1)[0][0]
    rho = np.outer(vector, vector.conj())
    expected = np.pad(sum(k @ rho @ k.conj().T for k in kraus), (0, side - outputs))
    assert_allclose(transfer.apply_ptm(channel.ptm, np.pad(rho, (0, side - inputs))), expected, atol=1e-14)


def test_a_qutrit_channel_leaves_the_fourth_level_alone():
    assert Channel.from_qudit([1j * np.eye(3)]) == Channel.depolarizing(0, 2)
    top = np.diag([0, 0, 0, 1])
    assert_allclose(transfer.apply_ptm(Channel.from_qudit([np.roll(np.eye(3), 1, 0)]).ptm, top), top, atol=1e-15)


def test_nearest_clifford():
    assert nearest_clifford(Channel.rotation("Z", math.pi / 4)) == stim.Tableau(1)
    assert nearest_clifford(Channel.depolarizing(0.75)) == stim.Tableau(1)
    assert nearest_clifford(Channel.rotation("Z", 0.8)) == stim.Tableau.from_named_gate("S")
    assert nearest_clifford(Channel.rotation("YY", -1.5)) == stim.Tableau.from_named_gate("SQRT_YY_DAG")
    circuit = stim.Circuit("H 0\nCY 0 1\nS 1\nX 0")
    assert_allclose(clifford_ptm(circuit.to_tableau()), transfer.circuit_ptm(circuit, 2), atol=1e-14)
    noisy = Channel.from_ptm(clifford_ptm(circuit.to_tableau())).then(Channel.rotation("XZ", 0.3))
    assert nearest_clifford(noisy) == circuit.to_tableau()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel.from_kraus(DAMPING[:1]), "not trace preserving"),
        (lambda: Channel.from_kraus([]), "non-empty"),
        (lambda: Channel.from_kraus(None), "Kraus operators"),
        (lambda: Channel.from_kraus(np.eye(2)), "list of matrices"),
        (lambda: Channel.from_kraus([np.eye(2), np.eye(4)]), "one shape"),
        (lambda: Channel.from_kraus([[[1, 0], [0, math.nan]]]), "NaN"),
        (lambda: Channel.from_kraus([np.eye(3)]), "from_qudit"),
        (lambda: Channel.from_kraus([np.eye(8)]), "at most two qubits"),
        (lambda: Channel.from_qudit([np.eye(5)]), "5 levels need 3 qubits"),
        (lambda: Channel.from_unitary([[1, 0], [0, 0.5]]), "not unitary"),
        (lambda: Channel.from_ptm(np.diag([1, 1, -1, 1])), "not completely positive"),
        (lambda: Channel.from_ptm(np.diag([0.9, 0, 0, 0])), "not trace preserving"),
        (lambda: Channel.from_ptm(np.diag([1, 1j, 0, 0])), "real"),
        (lambda: Channel.from_choi(np.eye(4) / 4), "trace 1, not 2"),
        (lambda: Channel.from_choi(np.triu(np.ones((4, 4))) / 2), "not Hermitian"),
        (lambda: Channel.from_choi(np.diag([1, 1, 0, 0])), "not trace preserving"),
        (lambda: Channel.amplitude_damping(1.1), "gamma must be between 0 and 1"),
        (lambda: Channel.amplitude_damping("0.1"), "real number"),
        (lambda: Channel.rotation("Z", math.nan), "NaN"),
        (lambda: Channel.rotation("XYZ", 1), "R_PAULI"),
        (lambda: Channel.rotation("Q", 1), "letters"),
        (lambda: Channel.thermal_relaxation(1, 10, 21), r"more than 2\*t1"),
        (lambda: Channel.thermal_relaxation(1, 0, 0), "positive"),
        (lambda: Channel.pauli([0.5, 0.5, 0.5]), "more than 1"),
        (lambda: Channel.pauli([0.5, 0.5]), "3 or 15"),
        (lambda: Channel.depolarizing(0.1).then(Channel.depolarizing(0.1, 2)), "1-qubit channel by a 2-qubit"),
        (lambda: Channel.depolarizing(0.1).tensor(Channel.depolarizing(0.1, 2)), "3 qubits"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
