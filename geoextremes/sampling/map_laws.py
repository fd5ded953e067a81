"""Chooses how a map is computed from the pointwise formula: regions, warm starts and a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.contracts import PointwiseLaw
from geoextremes.sampling.local import MOST_CONDITIONED_WHOLE, LocalLaw, RegionalFormulas
from geoextremes.sampling.mesh import AdaptiveMesh
from geoextremes.sampling.pointwise import PointwiseFormula, solve_together


@dataclass(frozen=True, eq=False)
class MapPlan:
    """What is known of a map before it is made. `sample` is an even sample of its sites.

    A map of the quantiles `q` at pixels `spacing` apart may use the mesh. `exact` forbids every
    approximation but the Monte Carlo means.
    """

    sample: Floats
    exact: bool = False
    q: Floats | None = None
    spacing: float | None = None


def map_laws(
    laws: Sequence[PointwiseLaw], plan: MapPlan, threads: int, progress: Progress = None
) -> tuple[Sequence[PointwiseLaw], Attrs]:
    """The laws of one event under some sets of parameters, ready for the map, and its attrs.

    `progress` counts the formulas as their chains end, unless they are cut into regions.
    """
    formulas = [law for law in laws if isinstance(law, PointwiseFormula)]
    if len(formulas) < len(laws):
        return laws, dict(laws[0].attrs)
    if plan.exact:
        for formula in formulas:
            solve_together([formula], threads, warn=True)
            if progress:
                progress(1)
        return laws, _in_all(laws[0].attrs, len(laws))
    ready: Sequence[PointwiseFormula | LocalLaw] = formulas
    if len(formulas[0].stations) > MOST_CONDITIONED_WHOLE:
        regional = RegionalFormulas(formulas)
        regional.survey(plan.sample, threads)
        ready = [LocalLaw(regional, member) for member in range(len(formulas))]
    else:
        solve_together(formulas, threads, warn=True, progress=progress)
    if len(ready) > 1 or plan.q is None or plan.spacing is None:
        return ready, _in_all(ready[0].attrs, len(ready))
    mesh = AdaptiveMesh(ready[0], formulas[0], plan.spacing)
    mesh.check(plan.sample, plan.q, threads)
    return [mesh], dict(mesh.attrs)


def _in_all(attrs: Attrs, sets: int) -> Attrs:
    """The attrs of one set of parameters, with the draws of them all."""
    counts = [name for name in ("draws", "effective_size") if name in attrs]
    return attrs | {name: attrs[name] * sets for name in counts}
