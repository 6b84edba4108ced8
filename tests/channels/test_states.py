import functools

import numpy as np
import pytest
import transfer
from numpy.testing import assert_allclose
from oracle import pauli_matrix

from quasistim import InputError, decompose_state
from quasistim._channels import stabilizer_sum

MAGIC = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)


def projector(generators):
    matrices = [g.sign * pauli_matrix(str(g)[1:]) for g in generators]
    return functools.reduce(np.matmul, [(np.eye(len(m)) + m) / 2 for m in matrices])


@pytest.mark.parametrize("side", [2, 4, 8])
@pytest.mark.parametrize("pure", [True, False])
def test_the_terms_prepare_the_state_from_any_input(side, pure):
    rows = transfer.random_kraus(np.random.default_rng(side), side, 1)[0]
    first, second = (np.outer(row, row.conj()) for row in rows[:2])
    rho = first if pure else 0.8 * first + 0.2 * second
    decomposition = decompose_state(rows[0] if pure else rho)
    assert_allclose(transfer.apply_ptm(transfer.rebuilt(decomposition), second), rho, atol=1e-12)


@pytest.mark.parametrize(("copies", "norm"), [(1, 2**0.5), (2, (1 + 3 * 2**0.5) / 3), (3, (1 + 4 * 2**0.5) / 3)])
def test_magic_states_have_their_known_robustness(copies, norm):
    assert decompose_state(functools.reduce(np.kron, [MAGIC] * copies)).one_norm == pytest.approx(norm, abs=1e-12)


def test_stabilizer_states_and_their_mixtures_cost_nothing():
    ghz = np.array([1, 0, 0, 0, 0, 0, 0, -1j]) / np.sqrt(2)
    assert [weight for weight, _ in decompose_state(ghz).terms] == [1]
    assert decompose_state(np.eye(8) / 8).one_norm == 1


@pytest.mark.parametrize("side", [2, 4, 8])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_hermitian_matrix_is_rebuilt_at_any_scale(side, scale):
    matrix = transfer.random_kraus(np.random.default_rng(side), side, 1)[0]
    matrix = matrix + matrix.conj().T
    assert_allclose(sum(w * projector(g) for w, g in stabilizer_sum(scale * matrix)) / scale, matrix, atol=1e-12)


def test_a_pauli_needs_only_its_eigenstates():
    assert sum(abs(weight) for weight, _ in stabilizer_sum(pauli_matrix("XYZ"))) == pytest.approx(8)
    assert stabilizer_sum(np.zeros((2, 2))) == []


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ([1, 1], "not normalized"),
        (np.eye(2), "trace 2"),
        (np.diag([1.2, -0.2]), "not positive semidefinite"),
        ([[0.5, 0.5], [0, 0.5]], "not Hermitian"),
        ([1, np.nan], "NaN"),
        ([1, 0, 0], "size 2, 4 or 8"),
        (np.eye(16) / 16, "product of smaller blocks"),
        ("zero", "numbers"),
    ],
)
def test_a_bad_state_names_the_broken_condition(state, cause):
    with pytest.raises(InputError, match=cause):
        decompose_state(state)
