"""A circuit and its observables, checked against each other and ready to compile."""

import warnings
from collections.abc import Sequence
from typing import Any

import stim

from quasistim._errors import InputError
from quasistim._estimation.observable import Observable
from quasistim._estimation.readout import Readout, fidelity_targets
from quasistim._inputs.limits import check_size


class Plan:
    """Everything about an estimate that needs no engine."""

    def __init__(self, circuit: stim.Circuit, observables: Sequence[Observable], labels: Sequence[str]) -> None:
        check_size(circuit)
        check_ticks(circuit, observables)
        self._circuit = _widened(circuit, observables)
        self._labels = labels
        self.readout = Readout(observables, fidelity_targets(self._circuit, observables, labels))

    def compile(self, *, seed: int | None, engine: str, method: str) -> Any:
        """A sampler of the readout's probes."""
        from quasistim._samplers import Probe, compile_probe_sampler

        probes = [Probe(blocks, tick) for blocks, tick in self.readout.probes]
        return compile_probe_sampler(
            self._circuit, probes, seed=seed, engine=engine, method=method, labels=self._labels
        )


def check_ticks(circuit: stim.Circuit, observables: Sequence[Observable]) -> None:
    last = max((observable._tick for observable in observables if observable._tick is not None), default=-1)
    if last >= circuit.num_ticks:
        raise InputError(
            f"An observable is read at TICK {last}, but the circuit has {circuit.num_ticks} TICKs, counted from 0."
        )


def _widened(circuit: stim.Circuit, observables: Sequence[Observable]) -> stim.Circuit:
    """As in Stim's simulator, a qubit that the circuit never mentions is in |0>."""
    factors = (factor for observable in observables for product in observable._products for factor in product)
    last = max((max(factor.qubits) for factor in factors if factor.qubits), default=-1)
    if last < circuit.num_qubits:
        return circuit
    message = f"An observable acts on qubit {last}, but the circuit has {circuit.num_qubits} qubit(s). It reads |0>."
    warnings.warn(message, stacklevel=4)
    return stim.Circuit(f"I {last}") + circuit
