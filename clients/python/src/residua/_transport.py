"""Requests, and their failures as this package's errors."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from ._errors import Fault, InvalidCase, Refused, Unreachable, printable

# How long a server may stay away, as in a restart, before a wait gives up.
PATIENCE_SECONDS = 600.0


class Transport:
    def __init__(self, url: str, token: str | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._has_token = bool(token)
        is_local = httpx.URL(self.url).host in ("localhost", "127.0.0.1", "::1")
        self.http = httpx.Client(
            base_url=f"{self.url}/api/v1/",
            headers={"Authorization": f"Bearer {token.strip()}"} if token else {},
            timeout=httpx.Timeout(60.0, connect=10.0),
            trust_env=not is_local,
        )

    @contextmanager
    def open(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        """A successful reply whose body is still to be read."""
        try:
            with self.http.stream(method, path, **options) as response:
                if not response.is_success:
                    response.read()
                    raise self._refusal(response)
                yield response
        except httpx.TransportError as error:
            raise Unreachable(f"cannot reach the server at {self.url}: {error}") from None

    def read(self, method: str, path: str, **options: Any) -> bytes:
        with self.open(method, path, **options) as response:
            return response.read()

    def json(self, method: str, path: str, **options: Any) -> Any:
        with self.open(method, path, **options) as response:
            response.read()
            try:
                return response.json()
            except ValueError:
                raise Refused(response.status_code, f"what answers at {self.url} is not a Residua server") from None

    def get_patiently(self, path: str, params: dict[str, Any], deadline: float) -> Any:
        """Tries until the server answers, or until `deadline` on the monotonic clock."""
        deadline = min(deadline, time.monotonic() + PATIENCE_SECONDS)
        while True:
            try:
                return self.json("GET", path, params=params)
            except Unreachable:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.5)

    def _refusal(self, response: httpx.Response) -> Exception:
        status = response.status_code
        is_problem = response.headers.get("content-type") == "application/problem+json"
        problem = response.json() if is_problem else {}
        detail = printable(problem.get("detail", f"{self.url} answers {status} {response.reason_phrase}"))
        if status == 401:
            need = "does not accept this token" if self._has_token else "needs a token; put yours in RESIDUA_TOKEN"
            return Refused(status, f"the server at {self.url} {need}")
        if "errors" in problem:
            return InvalidCase([Fault(f["path"], f["message"], f["line"], f.get("file")) for f in problem["errors"]])
        return Unreachable(detail) if status in (429, 502, 503, 504) else Refused(status, detail)
