import io
import re
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import dhp_jax as dhp
from dhp_jax.output import lettering

KINDS = ["intensity", "decomposition", "kernel", "gains", "attribution", "calibration"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def hourly_fit(*names):
    counts = np.random.default_rng(0).poisson(5, (12, len(names)))
    return dhp.fit(dhp.Counts(counts, series=names, start="2024-03-05 09:00", step="1h"), "geometric")


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize("style", ["default", "dark_background", "ggplot"])
def test_observed_counts_stand_out_from_the_background(style, cases_fit):
    with plt.style.context(style):
        axis = cases_fit.forecast(4, key=0).plot().axes[0]
    (line,) = (line for line in axis.lines if line.get_label() == "observed")
    assert abs(np.mean(mpl.colors.to_rgb(line.get_color())) - np.mean(axis.get_facecolor()[:3])) > 0.5


def test_the_report_is_the_same_under_any_style(cases_fit, tmp_path):
    dhp.report(cases_fit, tmp_path / "plain.html", key=0)
    with plt.style.context(["dark_background", {"font.size": 18, "text.usetex": True}]):
        dhp.report(cases_fit, tmp_path / "styled.html", key=0)
        assert mpl.rcParams["font.size"] == 18
    same = (tmp_path / "styled.html").read_bytes() == (tmp_path / "plain.html").read_bytes()
    assert same  # A diff of the pictures would take minutes.


def test_times_keep_their_clock_whatever_zone_matplotlib_is_set_to():
    with mpl.rc_context({"timezone": "Asia/Kolkata"}):
        axis = hourly_fit("a", "b").plot().axes[0]
        labels = axis.get_xticklabels()
    places = pd.to_datetime([label.get_position()[0] for label in labels], unit="D").round("min")
    assert len(labels) > 2
    assert [label.get_text() for label in labels] == list(places.strftime("%H:%M"))


def test_no_label_holds_a_sign_that_latex_would_act_on():
    fit = hourly_fit("A&E #1", "under_5 (100%)")
    with mpl.rc_context({"text.usetex": True}):
        figures = [fit.forecast(4, key=0).plot(), *map(fit.plot, KINDS)]
        found = [text for figure in figures for text in texts(figure)]
    assert {r"A\&E \#1", r"under\_5 (100\%)", r"95\%"} <= set(found)
    assert not [text for text in found if re.search(r"(?<!\\)[%&#_]", text)]


@pytest.mark.parametrize("kind", ["intensity", "gains"])
def test_a_letter_that_the_font_lacks_comes_from_another(kind):
    figure = hourly_fit("Köln", "の").plot(kind)  # Matplotlib brings a font that has this one.
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure.savefig(io.BytesIO())
    assert "の" in texts(figure)


def test_letters_that_no_font_has_give_one_warning_with_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(lettering, "_spare_fonts", list)
    fit = hourly_fit("Köln", "東京")
    with pytest.warns(UserWarning) as caught:
        fit.plot("gains", path=tmp_path / "gains.png")
    (message,) = (str(each.message) for each in caught if issubclass(each.category, UserWarning))
    assert re.match("No installed font has all the letters of 東京, .* Install a font", message)


@pytest.mark.slow
@pytest.mark.ci
def test_a_notebook_whose_first_pictures_were_a_report_goes_on_showing_plots(tmp_path, monkeypatch):
    import nbclient
    from nbformat.v4 import new_code_cell, new_notebook

    monkeypatch.delenv("MPLBACKEND")
    report = "import dhp_jax as dhp; fit = dhp.fit(dhp.examples.cases(), 'geometric'); dhp.report(fit, 'a.html', key=0)"
    done = nbclient.execute(new_notebook(cells=[new_code_cell(report), new_code_cell("fit.plot();")]), cwd=tmp_path)
    assert [["image/png" in output.get("data", {}) for output in cell.outputs] for cell in done.cells] == [[], [True]]
