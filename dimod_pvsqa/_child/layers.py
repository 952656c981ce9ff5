"""A child seen as a stack of composites over one sampler."""

import copy
import inspect
import sys
from typing import Any

import dimod
import numpy as np

from pvsqa import ModelError

# DWaveCliqueSampler hands these to an embedding composite, without declaring them.
_CHAIN_OPTIONS = ("chain_break_method", "chain_break_fraction", "return_embedding")


def require_sampler(child: Any) -> None:
    """Refuse anything that cannot sample a BQM."""
    if isinstance(child, type):
        raise ModelError(f"child must be a sampler, not a class; write {child.__name__}()")
    if not all(hasattr(child, name) for name in ("sample", "parameters", "properties")):
        raise ModelError(f"child must be a dimod sampler of binary quadratic models, not {child!r}")


def layers(child: dimod.Sampler) -> list[Any]:
    """``child``, its own child and so on, down to the sampler that does the work."""
    stack = [child]
    while True:
        # DWaveCliqueSampler has a child without being a composite.
        below = getattr(stack[-1], "children", None) or [getattr(stack[-1], "child", None)]
        if below[0] is None or any(below[0] is layer for layer in stack):
            return stack
        stack.append(below[0])


def stack_name(child: dimod.Sampler) -> str:
    """Such as ``EmbeddingComposite(DWaveSampler)``."""
    names = [type(layer).__name__ for layer in layers(child)]
    return "(".join(names) + ")" * (len(names) - 1)


def accepted_options(child: dimod.Sampler) -> set[str]:
    """The keywords that reach a layer which takes them. Several samplers declare only a part."""
    names: set[str] = set()
    for layer in layers(child):
        arguments = _arguments(layer)
        names.update(layer.parameters or ())
        if is_instance(layer, "dwave.system", "DWaveCliqueSampler"):
            names.update(_CHAIN_OPTIONS)
        names.update(
            argument.name
            for argument in arguments
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        )
        if not any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
            break
    return names


def _arguments(layer: Any) -> list[inspect.Parameter]:
    """What ``sample`` takes after the model. An override's ``**kwargs`` go to its base class."""
    arguments: list[inspect.Parameter] = []
    for base in type(layer).__mro__:
        if inspect.isfunction(method := vars(base).get("sample")):
            own = list(inspect.signature(method).parameters.values())
            arguments += own[2:]
            if own[-1].kind != inspect.Parameter.VAR_KEYWORD:
                break
    return arguments


def is_instance(value: Any, module: str, *names: str) -> bool:
    """``isinstance`` for optional libraries: one that is not loaded cannot have made ``value``."""
    classes = (getattr(sys.modules.get(module), name, ()) for name in names)
    return isinstance(value, tuple(classes))


def with_layer(child: dimod.Sampler, depth: int, replacement: dimod.Sampler) -> dimod.Sampler:
    """``child`` with another layer at ``depth``. Those above are copied, so nothing is changed."""
    stack = layers(child)
    for above, old in zip(reversed(stack[:depth]), reversed(stack[1 : depth + 1]), strict=True):
        clone = copy.copy(above)
        # dimod leaves it to each composite where to keep its children.
        for name, value in vars(above).items():
            if value is old:
                vars(clone)[name] = replacement
            elif isinstance(value, list | tuple) and any(item is old for item in value):
                vars(clone)[name] = [replacement if item is old else item for item in value]
        replacement = clone
    return replacement


def with_seeded_gauges(child: dimod.Sampler, seed: int) -> dimod.Sampler:
    """``child``, with spin reversals drawn from ``seed`` and not from their composite's stream."""
    for depth, layer in enumerate(layers(child)):
        if is_instance(layer, "dwave.preprocessing", "SpinReversalTransformComposite"):
            seeded = copy.copy(layer)
            seeded.rng = np.random.default_rng([depth, seed])
            child = with_layer(child, depth, seeded)
    return child
