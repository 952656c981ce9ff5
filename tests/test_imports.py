import subprocess
import sys

import pytest

import pvsqa

QISKIT = {"qiskit", "qiskit_optimization", "qiskit_pvsqa"}
OCEAN = {"dimod", "dwave", "dimod_pvsqa"}
EXTRAS = {"matplotlib", "distributed", "qiskit_aer", "qiskit_ibm_runtime", "dwave.system"}


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("pvsqa, pvsqa.paper", QISKIT | OCEAN | {"sklearn", "highspy", "scipy.optimize"}),
        ("pvsqa", {"numba"}),
        ("qiskit_pvsqa", OCEAN),
        ("dimod_pvsqa", QISKIT),
    ],
)
def test_a_package_loads_only_its_own_ecosystem(package, forbidden):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not (forbidden | EXTRAS) & set(loaded)


def test_every_public_name_resolves_and_no_other_does():
    assert set(pvsqa.__all__) <= set(dir(pvsqa))
    assert all(getattr(pvsqa, name) is not None for name in pvsqa.__all__)
    assert not hasattr(pvsqa, "Solver")
