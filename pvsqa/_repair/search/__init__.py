"""The default repair, for any mix of linear constraints.

`landscape` holds a problem's arrays, `walk` the state of one search, `chains` its moves and
`anneal` its course. `funnel` is a first descent that lets a small model's repair be tabulated.
"""

from pvsqa._repair.search.repair import SearchRepair

__all__ = ["SearchRepair"]
