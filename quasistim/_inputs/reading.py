"""Circuit files."""

import os

import stim

from quasistim._errors import InputError
from quasistim._inputs import limits
from quasistim._inputs.stim_text import parse_stim
from quasistim._inputs.text import read_text


def read_circuit(path: str | os.PathLike[str]) -> stim.Circuit:
    """Reads a Stim file, which may use the shorthand of Tsim and Clifft."""
    name = os.fspath(path)
    circuit = parse_stim(read_text(name, max_bytes=limits.MAX_CIRCUIT_BYTES), name)
    try:
        limits.check_size(circuit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return circuit
