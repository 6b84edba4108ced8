"""The Pauli basis, and transfer matrices in it.

A Pauli is an index whose base-4 digits are I, X, Y, Z = 0, 1, 2, 3, the first qubit most significant.
Up to phase, the product of two Paulis is the XOR of their indices.
"""

import functools
import itertools

import numpy as np
import stim

DUST = 1e-15  # What rounding can leave in a transfer matrix entry.

_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@functools.cache
def pauli_names(num_qubits: int) -> tuple[str, ...]:
    return tuple(map("".join, itertools.product("IXYZ", repeat=num_qubits)))


def pauli_index(pauli: stim.PauliString) -> int:
    index = 0
    for qubit in range(len(pauli)):
        index = 4 * index + pauli[qubit]
    return index


@functools.cache
def pauli_matrices(num_qubits: int) -> np.ndarray:
    factors = itertools.product(_ONE_QUBIT, repeat=num_qubits)
    return read_only(np.array([functools.reduce(np.kron, matrices) for matrices in factors]))


@functools.cache
def commutation_signs(num_qubits: int) -> np.ndarray:
    """+1 where two Paulis commute and -1 elsewhere. Row P is also the diagonal of P's transfer matrix."""
    signs: np.ndarray = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], dtype=np.int8)
    return read_only(functools.reduce(np.kron, [signs] * num_qubits))


def clifford_ptm(tableau: stim.Tableau) -> np.ndarray:
    """The transfer matrix of a Clifford, in integers (Stim's own unitaries are single precision)."""
    names = pauli_names(len(tableau))
    ptm = np.zeros((len(names), len(names)), dtype=np.int64)
    for column, name in enumerate(names):
        image = tableau(stim.PauliString(name))
        ptm[pauli_index(image), column] = image.sign.real
    return ptm


def kraus_to_ptm(kraus: np.ndarray) -> np.ndarray:
    dimension = kraus.shape[-1]
    paulis = pauli_matrices(dimension.bit_length() - 1)
    images = np.einsum("kab,jbc,kdc->jad", kraus, paulis, kraus.conj())
    return np.einsum("iab,jba->ij", paulis, images).real / dimension


def choi_to_ptm(choi: np.ndarray) -> np.ndarray:
    num_qubits = len(choi).bit_length() // 2
    paulis, dimension = pauli_matrices(num_qubits), 2**num_qubits
    images = np.einsum("jab,acbd->jcd", paulis, choi.reshape((dimension,) * 4))
    return np.einsum("iab,jba->ij", paulis, images).real / dimension


def ptm_to_choi(ptm: np.ndarray) -> np.ndarray:
    num_qubits = len(ptm).bit_length() // 2
    paulis = pauli_matrices(num_qubits)
    images = np.einsum("ij,icd->jcd", ptm, paulis)
    return np.einsum("jba,jcd->acbd", paulis, images).reshape(ptm.shape) / 2**num_qubits


def pauli_probabilities(diagonal: np.ndarray) -> np.ndarray:
    """The chance of each Pauli, identity first, in the twirl of a map whose transfer matrix has this diagonal."""
    signs = commutation_signs(len(diagonal).bit_length() // 2)
    # Subtracting 1 is exact, and keeps the sums from rounding a weak channel's probabilities.
    probabilities = (signs * (diagonal - 1)).sum(axis=1) / len(diagonal)
    probabilities[0] += 1
    probabilities[np.abs(probabilities) < DUST] = 0
    return probabilities
