"""Scoring, side by side with Python and with a bare axum handler."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from harness import CURL, PROJECT, ROLLRATE, SERVE, Command, Load, Server, load, require, serving, timed

INPUTS = [f"var{number}" for number in range(1, 8)]
ACCOUNT = {"id": "A-1", "state": "revolving", "inputs": dict(zip(INPUTS, [2, 3.5, 1, 2.25, 4, 3, 2], strict=True))}
REQUEST = json.dumps({"model": "regis-artes", "horizons": [6, 12], "account": ACCOUNT})


def million_accounts(folder: Path) -> Path:
    random, rows = np.random.default_rng(1), 1_000_000
    accounts = pd.DataFrame(random.uniform(0, 6, (rows, 7)).round(3), columns=INPUTS)
    accounts.insert(0, "state", random.choice(["in_compliance", "revolving", "in_delay"], rows))
    accounts.to_csv(folder / "million.csv", index_label="id")
    return folder / "million.csv"


def against_python(job: str, options: Command, accounts: Path) -> float:
    ours_file, theirs_file = accounts.with_name("ours.csv"), accounts.with_name("theirs.csv")
    ours = timed([ROLLRATE, "score", *options, accounts, "--out", ours_file], repeats=5)
    theirs = timed([sys.executable, PROJECT / "benches/peers.py", job, accounts, theirs_file])
    want = pd.read_csv(theirs_file)
    require(np.allclose(pd.read_csv(ours_file)[want.columns], want, rtol=1e-9, atol=0), job)
    ratio = theirs.seconds / ours.seconds
    print(f"{job}, {len(want)} rows: {ours.seconds:.3f} s, Python {theirs.seconds:.1f} s: {ratio:.0f}x")
    return ours.seconds


def file(folder: Path) -> None:
    accounts = million_accounts(folder)
    ours = against_python("file", ["--model", "regis-artes", "--horizons", "6,12"], accounts)
    bare = float(timed([sys.executable, PROJECT / "benches/peers.py", "bare", accounts, "-"]).output)
    print(f"two bare SciPy exponentials a row: {bare:.1f} s: {bare / ours:.0f}x")


def suite(folder: Path) -> None:
    timed([ROLLRATE, "simulate", "--accounts", "150000", "--out", folder])
    accounts = pd.read_csv(folder / "accounts.csv").filter(regex="^[^@]+$")[:100_000].assign(unemployment=5)
    accounts.to_csv(folder / "constant.csv", index=False)
    against_python("suite", ["--model", "simulated-suite", "--horizons", "60"], folder / "constant.csv")
    with serving(SERVE) as server:
        example = json.loads(timed([*CURL, f"{server.url}/models/simulated-suite"]).output)["example"]
        served = load(server, json.dumps(example | {"horizons": [60], "include": []}))
    print(f"suite over HTTP, one core: {served.per_second:.0f} a second, p99 {served.p99_ms:.2f} ms")


def scores(server: Server) -> list[float]:
    reply = timed([*CURL, f"{server.url}/score", "--header", "Content-Type: application/json", "--data", REQUEST])
    horizons = json.loads(reply.output)["horizons"]
    return [value for at in horizons for _, score in sorted(at["scores"].items()) for value in score.values()]


def http(_: Path) -> None:
    fastapi = [sys.executable, "-m", "uvicorn", "peers:app", "--port", "{port}", "--no-access-log"]
    bare = [os.environ["BARE_AXUM"], "127.0.0.1:{port}"]
    with serving(SERVE) as ours, serving(fastapi) as python, serving(bare) as axum:
        require(np.allclose(scores(ours), scores(python), rtol=1e-9, atol=0), "http")
        rounds = [[load(server, REQUEST) for server in [ours, python, axum]] for _ in range(3)]
    medians = [
        Load(statistics.median(run.per_second for run in runs), statistics.median(run.p99_ms for run in runs))
        for runs in zip(*rounds, strict=True)
    ]
    for name, served in zip(["rollrate", "FastAPI", "bare axum"], medians, strict=True):
        ratio = medians[0].per_second / served.per_second
        print(f"http, {name}: {served.per_second:.0f} a second, p99 {served.p99_ms:.2f} ms: ours is {ratio:.2f}x")


def memory(folder: Path) -> None:
    """Peak memory at 1 and 10 million rows, and single scores beside a large batch."""
    header, rows = million_accounts(folder).read_text().split("\n", 1)
    accounts, out = folder / "many.csv", folder / "out.csv"
    for millions in [1, 10]:
        accounts.write_text(f"{header}\n{rows * millions}")
        command = timed([ROLLRATE, "score", "--model", "regis-artes", "--horizons", "6,12", accounts, "--out", out])
        with serving(SERVE, cores=None) as server:
            url = f"{server.url}/score/batch?model=regis-artes&horizons=6,12"
            send: Command = [
                *CURL,
                "--request",
                "POST",
                "--upload-file",
                accounts,
                "--output",
                folder / "sent.csv",
                url,
            ]
            timed(send)
            require(subprocess.run(["cmp", out, folder / "sent.csv"]).returncode == 0, "memory")
            print(
                f"{millions} million rows: command {command.seconds:.1f} s and {command.megabytes:.0f} MB,"
                f" service {server.peak_megabytes():.0f} MB"
            )
            if millions == 10:
                alone = load(server, REQUEST, seconds=4, connections=1)
                with subprocess.Popen(send):
                    beside = load(server, REQUEST, seconds=4, connections=1)
                print(f"p99 of single scores: {alone.p99_ms:.2f} ms alone, {beside.p99_ms:.2f} ms beside that batch")


def score_log(folder: Path) -> None:
    """Single scores with and without the score log, in turn."""
    log = folder / "scores.log"
    logging: Command = [*SERVE, "--score-log", log]
    with serving(SERVE) as plain, serving(logging) as logged:
        rounds = [[load(server, REQUEST, seconds=3).per_second for server in (plain, logged)] for _ in range(3)]
    without, with_log = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    with log.open() as lines:
        size = len(lines.readline())
    print(f"{without:.0f} a second without, {with_log:.0f} with: {with_log / without:.2f}x; {size} bytes a line")
