"""A circuit compiled to flat arrays, and the Pauli algebra that samplers and engines share."""
