"""For each step in `gates`, one that measures how E changes with its angle.

``costates`` hold ``½·dE/dstate``, between a layer's phase and its mixer. A step adds half of dE/dβ
to the first half of its row of ``tallies``, and half of dE/dγ to the second.
"""

import functools
from typing import Any

from pvsqa._simulator.gates import GROUPS, LANE_BITS, lane_signs, mirror_pairs, row_bits
from pvsqa._simulator.lanes import WIDTH, Index, Lanes, Memory, vectorised
from pvsqa._simulator.layout import STEP
from pvsqa._simulator.phases import table_entries

TALLY = 32  # doubles: twice the lanes of the widest register


def _mixer_slope(qubits: int) -> Any:
    @vectorised
    def slope(
        states: Memory,
        costates: Memory,
        tallies: Memory,
        tally: Index,
        at: Index,
        run: Index,
        stride: Index,
    ) -> None:
        for done in run.in_steps(states.register):
            places = [at + done + stride * k for k in range(1 << qubits)]
            rows, corows = (
                [memory.load(place, memory.register) for place in places]
                for memory in (states, costates)
            )
            _add(tallies + tally, _dot(corows, _generated(rows)))

    return slope


of_one, of_two, of_three = map(_mixer_slope, (1, 2, 3))


@vectorised
def of_lowest(
    states: Memory,
    costates: Memory,
    tallies: Memory,
    tally: Index,
    at: Index,
    run: Index,
    position: Index,
    energies: Memory,
    *split: Index,
) -> None:
    """The slopes of `phase_and_rotate`."""
    for done in run.in_steps(2 * STEP):
        here, there = states + (at + done), costates + (at + done)
        for part in (0, WIDTH):
            rows = [here[k + part] for k in GROUPS]
            generated = _generated(rows)
            for bit in LANE_BITS:
                generated = [
                    row.swapped(bit).times_plus(lane_signs(bit), total)
                    for row, total in zip(rows, generated, strict=True)
                ]
            _add(tallies + tally, _dot([there[k + part] for k in GROUPS], generated))
        inner, by_low, by_middle = table_entries((position + done) >> 1, split)
        common = energies.load(by_middle, 1)
        levels = [energies[inner + k // 2] + energies[by_low + k // 2] + common for k in GROUPS]
        crossed = [
            there[k].times_plus(here[k + WIDTH], -there[k + WIDTH] * here[k]) for k in GROUPS
        ]
        _add(tallies + (tally + TALLY // 2), _dot(crossed, levels))


@vectorised
def of_mirror(
    states: Memory,
    costates: Memory,
    tallies: Memory,
    tally: Index,
    at: Index,
    run: Index,
    position: Index,
    image: Index,
    qubits: Index,
    one: Lanes,
) -> None:
    """The slope of `rotate_mirror`."""
    for own, other, signs in mirror_pairs(at, run, position, image, qubits, one):
        second, cosecond = (memory[other].swapped(WIDTH - 1) for memory in (states, costates))
        _add(tallies + tally, costates[own].times_plus(second, -cosecond * states[own]) * signs)


def _generated(rows: list[Lanes]) -> list[Lanes]:
    """The mixer's derivative at a tangent of zero, on each qubit that numbers the rows."""
    terms = [
        [rows[k ^ bit] if k & bit else -rows[k ^ bit] for bit in row_bits(rows)]
        for k in range(len(rows))
    ]
    return [functools.reduce(Lanes.__add__, row) for row in terms]


def _dot(left: list[Lanes], right: list[Lanes]) -> Lanes:
    """In two chains, which the processor overlaps."""
    totals = [left[0] * right[0], left[1] * right[1]]
    for k in range(2, len(left)):
        totals[k % 2] = left[k].times_plus(right[k], totals[k % 2])
    return totals[0] + totals[1]


def _add(tally: Memory, lanes: Lanes) -> None:
    tally[0] = tally.load(0, lanes.value.type.count) + lanes
