"""The page's charts, read back through their own axes."""

import re
from typing import Any

import pytest
from playwright.sync_api import Locator, Page, expect

DRAW = """async ([months, curves, options]) => {
    const { chart } = await import("/page/curves.js");
    document.body.replaceChildren(chart("A chart", months, curves, options));
}"""


def draw(page: Page, service: str, months: list[Any], curves: list[dict[str, Any]], **options: bool) -> None:
    page.goto(f"{service}/#models")
    expect(page.locator("main .card").first).to_be_visible()
    page.evaluate(DRAW, [months, curves, options])
    expect(page.locator(".grid").first).to_be_attached()


def marks(page: Page, anchor: str, coordinate: str) -> dict[str, float]:
    labels = page.locator(f"text[text-anchor={anchor}]").all()
    return {label.text_content() or "": float(label.get_attribute(coordinate) or "") for label in labels}


def points(path: Locator) -> list[tuple[str, float, float]]:
    found = re.findall(r"([ML])([-\d.]+) ([-\d.]+)", path.get_attribute("d") or "")
    return [(command, float(x), float(y)) for command, x, y in found]


def heights(page: Page, path: Locator, label: str, value: float) -> list[float]:
    """What a reader would take the path's values for, given that the mark `label` stands for `value`."""
    lines = page.locator(".grid[d*=H]").all()
    pixels = [float(re.split("[ H]", line.get_attribute("d") or "")[1]) for line in lines]
    pixel_of = dict(zip(marks(page, "end", "y"), pixels, strict=True))
    return [value * (y - pixel_of["0"]) / (pixel_of[label] - pixel_of["0"]) for _, _, y in points(path)]


def test_a_curve_agrees_with_its_axes_and_breaks_at_a_gap(page: Page, service: str) -> None:
    months = ["2025-11", "2025-12", "2026-01", "2026-02", "2026-03", "2026-04"]
    draw(page, service, months, [{"name": "a", "values": [1500, None, -800, 3900, 2000, 0], "observed": 4}])
    observed, forecast = page.locator(".curve").all()
    assert heights(page, observed, "2K", 2000) == pytest.approx([1500, -800, 3900], abs=3)
    assert heights(page, forecast, "2K", 2000) == pytest.approx([3900, 2000, 0], abs=3)
    assert [command for command, _, _ in points(observed)] == ["M", "M", "L"]
    places = marks(page, "middle", "x")
    assert [x for _, x, _ in points(forecast)] == pytest.approx([places[month] for month in months[3:]], abs=0.1)
    expect(page.locator(".dot")).to_have_count(1)
    page.locator(".plot").hover(position={"x": places["2026-03"] - 20, "y": 50})
    expect(page.locator(".readout > *")).to_have_text(["Month 2026-03", "a, forecast: 2,000"])


def test_stacked_shares_add_up_and_the_legend_takes_one_out(page: Page, service: str) -> None:
    curves = [{"name": "low", "values": [0.1, 0.2, 0.1]}, {"name": "high", "values": [0.3, 0.7, 0.2]}]
    draw(page, service, [0, 3, 12], curves, stacked=True, shares=True)
    top = page.locator(".curve").last
    assert heights(page, top, "20%", 0.2) == pytest.approx([0.4, 0.9, 0.3], abs=0.001)
    first, second, third = (x for _, x, _ in points(top))
    assert (second - first) / (third - first) == pytest.approx(3 / 12, abs=0.001)
    page.locator(".plot").hover(position={"x": second, "y": 50})
    expect(page.locator(".readout > *")).to_have_text(["Month 3", "low: 20.00%", "high: 70.00%"])
    page.get_by_role("button", name="low").press("Enter")
    expect(page.locator(".curve")).to_have_count(1)
    assert heights(page, top, "20%", 0.2) == pytest.approx([0.3, 0.7, 0.2], abs=0.001)


@pytest.mark.parametrize("values", [[0], [0, 0], [None, None], [7, 7], [-3, -1], [1e-300, 3e-300], [1, 1e300]])
def test_flat_empty_and_extreme_curves_stay_within_distinct_marks(page: Page, service: str, values: list[Any]) -> None:
    draw(page, service, list(range(len(values))), [{"name": "a", "values": values}])
    assert not re.search("NaN|Infinity", page.locator("svg").inner_html())
    assert len(marks(page, "end", "y")) == page.locator(".grid[d*=H]").count() > 1
    drawn = points(page.locator(".curve"))
    assert len(drawn) == sum(value is not None for value in values)
    assert all(0 <= y <= page.locator(".plot").evaluate("plot => plot.clientHeight") for _, _, y in drawn)


def test_a_fan_spans_its_range_and_the_readout_gives_its_ends(page: Page, service: str) -> None:
    draw(page, service, [1, 2], [{"name": "a", "values": [1000, 2000], "range": [[800, 1300], [1400, 3900]]}])
    assert heights(page, page.locator(".fan"), "2K", 2000) == pytest.approx([1300, 3900, 1400, 800], abs=3)
    page.locator(".plot").hover(position={"x": marks(page, "middle", "x")["2"] - 20, "y": 50})
    expect(page.locator(".readout > *")).to_have_text(["Month 2", "a: 2,000 (1,400 to 3,900)"])
