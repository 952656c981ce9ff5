"""One embedding serves a whole run, and chain strengths are tuned on it."""

import itertools

import dimod
import minorminer
import pytest
from dwave.embedding.chain_strength import scaled
from dwave.preprocessing import ScaleComposite, SpinReversalTransformComposite
from dwave.system import (
    AutoEmbeddingComposite,
    EmbeddingComposite,
    FixedEmbeddingComposite,
    LazyFixedEmbeddingComposite,
)

import pvsqa
from dimod_pvsqa import PVSQAComposite, RepairComposite
from tests.dimod_pvsqa.fakes import FakeCliqueSampler, StrictQpu

LABELS = list("abcdef")
RING = dimod.BQM({"a": 0.5}, dict.fromkeys(itertools.pairwise([*LABELS, "a"]), -1), 0, "BINARY")
# The scan starts from A = 0, where the model is a ring, and goes on to a complete graph.
HALVES = {"constraints": [(dict.fromkeys(LABELS, 1), "==", 3)], "num_reads": 10, "seed": 1}
SCAN = {"penalty": "scan", "budget": 10, **HALVES}


def qubit_sets(qpu):
    return {frozenset(bqm.variables) for bqm, _ in qpu.jobs}


@pytest.mark.parametrize(
    "above", [lambda child: child, ScaleComposite, SpinReversalTransformComposite]
)
@pytest.mark.parametrize(
    "composite", [EmbeddingComposite, LazyFixedEmbeddingComposite, AutoEmbeddingComposite]
)
def test_one_search_serves_every_penalty_and_the_composite_is_unchanged(composite, above):
    searches = []

    def find(source, target, **parameters):
        searches.append(parameters)
        return minorminer.find_embedding(source, target, random_seed=1, **parameters)

    qpu, mine = StrictQpu(), {"timeout": 50}
    embedder = composite(qpu, find_embedding=find, embedding_parameters={"tries": 3})
    child, properties = above(embedder), dict(embedder.properties)
    sampleset = PVSQAComposite(child).sample(RING, embedding_parameters=mine, **SCAN)
    assert searches == [{"tries": 3, "timeout": 50}]
    assert len(qubit_sets(qpu)) == 1
    assert qpu.jobs[0][0].num_interactions < qpu.jobs[1][0].num_interactions
    assert sampleset.record.is_feasible.all()
    assert embedder.find_embedding is find and getattr(embedder, "embedding", None) is None
    assert (embedder.properties, mine) == (properties, {"timeout": 50})
    assert child is embedder or child.child is embedder


def test_the_clique_sampler_keeps_its_qubits():
    qpu = StrictQpu()
    PVSQAComposite(FakeCliqueSampler(qpu)).sample(RING, **SCAN)
    assert len(qpu.jobs) > 5 and len(qubit_sets(qpu)) == 1


def test_a_fixed_embedding_is_used_under_the_users_labels():
    qpu = StrictQpu()
    pairs = list(itertools.combinations(LABELS, 2))
    embedding = minorminer.find_embedding(pairs, qpu.edgelist, random_seed=1)
    PVSQAComposite(FixedEmbeddingComposite(qpu, embedding)).sample(RING, **SCAN)
    assert qubit_sets(qpu) == {frozenset().union(*embedding.values())}


def test_a_fixed_embedding_without_the_penaltys_couplers():
    qpu = StrictQpu()
    embedding = minorminer.find_embedding(list(RING.quadratic), qpu.edgelist, random_seed=1)
    sampler = PVSQAComposite(FixedEmbeddingComposite(qpu, embedding))
    with pytest.raises(pvsqa.ModelError, match=r"no coupler between '.' and '.'.*penalty=0"):
        sampler.sample(RING, **HALVES)
    assert not qpu.jobs
    assert sampler.sample(RING, penalty=0, budget=2, **HALVES).record.is_feasible.all()


def test_a_bare_qpu_takes_a_model_on_its_own_qubits_and_no_other():
    qpu = StrictQpu()
    with pytest.raises(pvsqa.ModelError, match=r"variable '.'; use EmbeddingComposite"):
        PVSQAComposite(qpu).sample(RING)
    for child in (qpu, AutoEmbeddingComposite(qpu)):
        assert PVSQAComposite(child).sample_ising({}, {(0, 4): 1}, budget=2).first.energy == -1
    assert qubit_sets(qpu) == {frozenset({0, 4})}


@pytest.mark.parametrize(
    ("wrap", "message"), [(EmbeddingComposite, "no embedding"), (FakeCliqueSampler, "clique")]
)
def test_a_model_that_must_go_whole_and_does_not_fit(wrap, message):
    qpu = StrictQpu()
    with pytest.raises(pvsqa.ModelError, match=f"{message}.*width='auto'") as caught:
        PVSQAComposite(wrap(qpu)).sample(dimod.generators.ran_r(1, 30, seed=1), width=None)
    assert "penalty" not in str(caught.value)
    assert not qpu.jobs


def test_without_a_penalty_only_the_objective_is_embedded():
    bqm, qpu = dimod.BQM(dict.fromkeys(range(60), 1), {}, 0, "BINARY"), StrictQpu()
    rows = [(dict.fromkeys(range(60), 1), "==", 30)]
    sampler = RepairComposite(EmbeddingComposite(qpu))
    assert sampler.sample(bqm, constraints=rows, penalty=0).first.energy == 30
    assert qpu.jobs[0][0].shape == (60, 0)


def test_the_seed_repeats_the_embedding():
    qpu = StrictQpu()
    for _ in range(2):
        RepairComposite(EmbeddingComposite(qpu)).sample(RING, **HALVES)
    assert qpu.jobs[0][0] == qpu.jobs[1][0]


def chain_coupling(job):
    """Chains are the only ferromagnetic couplings of this model at a penalty of 5."""
    return -min(job[0].spin.quadratic.values()) / max(job[0].spin.quadratic.values())


@pytest.mark.parametrize("wrap", [EmbeddingComposite, FakeCliqueSampler])
def test_chain_strength_is_tuned_kept_and_reported_in_the_models_units(wrap):
    qpu = StrictQpu()
    sampler, options = PVSQAComposite(wrap(qpu)), {"penalty": 5, "repair": None, **HALVES}
    info = sampler.sample(RING, chain_strength="auto", budget=18, **options).info["pvsqa"]
    trials = [entry for entry in info["history"] if entry["stage"] == "settings"]
    strengths = [chain_coupling(job) for job in qpu.jobs]
    factors = [entry["settings"]["chain_strength_factor"] for entry in info["history"]]
    assert len(set(factors)) == len(trials) == 5
    assert strengths == pytest.approx([strengths[0] * factor for factor in factors])
    assert len(set(factors[5:])) == 1
    sampler.sample(RING, chain_strength=info["chain_strength"], budget=1, **options)
    assert chain_coupling(qpu.jobs[-1]) == pytest.approx(strengths[-1])


@pytest.mark.parametrize(("strength", "expected"), [(40, 40), (scaled, 2.5)])
def test_the_users_chain_strength_is_in_the_models_units(strength, expected):
    qpu = StrictQpu()
    options = {"penalty": 5, "budget": 1, "chain_strength": strength, **HALVES}
    PVSQAComposite(EmbeddingComposite(qpu)).sample(RING, **options)
    assert min(qpu.jobs[0][0].quadratic.values()) == pytest.approx(-expected)
