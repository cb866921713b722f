"""The Python client of Residua.

>>> import residua
>>> client = residua.Client()                    # RESIDUA_URL and RESIDUA_TOKEN
>>> x = client.solve(A, b, tolerance=1e-10)
>>> job = client.submit("flow/cavity").wait()
"""

from ._client import Client
from ._errors import Fault, InvalidCase, JobFailed, Refused, ResiduaError, ResiduaWarning, Unreachable
from ._history import History, Series
from ._job import Job
from ._sweep import Sweep

__all__ = [
    "Client",
    "Fault",
    "History",
    "InvalidCase",
    "Job",
    "JobFailed",
    "Refused",
    "ResiduaError",
    "ResiduaWarning",
    "Series",
    "Sweep",
    "Unreachable",
]
