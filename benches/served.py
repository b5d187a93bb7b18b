"""A served book of 13.7 million simulated statements, and of ten times that, beside the commands on the same files."""

import contextlib
import json
import re
import statistics
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

import landmarks
import numpy as np
from harness import ROLLRATE, SERVE, Command, Server, load, require, serving, timed
from whole_jobs import book, tenfold

BOOKS = """[cards]
model = "simulated-landmark"
data = "{data}"
applications = "{applications}"
series = {{ unemployment = "economy.csv" }}
"""
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(server: Server, path: str) -> tuple[float, bytes]:
    start = time.perf_counter()
    with DIRECT.open(server.url + path) as reply:
        body = reply.read()
    return time.perf_counter() - start, body


@contextlib.contextmanager
def ready(data: Path, applications: Path, cores: str | None = None) -> Iterator[tuple[Server, float]]:
    """With the seconds from the start of the process."""
    books = data.with_name("books.toml")
    books.write_text(BOOKS.format(data=data.name, applications=applications.name))
    start = time.perf_counter()
    with serving([*SERVE, "--books", books], cores) as server:
        while not (status := json.loads(fetch(server, "/books/cards")[1]))["ready"]:
            require(not status["failure"], status["failure"])
            time.sleep(0.02)
        yield server, time.perf_counter() - start


def figures(answer: str | bytes, field: str) -> list[float]:
    """Every number of it. A book may add its balances in another order, so they agree only to rounding."""
    text = json.dumps(json.loads(answer)[field])
    return [float(number) for number in re.findall(r"\d+\.?\d*(?:e-?\d+)?", text)]


def served(folder: Path) -> None:
    panel, applications = book(folder)["Parquet"], folder / "applications.csv"
    files: Command = ["-m", "simulated-landmark", "--data", panel, "--applications", applications]
    files = [*files, "--series", f"unemployment={folder / 'economy.csv'}"]
    scoring = timed([ROLLRATE, "score", *files, "--out", folder / "scores.csv"], 3)
    with ready(panel, applications) as (server, seconds):
        megabytes = server.peak_megabytes()
        print(f"ready in {seconds:.2f} s, {seconds / scoring.seconds:.2f} times `score`, in {megabytes:.0f} MB")
        report = ["--report", str(folder / "rolls.html")]
        views = [("worklist", "?limit=50", ["--top", "50"], "accounts"), ("rolls", "", report, "months")]
        for job, query, flags, field in views:
            command = timed([ROLLRATE, job, *files, *flags, "--json"])
            (first, body), *later = [fetch(server, f"/books/cards/{job}{query}") for _ in range(6)]
            require(np.allclose(figures(body, field), figures(command.output, field), rtol=1e-9, atol=0), job)
            usual = statistics.median(seconds for seconds, _ in later)
            print(f"{job}: the command {command.seconds:.2f} s, the first GET {first:.2f} s", end=", ")
            print(f"later ones {1000 * usual:.1f} ms: {command.seconds / usual:.0f}x")
        counted = timed([ROLLRATE, "worklist", *files, "--late", "--top", "1", "--json"])
    by_id = {"book": "cards", "horizons": [12, 60], "account": {"id": json.loads(counted.output)["accounts"][0]["id"]}}
    fastapi = [sys.executable, "-m", "uvicorn", "landmark_peer:app", "--port", "{port}", "--no-access-log"]
    with ready(panel, applications, "0") as (server, _), serving(fastapi) as python:
        ours, theirs = load(server, json.dumps(by_id)), load(python, landmarks.request(24))
    print(f"by id: {ours.per_second:.0f} a second, FastAPI from 24 statements {theirs.per_second:.0f}", end=": ")
    print(f"{ours.per_second / theirs.per_second:.1f}x")
    with ready(tenfold(panel), tenfold(applications)) as (server, longer):
        print(f"ten times: {longer / seconds:.1f} times the time, {server.peak_megabytes() / megabytes:.1f} the memory")
