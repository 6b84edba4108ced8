"""Pauli transfer matrices of Kraus operators and of small circuits, from the oracle. It must never import quasistim."""

import functools

import numpy as np
import scipy.linalg
import stim
from oracle import final_state, pauli_matrix, pauli_words, rotation, unrolled


@functools.cache
def basis(num_qubits):
    return np.array([pauli_matrix(word) for word in pauli_words(num_qubits)])


def turn(letters, radians):
    return rotation(pauli_matrix(letters), radians)


def random_kraus(rng, side, count=2, strength=1.0):
    generator = rng.normal(size=(side * count,) * 2) + 1j * rng.normal(size=(side * count,) * 2)
    return scipy.linalg.expm(1j * strength * (generator + generator.conj().T))[:, :side].reshape(count, side, side)


def ptm(kraus):
    side = len(kraus[0])
    vectors = basis(side.bit_length() - 1).reshape(side**2, -1)
    return (vectors.conj() @ sum(np.kron(k, np.conj(k)) for k in kraus) @ vectors.T).real / side


def apply_ptm(matrix, rho):
    paulis = basis(len(rho).bit_length() - 1)
    return np.tensordot(matrix @ np.einsum("iab,ba->i", paulis, rho), paulis, 1) / len(rho)


def kraus_of(circuit):
    """Kraus operators for the tags that hold a transfer matrix, which the oracle can't read."""
    found = {}
    for tag in {op.tag for op in unrolled(circuit) if op.tag.startswith("KRAUS(ptm=")}:
        matrix = np.array([row.split() for row in tag[10:-1].split(";")], float)
        side = round(len(matrix) ** 0.5)
        units = np.eye(side * side).reshape(-1, side, side)
        values, vectors = np.linalg.eigh(sum(np.kron(apply_ptm(matrix, unit), unit) for unit in units))
        found[tag] = [max(v, 0) ** 0.5 * k.reshape(side, side) for v, k in zip(values, vectors.T, strict=True)]
    return found


def bell_pairs(num_qubits):
    """Entangles each of the first qubits with one of as many that follow."""
    return stim.Circuit("".join(f"H {k + num_qubits}\nCX {k + num_qubits} {k}\n" for k in range(num_qubits)))


def circuit_ptm(circuit, num_qubits):
    """Averaged over the circuit's measurement outcomes."""
    choi = final_state(bell_pairs(num_qubits) + circuit, kraus_of(circuit)).reshape((2**num_qubits,) * 4)
    paulis = basis(num_qubits)
    return np.einsum("ica,acj->ij", paulis, np.einsum("abcd,jbd->acj", choi, paulis)).real


def rebuilt(decomposition):
    return sum(weight * circuit_ptm(circuit, decomposition.num_qubits) for weight, circuit in decomposition.terms)
