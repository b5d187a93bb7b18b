"""Every `sh` block of the manual, a page at a time, with and without a database.

A `console` block holds lines that the block before it prints. A `text` block is not run.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, PROJECT, free_port, serve

PAGES = [page for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))] if "```sh" in page.read_text()]
# The pages that need a database, with what else they ask the reader to set.
OWN_SETTINGS = {"registry.md": {"ROLLRATE_ADMIN_KEY": "a-key-for-this-test-alone", "ROLLRATE_ALLOW_ANONYMOUS": "true"}}


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def run(page: Path, folder: Path, url: str, settings: dict[str, str]) -> None:
    for name in ["examples", "models"]:
        (folder / name).symlink_to(PROJECT / name)
    script = "\n".join(blocks(page, "sh")).replace("localhost:8080", url).replace(":8081", f":{free_port()}")
    prelude = """trap 'jobs -p | xargs -r kill' EXIT
        curl() { command curl --silent --show-error --fail-with-body --noproxy '*' "$@"; }\n"""
    environment = {"PATH": f"{Path(BINARY).parent}:{os.environ['PATH']}", **settings}
    command = ["bash", "-e", "-o", "pipefail", "-c", prelude + script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr[-2000:] + done.stdout[-500:]
    printed = "".join((done.stdout + done.stderr).split())
    for line in "\n".join(blocks(page, "console")).splitlines():
        assert all("".join(part.split()) in printed for part in line.split("...")), line


@pytest.mark.parametrize("page", [page for page in PAGES if page.name not in OWN_SETTINGS], ids=lambda page: page.name)
def test_without_a_database(page: Path, service: str, tmp_path: Path) -> None:
    run(page, tmp_path, service, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_after_the_readmes_database_steps(page: Path, database: str, tmp_path: Path) -> None:
    settings = {"DATABASE_URL": database, **OWN_SETTINGS.get(page.name, {})}
    (steps,) = [block for block in blocks(PROJECT / "README.md", "text") if "DATABASE_URL" in block]
    (tmp_path / "served").mkdir()
    shutil.copy(PROJECT / "models/simulated-landmark.json", tmp_path / "served/cards.json")
    for step in re.findall(r"^rollrate (models [^#\n]*)", steps, re.M):
        subprocess.run([BINARY, *step.split()], cwd=tmp_path, env=settings, check=True)
    (books,) = re.findall(r"^rollrate serve --books (\S+)", steps, re.M)
    with serve(**settings, ROLLRATE_BOOKS=str(PROJECT / books)) as url:
        run(page, tmp_path, url, settings)


def test_every_link_leads_somewhere() -> None:
    for page in [PROJECT / "README.md", *PROJECT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, f"{page.name}: {path}#{anchor}"
