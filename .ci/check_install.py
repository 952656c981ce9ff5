"""Solve the paper's knapsack through both plugins, with nothing but a plain install."""

import itertools

import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

from dimod_pvsqa import PVSQAComposite, to_cqm
from pvsqa import paper
from qiskit_pvsqa import PVSQAOptimizer, to_quadratic_program

small = paper.knapsack_instance(16, 2)
every_sample = np.array(list(itertools.product((0, 1), repeat=16)))
result = PVSQAOptimizer(seed=1).solve(to_quadratic_program(small))
assert result.fval == -small.cost(every_sample[small.is_feasible(every_sample)]).min()
assert all(sample.status.name == "SUCCESS" for sample in result.samples)

cqm = to_cqm(paper.knapsack_instance(50, 2))
samples = PVSQAComposite(SimulatedAnnealingSampler()).sample_cqm(cqm, num_reads=100, seed=1)
assert samples.first.energy == -47302
assert samples.record.is_feasible.all()
print("both plugins work from the installed package")
