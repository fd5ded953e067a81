"""All that a Model asks of a process. Sites are in km, and values are unit Fréchet."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol, Self, TypeAlias

from numpy.typing import ArrayLike

from geoextremes._types import Attrs, Floats, Ints
from geoextremes.processes.parameters import Parameter
from geoextremes.sampling.areal.functionals import Condition, Functional
from geoextremes.sampling.contracts import FieldSampler, PointwiseLaw

Observations: TypeAlias = tuple[ArrayLike, ArrayLike]
Given: TypeAlias = Observations | Functional | Condition | None


class PartitionDraws(Protocol):
    """Restricted-growth `labels` as (n, k), and the `trace` of block counts as (chains, steps)."""

    @property
    def labels(self) -> Ints: ...

    @property
    def trace(self) -> Floats: ...

    @property
    def attrs(self) -> Attrs: ...


class Process(Protocol):
    """An immutable max-stable process. `spatial.SpatialProcess` adds what a fit needs."""

    name: ClassVar[str]

    @property
    def parameters(self) -> dict[str, Parameter]: ...

    def with_parameters(self, values: Mapping[str, float]) -> Self: ...

    def extremal_coefficient(self, h: ArrayLike) -> Any: ...

    def field_sampler(
        self, sites: ArrayLike, n: int, given: Given, seed: int, threads: int, exact: bool = False
    ) -> FieldSampler: ...

    def pointwise_law(
        self, given: Observations, seed: int, threads: int, draws: int | None = None
    ) -> PointwiseLaw: ...

    def partition_draws(
        self, given: Observations, n: int, method: str, seed: int, threads: int
    ) -> PartitionDraws: ...

    def to_dict(self) -> dict[str, Any]: ...

    @classmethod
    def from_dict(cls, arguments: Mapping[str, Any]) -> Self: ...
