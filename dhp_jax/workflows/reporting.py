"""`dhp.report`: one self-contained page for a reader who is no statistician."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from dhp_jax.assessment.calibration import COVERAGES
from dhp_jax.assessment.ending import ending_doubts
from dhp_jax.assessment.seasonal import seasonal_ratios
from dhp_jax.data.grid import show_time
from dhp_jax.inference.estimate import NEAR_LIMIT
from dhp_jax.messages import counted, recorded, rounded, task, warnings_among
from dhp_jax.output.figures import default_style, narrow, save_and_close
from dhp_jax.output.files import replacing
from dhp_jax.results.checks import Calibration
from dhp_jax.results.fit import UNEXCITED, Fit
from dhp_jax.results.result import Result
from dhp_jax.workflows.backtesting import Backtest

_ROWS, _LAGS = 24, 4
_FEW_COUNTS = 30


def _picture(draw: Callable[[], Any]) -> dict[str, str]:
    """As data addresses, once for a wide screen and once for a phone."""
    found: dict[str, str] = {}
    for name, phone in (("wide", False), ("narrow", True)):
        with narrow(phone):
            save_and_close(figure := draw(), stream := io.BytesIO(), "png", 150)
        found.setdefault("width", f"{100 * figure.get_figwidth():.0f}")  # So that text has one size in all pictures.
        found[name] = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    return found


def _percent(share: float) -> str:
    """Never 0% or 100% by rounding, as those read as certainties."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _faults(calibration: Calibration) -> list[str]:
    """Those that are both large enough to matter and beyond chance."""
    held, noise, found = calibration.coverage(0.8), 1 / np.sqrt(len(calibration.residuals)), []
    if abs(held - 0.8) > max(0.07, 0.8 * noise):
        found.append(f"The ranges have been too {'narrow' if held < 0.8 else 'wide'}. Treat them with care.")
    if (outside := 1 - calibration.coverage(0.95)) - 0.05 > max(0.05, 0.6 * noise):
        found.append(f"{outside:.0%} of counts fell outside their 95% range. Allow for more extreme counts than shown.")
    if calibration.autocorrelation(_LAGS).sum() / _LAGS > max(0.15, 3 * noise / np.sqrt(_LAGS)):
        found.append("Forecasts have run high, or low, for several periods in a row. Treat later periods with care.")
    errors = calibration.residuals.groupby("time")["residual"].mean()  # A panel's series may all err together.
    if abs(errors.mean()) > max(0.3, 3 / np.sqrt(len(errors))):
        side = "low" if errors.mean() > 0 else "high"
        found.append(f"Most forecasts have been too {side}. This one may be too.")
    return found


def report(
    result: Result,
    path: Any,
    *,
    key: PRNGKeyArray | int,
    horizon: int = 8,
    title: str = "Forecast report",
    backtest: Backtest | None = None,
) -> None:
    """Write the page for a fit or a posterior. With a `backtest`, its checks are of counts that were held out."""
    import jinja2

    data = result.data
    with recorded() as warnings, task("Drawing the report"), default_style():  # The page's words assume that style.
        ahead = result.forecast(horizon, key=key)
        calibration = result.calibration(key=key) if backtest is None else backtest.calibration
        kinds = ["decomposition", *["kernel"] * bool(result.model.channels), *["gains"] * (data.n_series > 1)]
        pictures = {kind: _picture(lambda kind=kind: result.plot(kind)) for kind in kinds}  # type: ignore[misc]
        pictures |= {"forecast": _picture(ahead.plot), "calibration": _picture(calibration.plot)}
        background = result.attribution_shares().loc["all series", "baseline"] if data.total_count else 1.0
        ratio, ending = result.band("branching_ratio"), ending_doubts(result.members, data)
    coverage = {level: calibration.coverage(level) for level in COVERAGES}
    warnings.extend(_faults(calibration))
    ratios = {} if backtest is None else backtest.tests()["relative_wis"].groupby("reference").mean().dropna().to_dict()
    if max(ratios.values(), default=0) > 1:
        warnings.append("Simply repeating an earlier count has predicted better than the model. Treat it with care.")
    if unexcited := UNEXCITED in result.notes:
        warnings.append(UNEXCITED)
    if ratio.estimate >= 1:
        opening = "The" if unexcited else "Each event leads to one or more others, so the"
        warnings.append(f"{opening} model expects growth. Do not forecast far ahead.")
    if (n_known := data.n_bins * data.n_series - data.n_missing) < _FEW_COUNTS:
        warnings.append(f"With only {counted(n_known, 'count')}, much of this page rests on the model's assumptions.")
    if data.n_missing:
        missing = counted(data.n_missing, "count is", "counts are")
        warnings.append(f"{missing} missing. The model puts estimates from earlier counts in place of missing ones.")
    table = (ahead.readable(_ROWS) if data.n_series == 1 else ahead.aggregate(horizon)).table([0.025, 0.975])
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    page = pages.get_template("report.html").render(
        title=title,
        data=data,
        when=show_time,
        rounded=rounded,
        percent=_percent,
        first=data.timeline.show(0),
        last=data.timeline.show(data.n_bins - 1),
        step=data.timeline.grid.describe() if data.timeline.grid.dated else None,
        horizon=horizon,
        total=ahead.mean.sum(),
        limits=np.quantile(ahead.totals().sum(1), [0.025, 0.975], method="inverted_cdf"),
        rows=table.to_numpy().tolist(),
        pictures=pictures,
        background=background,
        ratio=ratio,
        seasonal=seasonal_ratios(result.model, data),
        unexcited=unexcited,
        at_limit=result.at_limit,
        open_ended=isinstance(result, Fit) and result.estimate.limited and ratio.lower < NEAR_LIMIT < ratio.upper,
        coverage=coverage,
        few=_FEW_COUNTS,
        n_checked=len(calibration.residuals),
        held_out=backtest is not None,
        ratios=ratios,
        alerts=calibration.alerts().tail(_ROWS).to_numpy().tolist(),
        warnings=list(dict.fromkeys([*warnings_among(data.notes), *result.doubts(), *ending, *warnings])),
        summary=result.summary(),
    )
    with replacing(path) as stream:
        stream.write(page.encode())
