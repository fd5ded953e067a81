import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from geoextremes import InputError
from geoextremes.margins.formula import Formula
from geoextremes.margins.gev import GEV
from geoextremes.margins.trends import Surface, TrendSurfaces

X, Y = np.arange(1.0, 10), np.array([3.0, 1, 4, 1, 5, 9, 2, 6, 5])
TABLE = {"x": X, "y": Y, "to coast": X / 2, "zone": np.array(list("abcabcabc"))}


@pytest.mark.parametrize("shape", [-0.4, -1e-12, 0.0, 1e-9, 0.3])
@pytest.mark.parametrize("minima", [False, True])
def test_gev_agrees_with_scipy(shape, minima):
    gev, sign, z = GEV(20.0, 3.0, shape, minima), -1 if minima else 1, np.geomspace(0.1, 1e4, 9)
    values = sign * stats.genextreme(-shape, sign * 20, 3).ppf(np.exp(-1 / z))
    np.testing.assert_allclose(gev.from_frechet(z), values, atol=1e-8)
    np.testing.assert_allclose(gev.to_frechet(values), z, rtol=1e-8)


def test_gev_beyond_its_support_and_without_a_scale():
    assert GEV(0.0, 1.0, 0.5).to_frechet(-3) == 0
    assert GEV(0.0, 1.0, -0.5).to_frechet(3) == np.inf
    assert np.isnan(GEV(0.0, -1.0, 0.1).from_frechet(1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", {}),
        ("~ 1 + x + x", {"x": X}),
        ("x * y", {"x": X, "y": Y, "x:y": X * Y}),
        ("(x + y):log(x)", {"x:log(x)": X * np.log(X), "y:log(x)": Y * np.log(X)}),
        ("poly(x, 2) + y**3", {"x": X, "x^2": X**2, "y^3": Y**3}),
        ("(x - 4) + (y + 1)/2", {"(x - 4)": X - 4, "(y + 1)/2": (Y + 1) / 2}),
        ("I(-x^2 - y*2 - 1)", {"I(-x^2 - y*2 - 1)": -(X**2) - Y * 2 - 1}),
        ("max(x - 5, 0)", {"max(x - 5, 0)": np.maximum(X - 5, 0)}),
        ("`to coast`", {"`to coast`": X / 2}),
        ("factor(zone)", {"factor(zone)[b]": X % 3 == 2, "factor(zone)[c]": X % 3 == 0}),
    ],
)
def test_terms(text, expected):
    formula = Formula(text).learn(TABLE)
    assert formula.columns == ["1", *expected]
    for column, wanted in zip(formula.design(TABLE), [1, *expected.values()], strict=True):
        np.testing.assert_allclose(column, wanted)


def test_a_spline_keeps_its_knots_and_is_straight_beyond_them():
    surface = Surface(Formula("spline(x, 2)").learn(TABLE), (1.0, 4.0, -2.0))
    np.testing.assert_allclose(surface.evaluate({"x": np.array([1.0, 5, 9])}), [1, 5, -1])
    beyond = surface.evaluate({"x": np.array([9.0, 19, 29, np.nan])})
    assert beyond[2] - beyond[1] == pytest.approx(beyond[1] - beyond[0])
    assert np.isnan(beyond[3])


def test_factor_codes_match_between_integers_and_floats():
    surface = Surface(Formula("factor(k)").learn({"k": np.array([1, 2])}), (1.0, 5.0))
    np.testing.assert_equal(surface.evaluate({"k": np.float32([2, 1, np.nan])}), [6, 1, np.nan])
    with pytest.raises(InputError, match="without the levels 3"):
        surface.evaluate({"k": np.array([3.0])})


@pytest.mark.parametrize(
    "text",
    [
        *["print(x)", "x.real", "x[0]", "'x'", "lambda: x", "x; y", "", "x +", "(x", "log(x, y)"],
        *["x - 1", "0 + x", "poly(x, 99)", "poly(x, y)", "log(poly(x, 2))", "absent", "zone"],
        *["(" * 100 + "x" + ")" * 100, "x+" * 999 + "x", "*".join("abcdefghijklmnopqrst"), 3],
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        Formula(text).learn(TABLE).design(TABLE)


PIECES = [*"xy12+-*/:^(),` ", "log(", "poly(", "spline(", "factor(", "1e999"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_design_or_an_input_error(text):
    try:
        formula = Formula(text).learn(TABLE)
        design = formula.design(TABLE)
    except InputError:
        return
    assert len(design) == len(formula.columns)


def test_surfaces_by_hand_and_through_json():
    loc = {"x : y": 0.5, "1": 2, "x**2": 1}
    margins = TrendSurfaces.from_coefficients(loc, {"y": 0.1}, -0.2, "log", True)
    gev = margins.evaluate(TABLE)
    np.testing.assert_allclose([gev.loc, gev.scale], [2 + X * Y / 2 + X**2, np.exp(Y / 10)])
    assert TrendSurfaces.from_dict(json.loads(json.dumps(margins.to_dict()))) == margins
    with pytest.raises(InputError, match="its own coefficient"):
        TrendSurfaces.from_coefficients({"x*y": 1}, 1, 0)


@pytest.mark.parametrize(
    "damage",
    [
        {"formula": "open(x)"},
        {"formula": "x + y"},
        {"coefficients": {"1": "a", "x": 1}},
        {"learnt": 3},
        {"formula": "spline(x, 2)", "learnt": {"spline(x, 2)": [3, 2, 1]}},
    ],
)
def test_damaged_surfaces_are_refused(damage):
    data = TrendSurfaces.from_coefficients({"x": 1}, 1, 0).to_dict()
    with pytest.raises(InputError):
        TrendSurfaces.from_dict(data | {"loc": data["loc"] | damage})
