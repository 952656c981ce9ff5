"""The composites."""

from typing import Any

import dimod

from dimod_pvsqa._device import AnnealerDevice
from dimod_pvsqa._layers import accepted_options, require_sampler
from dimod_pvsqa._sample_sets import sample_set
from pvsqa._readers.objects import as_problem
from pvsqa._run.loop import run
from pvsqa._run.options import OPTION_NAMES, Options, require_known


class PVSQAComposite(dimod.ComposedSampler):
    """Tunes the child's schedule and the penalty on the cost of repaired samples."""

    def __init__(self, child: dimod.Sampler) -> None:
        require_sampler(child)
        self._children = [child]

    @property
    def children(self) -> list[dimod.Sampler]:
        """The child, in a list."""
        return self._children

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords that the sampling methods take."""
        return {name: [] for name in (*accepted_options(self.child), *OPTION_NAMES)}

    @property
    def properties(self) -> dict[str, Any]:
        """The child's, under ``"child_properties"``."""
        return {"child_properties": dict(self.child.properties)}

    def sample(
        self, bqm: Any, *, constraints: Any = (), num_reads: int = 100, **options: Any
    ) -> dimod.SampleSet:
        """Sample a model under linear constraints."""
        require_known(options, self.parameters)
        ours = {name: options.pop(name) for name in OPTION_NAMES if name in options}
        problem = as_problem(bqm, constraints)
        device = AnnealerDevice(self.child, num_reads, options=options)
        result = run(problem, Options(device=device, **ours))
        vartype = bqm.vartype if isinstance(bqm, dimod.BinaryQuadraticModel) else None
        points = device.control.points(result.curve) or None
        return sample_set(problem, result, vartype, {"anneal_schedule": points})

    sample_cqm = sample_program = sample
