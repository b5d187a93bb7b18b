"""From a pandas frame of statements to a frame of scores, with the `rollrate` that the wheel installs."""

import io
import subprocess
import sys

import pandas as pd

SOME_ROWS_FAILED = 3


def score(statements: pd.DataFrame, model: str, *options: str) -> pd.DataFrame:
    """An account that cannot be scored has its cause in the column `error`."""
    command = ["rollrate", "score", "--model", model, "--data", "-", "--format", "parquet", *options]
    done = subprocess.run(command, input=statements.to_parquet(index=False), stdout=subprocess.PIPE)
    if done.returncode != SOME_ROWS_FAILED:
        done.check_returncode()
    return pd.read_parquet(io.BytesIO(done.stdout))


if __name__ == "__main__":
    book = sys.argv[1]
    frame = pd.read_csv(f"{book}/panel.csv").merge(pd.read_csv(f"{book}/applications.csv"), on="id")
    print(score(frame, "simulated-loss", "--series", f"unemployment={book}/economy.csv").to_csv(index=False), end="")
