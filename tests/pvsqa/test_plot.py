import dimod
import numpy as np
import pytest
from matplotlib.figure import Figure

import pvsqa
from pvsqa import paper, plot


@pytest.fixture(scope="module")
def result():
    options = {"schedule": pvsqa.LinearSchedule(2), "repair": "greedy", "tuner": "grid"}
    return pvsqa.solve(paper.partition_instance(8, 1), seed=0, **options)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_schedule(result, ax):
    assert plot.schedule(result, ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[0, 2], result.parameters])


def test_history(result, ax):
    *stages, baseline = plot.history(result, ax).lines
    assert [y for line in stages for y in line.get_ydata()] == [e.energy for e in result.history]
    assert baseline.get_ydata()[0] == result.baseline


def test_landscape(result, ax):
    assert len(plot.landscape(result, ax).collections[0].get_offsets()) >= 121


def test_distribution(result, ax):
    bars = plot.distribution(result, ax).patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(2)


@pytest.mark.parametrize(
    ("model", "options", "titles"),
    [
        (paper.knapsack_instance(6, 1), {}, 4),
        (paper.knapsack_instance(6, 1), {"schedule": pvsqa.LinearSchedule(), "budget": 1}, 5),
        (dimod.BQM(2, "BINARY"), {"schedule": pvsqa.LinearSchedule(), "tuner": "grid"}, 5),
    ],
)
def test_the_overview_copes_with_flat_and_tiny_runs(model, options, titles, tmp_path):
    figure = plot.overview(pvsqa.solve(model, seed=0, **options))
    figure.savefig(tmp_path / "run.png", dpi=30)
    assert sum(bool(axis.get_title()) for axis in figure.axes) == titles


def test_attribution_and_windows():
    options = {"width": 6, "repair": "greedy", "budget": 12, "seed": 0}
    result = pvsqa.solve(paper.knapsack_instance(20, 1), **options)
    control, device = plot.attribution(result).patches
    assert [sum(side.get_data().values) for side in (control, device)] == pytest.approx([1, 1])
    [best] = plot.history(result).patches
    assert best.get_data().values.tolist() == [entry.best for entry in result.history]
