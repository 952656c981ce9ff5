import numpy as np
import pytest

import pvsqa
from pvsqa import AnnealerSchedule, ContinuousSchedule, LinearSchedule, QAOASchedule

SCHEDULES = [
    LinearSchedule(2.0),
    AnnealerSchedule(),
    AnnealerSchedule(monotone=True),
    AnnealerSchedule(5.0)._on_qpu(1.0),
    AnnealerSchedule(1.0, monotone=False)._on_qpu(1.0),
    ContinuousSchedule(segments=5),
    QAOASchedule(3),
    QAOASchedule(2, duration=1.5),
]


@pytest.mark.parametrize("schedule", SCHEDULES, ids=repr)
def test_every_point_of_the_box_is_legal_and_comes_back(schedule):
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (100, schedule.num_parameters)).clip(0, 1)
    for parameters in [
        *map(schedule._from_box, points),
        schedule._start(),
        schedule._paper_start(),
    ]:
        assert (schedule.curve(parameters)[:, 0] >= 0).all()
        back = schedule._from_box(schedule._to_box(parameters))
        np.testing.assert_allclose(back, parameters, atol=1e-12)


@pytest.mark.parametrize(
    "schedule", [s for s in SCHEDULES if getattr(s, "_reach", 1) == 1], ids=repr
)
def test_gradients_are_carried_back_to_the_box(schedule):
    rng = np.random.default_rng(1)
    point = rng.uniform(0.1, 0.9, schedule.num_parameters)
    slopes = rng.normal(size=schedule.curve(schedule._start()).shape)

    def value(at):
        return (slopes * schedule.curve(schedule._from_box(at))).sum()

    expected = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    found = schedule._box_gradient(point, schedule._parameter_gradient(slopes))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("schedule", "parameters", "curve"),
    [
        (LinearSchedule(3), [0.9, 0.2], [[3, 0.9, 0.2]]),
        (AnnealerSchedule(5), [0.7, 0.4], [[0.5, 0, 0.7], [4, 0.7, 0.4], [0.5, 0.4, 1]]),
        (ContinuousSchedule(1, segments=2), [1, 0.3], [[0.5, 1, 1], [0.5, 0.3, 0.3]]),
        (QAOASchedule(2), [1, 3, 3, 7], [[1, 1, 1], [2, 0, 0], [0, 1, 1], [4, 0, 0]]),
    ],
)
def test_curves_follow_the_paper(schedule, parameters, curve):
    np.testing.assert_allclose(schedule.curve(parameters), curve)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearSchedule(0), "duration"),
        (lambda: LinearSchedule(np.inf), "duration"),
        (lambda: QAOASchedule(1.5), "layers"),
        (lambda: ContinuousSchedule(segments=0), "segments"),
        (lambda: AnnealerSchedule(monotone="yes"), "monotone"),
        (lambda: LinearSchedule().curve([0.5]), "takes 2 numbers"),
        (lambda: LinearSchedule().curve([0.5, 1.2]), "between 0 and 1"),
        (lambda: LinearSchedule().curve([0.5, np.nan]), "finite"),
        (lambda: QAOASchedule().curve([0.5, 0.2]), "never decrease"),
        (lambda: QAOASchedule(duration=1).curve([0.5, 1.2]), "exceed the duration"),
        (lambda: AnnealerSchedule(monotone=True).curve([0.6, 0.5]), "s1 must not exceed s2"),
        (lambda: AnnealerSchedule(5)._on_qpu(1.0).curve([0.6, 0.7]), "faster"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(pvsqa.ModelError, match=message):
        make()
