"""A job's series as arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    """Arrays of one length. `time` is simulated, `seconds` is by the clock, and a value that was not finite is NaN."""

    step: NDArray[np.int64]
    time: NDArray[np.float64]
    iteration: NDArray[np.int64]
    seconds: NDArray[np.float64]
    value: NDArray[np.float64]


@dataclass(frozen=True)
class History:
    """The series of a job by name. `history[name]` looks in both kinds."""

    residuals: dict[str, Series]
    monitors: dict[str, Series]

    def __getitem__(self, name: str) -> Series:
        every = self.monitors | self.residuals
        if name not in every:
            raise KeyError(f"no series {name!r}; there are {', '.join(map(repr, every))}")
        return every[name]


def gather(events: Iterable[dict[str, Any]]) -> History:
    points: dict[str, dict[str, list[tuple[Any, ...]]]] = {"residual": defaultdict(list), "monitor": defaultdict(list)}
    for event in events:
        if event["type"] in points:
            series = points[event["type"]][event["series"]]
            place = (event["step"], event["iteration"])
            # A job that starts again, or from a checkpoint, replaces what it goes over a second time.
            while series and series[-1][:2] >= place:
                series.pop()
            series.append((*place, event["time"], event.get("seconds"), event["value"]))
    residuals, monitors = ({name: _arrays(rows) for name, rows in kind.items()} for kind in points.values())
    return History(residuals, monitors)


def _arrays(rows: list[tuple[Any, ...]]) -> Series:
    step, iteration, time, seconds, value = np.array(rows, dtype=np.float64).T
    return Series(step.astype(np.int64), time, iteration.astype(np.int64), seconds, value)
