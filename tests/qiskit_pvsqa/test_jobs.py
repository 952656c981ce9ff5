"""No job is paid for twice."""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import requests
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

import pvsqa
from qiskit_pvsqa import PVSQA, PVSQAOptimizer
from tests.qiskit_pvsqa.service import Cloud, Service, failed_request
from tests.qiskit_pvsqa.support import Remote, lopsided

LOST = [failed_request(-1, requests.ReadTimeout()), failed_request(504), ConnectionResetError()]


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    return waits


def solve(folder, events=None, **options):
    sampler = Cloud(Service(folder, events))
    options |= {"repair": None, "penalty": 1, "width": 4, "budget": 12, "seed": 1}
    try:
        solver = PVSQA(sampler, journal=Path(folder) / "run.jsonl", **options)
        return PVSQAOptimizer(solver).solve(lopsided(7)).pvsqa
    finally:
        assert sampler.options.environment.job_tags == ["mine"]


def outcome(folder, events=None):
    return solve(folder, events).history, len(Service(folder).jobs(["mine"]))


@pytest.fixture(scope="module")
def unbroken():
    with tempfile.TemporaryDirectory() as folder:
        return outcome(folder)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_collects_its_job(tmp_path, unbroken):
    script = f"""
import os, signal
from tests.qiskit_pvsqa.test_jobs import solve
solve({str(tmp_path)!r}, {{("result", 3): lambda: os.kill(os.getpid(), signal.SIGKILL)}})
"""
    killed = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    assert outcome(tmp_path) == unbroken


@pytest.mark.parametrize("moment", ["submit", "reply", "result"])
def test_a_run_that_dies_around_any_job_pays_once(tmp_path, unbroken, moment):
    for _ in range(unbroken[1] - 1):  # each attempt gets one job further
        with pytest.raises(SystemExit):
            solve(tmp_path, {(moment, 2): SystemExit()})
        if len(Service(tmp_path).jobs()) >= unbroken[1] - 1:
            break
    assert outcome(tmp_path) == unbroken


def test_a_job_that_is_gone_is_sent_again(tmp_path, unbroken):
    with pytest.raises(SystemExit):
        solve(tmp_path, {("result", 2): SystemExit()})
    (tmp_path / "001.job").unlink()
    assert outcome(tmp_path) == unbroken


@pytest.mark.parametrize("error", LOST)
def test_a_lost_reply_is_looked_up_by_its_tag(tmp_path, unbroken, error):
    assert outcome(tmp_path, {("reply", 1): error, ("submit", 3): error}) == unbroken


@pytest.mark.parametrize(
    ("error", "calls"),
    [
        *((error, 1) for error in LOST),
        (ConnectionRefusedError(), 3),
        (failed_request(429), 3),
        (failed_request(-1, requests.ConnectTimeout()), 3),
    ],
)
def test_without_a_service_only_what_cannot_have_arrived_is_sent_again(error, calls):
    class Failing(Remote):
        def run(self, pubs, *, shots=None):
            self.pubs.append(pubs)
            raise error

    sampler = Failing()
    with pytest.raises(pvsqa.DeviceError if calls == 1 else type(error)):
        PVSQAOptimizer(PVSQA(sampler, retries=2)).solve(lopsided())
    assert len(sampler.pubs) == calls


def test_an_outage_of_most_of_an_hour_is_sat_out(tmp_path, unbroken, waits):
    assert outcome(tmp_path, {("result", k): failed_request(502) for k in range(2, 60)}) == unbroken
    assert sum(waits) > 3000


@pytest.mark.parametrize("moment", ["reply", "result", "back-off"])
def test_ctrl_c_cancels_the_job_and_a_resumed_run_replaces_it(
    tmp_path, unbroken, monkeypatch, moment
):
    def interrupt(seconds):
        raise KeyboardInterrupt

    events = {(moment, 2): KeyboardInterrupt()}
    if moment == "back-off":
        events = {("result", 2): ConnectionError()}
        monkeypatch.setattr("time.sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, events)
    assert [job.status() for job in Service(tmp_path).jobs()] == ["QUEUED", "CANCELLED"]
    assert outcome(tmp_path) == (unbroken[0], unbroken[1] + 1)


@pytest.mark.parametrize("callers", [TimeoutError(), failed_request(503).__context__])
@pytest.mark.parametrize("during_outage", [False, True])
def test_a_job_cancelled_by_its_owner_ends_the_run(tmp_path, callers, during_outage):
    def cancel():
        Service(tmp_path).job("000").cancel()
        if during_outage:
            raise ConnectionError

    try:
        raise callers
    except type(callers):
        with pytest.raises((RuntimeInvalidStateError, pvsqa.DeviceError), match="cancelled"):
            solve(tmp_path, {("result", 1): cancel})
    assert len(Service(tmp_path).jobs()) == 1
