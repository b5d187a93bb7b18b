"""The wheel and the archive, as a modeller with no Rust gets them."""

import csv
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from conftest import BINARY, PROJECT


def packages(folder: Path) -> Path:
    """Those in ROLLRATE_PACKAGES, or else ones of the quick build that the other tests use."""
    if "ROLLRATE_PACKAGES" in os.environ:
        return Path(os.environ["ROLLRATE_PACKAGES"])
    command = [str(PROJECT / "scripts/package"), "--profile", "dev", "--compatibility", "linux"]
    subprocess.run(command, env=os.environ | {"ROLLRATE_PACKAGES": str(folder / "dist")}, check=True)
    return folder / "dist"


def test_a_fresh_environment_goes_from_a_frame_to_scores(tmp_path: Path) -> None:
    dist, programs = packages(tmp_path), tmp_path / "venv/bin"
    (wheel,), (archive,) = dist.glob("*.whl"), dist.glob("*.tar.gz")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([programs / "pip", "install", "--quiet", wheel, "pandas", "pyarrow"], check=True)
    shutil.copy(PROJECT / "examples/score_frame.py", tmp_path)

    def run(*command: str | Path) -> str:
        return subprocess.check_output(command, cwd=tmp_path, env={"PATH": str(programs)}, text=True)

    def losses(table: str) -> dict[str, float]:
        return {row["id"]: float(row["ecl_12"]) for row in csv.DictReader(table.splitlines())}

    run("rollrate", "simulate", "--accounts", "200", "--out", ".")
    files = ["--data", "panel.csv", "--applications", "applications.csv", "--series", "unemployment=economy.csv"]
    want = losses(run(BINARY, "score", "--model", "simulated-loss", *files))
    assert len(want) > 100 and losses(run("python", "score_frame.py", ".")) == want
    with tarfile.open(archive) as packed:
        (member,) = [own for own in packed if own.name.endswith("/rollrate")]
        assert member.mode & 0o111 and packed.extractfile(member).read() == (programs / "rollrate").read_bytes()
