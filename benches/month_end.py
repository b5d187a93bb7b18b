"""Work that is held to a multiple of a simpler command's time."""

from pathlib import Path

from harness import PROJECT, ROLLRATE, Command, timed
from whole_jobs import REPEATS, book


def files(folder: Path, panel: Path) -> Command:
    economy = f"unemployment={folder / 'economy.csv'}"
    return ["--data", panel, "--applications", folder / "applications.csv", "--series", economy]


def allowance(folder: Path) -> None:
    common: Command = ["--model", "simulated-loss", *files(folder, book(folder)["Parquet"])]
    timed([ROLLRATE, "allowance", *common, "--as-of", "2025-11", "--out", folder / "before.csv"])
    common = [*common, "--out", folder / "now.csv"]
    scoring = timed([ROLLRATE, "score", *common, "--horizons", "12,60"], REPEATS)
    staging = timed([ROLLRATE, "allowance", *common, "--previous", folder / "before.csv"], REPEATS)
    print(f"allowance: {staging.seconds:.2f} s and {staging.megabytes:.0f} MB", end=", ")
    print(f"a lifetime score {scoring.seconds:.2f} s: {staging.seconds / scoring.seconds:.2f} times that")


def backtest(folder: Path) -> None:
    timed([ROLLRATE, "simulate", "--out", folder])
    spec = (PROJECT / "examples/specs/landmark.toml").read_text().split("[holdout]")[0]
    (folder / "spec.toml").write_text(spec)
    common: Command = [folder / "spec.toml", *files(folder, folder / "panel.csv")]
    origins = ",".join(f"{year}-{month:02}" for year in [2023, 2024] for month in [3, 6, 9, 12])
    fit = timed([ROLLRATE, "fit", *common, "--out", folder / "model.json"])
    test = timed([ROLLRATE, "backtest", *common, "--until", origins, "--report", folder / "report.html"])
    print(f"8 origins: {test.seconds:.1f} s, one fit {fit.seconds:.1f} s: {test.seconds / fit.seconds:.1f} times that")
