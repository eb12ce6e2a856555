"""How much unequal weights cost."""

from svygap.arrays import Floats


def effective_size(weights: Floats) -> float:
    """Kish's (Σw)²/Σw²: the number of equally weighted rows that would say as much."""
    return float(weights.sum() ** 2 / (weights @ weights)) if len(weights) else 0.0
