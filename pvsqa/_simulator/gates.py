"""The innermost steps of a layer, on a few vectors that stay in registers.

The mixer turns each qubit's pair ``(a, b)`` into ``cos β·(a − t·b, b + t·a)``, with ``t = tan β``.
The steps leave the cosines out, and the cost phase applies them all at once.

An ``undo`` step takes the state and its adjoint, the costate, one step back. On the way it adds
half of dE/dβ to the first eight entries of ``tally`` and half of dE/dγ to the next eight.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pvsqa._simulator.lanes import WIDTH, Index, Lanes, Memory, unrolled

Parts = list[list[Lanes]]  # the real parts of four groups, and their imaginary parts
_LANE_BITS = (1, 2, 4)
_GROUPS = 4  # in the step on the five lowest qubits
_TERMS = 8  # of each polynomial, for an error near 1e-15


def _rotation(qubits: int) -> Any:
    @unrolled
    def rotate(state: Memory, at: Index, stride: Index, tangent: Lanes) -> None:
        places = [at + stride * k for k in range(1 << qubits)]
        _store(state, places, _rotated([state[place] for place in places], tangent))

    return rotate


def _undoing(qubits: int) -> Any:
    @unrolled
    def undo(
        state: Memory,
        costate: Memory,
        at: Index,
        stride: Index,
        tangent: Lanes,
        tally: Memory,
        weight: Lanes,
    ) -> None:
        places = [at + stride * k for k in range(1 << qubits)]
        rows, corows = [state[place] for place in places], [costate[place] for place in places]
        tally[0] = _dot(corows, _generated(rows)).times_plus(weight, tally[0])
        _store(state, places, _rotated(rows, -tangent))
        _store(costate, places, _rotated(corows, -tangent))

    return undo


# The mixer on one, two or three qubits, whose vectors lie ``stride`` doubles apart.
rotate_one, rotate_two, rotate_three = map(_rotation, (1, 2, 3))
undo_one, undo_two, undo_three = map(_undoing, (1, 2, 3))


@unrolled
def store_phases(table: Memory, energies: Memory, first: Index, turns: Lanes) -> None:
    """``exp(2πi·turns·energy)`` for four groups from the ``first``, laid out as in a state."""
    angles = [energies[first + k] * turns for k in range(0, _GROUPS * WIDTH, WIDTH)]
    _store_parts(table, first * 2, _phases(angles))


@unrolled
def phase_and_rotate(
    state: Memory,
    at: Index,
    shared: Memory,
    shared_at: Index,
    by_low: Memory,
    low_at: Index,
    cosine: Lanes,
    sine: Lanes,
    tangent: Lanes,
) -> None:
    """The cost phase, from its three factors, and the mixer on qubits 0 to 4, for four groups."""
    phases = _phase_product(shared, shared_at, by_low, low_at, cosine, sine)
    parts = _multiplied(_load_parts(state, at), phases)
    _store_parts(state, at, [_rotated_lanes(_rotated(part, tangent), tangent) for part in parts])


@unrolled
def undo_rotate_and_phase(
    state: Memory,
    costate: Memory,
    at: Index,
    shared: Memory,
    shared_at: Index,
    by_low: Memory,
    low_at: Index,
    cosine: Lanes,
    sine: Lanes,
    shared_energies: Memory,
    low_energies: Memory,
    middle_energy: Lanes,
    tangent: Lanes,
    tally: Memory,
    weight: Lanes,
) -> None:
    """The inverse of `phase_and_rotate`, given the factors of the inverse phase."""
    phases = _phase_product(shared, shared_at, by_low, low_at, cosine, sine)
    energies = [
        shared_energies[shared_at + k] + low_energies[low_at + k] + middle_energy
        for k in range(0, _GROUPS * WIDTH, WIDTH)
    ]
    parts, coparts = _load_parts(state, at), _load_parts(costate, at)
    for part, copart in zip(parts, coparts, strict=True):
        generated = _generated(part)
        for bit in _LANE_BITS:
            generated = [
                row.swapped(bit).times_plus(_signs(bit), total)
                for row, total in zip(part, generated, strict=True)
            ]
        tally[0] = _dot(copart, generated).times_plus(weight, tally[0])

    def undone(memory: Memory, loaded: Parts) -> Parts:
        turned = [_rotated_lanes(_rotated(part, -tangent), -tangent) for part in loaded]
        result = _multiplied(turned, phases)
        _store_parts(memory, at, result)
        return result

    (real, imaginary), (coreal, coimaginary) = undone(state, parts), undone(costate, coparts)
    crossed = [
        coreal[k].times_plus(imaginary[k], -coimaginary[k] * real[k]) for k in range(_GROUPS)
    ]
    tally[WIDTH] = tally[WIDTH] + _dot(crossed, energies)


def _rotated(rows: list[Lanes], tangent: Lanes) -> list[Lanes]:
    """The mixer on each qubit that numbers the rows."""
    for bit in _bits(rows):
        rows = [
            rows[k ^ bit].times_plus(tangent if k & bit else -tangent, row)
            for k, row in enumerate(rows)
        ]
    return rows


def _rotated_lanes(rows: list[Lanes], tangent: Lanes) -> list[Lanes]:
    """The mixer on the three qubits that number the lanes."""
    for bit in _LANE_BITS:
        rows = [row.swapped(bit).times_plus(tangent * _signs(bit), row) for row in rows]
    return rows


def _generated(rows: list[Lanes]) -> list[Lanes]:
    """The derivative of `_rotated` at a tangent of zero."""
    terms = [
        [rows[k ^ bit] if k & bit else -rows[k ^ bit] for bit in _bits(rows)]
        for k in range(len(rows))
    ]
    return [functools.reduce(Lanes.__add__, row) for row in terms]


def _bits(rows: list[Lanes]) -> list[int]:
    return [1 << qubit for qubit in range(len(rows).bit_length() - 1)]


def _signs(bit: int) -> list[float]:
    return [1.0 if lane & bit else -1.0 for lane in range(WIDTH)]


def _dot(left: list[Lanes], right: list[Lanes]) -> Lanes:
    total = left[0] * right[0]
    for first, second in zip(left[1:], right[1:], strict=True):
        total = first.times_plus(second, total)
    return total


def _phase_product(
    shared: Memory, shared_at: Index, by_low: Memory, low_at: Index, cosine: Lanes, sine: Lanes
) -> Parts:
    tabled = _multiplied(_load_parts(shared, shared_at * 2), _load_parts(by_low, low_at * 2))
    return _multiplied(tabled, [[cosine] * _GROUPS, [sine] * _GROUPS])


def _phases(turns: list[Lanes]) -> Parts:
    """``exp(2πi·turns)``. Folding to within a quarter turn needs no branch."""
    rests = [turn - turn.rounded() for turn in turns]
    folded = [-abs(rest) + 0.25 for rest in rests]
    squares = [angle * angle for angle in folded]
    sines = _polynomial(lambda square: 2 * np.pi * np.sinc(2 * np.sqrt(square)), squares)
    cosines = _polynomial(lambda square: np.cos(2 * np.pi * np.sqrt(square)), squares)
    return [
        [sine * angle for sine, angle in zip(sines, folded, strict=True)],
        [cosine.with_sign_of(rest) for cosine, rest in zip(cosines, rests, strict=True)],
    ]


def _polynomial(function: Callable[..., Any], points: list[Lanes]) -> list[Lanes]:
    """``function`` between 0 and 1/16, by Horner's rule on all points abreast."""
    fit = np.polynomial.Chebyshev.interpolate(function, _TERMS - 1, domain=[0, 1 / 16])
    highest, second, *others = fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
    values = [point.times_plus(highest, second) for point in points]
    for term in others:
        values = [value.times_plus(at, term) for value, at in zip(values, points, strict=True)]
    return values


def _multiplied(left: Parts, right: Parts) -> Parts:
    groups = list(zip(*left, *right, strict=True))
    return [
        [real.times_plus(cosine, -imaginary * sine) for real, imaginary, cosine, sine in groups],
        [real.times_plus(sine, imaginary * cosine) for real, imaginary, cosine, sine in groups],
    ]


def _part_places(at: Index) -> list[list[Index]]:
    return [[at + WIDTH * (2 * group + part) for group in range(_GROUPS)] for part in (0, 1)]


def _load_parts(memory: Memory, at: Index) -> Parts:
    return [[memory[place] for place in places] for places in _part_places(at)]


def _store_parts(memory: Memory, at: Index, parts: Parts) -> None:
    for places, part in zip(_part_places(at), parts, strict=True):
        _store(memory, places, part)


def _store(memory: Memory, places: list[Index], rows: list[Lanes]) -> None:
    for place, row in zip(places, rows, strict=True):
        memory[place] = row
