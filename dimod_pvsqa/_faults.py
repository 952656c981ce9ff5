"""What the errors of D-Wave's cloud client mean for a run."""

from dimod_pvsqa._layers import is_instance

_CLIENT, _API = "dwave.cloud.exceptions", "dwave.cloud.api.exceptions"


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


def refusal(error: BaseException) -> str | None:
    """The service's words, if ``error`` could be its verdict on what the request held."""
    cause = _underlying(error)
    about_access = is_instance(
        cause,
        _API,
        "ResourceAuthenticationError",
        "ResourceAccessForbiddenError",
        "ResourceNotFoundError",
    )
    verdict = isinstance(cause, ValueError | RuntimeError) or is_instance(
        cause, _API, "RequestError"
    )
    if not verdict or about_access or is_transient(error):
        return None
    return f"{type(cause).__name__}: {cause}"


def _underlying(error: BaseException) -> BaseException:
    """``DWaveSampler(failover=True)`` wraps every error of the solver."""
    if is_instance(error, "dwave.system.exceptions", "FailoverCondition") and error.__cause__:
        return error.__cause__
    return error
