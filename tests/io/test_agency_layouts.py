"""Made-up values in the styles of agencies' downloads."""

import io

import pandas as pd
import pytest

import geoextremes as gx

pytestmark = pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")

# Each holds 2.5 on 13 January 2020 and 30 on the next day: text, options, what else it says.
STYLES = {
    "BoM": (
        """Product code,Bureau of Meteorology station number,Year,Month,Day,\
Rainfall amount (millimetres),Period over which rainfall was measured (days),Quality
IDCJAC0009,066062,2020,01,13,2.5,1,Y
IDCJAC0009,066062,2020,01,14,30.0,,N
""",
        {},
        {"station": "066062", "units": "mm"},
    ),
    "SMHI": (
        """Stationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)
Norrby;188800;SMHIs stationsnät;2.0

Parameternamn;Beskrivning;Enhet
Nederbördsmängd;summa 1 dygn, 1 gång/dygn, kl 06;millimeter

Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);\
Longitud (decimalgrader)
1913-01-01 00:00:00;2024-01-01 00:00:00;388.0;68.3557;18.8206

Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbördsmängd;Kvalitet;;Tidsutsnitt:
2020-01-13 06:00:01;2020-01-14 06:00:00;2020-01-13;2.5;G;;Kvalitetskontrollerade historiska data
2020-01-14 06:00:01;2020-01-15 06:00:00;2020-01-14;30.0;G
""",
        {},
        {"station": "188800", "lat": 68.3557, "altitude": 388, "units": "mm"},
    ),
    "FMI": (
        """"Observation station","Year","Month","Day","Time [UTC]","Precipitation amount [mm]"
"Pori asema",2020,1,13,"00:00",2.5
"Pori asema",2020,1,14,"00:00",30
""",
        {},
        {"station": "Pori asema", "units": "mm"},
    ),
    "AEMET": (
        """[{"fecha": "2020-01-13", "indicativo": "0076", "nombre": "EL PRAT", "altitud": "4",
"prec": "2,5", "tmax": "12,1"}, {"fecha": "2020-01-14", "indicativo": "0076", "nombre": "EL PRAT",
"altitud": "4", "prec": "30,0"}]""",
        {"value": "prec"},
        {"station": "0076", "altitude": 4},
    ),
    "GeoSphere": (
        "time,station,rr,rr_flag\n2020-01-13T00:00+00:00,105,2.5,20\n2020-01-14T00:00+00:00,105,30,20\n",
        {},
        {"station": "105"},
    ),
    "Met Eireann": (
        """Station Name: GLEN PARK
Station Height: 71 M
Latitude:53.428  ,Longitude: -6.241


date:  -  00 to 00 utc
rain:  -  Precipitation Amount (mm)
maxtp: -  Maximum Air Temperature (C)
ind:   -  Indicator

date,ind,maxtp,ind,rain
13-jan-2020,0,9.7,0,2.5
14-jan-2020,0, ,4,30.0
""",
        {"value": "rain"},
        {"station": "GLEN PARK", "lon": -6.241, "altitude": 71, "units": "mm"},
    ),
    "ECCC": (
        """"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time","Year","Month",\
"Day","Max Temp (°C)","Total Precip (mm)","Total Precip Flag"
"-79.40","43.67","LAKE CITY","615S001","2020-01-13","2020","01","13","1.2","2.5",""
"-79.40","43.67","LAKE CITY","615S001","2020-01-14","2020","01","14","","30.0","E"
""",
        {"value": "total precip"},
        {"station": "615S001", "lon": -79.4, "units": "mm"},
    ),
    "USGS": (
        """# Data for the following 1 site(s) are contained in this file
#    USGS 01646500 SOME RIVER, DC
#
agency_cd\tsite_no\tdatetime\t68478_00060_00003\t68478_00060_00003_cd
5s\t15s\t20d\t14n\t10s
USGS\t01646500\t2020-01-13\t2.5\tA
USGS\t01646500\t2020-01-14\t30\tA:e
""",
        {},
        {"station": "01646500"},
    ),
    "GHCN by station": (
        """USC001,20200113,PRCP,25,,,7,0700
USC001,20200113,TMAX,111,,,7,0700
USC001,20200114,PRCP,300,,,7,0700
""",
        {"columns": "id,date,element,value,m,q,s,obs", "value": "PRCP", "units": "0.1 mm"},
        {"station": "USC001", "units": "mm"},
    ),
    "NOAA text with names": (
        """STATION           STATION_NAME         DATE     PRCP     SNOW
----------------- -------------------- -------- -------- --------
GHCND:USC001      MILL CREEK 2 NE US   20200113 2.5      -9999
GHCND:USC001      MILL CREEK 2 NE US   20200114 30
""",
        {"value": "PRCP"},
        {"station": "GHCND:USC001", "name": "MILL CREEK 2 NE US"},
    ),
    "KNMI": (
        """# RH        : Etmaalsom (in 0.1 mm) / Daily amount (in 0.1 mm) (-1 for <0.05 mm)
# SQ        : Sunshine duration (in 0.1 hour)
# STN,YYYYMMDD,   SQ,   RH
  260,20200113,    4,   25
  260,20200114,     ,  300
""",
        {"value": "RH"},
        {"station": "260", "units": "mm"},
    ),
    "GeoJSON": (
        """{"features": [{"geometry": {"coordinates": [-79.4, 43.6]}, "properties":
{"CLIMATE_IDENTIFIER": "61", "LOCAL_DATE": "2020-01-13 00:00:00", "TOTAL_PRECIPITATION": 2.5}},
{"geometry": {"coordinates": [-79.4, 43.6]}, "properties":
{"CLIMATE_IDENTIFIER": "61", "LOCAL_DATE": "2020-01-14 00:00:00", "TOTAL_PRECIPITATION": 30}}]}""",
        {},
        {"station": "61", "lat": 43.6},
    ),
}


@pytest.mark.parametrize("name", STYLES)
def test_style(name):
    text, options, expected = STYLES[name]
    table = gx.read_stations(io.StringIO(text), **options)
    assert table.time.tolist() == pd.date_range("2020-01-13", periods=2).tolist()
    assert table.value.tolist() == [2.5, 30]
    found = table.iloc[0].to_dict() | {"units": table.attrs.get("units")}
    assert {key: found[key] for key in {"units", *expected}} == {"units": None} | expected


def test_stacked_variables_must_be_chosen():
    text, options, _ = STYLES["GHCN by station"]
    with pytest.raises(gx.InputError, match=r"PRCP, TMAX.*--where element=PRCP"):
        gx.read_stations(io.StringIO(text), columns=options["columns"])


def test_totals_of_several_days_are_reported():
    with pytest.warns(gx.GeoExtremesWarning, match="more than one day"):
        gx.read_stations(io.StringIO(STYLES["BoM"][0].replace("30.0,,", "30.0,3,")))
