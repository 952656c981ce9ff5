"""Complete graphs in a solver's qubits."""

import contextlib
import itertools
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dimod_pvsqa._child.layers import layers
from dimod_pvsqa._embedding.search import Chains, Search

_SECONDS_FOR_A_GUESS = 3.0  # at one size, on a graph that is no known lattice


class Cliques:
    """The cliques under one embedding composite."""

    def __init__(self, layer: Any, search: Search) -> None:
        self._layer, self._search, self._target = layer, search, layer.target_structure
        self._searched: dict[int, Chains | None] = {}

    @property
    def quick(self) -> bool:
        """Whether the qubits form one of D-Wave's lattices, which the clique embedder knows."""
        return self._embedder is not None

    def of_size(self, size: int, seconds: float = _SECONDS_FOR_A_GUESS) -> Chains | None:
        """``size`` chains that all touch each other, if any are found."""
        if size > len(self._target.nodelist) or size * (size - 1) // 2 > len(self._target.edgelist):
            return None
        if self.quick:
            found = self._embedder.find_clique_embedding(size)
            return [tuple(found[k]) for k in range(size)] if found else None
        if size not in self._searched:
            pairs = np.column_stack(np.triu_indices(size, 1))
            self._searched[size] = self._search.chains(range(size), pairs, seconds)
        return self._searched[size]

    @cached_property
    def largest(self) -> int:
        """The size of the largest that is found."""
        if self.quick:
            return len(self._embedder.largest_clique())
        size = 1
        while self.of_size(larger := size + max(1, size // 3)):  # failures are slow: have one
            size = larger
        return size

    @cached_property
    def _embedder(self) -> Any:
        """It needs a folder for its cache, but its uncached search hangs at some small sizes."""
        from minorminer import busclique

        with contextlib.suppress(KeyError, TypeError, ValueError, OSError):
            topology = layers(self._layer)[-1].properties["topology"]
            graph = _working_lattice(topology, self._target.adjacency)
            if 2 * len(graph) > len(self._target.nodelist):
                embedder = busclique.busgraph_cache(graph)
                return embedder if embedder.largest_clique() else None
        return None


def _working_lattice(topology: Mapping[str, Any], adjacency: Mapping[Hashable, Any]) -> Any:
    """The working qubits, less one end of each broken coupler.

    The clique embedder cannot be interrupted, and broken couplers slow it fiftyfold.
    """
    from dwave.system import qpu_graph

    graph = qpu_graph(topology["type"], topology["shape"], None, None)
    dead = {qubit for qubit in graph if qubit not in adjacency}
    for u, v in graph.edges:
        if u not in dead and v not in dead and v not in adjacency[u]:
            dead.add(u)
    graph.remove_nodes_from(dead)
    return graph


def fixed_clique(layer: Any) -> Chains | None:
    """The chains of a composite's own embedding, if they all touch each other."""
    pairs = itertools.combinations(layer.embedding, 2)
    complete = all(v in layer.adjacency[u] for u, v in pairs)
    return [tuple(chain) for chain in layer.embedding.values()] if complete else None
