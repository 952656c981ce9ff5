"""A service that keeps its jobs in a folder, so that they outlive the process that sent them."""

import pickle
from pathlib import Path
from types import SimpleNamespace

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobNotFound,
)


def failed_request(status, cause=None):
    """As IBM's client chains it."""
    error = IBMRuntimeError("Failed to run program")
    error.__context__ = RequestsApiError("the request failed", status)
    error.__context__.__cause__ = cause
    return error


class Service:
    """``events[kind, k]`` is called or raised at the k-th "submit", "reply" or "result"."""

    def __init__(self, folder, events=None):
        self.folder, self.events, self.counts = Path(folder), events or {}, {}

    def happen(self, kind):
        self.counts[kind] = self.counts.get(kind, 0) + 1
        event = self.events.get((kind, self.counts[kind]), lambda: None)
        if isinstance(event, BaseException):
            raise event
        event()

    def job(self, job_id):
        if not (self.folder / f"{job_id}.job").exists():
            raise RuntimeJobNotFound(job_id)
        return Job(self, job_id)

    def jobs(self, job_tags=()):
        kept = [Job(self, path.stem) for path in sorted(self.folder.glob("*.job"))]
        return [job for job in kept if set(job_tags) <= set(job.tags)]


class Job:
    def __init__(self, service, name):
        self.service, self.path = service, service.folder / f"{name}.job"
        self.tags, self.answer = pickle.loads(self.path.read_bytes())

    def job_id(self):
        return self.path.stem

    def status(self):
        return "CANCELLED" if self.path.with_suffix(".cancelled").exists() else "QUEUED"

    def cancel(self):
        self.path.with_suffix(".cancelled").touch()

    def result(self):
        self.service.happen("result")
        if self.status() == "CANCELLED":
            raise RuntimeInvalidStateError("Job was cancelled.")
        return self.answer


class Cloud(BaseSamplerV2):
    """Its answers depend on the points alone, so that runs can be compared."""

    def __init__(self, service):
        self._service, self.default_shots = service, 32
        self.options = SimpleNamespace(environment=SimpleNamespace(job_tags=["mine"]))

    def run(self, pubs, *, shots=None):
        service = self._service
        service.happen("submit")
        answer = StatevectorSampler(seed=1).run(pubs, shots=32).result()
        path = service.folder / f"{len(service.jobs()):03}.job"
        path.write_bytes(pickle.dumps((self.options.environment.job_tags, answer)))
        service.happen("reply")
        return Job(service, path.stem)
