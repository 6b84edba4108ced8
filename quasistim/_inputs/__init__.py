"""What users bring: circuit files, calibration tables and noise models."""

from quasistim._inputs.reading import read_circuit

__all__ = ["read_circuit"]
