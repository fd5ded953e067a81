"""Every public function and method says what it takes and what it returns."""

import inspect

import pytest

import geoextremes as gx


def public_functions():
    for module in (gx, gx.diagnostics, gx.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield thing
            elif inspect.isclass(thing):
                members = (getattr(thing, key) for key in dir(thing) if not key.startswith("_"))
                yield from (m for m in members if inspect.isfunction(m) or inspect.ismethod(m))


FUNCTIONS = {f"{f.__module__}.{f.__qualname__}": f for f in public_functions()}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_and_returns_are_documented(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]) or "", inspect.signature(FUNCTIONS[name])
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    heads = [line.partition(":")[0] for line in section.splitlines() if not line.startswith(" ")]
    listed = {word.strip("* ") for head in heads for word in head.split(",")}
    assert set(signature.parameters) - {"self"} <= listed
    assert signature.return_annotation is None or "Returns\n-------\n" in text
