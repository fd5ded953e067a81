"""The Smith model of Gaussian storms, and its max-linear version on a mesh."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError
from geoextremes._types import Attrs, Floats
from geoextremes.processes.correlations import PowerVariogram
from geoextremes.processes.families import refuse_correlation
from geoextremes.processes.max_linear import MaxLinear
from geoextremes.processes.max_linear_base import MaxLinearProcess, check_tolerance
from geoextremes.processes.parameters import FamilyOptions, Parameter
from geoextremes.processes.protocol import Observations, PartitionDraws
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.processes.storable import Storable
from geoextremes.sampling.contracts import FieldSampler, PointwiseLaw
from geoextremes.sampling.max_linear.factors import Loadings
from geoextremes.sampling.max_linear.maps import StormMaps
from geoextremes.sampling.max_linear.storms import Mesh, StormCondition, StormFields
from geoextremes.sampling.sites import as_sites, as_stations
from geoextremes.sampling.spectral import Spectral

DEFAULT_ERROR = 0.001
# Smith's tolerance and mesh, by dimension. With the two equal, the mesh can produce what the
# continuous model does; each station then feels at most about 150,000 factors.
TOLERANCES = {1: 0.01, 2: 0.05, 3: 0.15}
EXTENT = 5.5
MAP_MESH = 0.25
MAP_DRAWS = 2000


@dataclass(frozen=True)
class Smith(SpatialProcess):
    """The Smith process: the largest of Poisson storms shaped like a normal density.

    Its extremal coefficient is θ(h) = 2Φ(√(hᵀΣ⁻¹h) / 2); a plain distance runs along the x axis.
    Unconditional fields are exact. Conditioning on stations is approximate: it uses a
    `DiscreteSmith` whose mesh and tolerance are 0.01, 0.05 or 0.15 in 1, 2 or 3 dimensions.
    So does `partitions`, whose only method is "auto", and so does a conditional `cdf`.

    Parameters
    ----------
    covariance : float or matrix
        Σ, in the squared unit of the coordinates (km² in a Model). A number is the variance
        along every axis.

    Examples
    --------
    >>> round(float(Smith(100).extremal_coefficient(20)), 3)
    1.683
    """

    covariance: Any

    name: ClassVar[str] = "smith"

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", _as_covariance(self.covariance))

    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        if given is None:
            return super().cdf(sites, levels)
        return self._discrete(sites).cdf(sites, levels, given)

    @property
    def spectral(self) -> Spectral:
        return Spectral(PowerVariogram(2.0, 0.0))

    @property
    def formula(self) -> str:
        return "storms shaped like a normal density with the covariance cov, in km²"

    @property
    def parameters(self) -> dict[str, Parameter]:
        matrix = np.atleast_2d(self.covariance).tolist()
        if len(matrix) == 1:
            return {"cov": Parameter(matrix[0][0], log=True, length_power=2)}
        return {
            "cov11": Parameter(matrix[0][0], log=True, length_power=2),
            "cov12": Parameter(matrix[0][1], step=math.sqrt(matrix[0][0] * matrix[1][1])),
            "cov22": Parameter(matrix[1][1], log=True, length_power=2),
        }

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        new = {name: float(values.get(name, old.value)) for name, old in self.parameters.items()}
        if "cov" in new:
            return type(self)(new["cov"])
        return type(self)([[new["cov11"], new["cov12"]], [new["cov12"], new["cov22"]]])

    @classmethod
    def template(cls, options: FamilyOptions) -> tuple[Self, list[str]]:
        if options.correlation is not None:
            refuse_correlation(cls)
        if options.nugget:
            raise InputError("A smith process has no nugget. Fit brown-resnick instead.")
        anisotropy = options.anisotropy
        if anisotropy is None:
            anisotropy = "cov" not in options.fixed
        process = cls(np.eye(2) if anisotropy else 1.0)
        return process, list(process.parameters)

    def _isotropic(self, sites: Floats) -> Floats:
        return _whitened(sites, self.covariance) / math.sqrt(2)

    def _discrete(self, sites: Any) -> "DiscreteSmith":
        step = TOLERANCES[as_sites(sites).shape[1]]
        return DiscreteSmith(self.covariance, mesh=step, extent=EXTENT, tolerance=step)

    def _field_sampler(
        self,
        sites: Any,
        n: int,
        stations: Observations | None,
        seed: int,
        threads: int,
        exact: bool,
    ) -> FieldSampler:
        if stations is not None:
            return self._discrete(sites).field_sampler(sites, n, stations, seed, threads)
        placed = _whitened(as_sites(sites), self.covariance)
        return StormFields(Mesh(), placed, None, seed, {"method": "exact storm simulation"})

    def pointwise_law(
        self, given: Observations, seed: int, threads: int, draws: int | None = None
    ) -> PointwiseLaw:
        return self._discrete(given[0]).pointwise_law(given, seed, threads, draws)

    def partition_draws(
        self, given: Observations, n: int, method: str, seed: int, threads: int
    ) -> PartitionDraws:
        return self._discrete(given[0]).partition_draws(given, n, method, seed, threads)


@dataclass(frozen=True)
class DiscreteSmith(Storable, MaxLinearProcess):
    """The Smith model with its storm centres on a square mesh: a max-linear model.

    The mesh is endless, and lies at (integers + 1/2) × `mesh` in the coordinates in which Σ is the
    identity. After construction `error`, `mesh` and `extent` hold the values in use.

    Parameters
    ----------
    covariance : float or matrix
        As in `Smith`.
    error : float, optional
        A bound on how far the margins' Fréchet scale is from 1, and any two sites' extremal
        coefficient from Smith's. It sets the mesh and the extent; 0.001 by default.
    mesh, extent : float, optional
        The spacing of the centres and the radius of a storm, in standard deviations.
    tolerance : float
        If positive, condition on each value being within a factor exp(±tolerance) of the given
        one. Values that did not come from this very mesh need one, no smaller than `mesh`.

    Examples
    --------
    >>> model = DiscreteSmith(100, error=0.01)
    >>> round(model.mesh, 2), round(model.extent, 2)
    (0.4, 4.23)
    """

    covariance: Any
    _: KW_ONLY
    error: Any = None
    mesh: Any = None
    extent: Any = None
    tolerance: float = 0.0

    name: ClassVar[str] = "discrete-smith"

    def __post_init__(self) -> None:
        aim = (
            DEFAULT_ERROR
            if self.error is None
            else check_number("error", self.error, 1e-9, 1, "[)")
        )
        mesh = min(4 * math.sqrt(aim), 1.0) if self.mesh is None else self.mesh
        mesh = check_number("mesh", mesh, 0, 1, "(]")
        extent = math.sqrt(special.chdtri(3, aim / 10)) + mesh / 2
        extent = check_number("extent", extent if self.extent is None else self.extent, 2, 30, "[]")
        error = _error(Mesh(mesh, extent))
        if self.error is not None and error > aim * (1 + 1e-9):
            raise InputError(
                f"This mesh and extent have an error of {error:.3g}, above error = {aim:g}. "
                "Give either the error or those two."
            )
        covariance, tolerance = _as_covariance(self.covariance), check_tolerance(self.tolerance)
        self.__dict__.update(
            covariance=covariance, error=error, mesh=mesh, extent=extent, tolerance=tolerance
        )

    def extremal_coefficient(self, h: ArrayLike) -> Any:
        """θ between the origin and h.

        Parameters
        ----------
        h : number, or array of shape (n,) or (n, d)
            Distances along the x axis, or lag vectors.

        Returns
        -------
        number, or array of shape (n,)
        """
        lags = as_floats("h", h)
        vectors = lags
        if lags.ndim != 2:
            vectors = np.zeros((lags.size, len(np.atleast_1d(self.covariance))))
            vectors[:, 0] = lags.ravel()
        theta = [
            self._mesh.coefficients(np.stack([0 * lag, lag]))[0].max(axis=0).sum()
            for lag in self._sites(vectors, "h")
        ]
        return np.reshape(theta, -1 if lags.ndim == 2 else lags.shape)[()]

    def to_max_linear(self, sites: ArrayLike) -> MaxLinear:
        """The model at these sites, with a sparse column for each mesh point that they feel.

        Parameters
        ----------
        sites : array of shape (n,) or (n, d)

        Returns
        -------
        MaxLinear
        """
        return MaxLinear(self._mesh.coefficients(self._sites(sites))[0], tolerance=self.tolerance)

    @property
    def _mesh(self) -> Mesh:
        return Mesh(self.mesh, self.extent)

    @property
    def _remedy(self) -> str:
        return (
            "Smith's storms are too smooth for these data: use a rougher process, such as "
            "brown-resnick, or leave those out. A DiscreteSmith takes a larger `tolerance`."
        )

    def _sites(self, sites: Any, name: str = "sites") -> Floats:
        return _whitened(as_sites(sites, name), self.covariance)

    def _loadings(self, sites: Floats) -> Loadings:
        return Loadings.of(self._mesh.coefficients(sites)[0])

    def _observed(self, sites: Any, values: Any, like: Any = None) -> tuple[Floats, Floats]:
        points, frechet = as_stations(sites, values, like)
        return self._sites(points), frechet

    def _naming(self, labels: Any) -> AbstractContextManager[None]:
        # A Model knows the stations' names.
        return nullcontext()

    def _condition(self, stations: Floats, values: Floats, *run: int) -> StormCondition:
        coefficients, centres = self._mesh.coefficients(stations)
        hits = self._hits(Loadings.of(coefficients), values, *run)
        return StormCondition(self._mesh, stations, values, centres, hits)

    def _attrs(self, mesh: Mesh, condition: StormCondition | None) -> Attrs:
        error = _error(mesh)
        attrs = condition.hits.attrs if condition else {"method": "exact max-linear sampling"}
        note = (
            f"a mesh stands in for the Smith model, with extremal coefficients within {error:.2g}"
        )
        if "approximation" in attrs:
            note += f"; {attrs['approximation']}"
        return attrs | {
            "method": f"DiscreteSmith, {attrs['method']}",
            "approximation": note,
            "discretization_error": error,
            "mesh": self.mesh,
            "extent": self.extent,
        }

    def _field_sampler(
        self,
        sites: Any,
        n: int,
        stations: Observations | None,
        seed: int,
        threads: int,
        exact: bool,
    ) -> FieldSampler:
        placed, condition = self._sites(sites), None
        if stations is not None:
            condition = self._condition(*self._observed(*stations, like=sites), n, seed, threads)
        return StormFields(self._mesh, placed, condition, seed, self._attrs(self._mesh, condition))

    def pointwise_law(
        self, given: Observations, seed: int, threads: int, draws: int | None = None
    ) -> PointwiseLaw:
        """The law of one site at a time given the stations, with no field drawn.

        Parameters
        ----------
        given : (coordinates, values)
        seed, threads : int
        draws : int, optional

        Returns
        -------
        PointwiseLaw
        """
        draws = draws or MAP_DRAWS
        condition = self._condition(*self._observed(*given), draws, seed, threads)
        mesh = Mesh(max(self.mesh, MAP_MESH), self.extent)
        attrs = self._attrs(mesh, condition) | {"draws": draws}
        return StormMaps(condition, mesh, self._sites, draws, attrs)


def _error(mesh: Mesh) -> float:
    """A bound on the error of θ: the midpoint rule's, and the mass of two storms that is cut off.

    The larger of two normal densities has a kink, at which its slope jumps by at most 2φ(1).
    The rule then errs by up to 2φ(1) h²/12 = 0.04 h² and terms of higher order.
    """
    return 0.05 * mesh.step**2 + 2 * float(special.chdtrc(3, (mesh.extent - mesh.step / 2) ** 2))


def _as_covariance(covariance: Any) -> float | tuple[tuple[float, ...], ...]:
    matrix = as_floats("covariance", covariance)
    if matrix.ndim == 0:
        return check_number("covariance", float(matrix), 0)
    if not (
        matrix.shape in ((1, 1), (2, 2), (3, 3))
        and np.isfinite(matrix).all()
        and np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
        and (spread := np.linalg.eigvalsh(matrix))[0] > 1e-14 * abs(spread[-1])
    ):
        raise InputError(
            "covariance must be a positive number, or a symmetric positive-definite matrix of "
            f"size 1, 2 or 3; got {matrix.tolist()}."
        )
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


def _whitened(sites: Floats, covariance: Any) -> Floats:
    """Sites in the coordinates in which Σ is the identity. Axes that they lack are at 0."""
    if np.ndim(covariance) == 0:
        return sites / math.sqrt(covariance)
    size, dimensions = len(covariance), sites.shape[1]
    if dimensions > size:
        raise InputError(
            f"The sites have {dimensions} dimensions and the covariance {size}. Make them agree."
        )
    root = np.linalg.cholesky(np.linalg.inv(covariance)[:dimensions, :dimensions])
    # Without BLAS, a site's last bits do not depend on the other sites.
    return (sites[:, :, None] * root).sum(axis=1)
