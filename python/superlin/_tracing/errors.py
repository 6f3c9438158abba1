"""Why a function cannot be recorded."""

from typing import NoReturn


class TraceError(TypeError):
    """The function does something that cannot be recorded."""


class UnknownFunction(TraceError):
    """No other way of recording it would help."""


class TraceWarning(RuntimeWarning):
    """The function cannot be recorded, so it is called as Python, which is slower."""


def no_number(*_: object) -> NoReturn:
    raise TraceError(
        "a variable has no value while it is traced: write np.exp(x) in place of math.exp(x), "
        "leave out float(), and build arrays with np.stack or np.zeros_like(x)"
    )


def no_call(name: str, why: str) -> NoReturn:
    raise TraceError(f"{name} cannot be recorded {why}")


def no_function(name: str) -> NoReturn:
    raise UnknownFunction(f"np.{name} cannot be traced: write it with other NumPy functions")
