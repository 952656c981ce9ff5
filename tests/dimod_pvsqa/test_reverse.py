"""Reverse anneals start from the best solution, on every child that can."""

import dimod
import numpy as np
import openjij
import pytest
from dwave.preprocessing import SpinReversalTransformComposite
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler
from dwave.system import EmbeddingComposite

import pvsqa
from dimod_pvsqa import PVSQAComposite, RepairComposite, SimulatorSampler
from tests.dimod_pvsqa.fakes import FakeCliqueSampler, Scripted, StrictQpu
from tests.dimod_pvsqa.test_children import MONTE_CARLO, structured
from tests.dimod_pvsqa.test_windows import fixed_clique

REVERSE = pvsqa.ReverseSchedule()
# Four separate pairs, each with two ground states: only memory can tell those apart.
PAIRS = dimod.BQM({}, {(f"a{k}", f"b{k}"): -1 for k in (3, 0, 2, 1)}, 0, "SPIN")
START = {label: 1 if label[1] in "01" else -1 for label in PAIRS.variables}


def share_at_start(child, s, **options):
    fixed = {"tuner": None, "initial_point": (s, 0.5), "repair": None, "num_reads": 20, "seed": 1}
    sampleset = PVSQAComposite(child).sample(
        PAIRS, schedule=REVERSE, initial_solution=START, **fixed | options
    )
    return sum(row.num_occurrences for row in sampleset.data() if row.sample == START) / 20


@pytest.mark.parametrize("kind", [*MONTE_CARLO[:3], SimulatorSampler])
def test_a_shallow_anneal_keeps_the_start_and_a_deep_one_loses_it(kind):
    options = {} if kind is SimulatorSampler else {"num_sweeps": 20}
    assert share_at_start(kind(), 1.0, **options) > 0.7
    assert share_at_start(kind(), 0.0, **options) < 0.5


def test_the_start_reaches_openjij_and_passes_an_embedding_and_a_window():
    assert share_at_start(openjij.SQASampler(), 1.0, num_sweeps=20) > 0.7
    assert share_at_start(structured(SimulatedAnnealingSampler()), 1.0, num_sweeps=5) > 0.7
    assert share_at_start(SimulatedAnnealingSampler(), 1.0, num_sweeps=5, width=5, budget=1) > 0.7


@pytest.mark.parametrize("width", [None, 5])
@pytest.mark.parametrize(
    ("wrap", "shortest"), [(EmbeddingComposite, 0.5), (FakeCliqueSampler, 12), (fixed_clique, 1)]
)
def test_a_qpu_gets_legal_requests_with_the_best_solution(wrap, shortest, width, knapsack):
    qpu = StrictQpu(annealing_time_range=[shortest, 2000.0])
    start = dict.fromkeys(knapsack.variables, 0)
    options = {"schedule": REVERSE, "initial_solution": start, "width": width, "repair": None}
    child = dimod.TrackingComposite(wrap(qpu))
    info = (
        PVSQAComposite(child).sample_cqm(knapsack, budget=9, num_reads=5, **options).info["pvsqa"]
    )
    assert not any(entry["rejection"] for entry in info["history"])
    assert len({str(points) for points in qpu.schedules}) > 1
    for bqm, sent in qpu.jobs:
        assert sent["anneal_schedule"][0] == [0, 1] and sent["reinitialize_state"]
        assert sent["initial_state"].keys() == set(bqm.variables)
    for sent in child.inputs:
        chosen = [label for label, spin in sent["initial_state"].items() if spin == 1]
        assert knapsack.check_feasible(start | dict.fromkeys(chosen, 1))


@pytest.mark.parametrize(
    ("child", "options", "message"),
    [
        (Scripted(None), {}, "cannot anneal in reverse"),
        (TabuSampler(), {}, "cannot anneal in reverse"),
        (SpinReversalTransformComposite(SimulatorSampler()), {}, "does not transform"),
        (SimulatedAnnealingSampler(), {"initial_states": START}, "use initial_solution"),
    ],
)
def test_a_child_that_cannot_says_so_first(child, options, message):
    with pytest.raises(pvsqa.ModelError, match=message):
        PVSQAComposite(child).estimate(PAIRS, schedule=REVERSE, **options)


def test_the_reported_schedule_can_be_sent_again():
    qpu = StrictQpu()
    child, options = EmbeddingComposite(qpu), {"num_reads": 2, "repair": None}
    info = PVSQAComposite(child).sample(PAIRS, schedule=REVERSE, budget=1, **options).info["pvsqa"]
    RepairComposite(child).sample(
        PAIRS, anneal_schedule=info["anneal_schedule"], initial_state=START, **options
    )
    assert np.array_equal(*qpu.schedules)
