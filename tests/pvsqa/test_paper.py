import networkx as nx
import numpy as np
import pytest

import pvsqa
from pvsqa import paper
from tests.models import all_samples


def test_a_partition_costs_its_cut():
    graph = nx.MultiGraph([("a", "b"), ("a", "b"), ("b", (1, 2)), ("c", "c")])
    graph.add_edge("c", "a", weight=2.5)
    problem = paper.graph_partition(graph)
    for sample in all_samples(4):
        half = {node for node, side in problem.decode(sample).items() if side}
        assert problem.cost(sample) == nx.cut_size(graph, half, weight="weight")
        assert problem.is_feasible(sample) == (len(half) == 2)


@pytest.mark.parametrize("profits", [[[1, 5], [0, 2]], [[1, 0], [5, 2]], [[1, 5], [5, 2]]])
def test_a_knapsack_counts_each_pair_once(profits):
    problem = paper.quadratic_knapsack(profits, [3, 4], 6)
    assert problem.cost(all_samples(2)).tolist() == [0, -1, -2, -8]
    assert problem.is_feasible(all_samples(2)).tolist() == [True, True, True, False]


@pytest.mark.parametrize("k", [1, 2, 3, 5, 6, 7, 8, 9, 10])
def test_the_generator_gives_the_published_knapsacks(k, data_folder):
    words = (data_folder / "qkp" / f"jeu_100_100_{k}.txt").read_text("latin-1").split()
    numbers = np.array(words[2 : 2 + 100 + 4950 + 2 + 100], dtype=float)
    source = paper.knapsack_instance(100, k)._source
    pairs = source.quadratic.toarray()[np.triu_indices(100, 1)]
    generated = [*source.linear, *pairs, 0, *source.upper, *source.matrix.toarray()[0]]
    np.testing.assert_array_equal(generated, numbers)


def test_measures_split_the_boundary_sample():
    distribution = pvsqa.Distribution(
        all_samples(2)[:3],
        np.array([0.2, 0.5, 0.3]),
        np.array([4.0, 6.0, 1.0]),
        np.array([True, True, False]),
    )
    assert vars(paper.measures(distribution, 4)) == pytest.approx(
        {
            "success_probability": 0.2,
            "feasible_rate": 0.7,
            "mean_cost": 3.8 / 0.7,
            "mean_residual": 1 / 0.7,
            "least_residual": 0,
        }
    )
    best_half = paper.measures(distribution, 3, cvar=0.5)
    assert (best_half.success_probability, best_half.mean_residual) == (0, pytest.approx(2.2))


def test_flips_on_a_partition_are_the_distance_to_balance():
    flips = paper.repair_flips(paper.partition_instance(6, 1), all_samples(6))
    np.testing.assert_array_equal(flips, abs(all_samples(6).sum(axis=1) - 3))


@pytest.mark.parametrize("shots", [None, 400])
def test_pvsqa_leads_the_comparison(shots):
    device = pvsqa.Simulator(shots=shots)
    table = paper.compare(paper.partition_instance(8, 1), device=device, seed=0)
    success = {name: row.success_probability for name, row in table.items()}
    assert max(success, key=success.get) == "pVSQA"
    assert success["pQA"] > success["random + repair"] > success["QA"]
    assert table["pVSQA"].feasible_rate == pytest.approx(1)
    assert table["QA"].feasible_rate < 0.9
    assert len(str(table).splitlines()) == 6
