"""A job that was submitted is collected, and never paid for twice."""

import multiprocessing
import os
import signal

import minorminer
import pytest
from dwave.cloud.exceptions import PollingTimeout
from dwave.preprocessing import SpinReversalTransformComposite
from dwave.system import CutOffComposite, EmbeddingComposite

from dimod_pvsqa import PVSQAComposite
from tests.dimod_pvsqa.fakes import ACCESS_TIME, FakeCliqueSampler
from tests.dimod_pvsqa.service import ServedSampler, Service

GRID = {"tuner": "grid", "budget": 5, "penalty": 900, "num_reads": 5, "seed": 1, "repair": None}
STACKS = {
    "embedding": (EmbeddingComposite, {}),
    "clique": (FakeCliqueSampler, {}),
    "windows": (EmbeddingComposite, {"width": 4, "tuner": "auto"}),
    "waiting": (lambda qpu: CutOffComposite(EmbeddingComposite(qpu), 1e-9), {}),
    "gauges": (
        lambda qpu: EmbeddingComposite(SpinReversalTransformComposite(qpu)),
        {"num_spin_reversal_transforms": 2},
    ),
}


def run(service, model, wrap=EmbeddingComposite, **options):
    return PVSQAComposite(wrap(ServedSampler(service))).sample_cqm(model, **GRID | options)


def at(job, action):
    """Do ``action`` the first time that ``job`` is waited for."""
    pending = [action]
    return lambda waited: pending.pop()() if waited == job and pending else None


def throw(error):
    def action():
        raise error

    return action


@pytest.mark.skipif(not hasattr(os, "fork"), reason="a fresh interpreter is too slow")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("wrap", "options"), STACKS.values(), ids=STACKS)
def test_a_killed_run_collects_its_jobs(wrap, options, knapsack, tmp_path):
    unbroken = run(Service(tmp_path / "other"), knapsack, wrap, **options)
    options = options | {"journal": tmp_path / "run"}
    service = Service(tmp_path / "jobs", at("02", lambda: os.kill(os.getpid(), signal.SIGKILL)))
    process = multiprocessing.get_context("fork").Process(
        target=run, args=(service, knapsack, wrap), kwargs=options
    )
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL

    service = Service(tmp_path / "jobs")
    resumed = run(service, knapsack, wrap, **options)
    assert resumed == unbroken
    assert resumed.info["pvsqa"]["problem_ids"] == service.submitted
    assert resumed.info["pvsqa"]["qpu_access_time"] == ACCESS_TIME * len(service.submitted)


def test_a_resumed_run_keeps_its_qubits_although_the_search_differs(knapsack, tmp_path):
    seeds = iter(range(2))

    def wrap(qpu):
        def find(source, target):
            return minorminer.find_embedding(source, target, random_seed=next(seeds))

        return EmbeddingComposite(qpu, find_embedding=find)

    service = Service(tmp_path / "jobs", at("01", throw(PollingTimeout())))
    with pytest.raises(PollingTimeout):
        run(service, knapsack, wrap, journal=tmp_path / "run", retries=0)
    info = run(service, knapsack, wrap, journal=tmp_path / "run").info["pvsqa"]
    assert len(service.submitted) == info["evaluations"]
    assert len({service.qubits(job) for job in service.submitted}) == 1


@pytest.mark.parametrize("lost", [False, True])
def test_after_a_fault_a_job_is_sent_again_only_if_it_is_gone(lost, knapsack, tmp_path, no_waiting):
    service = Service(tmp_path / "jobs", at("02", throw(PollingTimeout())))
    if lost:
        service.forget("02")
    info = run(service, knapsack).info["pvsqa"]
    assert len(service.submitted) == info["evaluations"] + lost


def test_a_long_outage_is_waited_out(knapsack, tmp_path, monkeypatch):
    waits = []

    def outage(job):
        if sum(waits) < 20 * 60:
            raise PollingTimeout

    monkeypatch.setattr("time.sleep", waits.append)
    service = Service(tmp_path / "jobs", outage)
    assert run(service, knapsack, budget=1).info["problem_id"] == "00"


@pytest.mark.parametrize("during_back_off", [False, True])
def test_ctrl_c_cancels_the_unanswered_jobs(during_back_off, knapsack, tmp_path, monkeypatch):
    error = PollingTimeout() if during_back_off else KeyboardInterrupt()
    service = Service(tmp_path / "jobs", at("01", throw(error)))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("time.sleep", lambda seconds: throw(KeyboardInterrupt())())
        run(service, knapsack, journal=tmp_path / "run")
    assert service.cancelled == (["01"] if during_back_off else service.submitted[1:])
    info = run(service, knapsack, journal=tmp_path / "run").info["pvsqa"]
    assert len(service.submitted) == info["evaluations"] + len(service.cancelled)
