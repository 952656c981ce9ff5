import subprocess
import sys
import unittest

import dimod
import dimod.testing
import pytest
from dwave.samplers import SimulatedAnnealingSampler

from dimod_pvsqa import PVSQAComposite, RepairComposite, SimulatorSampler


class Quick(PVSQAComposite):
    """dimod's battery passes no options, and a full budget for each of its models is slow."""

    def sample(self, bqm, **options):
        return super().sample(bqm, budget=3, **options)


def tuned_simulator():
    return Quick(SimulatorSampler())


def tuned_annealer():
    return Quick(SimulatedAnnealingSampler())


def repaired_annealer():
    return RepairComposite(SimulatedAnnealingSampler())


@dimod.testing.load_sampler_bqm_tests(tuned_simulator)
@dimod.testing.load_sampler_bqm_tests(tuned_annealer)
@dimod.testing.load_sampler_bqm_tests(repaired_annealer)
@dimod.testing.load_sampler_bqm_tests(SimulatorSampler)
class TestDimodBattery(unittest.TestCase):
    pass


@pytest.mark.parametrize("composite", [PVSQAComposite, RepairComposite])
def test_composite_api(composite):
    child = SimulatorSampler()
    sampler = composite(child)
    dimod.testing.assert_sampler_api(child)
    dimod.testing.assert_sampler_api(sampler)
    dimod.testing.assert_composite_api(sampler)
    assert sampler.child is child
    assert {*child.parameters, "constraints", "journal"} <= set(sampler.parameters)
    assert sampler.properties["child_properties"] == child.properties


def test_a_run_loads_neither_qiskit_nor_dwave_system():
    script = """
import sys, dimod, dimod_pvsqa
from dwave.samplers import SimulatedAnnealingSampler
a, b = dimod.Binaries("ab")
sampler = dimod_pvsqa.PVSQAComposite(SimulatedAnnealingSampler())
sampler.sample(a + b, constraints=[a + b >= 1], budget=2)
print(sorted({"qiskit", "dwave.system", "dwave.cloud", "openjij"} & set(sys.modules)))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr
