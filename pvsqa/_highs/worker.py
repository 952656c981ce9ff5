"""The calls to HiGHS. This file is also a child process's whole program, so it imports no pvsqa.

A request is a dictionary of arrays and HiGHS's options. Reports are dictionaries too, each of
which updates the ones before it, and the last has ``"status"``.
"""

import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

Message = dict[str, Any]
Task = Callable[[Message, Callable[[Message], None], Callable[[], bool]], None]


def relax(request: Message, report: Callable[[Message], None], stopped: Callable[[], bool]) -> None:
    """Dual simplex for some slices of iterations. Its prices are of use whenever it stops."""
    highs, iterations = _loaded(request), 0
    for _ in range(request["slices"]):
        highs.run()
        iterations += highs.getInfo().simplex_iteration_count
        if highs.getModelStatus().name != "kIterationLimit" or stopped():
            break
    solution = highs.getSolution()
    if solution.dual_valid:
        report({"values": np.array(solution.col_value), "duals": np.array(solution.row_dual)})
    report({"status": highs.getModelStatus().name, "iterations": iterations})


def solve(request: Message, report: Callable[[Message], None], stopped: Callable[[], bool]) -> None:
    """Branch and bound. Each better solution is reported at once, in case the process is ended."""
    highs, width = _loaded(request), request["width"]
    bits = np.arange(width, dtype=np.int32)
    highs.changeColsIntegrality(width, bits, np.ones(width, dtype=np.uint8))
    if request["start"] is not None:
        highs.setSolution(width, bits, request["start"].astype(float))

    def found(values: Any) -> None:
        report({"sample": (np.asarray(values)[:width] > 0.5).astype(np.int8)})

    highs.cbMipImprovingSolution.subscribe(lambda event: found(event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopped()))
    highs.run()
    if highs.getSolution().value_valid:
        found(highs.getSolution().col_value)
    info = highs.getInfo()
    counts = {"iterations": info.simplex_iteration_count, "nodes": info.mip_node_count}
    report({"status": highs.getModelStatus().name, "bound": info.mip_dual_bound, **counts})


def _loaded(request: Message) -> Any:
    import highspy

    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, **request["options"]}.items():
        highs.setOptionValue(option, value)
    count = len(request["cost"])
    highs.addVars(count, np.zeros(count), request["ceiling"])
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), request["cost"])
    highs.addRows(*request["rows"])
    return highs


def _serve() -> None:
    """Solve what arrives on standard input, and end the moment that it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever HiGHS prints must not get among the reports
    requests: queue.SimpleQueue[Message] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def report(message: Message) -> None:
        pickle.dump(message, answers)
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            solve(requests.get(), report, lambda: False)
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
