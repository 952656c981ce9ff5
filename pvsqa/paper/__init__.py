"""The problems, measures and comparison of Shirai and Togawa (arXiv:2309.08120)."""

from pvsqa.paper._problems import (
    graph_partition,
    knapsack_instance,
    partition_instance,
    quadratic_knapsack,
)

__all__ = ["graph_partition", "knapsack_instance", "partition_instance", "quadratic_knapsack"]
