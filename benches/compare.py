"""Run the named comparisons. scripts/bench builds and installs what they need."""

import os
import sys
import tempfile
from pathlib import Path

import accuracy
import fitting
import landmarks
import month_end
import scoring
import served
import whole_jobs
from harness import timed

import statements


def kernel(_: Path) -> None:
    print(timed(["taskset", "--cpu-list", "0", os.environ["KERNEL"]]).output, end="")


EACH = [kernel, scoring.file, scoring.http, scoring.suite, scoring.memory]
EACH += [scoring.score_log, statements.statements, statements.landmark]
EACH += [whole_jobs.jobs, served.served, landmarks.landmark_http, landmarks.landmark_fit]
EACH += [month_end.allowance, month_end.backtest]
EACH += [fitting.markov, fitting.regressions, fitting.scale]
EACH += [accuracy.accuracy, accuracy.ranking, accuracy.money]
COMPARISONS = {comparison.__name__: comparison for comparison in EACH}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(COMPARISONS):
        raise SystemExit(f"choose from {', '.join(COMPARISONS)}")
    for name in sys.argv[1:] or COMPARISONS:
        with tempfile.TemporaryDirectory() as folder:
            COMPARISONS[name](Path(folder))
