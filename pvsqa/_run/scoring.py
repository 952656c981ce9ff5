"""From raw samples to the repaired distribution and E."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvsqa._arrays import Bits, Floats, distinct_rows
from pvsqa._device import Samples
from pvsqa._distribution import Distribution, cvar_mean, merged_distribution, repaired_scores
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._repair.choice import Repair

Aggregate = Callable[[Floats, Floats], float]  # (values, probabilities) -> E
_MEMO_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Draw:
    """One device answer, before and after repair."""

    raw: Samples
    repaired: Distribution


class Scorer:
    """Repairs each distinct sample once, and averages costs as eqs. 7 to 11 say."""

    def __init__(
        self,
        problem: Problem,
        repair: Repair | None,
        cvar: float = 1.0,
        aggregate: Aggregate | None = None,
    ) -> None:
        self._problem, self._repair = problem, repair
        self._aggregate = aggregate or (lambda values, shares: cvar_mean(values, shares, cvar))
        self._memo: dict[bytes, bytes] = {}

    def repaired(self, samples: Bits) -> Bits:
        """The repair of each row."""
        width = self._problem.num_variables
        if self._repair is None or samples.size == 0:
            return samples
        if len(self._memo) * (width / 4 + 200) > _MEMO_BYTES:
            self._memo = {}
        memo = self._memo
        distinct, inverse = distinct_rows(samples)
        keys = _packed(distinct)
        new = [k for k, key in enumerate(keys) if key not in memo]
        if new:
            outcomes = _packed(self._repair(self._problem, distinct[new]))
            memo.update(zip((keys[k] for k in new), outcomes, strict=True))
        packed = np.frombuffer(b"".join(memo[key] for key in keys), np.uint8).reshape(len(keys), -1)
        return np.unpackbits(packed, axis=1, count=width).view(np.int8)[inverse]

    def draw(self, raw: Samples) -> Draw:
        """Repair and merge one answer."""
        return Draw(raw, self._merged(self.repaired(raw.bits), raw.counts))

    def raw_distribution(self, raw: Samples) -> Distribution:
        """Merge one answer as it came."""
        return self._merged(raw.bits, raw.counts)

    def energy(self, distribution: Distribution, ising: Ising) -> float:
        """E, or without a repair E′, which is the only use of ``ising``."""
        if self._repair is None:
            values = ising.energies(distribution.samples)
        else:
            values = repaired_scores(self._problem, distribution.costs, distribution.feasible)
        return self._aggregate(values, distribution.probabilities)

    def _merged(self, samples: Bits, counts: Floats) -> Distribution:
        return merged_distribution(self._problem, samples, counts, round(counts.sum()))


def _packed(samples: Bits) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(samples, axis=1)]
