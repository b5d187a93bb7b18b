"""One account and the models, on the page at /, in headless Chromium."""

import json
import subprocess
from pathlib import Path

from conftest import PROJECT, card, drop, serve
from playwright.sync_api import Page, expect

MARKUP = "<img src=x onerror=alert(1)><a href=/x>&amp;</a>"


def test_one_account_by_keyboard_matches_its_curl_line(page: Page, service: str) -> None:
    page.goto(f"{service}/#account/simulated-suite")
    expect(page.locator(".chart .curve")).to_have_count(2)
    page.get_by_label("utilisation").focus()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type('{"-5": 0.9, "0": 0.95}')
    page.keyboard.press("Enter")
    expect(card(page, "Reasons")).to_contain_text("Share of the credit limit in use: 95%")
    line = page.locator("pre").inner_text()
    reply = subprocess.run(f"{line} --noproxy '*'", shell=True, capture_output=True, check=True)
    answer = json.loads(reply.stdout)["horizons"][0]
    expect(page.locator(".tiles dd").first).to_have_text(f"{answer['pd']:.2%}")
    expect(card(page, "Transition matrix").locator("td").nth(7)).to_have_text(f"{answer['matrix'][1][1]:.2%}")


def test_the_first_example_is_scored_from_statements(page: Page, service: str) -> None:
    page.goto(f"{service}/#account")
    expect(page.locator("pre")).to_contain_text('"history"')
    pd = page.locator(".tiles dd").first
    before = pd.inner_text()
    statements = page.get_by_role("textbox", name="Statements")
    statements.fill(statements.input_value().replace("paid", "one_month"))
    page.get_by_role("button", name="Score").click()
    expect(pd).not_to_have_text(before)
    assert float(pd.inner_text().rstrip("%")) > 2 * float(before.rstrip("%"))
    page.get_by_label("income").fill("2,400")
    page.get_by_role("button", name="Score").click()
    expect(page.locator("pre")).to_contain_text('"income":2400')
    page.get_by_role("link", name="Models").click()
    expect(card(page, "Effects")).to_contain_text("limit_used")


def test_an_error_names_its_field_and_clears_the_old_answer(page: Page, service: str) -> None:
    page.goto(f"{service}/#account")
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
        page.get_by_role("link", name="Worklist").click()
        drop(page, "a.csv", accounts)
        expect(card(page, "To call").locator("tbody th")).to_have_text(["=1+1", MARKUP])
        expect(card(page, "Check the data")).to_contain_text("<b>lost</b>")
        with page.expect_download() as download:
            page.get_by_role("button", name="Export CSV").click()
        assert '"\'=1+1"' in Path(download.value.path()).read_text()
        page.get_by_role("button", name=MARKUP).click()
        expect(card(page, f"Account {MARKUP}")).to_be_visible()
        page.get_by_role("link", name="Portfolio").click()
        expect(page.locator(".legend button").nth(1)).to_have_text(MARKUP)
        expect(page.locator("main img, main b, main svg a")).to_have_count(0)


def test_the_api_docs_render_with_no_network(page: Page, service: str) -> None:
    page.goto(f"{service}/docs")
    expect(page.get_by_text("Score one account")).to_be_visible()


def test_a_models_page_names_its_protected_inputs(page: Page, tmp_path: Path) -> None:
    artefact = json.loads((PROJECT / "models/simulated-survival.json").read_text())
    next(each for each in artefact["inputs"] if each["name"] == "age")["protected"] = True
    (tmp_path / "aged.json").write_text(json.dumps(artefact))
    with serve(ROLLRATE_MODELS=str(tmp_path)) as url:
        page.goto(f"{url}/#models/aged")
        expect(page.get_by_text("This model uses protected inputs: age.")).to_be_visible()
