"""The saved form of a process, and its parameters by name."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from geoextremes._errors import InputError
from geoextremes.processes.parameters import Parameter


class Storable:
    """The saved form and the parameters of a family that is a dataclass."""

    name: ClassVar[str]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every number that a fit can estimate, with its bounds and scale."""
        return {}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same process with other parameters.

        Parameters
        ----------
        values : mapping
            New values by name. Names that the family lacks are ignored.

        Returns
        -------
        Process
        """
        changes = {name: float(values[name]) for name in self.parameters if name in values}
        return type(self)(**self.to_dict() | changes)

    def to_dict(self) -> dict[str, Any]:
        """The saved form.

        Returns
        -------
        dict
            Every argument of the constructor.
        """
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    @classmethod
    def from_dict(cls, arguments: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Parameters
        ----------
        arguments : mapping

        Returns
        -------
        Process
        """
        try:
            return cls(**arguments)
        except TypeError as error:
            raise InputError(
                f"These are not the parameters of a {cls.name} process: {error}."
            ) from None
