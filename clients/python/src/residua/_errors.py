"""What can go wrong."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._job import Job


def printable(text: str) -> str:
    """Text from other people's jobs cannot carry escape codes to a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "\ufffd", text)


class ResiduaError(Exception):
    """The base of this package's errors."""


class ResiduaWarning(UserWarning):
    """A reason to doubt a result."""


class Unreachable(ResiduaError):
    """The server does not answer."""


class Refused(ResiduaError):
    """The server refused a request with the HTTP status `status`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Fault:
    """One fault of a case. `line` is a line of `file` if that is given, and otherwise of the case."""

    path: str
    message: str
    line: int | None = None
    file: str | None = None

    def __str__(self) -> str:
        place = [f"line {self.line}" if self.line and not self.file else "", self.path]
        return printable(": ".join([*filter(None, place), self.message]))


class InvalidCase(Refused):
    """The case or one of its files has `faults`."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(422, "\n".join(map(str, faults)))
        self.faults = faults


class JobFailed(ResiduaError):
    """`job` failed or was cancelled. Its history and its last iterate can still be fetched."""

    def __init__(self, job: Job) -> None:
        super().__init__(printable(f"{job.stop_reason}: {job.message} (job {job.id[:8]})"))
        self.job = job
