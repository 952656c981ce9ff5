"""One embedding for a whole run, whatever the penalty."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np
from dimod_pvsqa._layers import is_instance, layers, with_layer
from scipy import sparse

from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._penalty import row_weights
from pvsqa._run.penalty_estimate import _affordable

Edges = list[tuple[Hashable, Hashable]]
_SPARSER = (
    "A penalty couples all the variables of its constraint; penalty=0 leaves it to the repair"
)


@dataclass(frozen=True)
class Graph:
    """The variables of a problem, and every pair that a run with this ``penalty=`` may couple."""

    problem: Problem
    penalty: Any

    @property
    def nodes(self) -> Sequence[Hashable]:
        """The label of each bit."""
        return self.problem.variables

    def edges(self) -> Edges:
        """Patterns are joined, not Hamiltonians added, since terms can cancel at one penalty."""
        problem, labels = self.problem, self.nodes
        searched = isinstance(self.penalty, str)
        weights = _affordable(problem) if searched else row_weights(problem, self.penalty)
        rows = abs(problem._rows.matrix[np.flatnonzero(weights * problem._rows.violable)])
        pairs = sparse.triu(abs(problem._quadratic) + rows.T @ rows, k=1, format="csr").tocoo()
        return [(labels[u], labels[v]) for u, v in zip(pairs.row, pairs.col, strict=True)]


@dataclass(frozen=True)
class _Found:
    """Stands in for a composite's ``find_embedding``."""

    embedding: Any

    def __call__(self, *graphs: Any, **parameters: Any) -> Any:
        return self.embedding


def embedded_once(
    child: dimod.Sampler, graph: Graph, parameters: Mapping[str, Any], seed: int
) -> tuple[dimod.Sampler, int]:
    """A stand-in for ``child`` that never searches for an embedding, and the qubits it will use.

    Args:
        child: it is not changed.
        graph: what must fit.
        parameters: the user's ``embedding_parameters``.
        seed: for the search.

    Raises:
        ModelError: if the graph does not fit.
    """
    size = len(graph.nodes)
    for depth, layer in enumerate(layers(child) if size else ()):
        if is_instance(layer, "dwave.system", "DWaveCliqueSampler"):
            # Its embedding depends on the number of variables alone.
            if size > layer.largest_clique_size:
                raise ModelError(
                    f"the model has {size} binary variables, and the solver's largest clique has "
                    f"{layer.largest_clique_size}"
                )
            return child, _qubits(layer.clique(graph.nodes), graph)
        if _would_search(layer, graph):
            embedding = _search(layer, graph, parameters, seed)
            pinned = copy.copy(layer)
            pinned.find_embedding = _Found(embedding)
            pinned.properties = dict(layer.properties)  # a lazy composite writes to them
            pinned.embedding_parameters = {}
            return with_layer(child, depth, pinned), _qubits(embedding, graph)
        if isinstance(layer, dimod.Structured):
            # A composite above may drop terms or variables, so only the top can be judged.
            if depth == 0 and (missing := _missing(layer.adjacency, graph)):
                raise ModelError(f"{type(layer).__name__} has no {missing}")
            return child, _qubits(getattr(layer, "embedding", None) or {}, graph)
    return child, size


def _would_search(layer: Any, graph: Graph) -> bool:
    if is_instance(layer, "dwave.system", "AutoEmbeddingComposite"):
        structure = layer.target_structure
        return structure is not None and _missing(structure.adjacency, graph) is not None
    return (
        is_instance(layer, "dwave.system", "EmbeddingComposite")
        and getattr(layer, "embedding", None) is None
    )


def _search(layer: Any, graph: Graph, parameters: Mapping[str, Any], seed: int) -> Any:
    import minorminer
    from dwave.embedding import EmbeddedStructure

    edges, target = graph.edges(), layer.target_structure
    seeded = {"random_seed": seed} if layer.find_embedding is minorminer.find_embedding else {}
    embedding = None
    if len(graph.nodes) <= len(target.nodelist) and len(edges) <= len(target.edgelist):
        # minorminer takes a loop to mean a variable that may have no coupling.
        source = edges + [(label, label) for label in graph.nodes]
        options = {**seeded, **layer.embedding_parameters, **parameters}
        embedding = layer.find_embedding(source, target.edgelist, **options)
    if not embedding:
        raise ModelError(
            f"no embedding found for {len(graph.nodes)} variables and {len(edges)} couplings in "
            f"{len(target.nodelist)} qubits. {_SPARSER}"
        )
    return EmbeddedStructure(target.edgelist, embedding)


def _missing(adjacency: Mapping[Hashable, Any], graph: Graph) -> str | None:
    for label in graph.nodes:
        if label not in adjacency:
            return f"qubit or chain for variable {label!r}; use EmbeddingComposite"
    for u, v in graph.edges():
        if v not in adjacency[u]:
            return f"coupler between {u!r} and {v!r}. {_SPARSER}"
    return None


def _qubits(embedding: Mapping[Hashable, Any], graph: Graph) -> int:
    return sum(len(embedding.get(label, [label])) for label in graph.nodes)
