"""Whole commands with the default model, from starting Python to the last line printed."""

import tempfile

from benchmarks.measure import bounded, command, data_file

# With the start of the test window, and the seconds that a command may take.
SERIES = (
    ("574 weeks of dengue (MOH Singapore)", "dengue_singapore", "2018-01-07", 20),
    ("7,305 days of shootings (NYPD)", "nyc_shootings", "2023-01-01", 60),
)


def row(name, limit, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (command(*arguments, cache=cache) for _ in range(2))
    assert cold.result == cached.result
    if limit is None:
        return bounded(name, cold.first, limit, " s", cold._replace(warm=cached.first))
    least, median, most = sorted([cold.first, command(*arguments).first, command(*arguments).first])
    found = bounded(name, median, limit, " s", cold._replace(first=median, warm=cached.first))
    return found | {"result": f"{least:.3g} to {most:.3g} s"}


def example():
    return [row("`dhp forecast example`", None, "forecast", "example")]


def whole_forecasts():
    return [
        row(f"`dhp forecast` with its picture, {name}", limit, "forecast", data_file(f"counts/{file}.csv"))
        for name, file, _, limit in SERIES
    ]


def whole_fits():
    return [
        row(f"`dhp fit --test-from`, {name}", limit, "fit", data_file(f"counts/{file}.csv"), "--test-from", date)
        for name, file, date, limit in SERIES
    ]


def panels():
    return [
        row(f"`dhp fit`, influenza in {name} (RKI)", None, "fit", data_file(f"counts/{file}.csv"))
        for name, file in (("16 states", "influenza_16_states"), ("140 districts", "flu_140_districts"))
    ]


MEASUREMENTS = [example, whole_forecasts, whole_fits, panels]
