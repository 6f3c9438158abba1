"""The figures of results. Only this package imports matplotlib, and only a `plot` imports it."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("plot() needs matplotlib: pip install 'superlin[plot]'") from error
