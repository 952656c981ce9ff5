"""The public instances of the data folder, as CQMs with their best known values."""

import gzip
import itertools
import json
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dimod
import numpy as np

import dimod_pvsqa
import pvsqa

Model = dimod.ConstrainedQuadraticModel
Entry = dict[str, Any]


@dataclass(frozen=True)
class Instance:
    """``best`` is the best known cost, which is minus the objective of a maximisation."""

    name: str
    family: str
    best: float
    build: Callable[[], Model]


def instances(folder: Path) -> list[Instance]:
    """Every model in ``index.json`` that has a best known value."""
    found = []
    for entry in json.loads((folder / "index.json").read_text()):
        if entry["optimum"] is None:
            continue
        path = folder / entry["file"]
        name = Path(path.name.removesuffix(".gz")).stem
        name += f"-{entry['instance']}" if "instance" in entry else ""
        best = -entry["optimum"] if entry["sense"] == "max" else entry["optimum"]
        if path.suffix == ".col":
            best = 0  # no clash, with as many colours as the chromatic number
        build = partial(_READERS[entry["family"]], path, entry)
        found.append(Instance(name, entry["family"], float(best), build))
    return found


def knapsack(profits: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> Model:
    """Most profit within each capacity. ``profits`` is a vector, or a triangle with pairs."""
    model = _minimise(-profits)
    for row, capacity in zip(np.atleast_2d(weights), np.atleast_1d(capacities), strict=True):
        _add_row(model, np.flatnonzero(row), "<=", capacity, row[row != 0])
    return model


def quadratic_assignment(flows: np.ndarray, distances: np.ndarray) -> Model:
    """The permutation of least flow times distance."""
    model = _minimise(np.kron(flows, distances))
    grid = np.arange(flows.size).reshape(flows.shape)
    for line in [*grid, *grid.T]:
        _add_row(model, line, "==", 1)
    return model


def tour(distances: np.ndarray) -> Model:
    """The shortest round trip, with a variable for each city and position."""
    return quadratic_assignment(distances, np.roll(np.eye(len(distances)), 1, axis=1))


def covering(costs: np.ndarray, rows: list[list[int]], sense: str = ">=") -> Model:
    """The cheapest columns that cover each row at least, or with ``"=="`` exactly, once."""
    model = _minimise(costs)
    for row in rows:
        _add_row(model, row, sense, 1)
    return model


def generalised_assignment(profits: np.ndarray, uses: np.ndarray, capacities: np.ndarray) -> Model:
    """Each job (column) to one agent (row), within the agents' capacities."""
    grid = np.arange(profits.size).reshape(profits.shape)
    model = covering(-profits.ravel(), grid.T.tolist(), "==")
    for line, use, capacity in zip(grid, uses, capacities, strict=True):
        _add_row(model, line, "<=", capacity, use)
    return model


def independent_set(size: int, edges: list[list[int]]) -> Model:
    """The most vertices of which no two are joined."""
    return covering(-np.ones(size), edges, "<=")


def colouring(size: int, edges: list[list[int]], colours: int) -> Model:
    """One colour a vertex, with the fewest edges whose ends match."""
    grid = np.arange(size * colours).reshape(size, colours).tolist()
    model = covering(np.zeros(size * colours), grid, "==")
    for first, second in edges:
        for pair in zip(grid[first], grid[second], strict=True):
            model.objective.add_quadratic(*pair, 1.0)
    return model


def diversity(distances: np.ndarray, count: int) -> Model:
    """The ``count`` points with the greatest sum of distances, which are given as a triangle."""
    model = _minimise(-distances)
    _add_row(model, np.arange(len(distances)), "==", count)
    return model


def bisection(size: int, edges: list[list[int]]) -> Model:
    """Two halves with the fewest edges between them."""
    model = _minimise(np.bincount(np.ravel(edges), minlength=size))
    model.objective.add_quadratic_from((first, second, -2.0) for first, second in edges)
    _add_row(model, np.arange(size), "==", size // 2)
    return model


def _minimise(costs: np.ndarray) -> Model:
    """``costs`` is a vector, or a square with pairs."""
    model, costs = Model(), np.asarray(costs, dtype=float)
    terms = (dict(enumerate(costs.tolist())), {}, 0.0) if costs.ndim == 1 else (costs,)
    model.set_objective(dimod.BQM(*terms, "BINARY"))
    return model


def _add_row(model: Model, variables: Any, sense: str, bound: float, values: Any = 1.0) -> None:
    labels: list[Hashable] = np.asarray(variables).tolist()
    terms = zip(labels, np.broadcast_to(values, len(labels)).tolist(), strict=True)
    model.add_constraint_from_iterable(terms, sense, float(bound), f"c{len(model.constraints)}")


def _text(path: Path) -> str:
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode(errors="replace")


class _Numbers:
    """A stream of whitespace-separated numbers."""

    def __init__(self, text: str) -> None:
        self._values: Iterator[float] = map(float, text.split())

    def count(self) -> int:
        return int(next(self._values))

    def array(self, *shape: int) -> np.ndarray:
        return np.fromiter(itertools.islice(self._values, int(np.prod(shape))), float).reshape(
            shape
        )

    def indices(self) -> list[int]:
        """A count, then that many indices from 1."""
        return [self.count() - 1 for _ in range(self.count())]


def _read_qkp(path: Path, entry: Entry) -> Model:
    numbers = _Numbers(_text(path).strip().split("\n", 1)[1])
    size = numbers.count()
    profits = np.diag(numbers.array(size))
    profits[np.triu_indices(size, 1)] = numbers.array(size * (size - 1) // 2)
    if numbers.count():  # some files give the best value before the 0 that stands for "at most"
        numbers.count()
    capacity = numbers.array()
    return knapsack(profits, numbers.array(size), capacity)


def _read_qap(path: Path, entry: Entry) -> Model:
    numbers = np.array(_text(path).split(), dtype=float)
    size = int(numbers[0])
    return quadratic_assignment(*numbers[-2 * size**2 :].reshape(2, size, size))


def _read_mkp(path: Path, entry: Entry) -> Model:
    numbers = _Numbers(_text(path))
    numbers.count()
    for _ in range(entry.get("instance", 1)):
        size, rows, _ = (int(value) for value in numbers.array(3))
        parts = numbers.array(size), numbers.array(rows, size), numbers.array(rows)
    return knapsack(*parts)


def _read_scp(path: Path, entry: Entry) -> Model:
    numbers = _Numbers(_text(path))
    rows, size = numbers.count(), numbers.count()
    return covering(numbers.array(size), [numbers.indices() for _ in range(rows)])


def _read_spp(path: Path, entry: Entry) -> Model:
    if ".mps" in path.suffixes:
        return _read_lp(path, entry)
    numbers = _Numbers(_text(path))
    rows: list[list[int]] = [[] for _ in range(numbers.count())]
    costs = np.empty(numbers.count())
    for column in range(len(costs)):
        costs[column] = numbers.array()
        for row in numbers.indices():
            rows[row].append(column)
    return covering(costs, rows, "==")


def _read_gap(path: Path, entry: Entry) -> Model:
    numbers = _Numbers(_text(path))
    if "instance" in entry:
        numbers.count()
    for _ in range(entry.get("instance", 1)):
        agents, jobs = numbers.count(), numbers.count()
        values, uses = numbers.array(2, agents, jobs)
        capacities = numbers.array(agents)
    return generalised_assignment(values if entry["sense"] == "max" else -values, uses, capacities)


def _read_graph(path: Path, entry: Entry) -> Model:
    lines = [line.split() for line in _text(path).splitlines() if line.strip()]
    size = next(int(line[2]) for line in lines if line[0] == "p")
    pairs = {frozenset(int(end) - 1 for end in line[1:3]) for line in lines if line[0] == "e"}
    edges = sorted(sorted(pair) for pair in pairs)
    if path.suffix == ".col":
        return colouring(size, edges, entry["optimum"])
    return independent_set(size, edges)


def _read_mdp(path: Path, entry: Entry) -> Model:
    numbers = np.array(_text(path).split(), dtype=float)
    first, second, values = numbers[2:].reshape(-1, 3).T
    distances = np.zeros((int(numbers[0]),) * 2)
    distances[first.astype(int), second.astype(int)] = values
    return diversity(distances, int(numbers[1]))


def _read_metis(path: Path, entry: Entry) -> Model:
    """A line of neighbours for each vertex, which is blank if it has none."""
    header, *lines = (line for line in _text(path).split("\n") if not line.startswith("%"))
    ends = ([vertex, int(end) - 1] for vertex, line in enumerate(lines) for end in line.split())
    return bisection(int(header.split()[0]), [edge for edge in ends if edge[0] < edge[1]])


def _read_tsp(path: Path, entry: Entry) -> Model:
    """TSPLIB's GEO distances, from coordinates in degrees.minutes."""
    section = _text(path).split("NODE_COORD_SECTION")[1]
    places = _Numbers(section).array(entry["n_cities"], 3)[:, 1:]
    degrees = np.trunc(places)
    latitude, longitude = (3.141592 * (degrees + (places - degrees) * 5 / 3) / 180).T
    across = np.cos(longitude[:, None] - longitude)
    apart, together = np.cos(latitude[:, None] - latitude), np.cos(latitude[:, None] + latitude)
    cosine = ((1 + across) * apart - (1 - across) * together) / 2
    distances = np.trunc(6378.388 * np.arccos(cosine.clip(-1, 1)) + 1)
    np.fill_diagonal(distances, 0)
    return tour(distances)


def _read_lp(path: Path, entry: Entry) -> Model:
    return dimod_pvsqa.to_cqm(pvsqa.read(path))


_READERS: dict[str, Callable[[Path, Entry], Model]] = {
    "qkp": _read_qkp,
    "qap": _read_qap,
    "mkp": _read_mkp,
    "scp": _read_scp,
    "spp": _read_spp,
    "gap": _read_gap,
    "graphs": _read_graph,
    "tsp": _read_tsp,
    "lp": _read_lp,
    "uscp": _read_scp,
    "mis": _read_graph,
    "mdp": _read_mdp,
    "bisection": _read_metis,
    "gqap": _read_lp,
    "qplib": _read_lp,
    "miplib": _read_lp,
}
