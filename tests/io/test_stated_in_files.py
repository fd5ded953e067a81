"""Codes, flags, units, factors and clocks that a file states, in several agencies' spellings."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from daily_rain import days, hours
from pytest import approx

import geoextremes as gx

pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")

RAIN = days({2003: 58.6})
HOURS = hours(RAIN)["2003-03-25":"2003-11-02"]


def read(*parts, **options):
    lines = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
    return gx.read_stations(io.StringIO("\n".join(lines) + "\n"), **options)


def warns(message):
    return pytest.warns(gx.GeoExtremesWarning, match=message)


def lines(form, rain=RAIN):
    return [form.format(t=time, v=value) for time, value in rain.items()]


@pytest.mark.parametrize(
    ("codes", "peak"),
    [
        ([999.9], 410),
        ([8888, 9999], 58.6),
        ([99.99], 12),
        ([32766, 32700], 58.6),
        ([9.96921e36], 58.6),
        ([99.9] * 4, 58.6),
        ([999.9] * 4, 1800),
    ],
)
def test_high_codes_are_no_values(codes, peak):
    rain = (RAIN * peak / 58.6).round(2)
    rain.iloc[: len(codes)] = codes
    with warns("code for no value"):
        values = read("date,rain", lines("{t:%F},{v}", rain)).value
    assert values.max() == peak and values.isna().sum() == len(codes)


@pytest.mark.parametrize(("value", "factor"), [(99.9, 1), (999, 10), (999.9, 15), (9999, 150)])
def test_measurements_that_look_like_codes_stay(value, factor):
    rain = (RAIN * factor).round(1)
    rain.iloc[0] = value
    assert read("date,value", lines("{t:%F},{v}", rain)).value[0] == value


# Lines above the rows, the form of a row, its ordinary flag, and the flag of a bad value.
FLAGS = {
    "GHCN order": ("STATION,DATE,PRCP,PRCP_ATTRIBUTES", 'USC00990001,{t:%F},{v},",@,7,"', "", "O"),
    "GHCN year": ("ID,DATE,PRCP,M_FLAG,Q_FLAG,S_FLAG", "USC00990001,{t:%F},{v},,@,7", "", "X"),
    "ECA&D": ("STAID,SOUID,DATE,RR,Q_RR", "1,2,{t:%Y%m%d},{v},@", "0", "1"),
    "Météo-France": ("NUM_POSTE;AAAAMMJJ;RR;QRR", "1;{t:%Y%m%d};{v};@", "1", "2"),
    "Canada": ("Climate ID,Date,Total Rain (mm),Total Rain Flag", "1,{t:%F},{v},@", "", "F"),
    "words": ("date,value,quality", "{t:%F},{v},@", "Good", "Suspect"),
    "Spanish": ("fecha;lluvia;calidad", "{t:%F};{v};@", "sin error", "Dudoso"),
    "legend": ("# Flag: 1 = ok, 7 = accumulated\ndate,rain,flag", "{t:%F},{v},@", "1", "7"),
    "Met Éireann": (
        "ind: - Indicator\n0. Satisfactory.\n2. Cumulative.\n\ndate,ind,rain",
        "{t:%d-%b-%Y},@,{v}",
        "0",
        "2",
    ),
    "days": ("date,rain,Days of accumulation", "{t:%F},{v},@", "1", "4"),
    "hours": ("Date,Amount(mm),Period(Hrs)", "{t:%Y%m%d}:0000,{v},@", "24", "72"),
    "verdict": ("date,rain,qc_passed", "{t:%F},{v},@", "True", "False"),
    "suffix": ("date,precip", "{t:%F},{v}@", "", "A"),
}


@pytest.mark.parametrize("name", FLAGS)
def test_flagged_values_are_left_out(name):
    header, form, good, bad = FLAGS[name]
    rows = lines(form.replace("@", good))
    rows[40] = form.replace("@", bad).format(t=RAIN.index[40], v=77.0)
    with warns(r"left out, among them .* on 2003-02-10 \(77\)"):
        assert read(header, rows).value.max() == 58.6
    assert read(header, rows, keep_flagged=True).value.max() == 77


def test_flags_of_other_columns_and_approvals_are_left_alone():
    rows = lines("{t:%F},{v},A,3,suspect")
    assert read("date,rain,rain_flag,wind,flag", rows, value="rain").value.count() == 365


def test_small_flagged_values_are_only_counted():
    table = read(
        "date,rain,flag", [row + "bad" * (n == 3) for n, row in enumerate(lines("{t:%F},{v},"))]
    )
    assert np.isnan(table.value[3]) and "left out 1 values" in table.attrs["reading"]


def test_an_unknown_flag_on_an_outstanding_value_is_named():
    with warns("rare flag '150'"):
        read("date,rain,quality", lines("{t:%F},{v},10"), "2004-01-01,300,150")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date,rain,rain_unit", "2,in"),
        ("fecha,lluvia,unidad_lluvia", "2,pulgadas"),
        ("date,precip_value,precip_units", "2,inches"),
        ("date,rain (mm),scale_factor", "508,0.1"),
        ("date,rain (mm*10)", "508"),
        ("date,rain [mm/10]", "508"),
        ("# Units: mm\n# scale_factor = 0.1\ndate,rain", "508"),
        ("# Units: 0.1 mm\n# Scale factor: 0.1\ndate,rain", "508"),
        ("# Skalierungsfaktor: 0.01\nDatum,Regen (mm)", "5080"),
        ("# Divide values by 10 to get mm\ndate,rain (mm)", "508"),
        ("# Values have been multiplied by 10\ndate,rain (mm)", "508"),
        ("# Values must be multiplied by 0.2\ndate,rain (mm)", "254"),
        ("# wind: scale factor 0.1\n# Map scale 1:25000\ndate,rain (mm),wind", "50.8,"),
    ],
)
def test_stated_units_and_factors(header, cell):
    table = read(header, f"2003-01-01,{cell}")
    assert (table.value[0], table.attrs["units"]) == (approx(50.8), "mm")


def test_a_factor_that_may_divide_or_multiply_is_named():
    with warns("scale factor.*not applied"):
        assert read("# Scale factor: 10", "date,rain", "2003-01-01,508").value[0] == 508


def test_units_by_row():
    table = read("station,value,unit,elev,elev_unit", "A,2,in,1000,ft", "B,30,mm,200,m")
    assert table.value.tolist() == [50.8, 30] and table.altitude.tolist() == [304.8, 200]


def test_ghcn_holds_tenths():
    rows = lines("USC00990001,{t:%Y%m%d},PRCP,{v:.0f},,,7,0700", 10 * RAIN)
    assert read(rows).value.max() == 58.6
    assert (
        read("STATION,DATE,PRCP", lines("USC00990001,{t:%F},{v:5.0f}", 10 * RAIN)).value.max()
        == 58.6
    )
    assert "units" not in read("STATION,DATE,PRCP", lines("USC00990001,{t:%F},{v}"))
    with warns("'0.1 mm'.*overrides"):
        read(rows, units="mm")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Data;Hora UTC;chuva", "{t:%Y/%m/%d;%H%M} UTC;{v}"),
        ("date;heure;pluie", "{t:%d/%m/%Y;%Hh%M};{v}"),
        ("Date,Time (LST),rain", "{t:%F,%I %p},{v}"),
        ("Datum;Uhrzeit;Regen", "{t:%d.%m.%Y;%H.%M} Uhr;{v}"),
        ("Year,Day,Hour,rain", "{t:%Y},{t.day_of_year},{t.hour},{v}"),
        ("年/Year,月/Month,日/Day,時/Hour,數值/Value", "{t:%Y,%m,%d,%H},{v}"),
        ("date,hour,rain", "{t:%Y%j},{t.hour},{v}"),
    ],
)
def test_hours_in_a_column(header, form):
    part = HOURS[:900]
    assert read(header, lines(form, part)).time.tolist() == part.index.tolist()


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("time,rain", "{:%d/%m/%y} {:02}:00,{}", {"date_format": "%d/%m/%y %H:%M"}),
        ("time,rain", "{:%F} {:02}:00,{}", {}),
        ("date,hour,rain", "{:%F},{},{}", {}),
    ],
)
def test_hour_24_ends_its_day(header, form, options):
    rows = [form.format(time, time.hour + 1, value) for time, value in HOURS.items()]
    series = read(header, rows, **options)
    assert series.time.tolist() == HOURS.shift(freq="h").index.tolist()
    assert gx.block_maxima(series, daily=True, min_coverage=0).value[0] == approx(58.6)


@pytest.mark.parametrize(
    ("header", "form", "standard", "zone"),
    [
        ("datetime,tz_cd,rain", "{t:%F %R,%Z},{v}", "Etc/GMT+6", "America/Chicago"),
        ("datetime,utc_offset,rain", "{t:%F %R,%z},{v}", "Etc/GMT-1", "Europe/Rome"),
        ("datetime,rain", "{t:%F %R %Z},{v}", "Etc/GMT-1", "Europe/Rome"),
        ("datetime,rain", "{t:%F %R},{v}", "Etc/GMT-1", "Europe/Rome"),
        ("datetime,rain", "{t:%F %R},{v}", "Etc/GMT+8", "America/Vancouver"),
    ],
)
def test_summer_time(header, form, standard, zone):
    warnings.filterwarnings("ignore", "An hour repeats")
    local = HOURS.tz_localize(standard).tz_convert(zone)
    assert read(header, lines(form, local)).time.tolist() == HOURS.index.tolist()


def test_a_heading_names_the_end_and_a_logger_drifts():
    drift = pd.to_timedelta(np.random.default_rng(0).integers(-3, 4, len(HOURS)), "s")
    ends = HOURS.set_axis(HOURS.index + pd.Timedelta("1h") + drift)
    series = read("period end,rain", lines("{t},{v}", ends))
    assert gx.block_maxima(series, daily=True, min_coverage=0).value[0] == approx(58.6)


def test_different_things_are_not_called_duplicates():
    rows = [
        f"A,{year},{kind},{year % 7 + n}" for year in (2001, 2002) for n, kind in enumerate("XY")
    ]
    with pytest.raises(gx.InputError, match=r"differ in 'sensor' \(X, Y\).*where=") as caught:
        read("station,year,sensor,value", rows)
    assert "duplicates=" not in str(caught.value)


def test_mistyped_names_get_a_suggestion():
    text = "station,year,rainfall\nA,2001,3"
    for options, meant in (({"value": "rainfal"}, "rainfall"), ({"unit": "mm"}, "units")):
        with pytest.raises(gx.InputError, match=f"Did you mean '{meant}'"):
            read(text, **options)
    with pytest.raises(TypeError, match="Did you mean 'duration'"):
        gx.block_maxima(pd.DataFrame(), durations=["1h"])
