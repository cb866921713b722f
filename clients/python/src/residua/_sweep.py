"""The jobs of a sweep, together."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any, Self

from ._case import encode
from ._errors import ResiduaWarning
from ._transport import Transport

ACTIVE = ("queued", "running")


class Sweep:
    """The sweep as it was when it was last fetched. `data` has every key that the server sent."""

    def __init__(self, transport: Transport, id: str) -> None:
        self._transport, self.id = transport, id
        self.refresh()

    def _take(self, data: dict[str, Any]) -> Self:
        self.data = data
        self.convergence: list[dict[str, Any]] = data["convergence"]
        return self

    def __repr__(self) -> str:
        return f"<Sweep {self.id[:8]} of {len(self.data['rows'])} jobs>"

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each job's parameters, `state`, `stop_reason`, summary and id, as `pandas.DataFrame` takes them."""
        return [
            row["parameters"]
            | {key: row[key] for key in ("state", "stop_reason")}
            | row["summary"]
            | {"job": row["job"]}
            for row in self.data["rows"]
        ]

    def refresh(self) -> Self:
        return self._take(self._transport.json("GET", f"sweeps/{self.id}"))

    def cancel(self) -> Self:
        """Cancels every job that has not ended."""
        return self._take(self._transport.json("POST", f"sweeps/{self.id}/cancel"))

    def rerun(self, overrides: Mapping[str, Any] | None = None, *, cancelled: bool = False) -> Self:
        """Runs the failed jobs again, and with `cancelled` those too."""
        body = encode({"cancelled": cancelled, "set": overrides or {}})
        return self._take(self._transport.json("POST", f"sweeps/{self.id}/rerun", content=body))

    def wait(self, *, timeout: float | None = None) -> Self:
        """Waits for every job to end. If some did not succeed, that is a `ResiduaWarning`."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            self._take(self._transport.get_patiently(f"sweeps/{self.id}", {}, deadline))
            states = [row["state"] for row in self.data["rows"]]
            if not any(state in ACTIVE for state in states):
                break
            if time.monotonic() > deadline:
                raise TimeoutError(f"sweep {self.id[:8]} has not ended")
            time.sleep(0.3)
        if missed := len(states) - states.count("succeeded"):
            warnings.warn(f"{missed} of {len(states)} jobs did not succeed", ResiduaWarning, stacklevel=2)
        return self
