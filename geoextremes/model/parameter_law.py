"""The approximate law of a fit's estimates, from which other plausible models are drawn."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.margins.protocol import Margins
from geoextremes.processes.parameters import Parameter
from geoextremes.processes.protocol import Process

_MOST_TRIES = 20


@dataclass(frozen=True)
class ParameterLaw:
    """A normal law around the estimates, on the scales of `Parameter.link`.

    Its covariance is rootᵀ root. The root is stored because coefficients on raw covariates
    are correlated so strongly that their covariance cannot be factorised again.
    """

    names: tuple[str, ...]
    root: tuple[tuple[float, ...], ...]

    @classmethod
    def from_influence(cls, names: list[str], influence: Any) -> "ParameterLaw":
        """From each year's share in the error of the estimates, as (years, names)."""
        return cls(
            tuple(names), tuple(map(tuple, np.asarray(np.linalg.qr(influence, "r")).tolist()))
        )

    def draw(
        self, process: Process | None, margins: Margins, n: int, rng: np.random.Generator
    ) -> list[tuple[Process | None, Margins]]:
        """`n` models around the given one, in opposite pairs so that few draws are centred.

        A parameter that passes its bound stays on it, as its estimator would; a draw that is
        no model at all is made again. The first draws do not depend on `n`.
        """
        centre = dict(process.parameters) if process else {}
        centre |= {name: Parameter(value) for name, value in margins.coefficients.items()}
        if strange := [name for name in self.names if name not in centre]:
            raise InputError(
                f"The model's uncertainty names parameters that it lacks: {listing(strange)}. "
                "Fit and save it again."
            )
        parameters = [centre[name] for name in self.names]
        linked = np.array([own.link(own.value) for own in parameters])
        root = np.reshape(self.root, (len(self.root), len(self.names)))

        models: list[tuple[Process | None, Margins]] = []
        for _ in range(_MOST_TRIES * (n + 1)):
            if len(models) >= n:
                return models[:n]
            error = rng.standard_normal(len(root)) @ root
            for moved in (linked + error, linked - error):
                values = {
                    name: min(max(own.unlink(value), own.low), own.high)
                    for name, own, value in zip(self.names, parameters, moved, strict=True)
                }
                with suppress(InputError):
                    drawn = process.with_parameters(values) if process else None
                    models.append((drawn, margins.draw(values, rng)))
        raise InputError(
            "The parameters are too uncertain to draw valid models from. Fit a simpler model."
        )

    def roots(self, names: Iterable[str]) -> dict[str, Floats]:
        """For each of these that is uncertain, a vector; their dot products are the covariances."""
        root = np.reshape(self.root, (len(self.root), len(self.names)))
        wanted = [name for name in names if name in self.names]
        chosen = root[:, [self.names.index(name) for name in wanted]]
        columns = np.asarray(np.linalg.qr(chosen, "r")).T
        return dict(zip(wanted, columns, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {"names": list(self.names), "root": [list(row) for row in self.root]}

    @classmethod
    def from_dict(cls, data: Any) -> "ParameterLaw":
        """The inverse of `to_dict`, for data that may be damaged."""
        try:
            names = tuple(map(str, data["names"]))
            root = tuple(tuple(map(float, row)) for row in data["root"])
            if all(len(row) == len(names) for row in root) and np.isfinite(root).all():
                return cls(names, root)
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            "The saved parameter uncertainty is damaged. Fit and save the model again."
        )
