"""The page's views of a whole file, as a collections manager uses them."""

import csv
import json
import subprocess
from pathlib import Path

import duckdb
from conftest import BINARY, PROJECT, card, drop
from playwright.sync_api import Page, Route, expect

SAMPLE = PROJECT / "examples/sample"


def own_file(folder: Path, changes: str = "") -> Path:
    """The sample under a lender's own ids and headers."""
    rows = f"""SELECT 'C-' || id AS "Account No", month, as_of, state, "limit" AS "Credit line", balance, payment,
        income, employment FROM '{SAMPLE}/panel.csv' JOIN '{SAMPLE}/applications.csv' USING (id)"""
    duckdb.sql(f"SELECT * {changes} FROM ({rows})").write_csv(str(folder / "march.csv"))
    return folder / "march.csv"


def test_it_opens_on_what_rolled_in_the_sample(page: Page, service: str) -> None:
    page.goto(service)
    late = duckdb.sql(f"FROM '{SAMPLE}/panel.csv' WHERE as_of = '2025-12' AND state LIKE '%month%'")
    expect(page.locator(".tiles dd").nth(1)).to_have_text(f"{late.sum('balance').fetchall()[0][0]:,.0f}")
    expect(card(page, "Flows").locator(".curve")).to_have_count(6)
    page.get_by_label("Measured in").select_option("accounts")
    page.reload()
    expect(page.locator(".tiles dd").nth(1)).to_have_text(str(len(late)))


def test_from_dropping_statements_to_opening_an_account(page: Page, service: str, tmp_path: Path) -> None:
    file, sent = own_file(tmp_path), list[str]()
    page.on("request", lambda request: sent.append(request.url))
    page.goto(f"{service}/#worklist")
    expect(card(page, "To call")).to_be_visible()
    drop(page, file.name, file.read_text())
    expect(page.get_by_text("reads id, limit, which this file does not have")).to_be_visible()
    expect(page.get_by_role("row", name="Credit line numbers from")).to_be_visible()
    page.get_by_role("button", name="Use these columns").click()

    command = [BINARY, "worklist", "-m", "simulated-landmark", "--data", str(file), "--rank-by", "pd", "--json"]
    command += ["--column", "id=Account No", "--column", "limit=Credit line", "--scenario", '{"unemployment": 5.6}']
    want = json.loads(subprocess.run(command, capture_output=True, check=True, env={}).stdout)
    calls = card(page, "To call")
    calls.get_by_label("Rank by").select_option("pd")
    expect(calls.locator("tbody th")).to_have_text([call["id"] for call in want["accounts"][:50]])
    with page.expect_download() as download:
        calls.get_by_role("button", name="Export CSV").click()
    exported = list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
    assert [float(row["pd"]) for row in exported] == [call["pd"] for call in want["accounts"] + want["in_default"]]
    calls.get_by_label("State").select_option("(in arrears)")
    expect(calls.locator("tbody tr")).to_have_count(want["counts"]["in_arrears"]["accounts"])
    calls.get_by_label("State").select_option("")

    safest = want["accounts"][-1]
    calls.get_by_label("Search by id").fill(safest["id"].lower())
    calls.get_by_role("button", name=safest["id"], exact=True).press("Enter")
    expect(card(page, f"Account {safest['id']}").locator("dd").first).to_have_text(f"{safest['pd']:.2%}")
    expect(card(page, "Statements").locator("tbody tr")).to_have_count(file.read_text().count(f"\n{safest['id']},"))
    for title in ["Probability of default", "Transition matrix", "Reasons"]:
        expect(card(page, title)).to_be_visible()
    page.get_by_role("button", name="Back to the list").click()
    expect(calls.get_by_role("button", name=safest["id"], exact=True)).to_be_focused()

    page.get_by_role("link", name="What rolled").click()
    expect(card(page, "Roll rates into 2025-12")).to_be_visible()
    page.get_by_role("link", name="Worklist").click()
    expect(calls.get_by_label("Rank by")).to_have_value("pd")
    expect(page.locator(".drop")).to_contain_text("march.csv")
    assert sum("score/worklist" in url for url in sent) == 2, "once for the sample, and once for the file"
    assert "rank=pd" in page.url and not any("c-" + safest["id"][2:] in url.lower() for url in [page.url, *sent])
    assert page.evaluate("localStorage.length + sessionStorage.length + document.cookie.length") == 0


def test_signs_of_bad_data_stand_above_short_totals(page: Page, service: str, tmp_path: Path) -> None:
    changes = """REPLACE (if("Account No" = 'C-1', 'lots', (1000 * balance)::text) AS balance)"""
    page.goto(f"{service}/#portfolio/simulated-landmark?column=id%3DAccount+No&column=limit%3DCredit+line")
    expect(card(page, "Scenarios").locator("tbody th")).to_have_text(["base", "recession", "weighted"])
    expect(card(page, "Loss, with the 90% range").locator(".fan")).to_have_count(2)
    drop(page, "march.csv", own_file(tmp_path, changes).read_text())
    first = page.locator(".results > *").first
    expect(first).to_contain_text("check its units")
    expect(first).to_contain_text("1 account could not be scored")
    assert card(page, "Forecast").locator("dd").nth(3).inner_text().endswith("M")


def test_scenarios_come_from_fields_and_files_and_a_template_scores(page: Page, service: str, tmp_path: Path) -> None:
    page.goto(f"{service}/#portfolio/simulated-suite")
    expect(card(page, "Forecast")).to_contain_text("no honest range")
    page.get_by_label("Drop or choose").set_input_files(SAMPLE / "accounts.csv")
    expect(page.get_by_text("steady (unemployment stays at")).to_be_visible()
    page.locator("summary", has_text="Scenarios").click()
    page.get_by_label("Weight").fill("0.5")
    page.get_by_label("Moves to").fill("9")
    page.get_by_role("button", name="Add a scenario").click()
    page.get_by_label("Or a file").last.set_input_files(SAMPLE / "economy.csv")
    expect(page.get_by_text("85 values from 2018-12")).to_be_visible()
    page.get_by_role("button", name="Use these scenarios").click()
    rows = card(page, "Scenarios").locator("tbody tr")
    expect(rows.locator("th")).to_have_text(["steady", "scenario 2", "weighted"])
    assert float(rows.nth(0).locator("td").nth(1).inner_text()) > float(rows.nth(1).locator("td").nth(1).inner_text())

    page.goto(f"{service}/#worklist/simulated-landmark")
    page.locator("summary", has_text="Columns").wait_for()
    expect(page.get_by_text("which this file does not have")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download a template").click()
    download.value.save_as(tmp_path / "template.csv")
    page.get_by_label("Drop or choose").set_input_files(tmp_path / "template.csv")
    expect(card(page, "To call").locator("tbody th")).to_have_text(["example"])


def test_a_long_run_shows_progress_and_can_be_cancelled(page: Page, service: str) -> None:
    held = list[Route]()
    page.route("**/score/worklist*", lambda route: held.append(route), times=1)
    page.goto(f"{service}/#worklist")
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("progressbar")).to_be_hidden()
    page.get_by_role("button", name="Run again").click()
    expect(card(page, "To call")).to_be_visible()


def test_a_phone_in_dark_mode_fits_each_view_and_shows_the_result(page: Page, service: str) -> None:
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(service)
    views = {"What rolled": "Segments in", "Worklist": "To call", "Portfolio": "Drift", "Models": "Effects"}
    for view, last in (views | {"One account": "The same request"}).items():
        page.get_by_role("link", name=view, exact=True).click()
        expect(card(page, last)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("button", name="Score").click()
    expect(page.locator(".tiles")).to_be_in_viewport()
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 22, 28)")
