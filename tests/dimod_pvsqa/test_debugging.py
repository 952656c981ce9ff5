"""What Ocean users debug with, and what a run costs."""

import types

import dimod
import numpy as np
import pytest
from dwave.embedding.chain_breaks import discard
from dwave.preprocessing import SpinReversalTransformComposite
from dwave.samplers import SteepestDescentComposite
from dwave.system import (
    CutOffComposite,
    EmbeddingComposite,
    FixedEmbeddingComposite,
    ReverseAdvanceComposite,
)
from dwave.system.warnings import ChainStrengthWarning

from dimod_pvsqa import PVSQAComposite, RepairComposite
from tests.dimod_pvsqa.fakes import ACCESS_TIME, Scripted, StrictQpu

U, V = ("u", 1), frozenset("v")
PAIR = dimod.BQM({U: 3, V: 8}, {(U, V): 2}, 0, "SPIN")
CHAINS = {U: (0, 4), V: (1,)}


class Replaying(StrictQpu):
    """Answers job number k with the spins ``rows(k)`` on qubits 0, 4 and 1."""

    def __init__(self, rows):
        super().__init__()
        self.rows = rows

    def _read(self, job):
        info = {"problem_id": f"job-{job.number}", "timing": {"qpu_access_time": ACCESS_TIME}}
        rows = self.rows(job.number)
        return dimod.SampleSet.from_samples((rows, [0, 4, 1]), "SPIN", [0] * len(rows), info=info)


def test_the_final_draws_notes_are_in_the_users_labels_and_survive_a_journal(tmp_path):
    rows = [[1, 1, 1], [1, -1, 1], [1, 1, 1], [1, 1, 1], [-1, -1, 1]]
    options = {"return_embedding": True, "warnings": "SAVE", "chain_strength": 1.5}
    options |= {"budget": 3, "repair": None, "journal": tmp_path / "run"}
    first, resumed = (
        PVSQAComposite(FixedEmbeddingComposite(qpu, CHAINS)).sample(PAIR, **options)
        for qpu in (Replaying(lambda job: rows), Replaying(None))
    )
    assert first == resumed
    fields = ["energy", "num_occurrences", "chain_break_fraction"]
    assert list(first.data(fields, name=None)) == [(-9, 0, 0), (3, 1, 0), (13, 4, 0.5 / 4)]
    assert first.info["embedding_context"] == {
        "embedding": CHAINS,
        "chain_break_method": "majority_vote",
        "chain_strength": 1.5,
    }
    [weak] = [one for one in first.info["warnings"] if one["type"] is ChainStrengthWarning]
    assert set(*weak["data"]["source_interactions"]) == {U, V}
    assert first.info["pvsqa"]["problem_ids"] == ["job-0", "job-1", "job-2"]
    assert first.info["problem_id"] == "job-2"


@pytest.mark.parametrize("above", [SteepestDescentComposite, lambda c: CutOffComposite(c, 0.1)])
def test_notes_survive_a_composite_that_drops_them(above):
    child = above(FixedEmbeddingComposite(Replaying(lambda job: [[1, 1, 1], [1, -1, 1]]), CHAINS))
    options = {"return_embedding": True, "warnings": "SAVE", "chain_strength": 1.5}
    sampleset = RepairComposite(child).sample(PAIR, **options)
    assert sampleset.info["embedding_context"]["embedding"] == CHAINS
    assert ChainStrengthWarning in [one["type"] for one in sampleset.info["warnings"]]
    assert sampleset.info["problem_id"] == "job-0"
    assert sampleset.first.chain_break_fraction == 0.25


def test_a_point_whose_reads_are_all_discarded_is_skipped_and_billed():
    qpu = Replaying(lambda job: [[1, -1 if job == 0 else 1, 1]])
    sampler = PVSQAComposite(FixedEmbeddingComposite(qpu, CHAINS))
    info = sampler.sample(PAIR, chain_break_method=discard, budget=3).info["pvsqa"]
    assert "no samples" in info["history"][0]["rejection"]
    assert info["qpu_access_time"] == ACCESS_TIME * len(qpu.jobs)


@pytest.mark.parametrize(
    ("composite", "wrap", "options"),
    [
        (PVSQAComposite, SteepestDescentComposite, {"budget": 4}),
        (PVSQAComposite, dimod.TrackingComposite, {"budget": 6, "width": 3}),
        (RepairComposite, SpinReversalTransformComposite, {"num_spin_reversal_transforms": 3}),
        (
            RepairComposite,
            ReverseAdvanceComposite,
            {"anneal_schedules": [[[0, 1], [2, s], [4, 1]] for s in (0.3, 0.6)]},
        ),
    ],
)
def test_the_estimate_and_the_bill_count_every_job(composite, wrap, options, knapsack):
    qpu = StrictQpu()
    qpu.solver = types.SimpleNamespace(estimate_qpu_access_time=lambda *args, **_: ACCESS_TIME)
    sampler = composite(wrap(EmbeddingComposite(qpu)))
    options = options | {"num_reads": 7, "repair": None, "seed": 1}
    estimate = sampler.estimate(knapsack, **options)
    assert not qpu.jobs
    info = sampler.sample_cqm(knapsack, **options).info["pvsqa"]
    assert (estimate.jobs, estimate.reads) == (len(qpu.jobs), 7 * len(qpu.jobs))
    assert np.allclose(
        [estimate.usage["qpu_access_time"], info["qpu_access_time"]], ACCESS_TIME * len(qpu.jobs)
    )


def test_a_hybrid_solver_gets_the_whole_model_and_is_billed():
    def reply(call, bqm):
        info = {"problem_id": "job", "charge_time": 3e6, "qpu_access_time": 8e4}
        return dimod.SampleSet.from_samples_bqm(dict.fromkeys(bqm.variables, -1), bqm, info=info)

    child = Scripted(reply)
    child.properties["category"] = "hybrid"
    assert not PVSQAComposite(child).estimate(dimod.generators.random_knapsack(4000)).windowed
    info = RepairComposite(child).sample(PAIR).info["pvsqa"]
    assert (info["charge_time"], info["qpu_access_time"]) == (3e6, 8e4)
    assert info["problem_ids"] == ["job"]
