"""A fit and its diagnostics on one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from geoextremes import __version__, diagnostics
from geoextremes._checks import check_count
from geoextremes._errors import GeoExtremesWarning, InputError, warn
from geoextremes._files import PathLike, replacing
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Seed
from geoextremes.diagnostics.verdict import verdict
from geoextremes.fitting.result import Fit, record_of
from geoextremes.fitting.sample import rank_probabilities
from geoextremes.plot import _diagnostics as draw
from geoextremes.plot import _gauges

_MOST_QQ_PLOTS, _MOST_ROWS = 96, 500
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1c2630; background: white;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ overflow-wrap: anywhere; }}
h2 {{ margin-top: 2.2rem; border-bottom: 1px solid #d5dce2; }}
nav a {{ margin-right: 1.2rem; color: #1f5fa8; white-space: nowrap; }}
pre {{ background: #f4f6f8; padding: 1rem; overflow-x: auto; font-size: 14px; }}
img {{ max-width: 100%; height: auto; }}
.table {{ overflow-x: auto; margin: 1rem 0; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .9rem; text-align: right; border-bottom: 1px solid #e3e8ec; }}
th:first-child, td:first-child {{ text-align: left; }}
summary {{ cursor: pointer; color: #1f5fa8; }}
.note {{ background: #fff6e0; border-left: 4px solid #e0a100; padding: .5rem 1rem; }}
footer {{ margin-top: 3rem; color: #5c6b78; font-size: 14px; }}
</style>
</head>
<body>
<h1>{title}</h1>
<nav>{links}</nav>
{sections}
<footer>geoextremes {version}, seed {seed}</footer>
</body>
</html>
"""


def report(
    fit: Fit,
    path: PathLike,
    *,
    year: Any = None,
    title: str = "Model report",
    cases: int = 200,
    neighbours: int | None = 12,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write a verdict on a fit, its summary and its diagnostics as one self-contained HTML file.

    Parameters
    ----------
    fit : Fit
    path : str or path
    year : optional
        The event whose storms are shown. By default the most extreme of the well-observed years.
    title : str
    cases, neighbours
        As in `diagnostics.cross_validate`; no cases leaves the validation out.
    seed : int or numpy.random.Generator, optional
    threads : int, optional
    progress : bool
    """
    record_of(fit)
    if year is not None and year not in record_of(fit).sample.years:
        first, *_, last = record_of(fit).sample.years
        raise InputError(f"No station has a value in {year}. The fit runs from {first} to {last}.")
    most = None if neighbours is None else check_count("neighbours", neighbours)
    run = {"seed": resolve_seed(seed), "threads": resolve_threads(threads)}
    validation = {"cases": check_count("cases", cases, 0), "neighbours": most, "progress": progress}
    page = _Sections(fit, _extreme_year(fit) if year is None else year, run, validation)
    wanted = {"Verdict": page.verdict, "Model": page.model}
    wanted |= {"Pairs": page.pairs, "Margins": page.margins}
    if fit.process is not None:
        wanted |= {"Groups": page.groups, "Storms": page.storms}
        wanted |= {"Validation": page.validation} if cases else {}
    with replacing(path) as draft:
        text = _PAGE.format(
            title=escape(str(title)),
            links=" ".join(f'<a href="#{name.lower()}">{name}</a>' for name in wanted),
            sections="\n".join(_section(name, make) for name, make in wanted.items()),
            version=__version__,
            seed=run["seed"],
        )
        draft.write_text(text, encoding="utf-8", errors="xmlcharrefreplace")


@dataclass(frozen=True)
class _Sections:
    """Each method returns pieces of HTML."""

    fit: Fit
    year: Any
    run: dict[str, Any]
    validation_options: dict[str, Any]

    def verdict(self) -> list[str]:
        misfit, scores = diagnostics.misfit(self.fit), self._left_out()
        headline, reasons = verdict(self.fit, misfit, scores)
        worst = misfit.sort_values("p_value", kind="stable")
        longest = misfit.drop(worst.index[:3]).nlargest(3, "years")
        curves = diagnostics.return_curves(self.fit, [*worst["station"][:3], *longest["station"]])
        parts = [
            f"<p><strong>{escape(headline)}</strong></p>",
            f"<ul>{''.join(f'<li>{escape(reason)}</li>' for reason in reasons)}</ul>",
            _image(_gauges.misfit(misfit), "Map of the gauges and their misfit"),
            _details("How often each gauge passed its 10-year level", worst.head(_MOST_ROWS)),
            _text(
                "Return levels with their 95% confidence band, and the observations: the three "
                "gauges that fit worst, and then the longest records."
            ),
            _image(_gauges.return_curves(curves), "Return-level curves with the observations"),
        ]
        if scores is not None:
            parts.append(_details("Scores at gauges left out of the fit", scores.reset_index()))
        if self.fit.selection is not None:
            parts.append(_details("The models that were tried", self.fit.selection))
        return parts

    def _left_out(self) -> pd.DataFrame | None:
        """The margins alone, which are quick to refit."""
        if not self.validation_options["cases"]:
            return None
        try:
            return diagnostics.leave_out(self.fit, events=0, **self.run)
        except InputError:
            return None

    def model(self) -> list[str]:
        intervals = self.fit.confint().rename_axis("parameter").reset_index()
        return [
            f"<pre>{escape(self.fit.summary())}</pre>",
            _details("95% confidence intervals", intervals),
        ]

    def pairs(self) -> list[str]:
        least = max(3, min(10, len(record_of(self.fit).sample.years) // 2))
        thetas = diagnostics.extremal_coefficients(self.fit, min_years=least)
        shared = diagnostics.concurrence(self.fit, min_years=least)
        return [
            _text(
                f"Dependence between the {len(thetas):,} pairs that share at least {least} years, "
                "estimated from ranks. θ runs from 1 (complete dependence) to 2 (independence). "
                "The binned means should follow the model."
            ),
            _image(draw.extremal_coefficients(thetas), "Extremal coefficients against distance"),
            _details("Binned extremal coefficients", diagnostics.binned(thetas)),
            _text("The probability that one storm gives both stations their most extreme value."),
            _image(draw.concurrence(shared), "Concurrence probabilities against distance"),
            _details("Binned concurrence probabilities", diagnostics.binned(shared)),
        ]

    def margins(self) -> list[str]:
        table = diagnostics.gev_qq(self.fit)
        outside = ~table["value"].between(table["lower"], table["upper"])
        bias = (table["value"] - table["expected"]).groupby(table["station"]).median()
        by_station = outside.groupby(table["station"]).agg(years="size", outside="mean")
        by_station = by_station.assign(bias=bias).sort_values("outside", ascending=False)
        shown = min(len(by_station), _MOST_QQ_PLOTS)
        return [
            _text(
                f"QQ plots against the fitted GEV at {shown} of {len(by_station)} stations, the "
                f"worst first. {outside.mean():.0%} of all values lie outside their pointwise 95% "
                "band. A station that is off the line throughout lacks a covariate."
            ),
            _image(draw.gev_qq(table, shown), "GEV QQ plots by station"),
            _details("Share outside the band and median bias", by_station.reset_index()),
        ]

    def groups(self) -> list[str]:
        table = diagnostics.group_maxima(self.fit, **self.run)
        return [
            _text(
                "Yearly maxima of ranks over groups of stations, against simulated records with "
                "a pointwise 95% band. Points below the band mean that the data are more "
                "dependent than the model."
            ),
            _image(draw.group_maxima(table), "QQ plots of group maxima"),
        ]

    def storms(self) -> list[str]:
        sample, model = record_of(self.fit).sample, self.fit.model
        rows = sample.table[sample.table["year"] == self.year]
        result = diagnostics.storms(model, rows.drop(columns=["x", "y"]), n=1000, **self.run)
        facts = {key: value for key, value in result.counts.attrs.items() if key != "seed"}
        return [
            _text(
                f"The storms behind the {len(rows)} values of {self.year}. Chains should overlap. "
                "Stations are ordered so that those of one storm form a block."
            ),
            _image(draw.storms(result), "Chains, number of storms, and shared storms"),
            _table(pd.DataFrame([facts])),
            _details("The law of the number of storms", result.counts.reset_index()),
        ]

    def validation(self) -> list[str]:
        result = diagnostics.cross_validate(self.fit, **self.validation_options, **self.run)
        most = self.validation_options["neighbours"]
        return [
            _text(
                "One station's value is hidden and predicted from "
                f"{f'the {most} nearest' if most else 'all other'} stations of its year, with "
                "the parameters fitted to all the data. Coverage of the 95% intervals should be "
                "near 0.95 and the PIT flat; lower CRPS and mean absolute error are better."
            ),
            _table(result.scores.reset_index()),
            _image(draw.cross_validate(result), "Predictions and PIT histograms by method"),
        ]


def _section(name: str, make: Callable[[], list[str]]) -> str:
    """Warnings go on the page too, and a check that cannot be made does not stop the rest."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeoExtremesWarning)
        try:
            parts = make()
        except InputError as error:
            parts = []
            warn(f"The report's section {name} is left out. {error}")
    for message, category in {str(each.message): each.category for each in caught}.items():
        warn(message, category)
        if issubclass(category, GeoExtremesWarning):
            parts.append(f'<p class="note">{escape(message)}</p>')
    return "\n".join([f'<h2 id="{name.lower()}">{name}</h2>', *parts])


def _extreme_year(fit: Fit) -> Any:
    ranks = pd.DataFrame(rank_probabilities(record_of(fit).sample.values, record_of(fit).minima))
    well_observed = ranks.count() >= ranks.count().max() / 2
    return record_of(fit).sample.years[ranks.mean()[well_observed].idxmax()]


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(table: pd.DataFrame) -> str:
    cells = table.to_html(index=False, border=0, float_format="{:.4g}".format, na_rep="")
    return f'<div class="table">{cells}</div>'


def _details(label: str, table: pd.DataFrame) -> str:
    return f"<details><summary>{escape(label)}</summary>{_table(table)}</details>"


def _image(figure: Figure, description: str) -> str:
    picture, width = io.BytesIO(), round(92 * figure.get_figwidth())
    try:
        figure.savefig(picture, format="png", dpi=120)
    finally:
        plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" width="{width}" alt="{escape(description)}">'
