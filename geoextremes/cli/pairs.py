"""Options of the form NAME=VALUE, which may be repeated."""

import argparse
from collections.abc import Callable
from typing import Any


def pairs(form: str, convert: Callable[[str], object] = str, blank: bool = False) -> dict[str, Any]:
    """The settings of such an option. `form` spells it, as in "NAME=FILE".

    With `blank`, the value may be empty.
    """

    def parse(text: str) -> tuple[str, object]:
        # The name of a parameter may hold a =, and so may that of a file, but no number does.
        name, sign, value = text.partition("=") if convert is str else text.rpartition("=")
        try:
            if name.strip() and sign and (value or blank):
                return name.strip(), convert(value)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}")

    return {"type": parse, "action": "append", "default": [], "metavar": form}
