"""The public test of Theorem 2."""

from typing import Any

from pvsqa._model.guarantee import Guarantee, guarantee
from pvsqa._readers.objects import as_problem


def check(problem: Any) -> Guarantee:
    """Whether the paper's Theorem 2 guarantees that `GreedyRepair` makes every sample feasible.

    The default `SearchRepair` does not need the guarantee.

    Returns:
        An object with ``guaranteed``, and ``reasons``, which says why not.

    >>> import dimod, pvsqa
    >>> a, b, c = dimod.Binaries("abc")
    >>> pvsqa.check(pvsqa.as_problem(a + b + c, [a + b == 1, b + c == 1])).reasons
    ("constraints 'c0' and 'c1' overlap: they share variable 'b'",)
    """
    return guarantee(as_problem(problem))
