"""The problems, measures and comparison of Shirai and Togawa (arXiv:2309.08120)."""

from pvsqa.paper._comparison import compare
from pvsqa.paper._measures import Measures, measures, repair_flips
from pvsqa.paper._problems import (
    graph_partition,
    knapsack_instance,
    partition_instance,
    quadratic_knapsack,
)

__all__ = [
    "Measures",
    "compare",
    "graph_partition",
    "knapsack_instance",
    "measures",
    "partition_instance",
    "quadratic_knapsack",
    "repair_flips",
]
