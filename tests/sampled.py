"""Holding samples to a distribution."""

from collections import Counter

import numpy as np
from scipy.stats import chi2


def p_value(samples, distribution):
    """Of Pearson's chi-squared test against {state: weight}. The rarest states share one bin."""
    seen, total = Counter(map(tuple, samples.tolist())), sum(distribution.values())
    assert all(distribution.get(state, 0) > 1e-14 * total for state in seen), "a sample is impossible"
    states = sorted(distribution, key=distribution.get)
    expected = np.array([distribution[state] for state in states]) * len(samples) / total
    found = np.array([seen[state] for state in states])
    first_own = max(np.searchsorted(expected, 10), np.searchsorted(np.cumsum(expected), 10) + 1)
    expected, found = (np.append(counts[first_own:], counts[:first_own].sum()) for counts in (expected, found))
    return chi2.sf(np.sum((found - expected) ** 2 / expected), len(found) - 1) if len(found) > 1 else 1.0
