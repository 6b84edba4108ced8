"""Helpers for comparing estimates with exact density matrices."""

import math

import numpy as np
import oracle
import stim

T_STATE = np.array([1, np.exp(1j * math.pi / 4)]) / math.sqrt(2)


def assert_close(e, exact, resolution):
    """Within five standard errors, which are small enough to mean something."""
    assert e.trusted, e
    assert e.stderr < resolution
    assert abs(e.value - exact) <= 5 * e.stderr + 1e-9, f"{e} against {exact}"


def random_vector(seed, n):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=2**n) + 1j * rng.normal(size=2**n)
    return vector / np.linalg.norm(vector)


def density(vector):
    return np.outer(vector, np.conj(vector))


def evolved(rho, circuit):
    """The oracle's final state, starting from rho."""
    n = len(rho).bit_length() - 1
    values, vectors = np.linalg.eigh(rho)
    operators = [
        math.sqrt(max(p, 0)) * np.outer(v, row) for p, v in zip(values, vectors.T, strict=True) for row in np.eye(2**n)
    ]
    start = stim.Circuit(f"I_ERROR[START] {' '.join(map(str, range(n)))}")
    return oracle.final_state(start + circuit, {"START": operators})
