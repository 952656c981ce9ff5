"""Models for windows and polish."""

import dimod
import numpy as np

import pvsqa

COSTS = {
    "whole": lambda rng, size: rng.integers(-9, 10, size) * 3.0,
    "decimal": lambda rng, size: rng.integers(-99, 100, size) * 0.01,
    "irrational": lambda rng, size: rng.normal(size=size),
    "tiny": lambda rng, size: rng.normal(size=size) * 1e-12,
    "huge": lambda rng, size: rng.integers(-3, 4, size) * 1e11 + rng.integers(0, 9, size),
    "wide": lambda rng, size: rng.normal(size=size) * rng.choice([1e-7, 1, 1e7], size),
}


def model(linear, rows, pairs=None, offset=0.0):
    """``rows`` holds (coefficients, sense, bound), and then a soft row's weight and penalty."""
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(dimod.BQM(dict(enumerate(linear)), pairs or {}, offset, "BINARY"))
    for label, (row, sense, bound, *soft) in enumerate(rows):
        terms = [(k, float(row[k])) for k in np.flatnonzero(row).tolist()]
        cqm.add_constraint_from_iterable(terms, sense, float(bound), label, *soft)
    return pvsqa.as_problem(cqm)


def knapsacks(size, count, seed=0):
    """Profits follow the weights, which makes the optimum hard to prove."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1000, (count, size))
    profits = np.rint(weights.mean(axis=0) + 500 * rng.random(size))
    return model(-profits, [(row, "<=", row.sum() // 4) for row in weights])


def assignment(size, *soft):
    """A linear assignment, and its square of costs."""
    costs = np.random.default_rng(size).integers(1, 100, (size, size))
    lines = [*np.kron(np.eye(size), np.ones(size)), *np.kron(np.ones(size), np.eye(size))]
    return model(costs.ravel(), [(line, "==", 1, *soft) for line in lines]), costs
