"""The package's one exception and its warnings."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class GeoExtremesWarning(UserWarning):
    """A result was produced, with something about it that the user should know."""


class ConvergenceWarning(GeoExtremesWarning):
    """A chain, an optimiser or an integral did not reach its goal."""


class SiteError(InputError):
    """Bad input at some conditioning sites, which a higher layer may know by name.

    `template` holds the marker `{sites}`; `sites` are positions among the conditioning sites.
    """

    def __init__(self, template: str, sites: Iterable[int]) -> None:
        self.template = template
        self.sites = [int(site) for site in sites]
        super().__init__(template, self.sites)

    def __str__(self) -> str:
        return self.template.replace("{sites}", f"sites {listing(self.sites)}")

    def named(self, names: list[str]) -> InputError:
        """The same error, with station names for positions."""
        stations = listing((names[site] for site in self.sites), most=200)
        return InputError(self.template.replace("{sites}", f"stations {stations}"))


def warn(message: str, category: type[Warning] = GeoExtremesWarning) -> None:
    """Warn at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "geoextremes":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Items for a message: 'a, b, c and 4 more'."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """The closest choice as a question for the end of a message, or nothing if none is close."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.65)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def option(name: str, value: object = None) -> str:
    """An option as Python and the command line spell it: "decimal=',' (--decimal)"."""
    flag = "year-column" if name == "year" else name.replace("_", "-")
    return f"{name}={'' if value is None else repr(value)} (--{flag})"
