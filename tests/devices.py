"""Devices that count, fail and misbehave on request."""

import random

import numpy as np

import pvsqa


class Coin(pvsqa.Device):
    """Independent bits that follow their local fields, most strongly at (s1, s2) = (0.3, 0.7).

    It uses only Python's arithmetic and its stable random stream, so stored runs repeat anywhere.
    """

    def __init__(self, reads=20):
        self.reads = reads
        self.batches = []

    @property
    def calls(self):
        return sum(self.batches)

    def describe(self):
        return {"name": "coin", "reads": self.reads}

    def sample(self, ising, schedule, parameters, seeds):
        self.batches.append(0)
        for index, (point, seed) in enumerate(zip(parameters, seeds, strict=True)):
            self.before_point()
            self.batches[-1] += 1
            yield index, self.draw(ising, point, seed)

    def before_point(self):
        pass

    def draw(self, ising, point, seed):
        stream = random.Random(seed)
        focus = max(0.0, 1 - 2 * (point[0] - 0.3) ** 2 - 2 * (point[-1] - 0.7) ** 2)
        chances = 0.5 - 0.45 * focus * ising.fields
        bits = [[stream.random() < chance for chance in chances] for _ in range(self.reads)]
        return pvsqa.Samples(np.array(bits, dtype=np.int8), np.ones(self.reads), {"seconds": 2})


class Failing(Coin):
    """Raises ``error`` ``times`` times once it has answered ``after`` points."""

    def __init__(self, error, after, times=1):
        super().__init__()
        self.error, self.after, self.times = error, after, times

    def before_point(self):
        if self.calls >= self.after and self.times > 0:
            self.times -= 1
            raise self.error


class Scripted(Coin):
    """Passes the list of replies to each batch through ``change``."""

    def __init__(self, change):
        super().__init__()
        self.change = change

    def sample(self, *batch):
        yield from self.change(list(super().sample(*batch)))


def assert_same_result(first, second):
    for name in (
        *("status", "solution", "cost", "objective", "parameters", "penalty", "settings"),
        *("energy", "baseline", "success_probability", "history", "evaluations", "usage", "device"),
    ):
        assert getattr(first, name) == getattr(second, name), name
    np.testing.assert_array_equal(first.curve, second.curve)
    for name in ("distribution", "raw_distribution"):
        np.testing.assert_equal(vars(getattr(first, name)), vars(getattr(second, name)))
