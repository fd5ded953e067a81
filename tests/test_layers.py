"""Imports point down only, and the light entry points stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import geoextremes as gx

PACKAGE = Path(gx.__file__).parent
BELOW = {
    "_ext": set(),
    "sampling": {"_ext"},
    "processes": {"sampling", "_ext"},
    "inference": {"processes", "sampling", "_ext"},
    "geo": {"_ext"},
    "model": {"geo", "inference", "processes", "sampling"},
    "plot": {"model", "geo", "inference", "diagnostics"},
    "cli": {"plot", "model", "geo", "diagnostics"},
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "geoextremes" and len(parts) > 1:
                    yield parts[1]


@pytest.mark.parametrize("layer", BELOW)
def test_imports_point_down(layer):
    paths = list((PACKAGE / layer).rglob("*.py"))
    forbidden = {*BELOW, "diagnostics"} - BELOW[layer] - {layer}
    assert paths
    assert not [(p.name, name) for p in paths for name in imported_layers(p) if name in forbidden]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from geoextremes import *", "matplotlib dask"),
        ("import geoextremes.cli.main", "numpy pandas scipy xarray"),
    ],
)
def test_heavy_libraries_load_on_use(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())
