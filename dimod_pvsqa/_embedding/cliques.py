"""Complete graphs in a solver's qubits."""

import bisect
import contextlib
import itertools
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from dimod_pvsqa._child.layers import layers
from dimod_pvsqa._embedding.search import Chains, Search
from pvsqa._plugin import clock

_SECONDS_FOR_A_GUESS = 3.0  # at one size, on a graph that is no known lattice


class Cliques:
    """The cliques under one embedding composite. A size always gets the same chains."""

    def __init__(self, layer: Any, search: Search) -> None:
        self._layer, self._search = layer, search
        self._found: dict[int, Chains | None] = {}

    @property
    def quick(self) -> bool:
        """Whether the qubits form one of D-Wave's lattices, which the clique embedder knows."""
        return self._lattice is not None

    def of_size(self, size: int, seconds: float = _SECONDS_FOR_A_GUESS) -> Chains | None:
        """``size`` chains that all touch each other, if any are found."""
        target = self._layer.target_structure
        if size > len(target.nodelist) or size * (size - 1) // 2 > len(target.edgelist):
            return None
        if size not in self._found:
            if self.quick:
                self._found[size] = self._in_lattice(size)
            else:
                pairs = np.column_stack(np.triu_indices(size, 1))
                self._found[size] = self._search.chains(range(size), pairs, seconds)
        return self._found[size]

    @cached_property
    def largest(self) -> int:
        """The size of the largest that is found."""
        adjacency = self._layer.target_structure.adjacency
        if self.quick:
            # A chain has at most its qubits' couplers, and the chains share the qubits.
            most = int((len(adjacency) * max(map(len, adjacency.values()))) ** 0.5) + 1
            return bisect.bisect(range(1, most + 1), False, key=self._out_of_reach)
        size = 1
        while self.of_size(larger := size + max(1, size // 3)):  # failures are slow: have one
            size = larger
        return size

    def _out_of_reach(self, size: int) -> bool:
        return (clock.expired() and any(self._found.values())) or not self.of_size(size)

    def _in_lattice(self, size: int) -> Chains | None:
        from minorminer import busclique

        found = busclique.find_clique_embedding(size, self._lattice, seed=0, use_cache=False)
        return [tuple(found[k]) for k in range(size)] if found else None

    @cached_property
    def _lattice(self) -> Any:
        """The working qubits, less one end of each broken coupler.

        The clique embedder cannot be interrupted, and broken couplers slow it a hundredfold.
        """
        from dwave.system import qpu_graph

        adjacency, graph = self._layer.target_structure.adjacency, None
        with contextlib.suppress(KeyError, TypeError, ValueError):
            topology = layers(self._layer)[-1].properties["topology"]
            graph = qpu_graph(topology["type"], topology["shape"], None, None)
        if graph is None:
            return None
        dead: set[Hashable] = {qubit for qubit in graph if qubit not in adjacency}
        for u, v in graph.edges:
            if u not in dead and v not in dead and v not in adjacency[u]:
                dead.add(u)
        graph.remove_nodes_from(dead)
        return graph if 2 * len(graph) > len(adjacency) else None


def fixed_clique(layer: Any) -> Chains | None:
    """The chains of a composite's own embedding, if they all touch each other."""
    pairs = itertools.combinations(layer.embedding, 2)
    complete = all(v in layer.adjacency[u] for u, v in pairs)
    return [tuple(chain) for chain in layer.embedding.values()] if complete else None
