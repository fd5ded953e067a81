"""Consoles that are not UTF-8, and mistyped options."""

import io
import sys

import pytest

import geoextremes as gx
from geoextremes.cli.main import main


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_summary_is_spelt_out(encoding, foothills, tmp_path, monkeypatch):
    foothills.to_csv(tmp_path / "maxima.csv", index=False)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    options = ["--margins", "two-step", "--out", str(tmp_path / "model.json")]
    assert main(["fit", str(tmp_path / "maxima.csv"), *options]) == 0
    console.flush()
    assert b"gamma(h) = (h/range)^smooth" in console.buffer.getvalue()


@pytest.mark.parametrize(
    ("words", "meant"),
    [("map a.csv --resolutoin=2", "--resolution"), ("simulat", "simulate"), ("mpa", "map")],
)
def test_a_mistyped_option_gets_a_suggestion(words, meant, capsys):
    with pytest.raises(SystemExit):
        main(words.split())
    assert f"Did you mean '{meant}'?" in capsys.readouterr().err


def test_a_mistyped_choice_gets_a_suggestion(foothills):
    with pytest.raises(gx.InputError, match="Did you mean 'brown-resnick'"):
        gx.fit(foothills, "Brown Resnik")
