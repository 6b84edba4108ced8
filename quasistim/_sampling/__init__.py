"""Which faults a shot gets, and its weight."""
