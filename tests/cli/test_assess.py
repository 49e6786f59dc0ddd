from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax.cli import run
from dhp_jax.cli.choices import Choice

MODEL = ("--model", "geometric", "--family", "nbinom")


def test_compare_ranks_by_the_held_out_score(command, cases):
    record = command("compare", "example", "--model", "geometric,endemic-epidemic", "--family", "nbinom", "--json")
    scores = {row["model"]: row["test_log_likelihood"] for row in record["models"]}
    fit = dhp.fit(cases[:250], dhp.models.geometric(family="nbinom"))
    assert scores["geometric"] == pytest.approx(fit.score(cases[250:]).total)
    assert record["best"] == max(scores, key=scores.get)


def test_a_comparison_fixes_a_parameter_in_the_models_that_have_it(command, cases):
    record = command("compare", "example", "--model", "geometric,endemic-epidemic", "--fix", "decay=0.2", "--json")
    scores = {row["model"]: row["test_log_likelihood"] for row in record["models"]}
    models = {"geometric": dhp.models.geometric(decay=0.2).fix("decay"), "endemic-epidemic": "endemic-epidemic"}
    for name, model in models.items():
        assert scores[name] == pytest.approx(dhp.fit(cases[:250], model).score(cases[250:]).total)


def test_a_comparison_without_a_season_passes_over_the_models_that_need_one(cases):
    assert set(Choice().rivals(cases)) - set(Choice(period=0).rivals(cases)) == {
        "nb-sinusoidal",
        "nb-linear-sinusoidal",
    }


def test_backtest_writes_every_score(command):
    text = command("backtest", "example", *MODEL, "--origins", 6, "--fits", 1, "--out", "all.csv", "--plot", "pit.png")
    assert "seasonal naive" in text
    assert pd.read_csv("all.csv").groupby("forecaster").size().tolist() == [6 * 4] * 3


def test_a_warning_that_several_fits_give_is_printed_once(tmp_path, capsys):
    pd.DataFrame({"date": pd.date_range("2024", periods=60), "cases": 0}).to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(SystemExit):
        run(["backtest", str(tmp_path / "in.csv"), *MODEL, "--origins", "3"])
    assert capsys.readouterr().err.count("There are no events") == 1


def test_report_checks_held_out_counts(command):
    command("report", "example", *MODEL)
    assert "that it had not seen" in Path("example_report.html").read_text()


@pytest.mark.parametrize("source", ["in.csv", "in.dhp"])
def test_the_report_repeats_what_reading_the_file_warned_of(command, cases, source):
    pd.DataFrame({"date": cases.times, "<b>": cases.values[:, 0].cumsum()}).to_csv("in.csv", index=False)
    command("fit", "in.csv", *MODEL, "--out", "in.dhp")
    command("report", source, *MODEL * (source == "in.csv"))
    page = Path("in_report.html").read_text()
    assert "<li>The counts never fall." in page[: page.index("<h2>Forecast")]
    assert "Counts are in &#39;&lt;b&gt;&#39;." in page
    assert command("inspect", source, "--json")["reading"][-1].startswith("Warning: The counts never fall.")


def test_a_sampled_posterior_is_saved_and_forecasts(command):
    record = command("sample", "example", *MODEL, "--method", "laplace", "--out", "drawn.dhp", "--json")
    assert record["spectral_radius"] == pytest.approx(dhp.load("drawn.dhp").spectral_radius)
    assert len(command("forecast", "drawn.dhp", "--hubverse", "--json")["forecast"]) == 8 * 23


def test_batch_keeps_codes_as_text_and_resumes(command, cases, cases_fit):
    counts = cases.values[:, 0]
    pd.DataFrame({"03401": counts, "=cmd": counts[::-1]}, cases.timeline.labels(range(312))).rename_axis("date").to_csv(
        "in.csv"
    )
    first, again = (command("batch", "in.csv", *MODEL, "--horizon", 2, "--json") for _ in range(2))
    assert (first["n_resumed"], again["n_resumed"]) == (0, 2)
    assert (first["fits"], first["warnings"]) == (again["fits"], {})
    assert first["fits"][0]["log_likelihood"] == pytest.approx(cases_fit.log_likelihood, abs=1e-6)
    assert pd.read_csv("in_fits_forecasts.csv", dtype=str)["series"].tolist() == ["03401", "03401", "'=cmd", "'=cmd"]
    held = command("batch", "in.csv", *MODEL, "--fix", "gain=0.5", "--json")
    assert (held["n_resumed"], [row["gain"] for row in held["fits"]]) == (0, [0.5, 0.5])


def test_batch_says_which_series_vary_too_much_for_poisson_counts(command, capsys):
    rng = np.random.default_rng(0)
    counts = {"calm": rng.poisson(3, 200), "wild": rng.negative_binomial(1, 0.25, 200), "still": rng.poisson(2, 200)}
    pd.DataFrame(counts).rename_axis("t").to_csv("in.csv")
    assert list(command("batch", "in.csv", "--model", "geometric", "--json")["misfits"]) == ["wild"]
    with pytest.raises(SystemExit):
        run(["batch", "in.csv", "--model", "geometric"])
    assert "Warning: The counts vary too much in wild. The first: The deviance" in capsys.readouterr().err
    first_and_last = dhp.fit_many(counts, dhp.models.geometric(decay=0.5).fix("decay")).misfits(2)
    assert first_and_last == {}


def test_batch_says_when_it_checked_only_some_series(capsys, tmp_path):
    counts = np.random.default_rng(0).negative_binomial(1, 0.25, (200, 21))
    pd.DataFrame(counts).add_prefix("ward ").rename_axis("t").to_csv(tmp_path / "in.csv")
    with pytest.raises(SystemExit):
        run(["batch", str(tmp_path / "in.csv"), "--model", "geometric", "--out", str(tmp_path / "fits.csv")])
    assert "Only 20 of the 21 series were checked." in capsys.readouterr().err
