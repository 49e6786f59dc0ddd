import io
import os
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax.cli.choices import Choice

MODEL = ("--model", "geometric", "--family", "nbinom")


def test_inspect_reads_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"date;a;b\n2024-01-01;1;2\n2024-01-02;3;4\n")))
    record = command("inspect", "-", "--json")
    assert (record["n_bins"], record["n_series"], record["total_count"]) == (2, 2, 10)
    assert "1 week" in command("inspect", "example")


def test_fit_scores_the_test_window_with_frozen_parameters(command, cases):
    record = command("fit", "example", *MODEL, "--test-from", "2024-01-01", "--json")
    fit = dhp.fit(cases[:260], dhp.models.geometric(family="nbinom"))
    assert record["converged"]
    assert (record["log_likelihood"], record["spectral_radius"]) == pytest.approx(
        (fit.log_likelihood, fit.spectral_radius)
    )
    assert record["test_log_likelihood"] == pytest.approx(fit.model.log_likelihood(cases) - fit.log_likelihood)


def test_a_saved_fit_forecasts_as_the_table_does(command, tmp_path):
    command("fit", "example", *MODEL, "--out", "fit.dhp", "--plot", "fit.png")
    text = command("forecast", "example", *MODEL, "--out", "ahead.csv")
    assert "2024-12-30" in text
    assert (tmp_path / "example_forecast.png").read_bytes().startswith(b"\x89PNG")
    again = pd.DataFrame(command("forecast", "fit.dhp", "--json")["forecast"])
    pd.testing.assert_frame_equal(again, pd.read_csv("ahead.csv"))


def test_fixed_parameters_keep_their_values(command, cases):
    record = command("fit", "example", *MODEL, "--fix", "decay=0.2", "--fix", "size=7", "--json")
    model = dhp.models.geometric(decay=0.2, family=dhp.parts.NegativeBinomial(7.0)).fix("decay", "size")
    assert record["log_likelihood"] == pytest.approx(dhp.fit(cases, model).log_likelihood)
    held = {row["parameter"]: row["estimate"] for row in record["parameters"] if row["note"] == "fixed"}
    assert held == {"decay": 0.2, "size": 7}


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("auto", dhp.models.auto(period=[])),
        ("gp", dhp.models.gp(period=None)),
        ("endemic-epidemic", dhp.models.endemic_epidemic()),
    ],
)
def test_a_period_of_zero_leaves_out_the_season(name, model, cases):
    chosen, usual = (Choice(model=name, period=period).build(cases).start(cases) for period in (0, None))
    assert eqx.tree_equal(chosen, model.start(cases))
    assert not eqx.tree_equal(chosen, usual)


def test_simulated_counts_read_back(command, cases_fit):
    command("simulate", "example", *MODEL, "--seed", 4, "--out", "made.csv")
    np.testing.assert_array_equal(dhp.read("made.csv").values, cases_fit.model.simulate(312, key=4).values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "absent.csv"), "Check the path"),
        (("fit", "example", "--model", "magic"), "Choose from"),
        (("fit", "example", "--model", "geometric", "--family", "normal"), "Choose from"),
        (("fit", "example", "--model", "geometric", "--link", "relu"), "does not use --link"),
        (("fit", "example", "--fix", "decay=0.2"), "add --model geometric"),
        (("fit", "example", "--model", "nb-sinusoidal", "--period", "0"), "always has a season"),
        (("fit", "example", *MODEL, "--fix", "decay"), "like decay=0.2"),
        (("fit", "example", *MODEL, "--fix", "decay=5"), "at most 1, not 5"),
        (("fit", "example", *MODEL, "--fix", "decay=nan"), "at most 1, not nan"),
        (("compare", "example", "--model", "auto,geometric", "--fix", "delay=5"), "Choose from: baseline, gain, decay"),
        (("fit", "example", "--count", "deaths"), "The columns are"),
        (("fit", "example", "--test-from", "2031-01-01"), "Choose a time in between"),
        (("fit", "example", "--out", "nowhere/fit.dhp"), "folder that exists"),
        (("forecast", "mine.csv", "--out", "mine.csv"), "would replace the input"),
        (("forecast", "example", *MODEL, "--horizon", "-1"), "horizon must be"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(command, arguments, message):
    assert message in command(*arguments, status=2)


def test_a_platform_that_jax_cannot_start_is_named():
    arguments = [sys.executable, "-m", "dhp_jax", "fit", "example", "--model", "geometric"]
    done = subprocess.run(arguments, env=os.environ | {"JAX_PLATFORMS": "abacus"}, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: JAX_PLATFORMS asks for abacus")


def test_a_device_that_is_not_there_is_named_before_any_work(command):
    with jax.default_device("gpu" if jax.default_backend() == "tpu" else "tpu"):
        assert "JAX_DEFAULT_DEVICE asks for a" in command("fit", "example", status=2)
