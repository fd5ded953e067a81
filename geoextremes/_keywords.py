"""Suggestions for a mistyped keyword."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from geoextremes._errors import InputError, did_you_mean

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _KeywordError(InputError, TypeError):
    """Bad input, and also the TypeError that Python raises for an unknown keyword."""


def suggests_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function name the nearest of its keywords when it is given an unknown one."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in known:
                hint = did_you_mean(name, known)
                raise _KeywordError(f"{function.__name__} has no option {name!r}.{hint}")
        return function(*args, **kwargs)

    return checked
