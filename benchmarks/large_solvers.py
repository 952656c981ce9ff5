"""One solver on one saved model, as a process of its own. `large_models` starts it.

Each better answer is printed as a line of JSON, so that a solver that has to be killed keeps it.

Quadratic costs go to SCIP as they are, in a constraint on a variable that stands for the cost. For
CP-SAT and HiGHS each product of bits is a variable, tied to its bits on the side where the cost
pushes it. A peer's clock starts once its model is built, and ours includes reading the CQM.
"""

import itertools
import json
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import dimod
import numpy as np

Model = dimod.ConstrainedQuadraticModel
CP_SAT_WORKERS = 8  # they share the core; with one, it would not use its neighbourhood searches


class Answers:
    """Prints when a solver begins, what it finds, and when it ends."""

    def __init__(self) -> None:
        self._began = 0.0

    def begin(self) -> None:
        self._began = time.monotonic()
        self.tell()

    def found(self, values: Sequence[float]) -> None:
        self.tell(ones=np.flatnonzero(np.asarray(values) > 0.5).tolist())

    def tell(self, **facts: Any) -> None:
        print(json.dumps({"seconds": time.monotonic() - self._began, **facts}), flush=True)


def ours(model: Model, seconds: float, seed: int, answers: Answers, sampler: str) -> None:
    """``sampler`` is ``"annealer"``, ``"random"``, or ``"defaults"`` for no option but the seed."""
    from dwave.samplers import SimulatedAnnealingSampler

    from dimod_pvsqa import PVSQAComposite

    child = dimod.RandomSampler() if sampler == "random" else SimulatedAnnealingSampler()
    options = {} if sampler == "defaults" else {"polish": math.inf, "time_limit": seconds}
    answers.begin()
    best = PVSQAComposite(child).sample_cqm(model, seed=seed, **options).first.sample
    answers.found([best[variable] for variable in model.variables])


def cp_sat(model: Model, seconds: float, seed: int, answers: Answers) -> None:
    from ortools.sat.python import cp_model

    built = cp_model.CpModel()
    bits = {variable: built.new_bool_var("") for variable in model.variables}
    for terms, lower, upper in _rows(model):
        total = cp_model.LinearExpr.weighted_sum([bits[v] for v in terms], _whole(terms.values()))
        built.add_linear_constraint(total, *_whole(np.clip([lower, upper], -(2**60), 2**60)))
    costs = [(bits[variable], value) for variable, value in model.objective.iter_linear()]
    for first, second, value in model.objective.iter_quadratic():
        both = built.new_bool_var("")
        costs.append((both, value))
        if value > 0:
            built.add_bool_or([~bits[first], ~bits[second], both])
        else:
            built.add_bool_and([bits[first], bits[second]]).only_enforce_if(both)
    built.minimize(cp_model.LinearExpr.weighted_sum(*zip(*costs, strict=True)))

    class Listener(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            answers.found([self.value(bit) for bit in bits.values()])

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.random_seed = seconds, seed
    solver.parameters.num_workers = CP_SAT_WORKERS
    answers.begin()
    solver.solve(built, Listener())


def scip(model: Model, seconds: float, seed: int, answers: Answers) -> None:
    import pyscipopt

    built = pyscipopt.Model()
    built.hideOutput()
    bits = {variable: built.addVar(vtype="B") for variable in model.variables}
    for terms, lower, upper in _rows(model):
        total = pyscipopt.quicksum(value * bits[variable] for variable, value in terms.items())
        sides = (None if math.isinf(side) else side for side in (lower, upper))
        built.addCons(pyscipopt.ExprCons(total, *sides))
    cost = pyscipopt.quicksum(value * bits[v] for v, value in model.objective.iter_linear())
    if model.objective.num_interactions:
        pairs, products = model.objective.iter_quadratic(), built.addVar(lb=None)
        built.addCons(pyscipopt.quicksum(q * bits[u] * bits[v] for u, v, q in pairs) <= products)
        cost += products
    built.setObjective(cost)
    built.setParams({"limits/time": seconds, "randomization/randomseedshift": seed})

    def listen(*_: Any) -> None:
        best = built.getBestSol()
        answers.found([built.getSolVal(best, bit) for bit in bits.values()])

    built.attachEventHandlerCallback(listen, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    answers.begin()
    built.optimize()
    if built.getNSols():
        listen()


def highs(model: Model, seconds: float, seed: int, answers: Answers) -> None:
    import highspy

    place, size = model.variables.index, len(model.variables)
    costs = [0.0] * size
    for variable, value in model.objective.iter_linear():
        costs[place(variable)] = value
    rows = [({place(v): a for v, a in terms.items()}, *sides) for terms, *sides in _rows(model)]
    for first, second, value in model.objective.iter_quadratic():
        ends, both = (place(first), place(second)), len(costs)
        costs.append(value)
        if value > 0:
            rows.append(({ends[0]: 1, ends[1]: 1, both: -1}, -math.inf, 1))
        else:
            rows += [({end: -1, both: 1}, -math.inf, 0) for end in ends]

    solver, count = highspy.Highs(), len(costs)
    options = {"output_flag": False, "threads": 1, "time_limit": seconds, "random_seed": seed}
    for option, value in (options | {"mip_rel_gap": 0.0}).items():
        solver.setOptionValue(option, value)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsCost(count, np.arange(count), np.array(costs))
    solver.changeColsIntegrality(size, np.arange(size), np.ones(size, dtype=np.uint8))
    terms, lower, upper = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, terms)])
    entries = list(itertools.chain(*terms)), [a for row in terms for a in row.values()]
    solver.addRows(len(rows), lower, upper, starts[-1], starts[:-1], *entries)
    solver.cbMipImprovingSolution.subscribe(lambda e: answers.found(e.data_out.mip_solution[:size]))
    answers.begin()
    solver.run()
    if solver.getSolution().value_valid:
        answers.found(solver.getSolution().col_value[:size])


def _rows(model: Model) -> Iterator[tuple[dict[Any, float], float, float]]:
    for row in model.constraints.values():
        side, sense = row.rhs - row.lhs.offset, row.sense.value
        lower, upper = -math.inf if sense == "<=" else side, math.inf if sense == ">=" else side
        yield dict(row.lhs.iter_linear()), lower, upper


def _whole(values: Any) -> list[int]:
    if any(value != int(value) for value in values):
        raise ValueError("CP-SAT takes only whole numbers in constraints")
    return [int(value) for value in values]


SOLVERS: dict[str, Callable[[Model, float, int, Answers], None]] = {
    "pvsqa": partial(ours, sampler="annealer"),
    "random": partial(ours, sampler="random"),
    "cp-sat": cp_sat,
    "scip": scip,
    "highs": highs,
    "defaults": partial(ours, sampler="defaults"),
}

if __name__ == "__main__":
    name, path, limit, first_seed = sys.argv[1:]
    with open(path, "rb") as file:
        saved = Model.from_file(file)
    SOLVERS[name](saved, float(limit), int(first_seed), output := Answers())
    output.tell(ended=True)
