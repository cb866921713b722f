"""A job on a server."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from ._case import encode
from ._errors import JobFailed, ResiduaError, ResiduaWarning, printable
from ._history import History, gather
from ._sweep import ACTIVE, Sweep
from ._transport import Transport


class Job:
    """The job as it was when it was last fetched. `data` has every key that the server sent."""

    def __init__(self, transport: Transport, data: dict[str, Any]) -> None:
        self._transport = transport
        self._take(data)

    def _take(self, data: dict[str, Any]) -> Self:
        self.data = data
        self.id: str = data["id"]
        self.name: str | None = data["name"]
        self.state: str = data["state"]
        self.stop_reason: str | None = data["stop_reason"]
        self.message: str | None = data["message"]
        self.summary: dict[str, float | None] = data["summary"]
        self.warnings: list[str] = data["warnings"]
        self.artifacts: list[str] = [artifact["name"] for artifact in data["artifacts"]]
        return self

    def __repr__(self) -> str:
        return f"<Job {self.id[:8]} {self.name or self.data['kind']!r}: {self.state}>"

    @property
    def url(self) -> str:
        """The job's page in the dashboard."""
        return f"{self._transport.url}/#/jobs/{self.id}"

    def refresh(self) -> Self:
        return self._take(self._transport.json("GET", f"jobs/{self.id}"))

    def cancel(self) -> Self:
        return self._take(self._transport.json("POST", f"jobs/{self.id}/cancel"))

    def resume(self, end: float | None = None, overrides: Mapping[str, Any] | None = None) -> Job:
        """A new job that goes on from this one's checkpoint, to a later `end` if that is given."""
        body = encode({"end": end, "set": overrides or {}})
        return Job(self._transport, self._transport.json("POST", f"jobs/{self.id}/resume", content=body))

    def sweep(self) -> Sweep:
        """The sweep that this job is part of."""
        if not self.data.get("sweep"):
            raise ResiduaError(f"job {self.id[:8]} is not part of a sweep")
        return Sweep(self._transport, self.data["sweep"]["id"])

    def delete(self) -> None:
        """Removes a job that has ended, with its history and its files."""
        self._transport.read("DELETE", f"jobs/{self.id}")

    def events(self, after: int = 0, *, follow: bool = True) -> Iterator[dict[str, Any]]:
        """Each event after number `after`, up to the job's end or, without `follow`, up to now.

        It outlasts a restart of the server, and misses nothing.
        """
        for page in self._pages(after, follow, {"limit": 100_000}):
            yield from page

    def _pages(
        self, after: int, follow: bool, params: dict[str, Any], deadline: float = math.inf
    ) -> Iterator[list[dict[str, Any]]]:
        path = f"jobs/{self.id}"
        while True:
            wait = 2 if follow and deadline - time.monotonic() > 2 else 0
            page = self._transport.get_patiently(f"{path}/history", params | {"after": after, "wait": wait}, deadline)
            events = page["events"]
            after = events[-1]["seq"] if events else after
            if not events or any(event["type"] == "state" for event in events):
                self._take(self._transport.get_patiently(path, {}, deadline))
            yield events
            has_ended = self.state not in ACTIVE
            if page["next"] is None and (not follow or (has_ended and after >= self.data["last_seq"])):
                return
            if time.monotonic() > deadline and not has_ended:
                raise TimeoutError(f"job {self.id[:8]} is still {self.state}")
            if page["next"] is None and not has_ended:
                time.sleep(0.05)

    def wait(self, *, progress: bool | None = None, check: bool = True, timeout: float | None = None) -> Self:
        """Waits for the end, under a progress bar in a terminal or a notebook.

        With `check`, a job that did not succeed raises `JobFailed`, and warnings become `ResiduaWarning`.
        After `timeout` seconds it raises `TimeoutError`, and the job goes on.
        """
        from tqdm.auto import tqdm

        if progress is None:
            progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        form = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        with tqdm(total=1.0, bar_format=form, disable=not progress, leave=False) as bar:
            stage = ""
            for page in self._pages(0, True, {"points": 4}, deadline):
                for event in page:
                    if event["type"] == "progress":
                        left = event.get("seconds_left")
                        stage = event["stage"] + (f", {tqdm.format_interval(left)} left" if left else "")
                        bar.n = event["fraction"] or bar.n
                    elif event["type"] == "residual" and event["value"] is not None:
                        bar.set_postfix_str(printable(f"{event['series']} {event['value']:.2e}"), refresh=False)
                queue = self.data.get("queue")
                bar.set_description_str(printable(f"number {queue['position']} in the queue" if queue else stage))
        if check:
            if self.state != "succeeded":
                raise JobFailed(self)
            for warning in self.warnings:
                warnings.warn(printable(warning), ResiduaWarning, stacklevel=2)
        return self

    def history(self, points: int | None = None) -> History:
        """The residuals and monitored quantities so far; with `points`, thinned without losing spikes."""
        pages = self._pages(0, False, {"points": points} if points else {"limit": 100_000})
        return gather(event for page in pages for event in page)

    def read(self, name: str) -> bytes:
        """The content of one result file."""
        return self._transport.read("GET", self._artifact(name))

    def download(self, folder: str | os.PathLike[str] | None = None, names: Iterable[str] | None = None) -> Path:
        """Saves the named files, or all of them, in `folder` (by default `results/ID`), and returns that."""
        if names is None:
            if self.refresh().state in ACTIVE:
                raise ResiduaError(f"job {self.id[:8]} is still {self.state}; wait() for it first")
            names = [*self.artifacts, "result.json"]
        target = Path("results", Path(self.id[:8]).name) if folder is None else Path(folder).expanduser()
        for name in [names] if isinstance(names, str) else names:
            with self._transport.open("GET", self._artifact(name)) as response:
                target.mkdir(parents=True, exist_ok=True)
                partial = target / f".{name}.residua-partial"
                try:
                    with partial.open("wb") as file:
                        file.writelines(response.iter_bytes())
                    partial.replace(target / name)
                finally:
                    partial.unlink(missing_ok=True)
        return target

    def _artifact(self, name: str) -> str:
        if not name or name.startswith(".") or any(character in name for character in "/\\:\0"):
            raise ValueError(f"{name!r} is not the name of a result file")
        return f"jobs/{self.id}/artifacts/{quote(name)}"
