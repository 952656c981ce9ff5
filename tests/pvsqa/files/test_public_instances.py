import gzip
import json

import dimod
import numpy as np
import pytest

import pvsqa
from pvsqa_cli._devices import default_device, make_device

REFUSED = {
    "test_quadratic_variables.lp": "variable 'i0' is unbounded",
    "test_quadratic_program.lp": "variable 'z' is continuous",
    "op_ip2.lp": "variable 'x1' is continuous",
    "op_mip1.lp": "variable 'x2' is continuous",
}


def test_every_file_is_solved_or_refused_for_a_true_reason(data_folder):
    index = {entry["file"]: entry for entry in json.loads((data_folder / "index.json").read_text())}
    paths = sorted(path for path in (data_folder / "lp").rglob("*") if path.is_file())
    assert len(paths) > len(REFUSED)
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(pvsqa.ModelError, match=REFUSED[path.name]):
                pvsqa.read(path)
            continue
        facts, problem = index[path.relative_to(data_folder).as_posix()], pvsqa.read(path)
        assert problem.maximize == (facts["sense"] == "max"), path
        device = make_device(default_device(problem.num_variables))
        result = pvsqa.solve(problem, device=device, budget=3, seed=1)
        assert result.status == "feasible", path
        if facts["optimum"] is not None:
            gap = result.cost - (-1 if problem.maximize else 1) * facts["optimum"]
            assert gap > -1e-5, path
            assert gap < 1e-5 or problem.num_variables > 20, path


def test_dimod_agrees_on_the_models_of_its_examples(data_folder):
    paths = sorted((data_folder / "cqm").iterdir())
    assert paths
    for path in paths:
        problem, cqm = pvsqa.read(path), dimod.CQM.from_file(gzip.decompress(path.read_bytes()))
        density = np.linspace(0, 0.6, 7)[:, None] ** 2
        samples = np.random.default_rng(0).random((7, problem.num_variables)) < density
        values = (problem._encoding.values(samples), problem._encoding.labels)
        scored = dimod.SampleSet.from_samples_cqm(values, cqm)
        place = {label: k for k, label in enumerate(scored.info["constraint_labels"])}
        satisfied = scored.record.is_satisfied[:, [place[c] for c in problem.constraint_labels]]
        assert problem.cost(samples) == pytest.approx(scored.record.energy), path
        assert np.array_equal(problem._satisfied(samples), satisfied), path
