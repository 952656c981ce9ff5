import dimod
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pvsqa
from dimod_pvsqa import PVSQAComposite, SimulatorSampler

SPINS = dimod.BQM({"a": 2, "b": -1, "c": 0}, {"ab": 4, "bc": -3}, 7, "SPIN")
STATES = np.array([[1 if k >> i & 1 else -1 for i in range(3)] for k in range(8)])


def schrodinger(points):
    diagonal = SPINS.energies((STATES, list("abc"))) / 4
    flips = np.array([[(j ^ k).bit_count() == 1 for k in range(8)] for j in range(8)])
    times, values = np.array(points).T

    def slope(time, state):
        s = np.interp(time, times, values)
        return -1j * (s * diagonal * state - (1 - s) * (flips @ state))

    start = np.full(8, 8**-0.5, dtype=complex)
    return np.abs(solve_ivp(slope, (0, times[-1]), start, rtol=1e-8, atol=1e-10).y[:, -1]) ** 2


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize(
    ("options", "points"),
    [
        ({}, [[0, 0], [5, 1]]),
        ({"annealing_time": 1.5}, [[0, 0], [1.5, 1]]),
        (None, [[0, 0], [0.5, 0.9], [2, 0.2], [2.5, 0.2], [3, 1]]),
        (None, [[0, 1], [0.8, 1], [0.8, 0], [1.2, 0]]),
    ],
)
def test_reads_follow_schrodingers_equation(options, points, vartype):
    options = {"anneal_schedule": points} if options is None else options
    bqm = SPINS.change_vartype(vartype, inplace=False)
    sampleset = SimulatorSampler().sample(bqm, num_reads=200_000, seed=1, **options)
    record = sampleset.record
    shares = np.bincount((record.sample > 0) @ [1, 2, 4], record.num_occurrences, 8) / 200_000
    assert shares == pytest.approx(schrodinger(points), abs=0.004)
    assert sampleset.info["anneal_schedule"] == points


def test_a_seed_repeats_the_reads():
    first, again, other = (SimulatorSampler().sample(SPINS, seed=seed) for seed in (0, 0, 1))
    assert first == again
    assert first.record.num_occurrences.tolist() != other.record.num_occurrences.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anneal_schedule": [[0, 0]]}, "at least two"),
        ({"anneal_schedule": "fast"}, "at least two"),
        ({"anneal_schedule": [[0, 0], [np.inf, 1]]}, "finite"),
        ({"anneal_schedule": [[1, 0], [2, 1]]}, "start at 0"),
        ({"anneal_schedule": [[0, 0], [2, 0.5], [1, 1]]}, "never decrease"),
        ({"anneal_schedule": [[0, 0], [1, 1.5]]}, "between 0 and 1"),
        ({"anneal_schedule": [[0, 0], [1, 1]], "annealing_time": 1}, "not both"),
        ({"annealing_time": 1e12}, "duration"),
        ({"annealing_time": -1}, "annealing_time"),
        ({"num_reads": 2.5}, "num_reads"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pvsqa.ModelError, match=message):
        SimulatorSampler().sample(SPINS, **options)


def test_other_models_and_unknown_keywords():
    with pytest.raises(pvsqa.ModelError, match="use PVSQAComposite"):
        SimulatorSampler().sample(dimod.CQM())
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        SimulatorSampler().sample(SPINS, label="x")


def test_a_model_too_large_for_memory_is_refused_unless_it_may_go_in_windows():
    bqm, composite = dimod.generators.ran_r(1, 50, seed=1), PVSQAComposite(SimulatorSampler())
    with pytest.raises(pvsqa.ModelError, match="50"):
        SimulatorSampler().sample(bqm)
    with pytest.raises(pvsqa.ModelError, match="50"):
        composite.sample(bqm, width=None)
    assert composite.sample(bqm, budget=3, repair=None).info["pvsqa"]["windows"] > 0
