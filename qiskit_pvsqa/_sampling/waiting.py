"""Waiting for a simulation, which nothing can stop once it has begun."""

import math
import threading
from concurrent.futures import Future, wait
from typing import Any

from pvsqa._plugin import clock

_GRACE = 1.0  # seconds past the deadline


def result_in_time(job: Any) -> Any:
    """The job's result.

    Raises:
        OutOfTime: if it comes too late. The job is left to end in its own thread.
    """
    seconds = clock.seconds_left()
    if math.isinf(seconds):
        return job.result()
    future: Future[Any] = Future()

    def read() -> None:
        try:
            future.set_result(job.result())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=read, daemon=True).start()
    if wait([future], min(seconds + _GRACE, threading.TIMEOUT_MAX)).not_done:
        raise clock.OutOfTime
    return future.result()
