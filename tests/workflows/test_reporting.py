import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import dhp_jax as dhp

NAMES = ["<script>document.title='run'</script>", r"$\frac{ & =1+1"]
# A frame gives the page a phone's width, which a headless window does not go down to.
PROBE = """<iframe src="report.html" width="%d" onload="const page = this.contentDocument;
document.body.textContent = JSON.stringify({title: page.title, scripts: page.scripts.length, text: page.body.innerText,
overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
pictures: [...page.images].map(image => image.naturalWidth)})"></iframe>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    data = dhp.models.geometric([1.0, 2.0], [[0.4, 0.2], [0.1, 0.3]], 0.5).simulate(200, key=0, series=NAMES)
    path = tmp_path_factory.mktemp("report") / "report.html"
    dhp.report(dhp.fit(data, "geometric"), path, key=0, title="A < B")
    return path


def test_the_page_refers_to_nothing_outside_itself(page):
    addresses = re.findall(r'(?:src|srcset|href)="(.{15})', page.read_text())
    assert addresses == ["data:image/png;"] * 10


def test_errors_that_run_in_streaks_are_warned_of(page, tmp_path):
    bursts = dhp.models.geometric(1.0, 0.85, 0.5).simulate(200, key=0)
    dhp.report(dhp.fit(bursts, dhp.Hawkes(channels=())), tmp_path / "poor.html", key=0)
    assert "several periods in a row" in (tmp_path / "poor.html").read_text()
    assert "several periods in a row" not in page.read_text()


@pytest.mark.parametrize(("baseline", "shares"), [(0.02, ["under 1%", "over 99%"]), (None, ["100%", "0%"])])
def test_only_a_certain_share_reads_as_all_or_none(baseline, shares, tmp_path):
    steady = dhp.models.geometric(5.0, 0.8, 0.5).simulate(200, key=0)[50:]
    model = dhp.models.geometric(baseline).fix("baseline") if baseline else dhp.Hawkes(channels=())
    dhp.report(dhp.fit(steady, model), tmp_path / "report.html", key=0)
    assert re.findall("<strong>([^<]*%)</strong>", (tmp_path / "report.html").read_text()) == shares


@pytest.mark.parametrize("sound", [True, False])
def test_only_a_poor_record_of_forecasts_is_warned_of(sound, tmp_path):
    bursts = dhp.models.geometric(1.0, 0.95, 0.9).simulate(200, key=0)
    model = "geometric" if sound else dhp.Hawkes(channels=())
    record = dhp.backtest(bursts, model, key=0, horizon=1, period=52)
    dhp.report(dhp.fit(bursts, model), tmp_path / "report.html", key=0, backtest=record)
    text = (tmp_path / "report.html").read_text()
    for warning in ("several periods in a row", "outside their 95% range", "predicted better than the model"):
        assert (warning in text) is not sound


@pytest.mark.parametrize(("baseline", "sides"), [(17.0, ["low"]), (20.0, []), (23.0, ["high"])])
def test_forecasts_that_lean_one_way_are_warned_of(baseline, sides, tmp_path):
    model = dhp.Hawkes(dhp.parts.Constant(baseline), channels=()).fix("baseline")
    dhp.report(dhp.fit(np.random.default_rng(0).poisson(20, 200), model), tmp_path / "report.html", key=0)
    assert re.findall(r"Most forecasts have been too (\w+)", (tmp_path / "report.html").read_text()) == sides


def test_the_page_says_how_many_counts_were_checked_and_when_they_are_few(page, cases, cases_fit, tmp_path):
    record = dhp.backtest(cases, "geometric", key=0, horizon=1, test_from=cases.timeline.show(cases.n_bins - 6))
    dhp.report(cases_fit, tmp_path / "few.html", key=0, backtest=record)
    assert "Only 6 counts could be checked" in (tmp_path / "few.html").read_text()
    assert "(400 checked)" in page.read_text()
    assert "could be checked" not in page.read_text()


def test_a_very_short_series_is_warned_of(page, cases, tmp_path):
    dhp.report(dhp.fit(cases[:14], "geometric"), tmp_path / "short.html", key=0)
    assert "With only 14 counts" in (tmp_path / "short.html").read_text()
    assert "With only" not in page.read_text()


@pytest.mark.parametrize("width", [1200, 375])
def test_in_a_browser_it_fits_the_screen_and_names_stay_text(page, width):
    browser = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    (probe := page.with_name("probe.html")).write_text(PROBE % width)
    options = ["--headless", "--no-sandbox", "--disable-background-networking", "--allow-file-access-from-files"]
    line = [browser, *options, f"--user-data-dir={page.parent / 'profile'}", "--dump-dom", probe.as_uri()]
    shown = subprocess.run(line, capture_output=True, text=True, check=True, timeout=120).stdout
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.DOTALL)[1]))
    assert (found["title"], found["scripts"], found["overflow"]) == ("A < B", 0, 0)
    assert len(found["pictures"]) == 5
    assert min(found["pictures"]) > 0
    assert all(name in found["text"] for name in NAMES)
