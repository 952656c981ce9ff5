"""What the errors of D-Wave's cloud client mean for a run."""

from dimod_pvsqa._layers import is_instance
from pvsqa._arrays import Floats
from pvsqa._device import Rejection
from pvsqa._errors import DeviceError
from pvsqa._schedules.base import SLACK

_CLIENT, _API = "dwave.cloud.exceptions", "dwave.cloud.api.exceptions"
_ACCESS_ERRORS = (
    "ResourceAuthenticationError",
    "ResourceAccessForbiddenError",
    "ResourceNotFoundError",
)


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed a little later."""
    if is_instance(error, "dwave.system.exceptions", "RetryCondition"):
        return True
    error = _underlying(error)
    status = getattr(error, "error_code", None)
    return (
        isinstance(error, ConnectionError | TimeoutError)
        or is_instance(error, "requests.exceptions", "ConnectionError", "Timeout", "RetryError")
        or is_instance(error, _CLIENT, "PollingTimeout", "ProblemUploadError", "SolverOfflineError")
        or is_instance(error, _API, "RequestTimeout", "InternalServerError")
        or is_instance(error, _API, "ResourceBadResponseError", "ResourceLimitsExceededError")
        or (isinstance(status, int) and (status == 429 or 500 <= status < 600))
    )


def rejection(error: BaseException, curve: Floats) -> Rejection | None:
    """``error`` as the service's verdict on the schedule ``curve``, if it can be one.

    The published limits are checked beforehand, so only a falling s is the service's to decide.
    """
    cause = _underlying(error)
    falls = (curve[:, 1] > curve[:, 2] + SLACK).any()
    verdict = isinstance(cause, ValueError | RuntimeError) or is_instance(
        cause, _API, "RequestError"
    )
    unrelated = isinstance(cause, DeviceError) or is_instance(cause, _API, *_ACCESS_ERRORS)
    if falls and verdict and not unrelated and not is_transient(error):
        return Rejection(f"{type(cause).__name__}: {cause}")
    return None


def _underlying(error: BaseException) -> BaseException:
    """``DWaveSampler(failover=True)`` wraps every error of the solver."""
    if is_instance(error, "dwave.system.exceptions", "FailoverCondition") and error.__cause__:
        return error.__cause__
    return error
