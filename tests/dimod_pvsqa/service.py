"""A service that keeps its jobs in a folder, under Ocean's own sampler and future classes."""

import pickle
import types

from dwave.cloud.computation import Future
from dwave.cloud.exceptions import CanceledFutureError, SolverError
from dwave.samplers import SimulatedAnnealingSampler
from dwave.system import DWaveSampler
from dwave.system.testing import MockDWaveSampler

from tests.dimod_pvsqa.fakes import ACCESS_TIME


class Service:
    """The client and the solver in one. ``on_wait(job id)`` runs while a job is in the queue."""

    def __init__(self, folder, on_wait=lambda job: None):
        mock = MockDWaveSampler()
        self.nodes, self.edges, self.properties = mock.nodelist, mock.edgelist, mock.properties
        self.properties["parameters"] = mock.parameters
        self.folder, self.on_wait, self.client = folder, on_wait, self
        folder.mkdir(exist_ok=True)

    @property
    def submitted(self):
        return sorted(path.stem for path in self.folder.glob("*.job"))

    @property
    def cancelled(self):
        return sorted(path.stem for path in self.folder.glob("*.cancelled"))

    def qubits(self, job):
        return frozenset(pickle.loads((self.folder / f"{job}.job").read_bytes())[0].variables)

    def forget(self, job):
        (self.folder / f"{job}.lost").touch()

    def sample_bqm(self, bqm, num_reads=1, **options):
        job = f"{len(self.submitted):02}"
        (self.folder / f"{job}.job").write_bytes(pickle.dumps((bqm, num_reads)))
        return _Queued(self, self, job)

    def retrieve_answer(self, job):
        return _Queued(self, None, job)  # the client learns the solver only with the answer

    def _cancel(self, job, future):
        (self.folder / f"{job}.cancelled").touch()

    def answer(self, job):
        self.on_wait(job)
        if job in self.cancelled:
            raise CanceledFutureError
        if (self.folder / f"{job}.lost").exists():
            raise SolverError(error_msg="Problem does not exist", error_code=404)
        bqm, reads = pickle.loads((self.folder / f"{job}.job").read_bytes())
        found = SimulatedAnnealingSampler().sample(bqm, num_reads=reads, num_sweeps=20, seed=1)
        return {
            "problem_type": "ising",
            "active_variables": list(found.variables),
            "solutions": [dict(sample) for sample in found.samples(sorted_by=None)],
            "energies": found.record.energy,
            "timing": {"qpu_access_time": ACCESS_TIME},
        }


class _Queued(Future):
    def __init__(self, service, solver, job):
        super().__init__(solver, job)
        self._service = service

    def wait(self, timeout=None):
        try:
            answer = self._service.answer(self.id)
        except Exception as error:
            self._set_exception(error)
        else:
            self.solver = types.SimpleNamespace(decode_response=lambda *args, **kwargs: answer)
            self._set_message({})


class ServedSampler(DWaveSampler):
    """The real class, over a `Service`."""

    def __init__(self, service):
        self.failover, self.client, self.solver = False, service, service
