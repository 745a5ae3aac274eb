"""How irregular a series is."""

import math

import numpy as np

from wpf_models.arrays import Floats

_SAMPLE_VALUES = 512  # sample entropy compares all pairs


def sample_entropy(values: Floats) -> float:
    """Richman and Moorman's, of the newest 512 values: runs of 2, matched within 0.2 standard deviations."""
    values = values[-_SAMPLE_VALUES:]
    close = np.abs(values[:, None] - values) <= 0.2 * values.std()
    pairs = close[:-2, :-2] & close[1:-1, 1:-1]
    runs = len(pairs)
    shorter, longer = np.count_nonzero(pairs) - runs, np.count_nonzero(pairs & close[2:, 2:]) - runs
    # With no match the estimate is infinite: give the largest value that this many runs can resolve.
    return math.log(shorter / longer) if longer > 0 else math.log(max(1, runs * (runs - 1) // 2))


def permutation_entropy(values: Floats) -> float:
    """Bandt and Pompe's, of the orderings of 3 consecutive values, scaled to lie between 0 and 1."""
    first, second, third = values[:-2], values[1:-1], values[2:]
    counts = np.bincount(4 * (first > second) + 2 * (first > third) + (second > third))
    shares = counts[counts > 0] / len(first)
    return min(1.0, abs(float((shares * np.log(shares)).sum())) / math.log(6))


ENTROPIES = {"sample_entropy": sample_entropy, "permutation_entropy": permutation_entropy}


def mean_entropies(components: Floats, measure: str) -> Floats:
    """Map (n, components, length) to each component's mean entropy over the windows."""
    return np.mean([[ENTROPIES[measure](component) for component in window] for window in components], axis=0)
