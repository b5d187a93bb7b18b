"""The page at /, in headless Chromium."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import PROJECT, serve
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)><a href=/x>&amp;</a>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("google-chrome")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails a test whose page throws, opens a dialog, or asks another host for anything."""
    page, faults = browser.new_page(), list[str]()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: faults.extend([] if "//127.0.0.1:" in request.url else [request.url]))
    yield page
    page.close()
    assert not faults


def card(page: Page, title: str) -> Locator:
    return page.locator("section").filter(has=page.get_by_role("heading", name=title))


def test_one_account_by_keyboard_matches_its_curl_line(page: Page, service: str) -> None:
    page.goto(f"{service}/#account/simulated-suite")
    expect(page.locator(".chart .scatterlayer path.js-line")).to_have_count(2)
    page.get_by_label("utilisation").focus()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type('{"-5": 0.9, "0": 0.95}')
    page.keyboard.press("Enter")
    expect(card(page, "Reasons")).to_contain_text("Balance over credit limit")
    line = page.locator("pre").inner_text()
    reply = subprocess.run(f"{line} --noproxy '*'", shell=True, capture_output=True, check=True)
    answer = json.loads(reply.stdout)["horizons"][0]
    expect(page.locator(".tiles dd").first).to_have_text(f"{answer['pd']:.2%}")
    expect(card(page, "Transition matrix").locator("td").nth(7)).to_have_text(f"{answer['matrix'][1][1]:.2%}")


def test_the_first_example_is_scored_from_statements(page: Page, service: str) -> None:
    page.goto(service)
    expect(page.locator("pre")).to_contain_text('"history"')
    pd = page.locator(".tiles dd").first
    before = pd.inner_text()
    statements = page.get_by_role("textbox", name="Statements")
    statements.fill(statements.input_value().replace("paid", "one_month"))
    page.get_by_role("button", name="Score").click()
    expect(pd).not_to_have_text(before)
    assert float(pd.inner_text().rstrip("%")) > 2 * float(before.rstrip("%"))
    page.get_by_role("link", name="Portfolio").click()
    page.get_by_role("button", name="Use the simulated sample").click()
    expect(card(page, "Scenarios").locator("tbody th")).to_have_text(["base", "recession", "weighted"])
    page.get_by_role("link", name="Models").click()
    expect(card(page, "Effects")).to_contain_text("limit_used")


def test_an_error_names_its_field_and_clears_the_old_answer(page: Page, service: str) -> None:
    page.goto(service)
    expect(page.locator(".tiles")).to_be_visible()
    page.get_by_label("income").fill("0")
    page.get_by_role("button", name="Score").click()
    expect(page.get_by_role("alert")).to_contain_text("log(income)")
    expect(page.get_by_label("income")).to_be_focused()
    expect(page.locator(".tiles")).to_have_count(0)


def test_every_model_shows_and_scores(page: Page, service: str) -> None:
    for model in page.request.get(f"{service}/models").json()["models"]:
        page.goto(f"{service}/#models/{model['name']}")
        expect(card(page, f"{model['name']}@1")).to_contain_text(model["description"])
        expect(card(page, "Versions")).to_contain_text("live")
        page.get_by_role("link", name="One account").click()
        expect(page.locator("pre")).to_contain_text(model["name"])
    page.goto(f"{service}/#models/regis-artes")
    expect(page.locator(".diagram > path")).to_have_count(10)
    expect(card(page, "Coefficients")).to_contain_text("0.1462")


def test_the_sample_portfolio_sorts_downloads_and_fits_a_phone(page: Page, service: str) -> None:
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{service}/#portfolio/simulated-suite")
    page.get_by_role("button", name="Use the simulated sample").click()
    expect(card(page, "Scenarios").locator("tbody th")).to_have_text(["base", "recession", "weighted"])
    worklist = card(page, "Worklist")
    worklist.get_by_role("button", name="id", exact=True).press("Enter")
    ids = [int(text) for text in worklist.locator("tbody th").all_inner_texts()]
    assert len(ids) > 300 and ids == sorted(ids)
    with page.expect_download() as download:
        worklist.get_by_role("button", name="Download CSV").click()
    assert len(Path(download.value.path()).read_text().splitlines()) == len(ids) + 1
    for view, last in [("Portfolio", "Drift"), ("One account", "The same request"), ("Models", "Coefficients")]:
        page.get_by_role("link", name=view, exact=True).click()
        expect(card(page, last)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("localStorage.length + sessionStorage.length + document.cookie.length") == 0


def test_markup_stays_text_behind_a_key(page: Page, tmp_path: Path) -> None:
    text = (PROJECT / "models/quirini-vannucci-regimes.json").read_text().replace("one_month", MARKUP)
    (tmp_path / "marked.json").write_text(json.dumps(json.loads(text) | {"description": MARKUP}))
    accounts = f"id,state\n{MARKUP},current\n=1+1,{MARKUP}\n3,<b>lost</b>\n"
    key = "a-key-for-this-test-alone"
    with serve(ROLLRATE_MODELS=str(tmp_path), ROLLRATE_ADMIN_KEY=key) as url:
        page.goto(f"{url}/#models/marked")
        for typed, reason in [("wrong", "until this tab closes"), (key, "unknown or revoked")]:
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            page.get_by_label("API key").fill(typed)
            page.keyboard.press("Enter")
        expect(card(page, "marked@1")).to_contain_text(MARKUP)
        expect(page.locator("main img, main a[href='/x']")).to_have_count(0)
        page.get_by_role("link", name="Portfolio").click()
        drop = "text => { const made = new DataTransfer(); made.items.add(new File([text], 'a.csv')); return made; }"
        page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(drop, accounts)})
        expect(card(page, "Worklist").locator("tbody th")).to_have_text(["=1+1", MARKUP])
        expect(card(page, "1 accounts failed")).to_contain_text("<b>lost</b>")
        expect(page.locator(".legendtext").nth(1)).to_have_text(MARKUP)
        expect(page.locator("main img, main b, main svg a")).to_have_count(0)
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        assert '"\'=1+1"' in Path(download.value.path()).read_text()


def test_the_api_docs_render_with_no_network(page: Page, service: str) -> None:
    page.goto(f"{service}/docs")
    expect(page.get_by_text("Score one account")).to_be_visible()
