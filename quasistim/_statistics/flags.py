"""Reasons not to trust an interval."""

from quasistim._statistics.weights import Weights, root


def weight_flags(weights: Weights) -> list[str]:
    """Checks all the shots of a run against E[w] = 1."""
    if weights.plain:
        return []
    n, total, squares = weights.powers[:3]
    if weights.effective_shots < 16:
        return [f"the weights leave only {weights.effective_shots:.2g} effective shots of {n}"]
    if abs(total - n) > 4 * root(squares - total**2 / n) + 16 * weights.heavy:
        return [f"the mean weight is {weights.mean:.3g}, too far from 1"]
    return []
