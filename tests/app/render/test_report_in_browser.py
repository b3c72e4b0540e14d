import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from report_samples import HOSTILE, hostile_run, html_of, small_run, with_many_pairs

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="chromium is not on PATH"),
]

# What is wrong with the layout. A wide table may scroll within its own box, but not in print.
FAULTS = """printing => {
    const faults = [], all = (selector, root = document) => [...root.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    const sticksOut = (inner, outer) => inner.left < outer.left - 1 || inner.right > outer.right + 1;
    const page = document.documentElement;
    if (page.scrollWidth > page.clientWidth) faults.push("the page scrolls sideways");
    for (const element of all(`main :is(p, h3, h4, h5, li, dt, dd, ${printing ? "table" : ".scroll"})`))
        if (sticksOut(box(element), box(element.closest(".block, section, nav"))))
            faults.push(`overflows: ${element.textContent}`);
    for (const chart of all(".chart")) {
        const plot = chart.querySelector("svg"), name = plot.ariaLabel;
        if (box(plot).width < 120 || box(plot).height < 90) faults.push(`too small: ${name}`);
        const marks = all("polyline, circle, .line line", plot).map(box);
        if (!marks.some(mark => mark.width > 2)) faults.push(`empty: ${name}`);
        if ([...marks, ...all("text", plot).map(box)].some(part => sticksOut(part, box(chart))))
            faults.push(`spills: ${name}`);
        const labels = all(".x text", plot).map(box);
        if (labels.some((label, n) => n && label.left < labels[n - 1].right))
            faults.push(`labels collide: ${name}`);
    }
    return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    assert CHROMIUM, "CI needs chromium"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=flags, chromium_sandbox=not is_root
        )


@pytest.fixture
def load(browser, tmp_path):
    """Opens a page with everything unfolded, and checks afterwards that it was quiet."""
    page, path = browser.new_page(), tmp_path / "report.html"
    requests, noise = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noise.append(what))

    def opened(html):
        path.write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        for summary in page.locator("summary").all():
            summary.click()
        return page

    yield opened
    page.close()
    assert requests == [path.as_uri()] and not noise


@pytest.mark.parametrize(
    ("width", "media"), [(1280, "screen"), (700, "screen"), (340, "screen"), (688, "print")]
)
def test_the_layout_is_sound(load, width, media):
    results, record, _ = small_run()
    names = [
        "short_rate",
        "real_short_rate",
        "equity",
        "property",
        "inflation_index",
        "credit_BBB_spread",
    ]
    page = load(html_of(with_many_pairs(results, names), record))
    page.set_viewport_size({"width": width, "height": 900})
    page.emulate_media(media=media)
    assert page.locator(".chart").count() > 15
    assert page.evaluate(FAULTS, media == "print") == []


def test_hostile_names_stay_text(load):
    page = load(html_of(*hostile_run()))
    page.set_viewport_size({"width": 340, "height": 900})
    assert page.locator("img, script, [onerror]").count() == 0
    assert HOSTILE in page.locator(".chart h5").all_inner_texts()
    assert page.get_by_role("img", name=f"{HOSTILE}: level by year", exact=True).is_visible()
    assert HOSTILE in page.locator("#verdicts").inner_text()
    assert page.evaluate(FAULTS, False) == []
    page.set_viewport_size({"width": 688, "height": 900})
    page.emulate_media(media="print")
    assert page.evaluate(FAULTS, True) == []
