"""Fitting and scoring from simulated statements, at sizes that test the memory."""

import random
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from harness import PROJECT, ROLLRATE, Command, require, timed

SCENARIO = '{"unemployment": 5, "income": 30000, "employment": "employed"}'


def copies(header: str, blocks: list[str], count: int) -> Iterator[str]:
    """Each block once for each copy of the book, so that shuffled blocks spread an account over the whole file."""
    yield header
    for block in blocks:
        for copy in range(1, count + 1):
            yield block.replace("\n", f"\n{copy}-")
    yield "\n"


def feed(pipe: Path, parts: Iterator[str]) -> None:
    with pipe.open("w") as out:
        out.writelines(parts)


def statements(folder: Path) -> None:
    """Peak memory in scoring 10 and 100 million shuffled rows, which come through a pipe."""
    timed([ROLLRATE, "simulate", "--accounts", "29100", "--out", folder])
    header, *rows = (folder / "panel.csv").read_text().splitlines()
    random.Random(1).shuffle(rows)
    blocks = ["\n" + "\n".join(rows[start : start + 10_000]) for start in range(0, len(rows), 10_000)]
    pipe, out = folder / "pipe", folder / "out.csv"
    subprocess.run(["mkfifo", pipe], check=True)
    score: Command = [ROLLRATE, "score", "--model", "simulated-landmark", "--scenario", SCENARIO, "--out", out]
    timed([*score, "--data", folder / "panel.csv"])
    want = out.read_text().splitlines()[1:]
    for count in [10, 100]:
        threading.Thread(target=feed, args=(pipe, copies(header, blocks, count)), daemon=True).start()
        run = timed([*score, "--data", pipe])
        with out.open() as scores:
            require([line[2:-1] for line in scores if line.startswith("7-")] == want, "statements")
        print(f"{count * len(rows)} shuffled rows: {run.seconds:.1f} s, {run.megabytes:.0f} MB", flush=True)


def landmark(folder: Path) -> None:
    """The bundled landmark suite's spec, on 20 million rows."""
    timed([ROLLRATE, "simulate", "--accounts", "540000", "--months", "66", "--out", folder])
    spec = folder / "spec.toml"
    spec.write_text((PROJECT / "examples/specs/landmark.toml").read_text().split("[holdout]")[0])
    data: Command = ["--data", folder / "panel.csv", "--applications", folder / "applications.csv"]
    series = f"unemployment={folder / 'economy.csv'}"
    run = timed([ROLLRATE, "fit", spec, *data, "--series", series, "--out", folder / "model.json"])
    print(f"landmark suite: {run.seconds:.0f} s, {run.megabytes:.0f} MB")
