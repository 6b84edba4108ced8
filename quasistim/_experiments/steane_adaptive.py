"""The Steane experiment as the paper runs it: an adaptive program on Stim's tableau simulator."""

import numpy as np
import stim

import quasistim as qs
from quasistim._experiments.steane_circuits import (
    ENCODER,
    NOISY_ROUNDS,
    SteaneModel,
    no_op,
    recovery,
    syndrome_round,
)

_EIGENSTATES = {"+Z": "I", "-Z": "X", "+X": "H", "-X": "SQRT_Y_DAG", "+Y": "SQRT_X_DAG", "-Y": "SQRT_X"}


def adaptive_infidelity(model: SteaneModel, *, shots: int, seed: int | None = None) -> qs.Estimate:
    """The logical infidelity, averaged over the six Pauli eigenstates."""
    rng = np.random.default_rng(seed)
    inputs = [_encoded(pauli, gate) for pauli, gate in _EIGENSTATES.items()]
    idle, noisy_round, perfect_round = no_op(model.noise), syndrome_round(model.noise), syndrome_round(None)
    noisy_recoveries = [recovery(syndrome, model.recovery_noise) for syndrome in range(64)]
    perfect_recoveries = [recovery(syndrome, None) for syndrome in range(64)]

    def infidelity(shot: qs.Shot) -> float:
        encoding, target = inputs[rng.integers(len(inputs))]
        shot.run(encoding)
        shot.run(idle)
        syndromes = [_syndrome(shot.run(noisy_round)) for _ in range(NOISY_ROUNDS)]
        shot.run(noisy_recoveries[model.majority(*syndromes)])
        shot.run(perfect_recoveries[_syndrome(shot.run(perfect_round))])
        return 1 - shot.expectation(target)

    return qs.estimate_adaptive(infidelity, shots=shots, seed=int(rng.integers(2**63)), bounds=(0, 1))


def _encoded(pauli: str, gate: str) -> tuple[stim.Circuit, str]:
    """The circuit that encodes an eigenstate, and a projector that equals the one on that state in the code space.

    The perfect round always ends in the code space.
    """
    logical = stim.PauliString(f"{pauli}6").after(ENCODER)
    return stim.Circuit(f"{gate} 6") + ENCODER, f"projector({logical})"


def _syndrome(bits: list[bool]) -> int:
    return sum((sum(bits[4 * k : 4 * k + 4]) & 1) << k for k in range(6))
