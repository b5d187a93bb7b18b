"""The page on a served book."""

import csv
import json
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import BINARY, PROJECT, card, drop, serve
from playwright.sync_api import Page, expect

BOOKS = """[cards]
model = "simulated-landmark"
data = "panel.csv"
applications = "applications.csv"
series = { unemployment = "economy.csv" }
"""
FILES = ["--data", "panel.csv", "--applications", "applications.csv", "--series", "unemployment=economy.csv"]


@pytest.fixture
def served(tmp_path: Path) -> Iterator[str]:
    shutil.copytree(PROJECT / "examples/sample", tmp_path, dirs_exist_ok=True)
    (tmp_path / "books.toml").write_text(BOOKS)
    with serve(ROLLRATE_BOOKS=str(tmp_path / "books.toml")) as url:
        yield url


def test_a_link_to_a_filtered_worklist_needs_no_upload(page: Page, served: str, tmp_path: Path) -> None:
    methods = set[str]()
    page.on("request", lambda request: methods.add(request.method))
    page.goto(served)
    expect(card(page, "Roll rates into 2025-12")).to_be_visible()
    page.get_by_role("link", name="Worklist").click()
    calls = card(page, "To call")
    calls.get_by_label("State").select_option("(in arrears)")
    expect(calls.locator("tbody td").filter(has_text="revolving")).to_have_count(0)
    calls.get_by_label("Rank by").select_option("pd")
    link = page.url
    page.goto("about:blank")
    page.goto(link)

    command = [BINARY, "worklist", "-m", "simulated-landmark", *FILES, "--late", "--rank-by", "pd", "--json"]
    want = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, env={}).stdout)
    ids = [call["id"] for call in want["accounts"]]
    expect(calls.locator("tbody th")).to_have_text(ids)
    with page.expect_download() as download:
        calls.get_by_role("button", name="Export CSV").click()
    exported = csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines())
    assert [row["id"] for row in exported] == ids + [call["id"] for call in want["in_default"]]
    calls.get_by_role("button", name=ids[0], exact=True).click()
    expect(card(page, f"Account {ids[0]}").locator("dd").first).to_have_text(f"{want['accounts'][0]['pd']:.2%}")
    assert methods == {"GET"} and "book=cards" in link


def test_a_failed_reading_shows_and_a_file_can_still_be_tried(page: Page, served: str, tmp_path: Path) -> None:
    statements = (tmp_path / "panel.csv").read_text()
    (tmp_path / "panel.csv").write_text(statements[:-3])
    assert page.request.post(f"{served}/books/cards/refresh").status == 422
    page.goto(served)
    expect(page.get_by_text("may be half written")).to_be_visible()
    expect(card(page, "Roll rates into 2025-12")).to_be_visible()
    drop(page, "november.csv", "".join(line for line in statements.splitlines(True) if ",2025-12," not in line))
    expect(card(page, "Roll rates into 2025-11")).to_be_visible()
    page.get_by_role("button", name="Use the served book").click()
    expect(card(page, "Roll rates into 2025-12")).to_be_visible()


def test_the_waterfall_leads_to_the_commands_allowance(page: Page, served: str, tmp_path: Path) -> None:
    command = [BINARY, "allowance", "-m", "simulated-landmark", *FILES, "--previous-months", "1", "--json"]
    want = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, env={}).stdout)
    page.goto(f"{served}/#allowance")
    figures = card(page, "Since 2025-11").locator(".number")
    expect(figures.first).to_have_text(f"{want['roll_forward']['opening']:,.0f}")
    expect(figures.last).to_have_text(f"{want['total']['allowance']:,.0f}")
