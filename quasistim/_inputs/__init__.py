"""What users bring: circuit files, calibration tables and noise models."""

from quasistim._inputs.noise_model import NoiseModel
from quasistim._inputs.reading import read_circuit

__all__ = ["NoiseModel", "read_circuit"]
