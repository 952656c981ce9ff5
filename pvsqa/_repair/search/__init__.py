"""The default repair, for any mix of linear constraints.

`repair` joins the stages. On a small model, `funnel` makes samples feasible and `kicks` improves
them, both over `terrain`. On a large one, `mend` makes them feasible and `course` improves them by
the method that suits the rows: `covering` (with its `stakes`), `pricing` (over the levels of
`coarsening`) or `anneal` (with the moves of `chains`). There `landscape` holds the problem, and
`walk` a search's state.
"""

from pvsqa._repair.search.course import Search, default_work
from pvsqa._repair.search.repair import SearchRepair

__all__ = ["Search", "SearchRepair", "default_work"]
