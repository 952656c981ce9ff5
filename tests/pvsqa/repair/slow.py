"""Models with soft rows, and the light repair written out plainly."""

import itertools

import dimod
import numpy as np

import pvsqa


def soft_model(rng, size, hard=2, whole=False):
    """Linear and squared soft rows of every sense, and hard rows that some sample meets."""
    square = rng.integers(-3, 4, (size, size)) if whole else rng.normal(size=(size, size))
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.BQM(np.triu(square) * (rng.random((size, size)) < 0.5), "BINARY"))
    planted = rng.integers(0, 2, size)
    for k in range(hard + 4):
        row = rng.integers(-2, 4, size) * (rng.random(size) < 0.7)
        row[rng.integers(size)] = 1
        terms, sense = list(enumerate(row.tolist())), str(rng.choice(["<=", ">=", "=="]))
        if k < hard:
            model.add_constraint(terms, sense, int(row @ planted))
        else:
            weight = int(rng.integers(1, 4)) if whole else rng.uniform(0.1, 3)
            penalty = ["linear", "quadratic"][k % 2]
            model.add_constraint(terms, sense, k % 3, weight=weight, penalty=penalty)
    return pvsqa.as_problem(model)


def row_violations(problem, sample):
    sums, rows = problem._rows.matrix @ sample, problem._rows
    return np.maximum(rows.lower - sums, sums - rows.upper).clip(0)


def flipped(sample, *variables):
    return sample ^ np.isin(np.arange(len(sample)), variables)


def light_repair(problem, sample, most_flips=2):
    """None where the descent gets stuck. It assumes that no two choices tie."""
    scales = [np.abs(row[row != 0]).mean() for row in problem._rows.matrix.toarray()]

    def violation(x):
        return (row_violations(problem, x) / scales).sum()

    while now := violation(sample):
        for count in range(1, most_flips + 1):
            choices = itertools.combinations(range(len(sample)), count)
            options = [x for c in choices if violation(x := flipped(sample, *c)) < now - 1e-9]
            if options:
                break
        else:
            return None
        costs = problem.cost(np.array(options)) - problem.cost(sample)
        sample = options[np.argmin(costs / [now - violation(x) for x in options])]
    return sample
