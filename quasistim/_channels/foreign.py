"""Reading Qiskit's and Cirq's channels. Whoever holds such an object has its library, so neither is a dependency."""

import importlib
import math
from types import ModuleType
from typing import Any

import numpy as np

from quasistim._channels.checks import PAST_THE_DICTIONARY
from quasistim._errors import InputError


def qiskit_ptm(operation: Any) -> np.ndarray:
    info = _library("qiskit.quantum_info", operation)
    num_qubits = getattr(operation, "num_qubits", None)
    if num_qubits is None:
        raise InputError(
            f"{type(operation).__name__} is not a Qiskit channel, operator, gate or circuit on qubits. "
            "For plain matrices, use Channel.from_kraus or Channel.from_qudit"
        )
    if num_qubits > 2:
        raise InputError(f"the operation acts on {num_qubits} qubits, but {PAST_THE_DICTIONARY}")
    try:
        ptm = info.PTM(info.SuperOp(operation)).data
    except (_library("qiskit", operation).QiskitError, TypeError) as error:
        raise InputError(f"Qiskit can't turn this {type(operation).__name__} into a channel: {error}") from None
    # Qiskit's qubit 0 is the rightmost Kronecker factor.
    return ptm.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16) if num_qubits == 2 else ptm


def cirq_kraus_steps(operation: Any) -> list[Any]:
    """The Kraus operators of each moment of a circuit, or of anything else as a single step."""
    cirq = _library("cirq", operation)
    is_circuit = isinstance(operation, cirq.AbstractCircuit)
    shape = cirq.qid_shape(operation, ())
    if not shape:
        raise InputError(f"{type(operation).__name__} is not a Cirq channel, gate, operation or circuit on qubits")
    if math.prod(shape) > 4:
        raise InputError(f"the operation acts on levels {shape}, but {PAST_THE_DICTIONARY}")
    if cirq.is_measurement(operation):
        raise InputError("a Channel records no outcome. Give a measurement to quasistim.Instrument")
    steps = [moment.expand_to(operation.all_qubits()) for moment in operation] if is_circuit else [operation]
    try:
        return [cirq.kraus(step) for step in steps]
    except TypeError:
        raise InputError(f"Cirq has no Kraus operators for this {type(operation).__name__}") from None


def _library(name: str, operation: Any) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{type(operation).__name__} can't be an object of {name}, which is not installed") from None
