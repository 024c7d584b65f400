"""Design under uncertainty by quantiles. The Python API is `gidf_cli.api`."""

__version__ = "0.1.0"
