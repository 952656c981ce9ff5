"""Measured circuits made ready for a sampler."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, generate_preset_pass_manager

from pvsqa import ModelError
from qiskit_pvsqa._circuits.chip import LEAST_CHANCE, Chip, steps
from qiskit_pvsqa._circuits.executable import Executable
from qiskit_pvsqa._circuits.layered import Frame, Layered, Structure
from qiskit_pvsqa._circuits.swap_network import on_line
from qiskit_pvsqa._sampling.inspection import backend_of, innermost, twirls_gates

_SPARE_GATES = 1.1  # a circuit with this many times the couplings needed is reused


class Transpiler:
    """Runs the user's pass manager or, without one, the preset one where the backend needs it.

    Circuits are measured first, so their bits keep their order whatever the layout.

    Attributes:
        backend: the one behind the sampler and any wrappers, or ``None``.
    """

    def __init__(
        self, sampler: Any, pass_manager: Any, options: dict[str, Any] | None = None
    ) -> None:
        require_pass_manager(pass_manager)
        self._sampler, self._pass_manager, self._options = sampler, pass_manager, options or {}
        # A wrapper that does not show its backend may well transpile by itself.
        self._is_ours = pass_manager is None and backend_of(sampler) is not None
        self.backend: Any = backend_of(sampler) or backend_of(innermost(sampler))
        self._templates: list[tuple[Layered, Executable]] = []

    @cached_property
    def chip(self) -> Chip | None:
        """The backend's fixed qubits, which a plain simulator does not have."""
        if self.backend is None or self._target.build_coupling_map() is None:
            return None
        return Chip(self._target, ("rzz",) if twirls_gates(self._sampler) else ())

    @property
    def routes(self) -> bool:
        """Whether the choice of qubits and swaps is made here."""
        return self._is_ours and self.chip is not None

    def __call__(
        self, circuit: QuantumCircuit, parameters: Sequence[Parameter] | None = None
    ) -> Executable:
        """``circuit`` as it is sent. ``parameters`` orders its values, by default as it does."""
        ready = circuit
        if self._pass_manager is not None:
            ready = self._pass_manager.run(circuit, **self._options)
        elif self._is_ours and not self._is_ready(circuit):
            ready = self._preset(2).run(circuit)
        chip = self.chip if self.chip and _is_native(ready, self._target) else None
        return Executable(ready, circuit.parameters if parameters is None else parameters, chip)

    def template(self, frame: Frame, structure: Structure) -> tuple[Layered, Executable]:
        """A circuit with a gate for each term. Each structure is transpiled at most once."""
        usable = [
            template
            for template in self._templates
            if template[0].frame is frame and template[0].structure.covers(structure)
        ]
        most = _SPARE_GATES * len(structure.pairs)
        if not any(len(layered.structure.pairs) <= most for layered, _ in usable):
            layered = Layered(frame, structure)
            usable.append((layered, min(self._routings(layered), key=_badness)))
            self._templates.append(usable[-1])
        return min(usable, key=lambda pair: (_badness(pair[1]), len(pair[0].structure.pairs)))

    def _routings(self, layered: Layered) -> list[Executable]:
        routings, structure = [self(layered.circuit(), layered.parameters)], layered.structure
        if self.chip and self.routes and layered.frame.is_local and len(structure.pairs) > 2:
            line = self.chip.line(structure.width)
            if line is not None:
                passes = self._preset(1, initial_layout=list(line.qubits), routing_method="none")
                ready = passes.run(on_line(layered))
                routings.append(Executable(ready, layered.parameters, self.chip))
        return routings

    @cached_property
    def _target(self) -> Target:
        return self.backend.target  # which Aer builds afresh each time

    def _preset(self, level: int, **options: Any) -> Any:
        target = self._target if self.chip is None else self.chip.healthy
        return generate_preset_pass_manager(
            level, self.backend, target=target, seed_transpiler=0, **options
        )

    def _is_ready(self, circuit: QuantumCircuit) -> bool:
        if self.chip is None:
            return set(circuit.count_ops()) <= {"barrier", *self._target.operation_names}
        users_own = circuit.layout is not None
        return _is_native(circuit, self._target if users_own else self.chip.healthy)


def _is_native(circuit: QuantumCircuit, target: Target) -> bool:
    return all(target.instruction_supported(*step) for step in set(steps(circuit)))


def _badness(executable: Executable) -> tuple[bool, float, int]:
    """Mostly noise comes last. Then a shallower circuit can make up for a few more gates."""
    chance = executable.chance
    noisy = chance is not None and chance < LEAST_CHANCE
    return noisy, executable.faults, executable.info["two_qubit_depth"]


def require_pass_manager(pass_manager: Any) -> None:
    """Refuse what cannot transpile."""
    usable = hasattr(pass_manager, "run") and not isinstance(pass_manager, type | BackendV2)
    if pass_manager is not None and not usable:
        raise ModelError(
            "pass_manager must be one such as generate_preset_pass_manager(backend=backend), "
            f"not {pass_manager!r}"
        )
