"""The default repair, for any mix of linear constraints.

`repair` joins the stages. `funnel` makes the samples of a small model feasible, and `mend` those of
a large one. `course` then improves them by the method that suits the rows: `covering`, `pricing`
(over the levels of `coarsening`) or `anneal` (with the moves of `chains`). `landscape` holds a
problem's arrays, and `walk` the state of one search.
"""

from pvsqa._repair.search.course import Search, default_work
from pvsqa._repair.search.repair import SearchRepair

__all__ = ["Search", "SearchRepair", "default_work"]
