#!/usr/bin/env python3
"""Measure how quickly a server answers, idle and under load, and print a Markdown table.

It starts a server of its own on loopback, with a user and many stored jobs. Under load, every core solves and many
WebSockets follow those solves. The load comes from this machine too, so the figures include its cost. Linux only.
"""

import argparse
import json
import os
import re
import selectors
import socket
import sqlite3
import subprocess
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from statistics import median, quantiles
from typing import Any

TINY = {"kind": "linear", "matrix": {"generator": "poisson", "size": [10, 10]}}
ENDLESS = {
    "kind": "linear",
    "matrix": {"generator": "poisson", "size": [1000, 1000]},
    "solver": {"method": "richardson", "preconditioner": "jacobi", "max_iterations": 10**9},
    "resources": {"threads": 1, "time_limit": "10 min"},
}
SECONDS = re.compile(rb'"seconds":([0-9.]+)}')


@dataclass(frozen=True)
class Server:
    address: str
    token: str
    process: int

    def ask(self, path: str, body: object = None) -> Any:
        with closing(HTTPConnection(self.address, timeout=60)) as connection:
            method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
            connection.request(method, f"/api/v1/{path}", text, {"Authorization": f"Bearer {self.token}"})
            response = connection.getresponse()
            if response.status >= 300:
                raise SystemExit(f"{path}: {response.read().decode()}")
            return json.load(response)

    def stream(self, job: str, after: int) -> socket.socket:
        """A WebSocket that is read as plain bytes, since a full client would cost more than the server does."""
        host, port = self.address.split(":")
        connection = socket.create_connection((host, int(port)), timeout=60)
        connection.sendall(
            f"GET /api/v1/jobs/{job}/stream?after={after} HTTP/1.1\r\nHost: {self.address}\r\n"
            f"Authorization: Bearer {self.token}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
            f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
        )
        return connection

    def run_job(self, case: object = TINY) -> None:
        with self.stream(self.ask("jobs", case)["id"], 0) as stream:
            seen = b""
            while b'"state":"succeeded"' not in seen:
                if not (more := stream.recv(1 << 16)):
                    raise SystemExit(f"a job did not succeed: {seen!r}")
                seen = seen[-1000:] + more

    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.process}/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


@contextmanager
def serving(binary: Path, data: str, token: str) -> Iterator[Server]:
    command = [str(binary), "serve", "--listen", "127.0.0.1:0", "--data", data]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={"RUST_LOG": "error"}) as process:
        try:
            assert process.stdout
            yield Server(process.stdout.readline().split("//")[1].strip(), token, process.pid)
        finally:
            process.terminate()


def multiply_job(data: str, count: int) -> None:
    """Copies the one stored job and its events, under other ids and names."""
    with closing(sqlite3.connect(Path(data, "residua.db"))) as database, database:
        columns = [row[1] for row in database.execute("PRAGMA table_info(jobs)")]
        same = ", ".join(name for name in columns if name not in ("number", "id", "name"))
        copy = f"INSERT INTO jobs (id, name, {same}) SELECT ?, ?, {same} FROM jobs WHERE number = 1"
        database.executemany(copy, ((str(uuid.uuid4()), f"Study {number}") for number in range(count - 1)))
        database.execute(
            "INSERT INTO events SELECT number, seq, series, value, body FROM jobs, events WHERE job = 1 AND number > 1"
        )


def follow(server: Server, jobs: list[str], readers: int, seconds: float) -> tuple[list[tuple[str, float]], int]:
    """For each read: its job, and the time less the run time of its oldest residual. Also the count of residuals."""
    selector, arrivals, count = selectors.DefaultSelector(), [], 0
    for number in range(readers):
        job = jobs[number % len(jobs)]
        selector.register(server.stream(job, server.ask(f"jobs/{job}")["last_seq"]), selectors.EVENT_READ, job)
    # What gathered while the others were connecting waited for this program, not for the server.
    start = time.time() + 1
    while time.time() < start + seconds:
        for key, _ in selector.select(1):
            data, now = os.read(key.fd, 1 << 20), time.time()
            if now > start and (oldest := SECONDS.search(data)):
                arrivals.append((key.data, now - float(oldest[1])))
                count += data.count(b'"residual"')
    return arrivals, count


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def report(what: str, seconds: list[float]) -> None:
    figures = (median(seconds), quantiles(seconds, n=100, method="inclusive")[-1], max(seconds))
    print(f"| {what} | {len(seconds)} | {' | '.join(f'{1000 * figure:.1f}' for figure in figures)} |", flush=True)


def under_load(server: Server, readers: int, seconds: float) -> float:
    """Returns the residuals that were delivered each second."""
    jobs = [server.ask("jobs", ENDLESS)["id"] for _ in range(server.ask("status")["cores"])]
    paths = {
        "the state of a running job": f"jobs/{jobs[0]}",
        "the server's status": "status",
        "the list, 50 jobs": "jobs",
        "a search that matches nothing": "jobs?search=nothing",
    }
    times: dict[str, list[float]] = {what: [] for what in paths}
    time.sleep(2)
    with ProcessPoolExecutor(1) as pool:
        following = pool.submit(follow, server, jobs, readers, seconds)
        time.sleep(1)
        while not following.done():
            for what, path in paths.items():
                times[what].append(timed(lambda: server.ask(path)))  # noqa: B023
                time.sleep(0.01)
        arrivals, count = following.result()
    provenances = {job: server.ask(f"jobs/{job}/cancel", {})["provenance"] for job in jobs}
    started = {job: datetime.fromisoformat(run["started_at"]).timestamp() for job, run in provenances.items()}
    for what, measured in times.items():
        report(f"under load: {what}", measured)
    report("under load: a residual, from solver to reader", [moment - started[job] for job, moment in arrivals])
    return count / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=Path("target/release/residua"))
    parser.add_argument("--jobs", type=int, default=100_000)
    parser.add_argument("--readers", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as data:
        add = [str(arguments.binary), "user", "add", "bench", "--data", data]
        token = subprocess.run(add, check=True, capture_output=True, text=True).stdout.strip()
        with serving(arguments.binary, data, token) as server:
            server.run_job()
        multiply_job(data, arguments.jobs)
        os.sync()
        with serving(arguments.binary, data, token) as server:
            print("| | samples | median, ms | p99, ms | longest, ms |\n|---|---|---|---|---|")
            report("idle: a tiny job, from POST to its final state", [timed(server.run_job) for _ in range(200)])
            before = server.megabytes()
            rate = under_load(server, arguments.readers, arguments.seconds)
            time.sleep(15)
            print(f"\nThe readers got {rate:.0f} residuals a second.")
            print(f"Idle, the server held {before:.0f} MB before the load and {server.megabytes():.0f} MB after it.")


if __name__ == "__main__":
    main()
