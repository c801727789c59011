import os
import re
import shutil
from math import sqrt

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from erse_engine.reports import charts
from support.project import Project
from support.synthetic import frame

SCRIPT = "<script>alert(1)</script>"
RETURNS = frame(90, 6).rename(columns={"A0": SCRIPT, "A1": "$x^$ 株", "A2": "<img>"})
RETURNS.iloc[50:, 0] *= -1
MANDATE = '[mandates.core]\nuniverse = "u"\nlong_only = true\ncost_bps = 10'


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.configure(MANDATE)
    project.release(RETURNS)
    project.run(pages=True)
    return project


@pytest.fixture
def visit():
    """Opens a file in Chromium. At the end, no page may have complained or asked for anything."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.fail("needs Chromium") if os.environ.get("CI") else pytest.skip("needs Chromium on PATH")
    complaints = []
    with sync_playwright() as playwright:
        offline = [
            "--disable-background-networking",
            "--disable-quic",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ]
        browser = playwright.chromium.launch(executable_path=program, args=offline)

        def open_page(path, width=1280, height=800):
            page = browser.new_page(viewport={"width": width, "height": height})
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda what: complaints.append(what))
            page.on(
                "request",
                lambda r: r.is_navigation_request() or r.url.startswith("data:") or complaints.append(r.url),
            )
            page.goto(path.as_uri())
            return page

        yield open_page
        browser.close()
    assert complaints == []


def figures(page):
    """The first of each, which is the leading portfolio's."""
    return {
        element.get_attribute("data-figure"): element.inner_text().replace("−", "-")
        for element in reversed(page.locator("[data-figure]").all())
    }


def test_the_figures_are_the_databases(finished, visit):
    page = visit(finished.home / "reports" / "u.html")
    month = finished.query("FROM mandate_months ORDER BY as_of").iloc[-1]
    risk = finished.query("FROM mandate_risk ORDER BY as_of").iloc[-1]
    held = finished.query("FROM mandate_performance ORDER BY as_of").iloc[-1]
    erse = finished.query(
        "FROM estimates JOIN diagnostics USING (as_of) WHERE estimator = 'erse' ORDER BY as_of"
    ).iloc[-1]
    assert figures(page) == {
        "as-of": "2007-06",
        "gross": "100%",
        "volatility": f"{risk.volatility:.1%}",
        "value-at-risk": f"{risk.value_at_risk_99:.1%}",
        "realized": f"{sqrt(12 * held.realized_variance):.1%}",
        "return": f"{held.realized_return:+.2%}",
        "turnover": f"{month.turnover:.1%}",
        "min-correlation": f"{erse.min_correlation:.3f}",
        "condition": f"{erse.condition_number:,.0f}",
        "vintage": erse.vintage,
    }
    ranking = finished.rows(
        "SELECT estimator, stddev(realized_return) * sqrt(12) FROM performance GROUP BY 1 ORDER BY 2"
    )
    shown = [row.split()[:2] for row in page.locator("#ranking tbody tr").all_inner_texts()]
    assert shown == [[name, f"{volatility:.2%}"] for name, volatility in ranking]

    broken = (
        "SELECT count(*), stddev(realized_return) * sqrt(12) FROM performance JOIN diagnostics USING (as_of)"
    )
    ((count, volatility),) = finished.rows(f"{broken} WHERE estimator = 'erse' AND nonpositive_pairs > 0")
    assert page.locator("#by-breach tr").last.inner_text().split("\t")[1:3] == [
        str(count),
        f"{volatility:.2%}",
    ]
    ((asset, weight),) = finished.rows(
        "SELECT asset, weight FROM targets ORDER BY as_of DESC, weight DESC LIMIT 1"
    )
    assert page.locator(".weights tbody tr").first.inner_text().split("\t")[:2] == [asset, f"{weight:.2%}"]
    assert page.locator("figure svg").count() == 10
    ((breaches, n_months),) = finished.rows(
        "SELECT count(*) FILTER (beyond_95), count(beyond_95) FROM mandate_risk"
    )
    assert f"{breaches} of {n_months}" in page.locator(".tails").inner_text()
    growth = finished.value("SELECT product(1 + net_return) ** (12 / count(*)) - 1 FROM mandate_performance")
    assert f"returned {growth:.1%} a year, compounded".replace("-", "−") in page.locator("main").inner_text()


def test_an_asset_named_like_a_script_stays_text(finished, visit):
    for name in ("u.html", "index.html"):
        page = visit(finished.home / "reports" / name)
        assert SCRIPT in page.locator(".alert").first.inner_text()
        assert page.locator("script, img").count() == 0


def test_the_first_screen_answers_the_four_questions(finished, visit):
    page = visit(finished.home / "reports" / "u.html")
    assert "1 critical alert" in page.locator("#wrong").inner_text()
    for card in ("#wrong", "#hold", "#risk", "#changed"):
        box = page.locator(card).bounding_box()
        assert box["y"] + box["height"] <= 800


def test_the_index_leads_to_the_pages_and_all_fit_a_phone_and_paper(finished, visit):
    page = visit(finished.home / "reports" / "index.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.get_by_role("link", name="u", exact=True).click()
    assert page.title() == "u risk report, 2007-06"
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 5


def test_an_earlier_month_is_rebuilt_as_it_was_then(finished, visit, project, erse):
    project.configure(MANDATE)
    project.release(RETURNS)
    project.run(through="2005-09", pages=True)
    os.chdir(project.folder)
    erse("report", "--home", finished.home, "--month", "2005-09", "--out", "old")
    then, rebuilt = (
        visit(project.home / "reports" / "u.html"),
        visit(project.folder / "old" / "u@2005-09.html"),
    )
    assert "positive_correlation" in rebuilt.locator("#wrong").inner_text()
    assert (
        rebuilt.locator("section:not(#data)").all_inner_texts()
        == then.locator("section:not(#data)").all_inner_texts()
    )


def test_a_page_for_655_assets_is_small(project, visit):
    project.release(frame(124, 655))
    project.run(window=120, estimators="erse,linc", pages=True)
    path = project.home / "reports" / "u.html"
    assert path.stat().st_size < 1e6
    assert "655 assets" in visit(path).locator("header").inner_text()


def test_the_heat_map_of_many_assets_keeps_a_single_negative_pair():
    standardized = np.full((1, 7), 0.5)
    standardized[0, 4] = -0.5
    assert (charts._lowest_in_cells(standardized, 3) < 0).tolist() == [
        [False, True, False],
        [True, True, True],
        [False, True, False],
    ]


def test_a_report_that_fails_holds_back_neither_estimates_nor_targets(project):
    project.configure(MANDATE, top='estimators = ["erse"]')
    project.release(frame(30))
    (project.home / "reports" / "u.html").mkdir(parents=True)
    assert "Report of u: Is a directory" in project.run(fails=True, pages=True).failures[0]
    assert (project.home / "targets" / "core.csv").exists()
    assert (project.value("SELECT count(*) FROM estimates"), project.open_alerts()) == (
        7,
        [("failed_run", "critical")],
    )
    (project.home / "reports" / "u.html").rmdir()
    project.run(pages=True)
    assert project.open_alerts() == []
    assert "No alert is open" in (project.home / "reports" / "u.html").read_text()


def test_the_overview_counts_its_alerts_in_a_sentence(project, visit):
    project.release(RETURNS)
    project.run(estimators="erse", alerts={"stale_months": 3})
    answer = visit(project.home / "reports" / "index.html").locator(".answer").inner_text()
    assert re.fullmatch(r"Yes: 1 critical alert and \d warnings?\.", answer)
