"""Mistakes, each with the advice that it draws and the options that follow that advice.

A case names its files `n` (the network), `v` (the readings), `c` (covariates) and `s` (sensors' places).
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

ENDS = "from_lon,from_lat,to_lon,to_lat"
FIRST, SECOND = "9.10,55.3,9.11,55.3", "9.11,55.3,9.12,55.3"
ROADS = f"segment,{ENDS}\na,{FIRST}\nb,{SECOND}\n"
HOURS = pd.date_range("2024-03-04", periods=24 * 5, freq="h")
RAIN = np.random.default_rng(0).integers(0, 4, len(HOURS)) / 2
NOISE = np.random.default_rng(1).normal(size=(2, len(HOURS))).round(1)
WEEK = pd.DataFrame({"time": HOURS, "a": 50 - 2 * RAIN + NOISE[0], "b": 40 - 2 * RAIN + NOISE[1]}).to_csv(index=False)
INSPECT = "inspect n.csv v.csv --json"
COVARIATES = f"{INSPECT} --covariates c.csv"
FIT = "fit n.csv v.csv --clusters 1 --out fit.nc"
BASELINE = f"{FIT} --model last-value"


def speeds(*times, header="segment,time,speed", row="a,{},50"):
    return "\n".join([header, *map(row.format, times or ("2024-03-05 08:00", "2024-03-05 08:05"))]) + "\n"


def weather(**columns):
    return pd.DataFrame({"time": HOURS, "rain": RAIN} | columns).to_csv(index=False)


def lengths(*metres):
    rows = (f"r{n},{9 + n / 100:.2f},55.3,{9.01 + n / 100:.2f},55.3,{each}" for n, each in enumerate(metres))
    return "\n".join([f"segment,{ENDS},length_m", *rows]) + "\n"


@dataclass(frozen=True)
class Case:
    """`command` prints `says`. With the options `add`, and without those in `drop`, it succeeds and `shows` that."""

    says: str
    add: str = ""
    shows: str = ""
    drop: str = ""
    command: str = INSPECT
    files: dict = field(default_factory=dict)
    first: str = ""


def case(says, add="", shows="", *, drop="", command=INSPECT, first="", **files):
    named = {f"{name}.csv": text for name, text in ({"n": ROADS, "v": speeds()} | files).items()}
    return Case(says, add, shows, drop, f"{command} {drop}", named, first)


def network(says, add="", shows='"segments": 2', **options):
    return case(says, add, shows, command="inspect n.csv --json", **options)


AT_8 = '"start": "2024-03-05T08:00:00"'
AT_9 = '"start": "2024-03-05T09:00:00"'
SENSED = '"sensed_segments": 1'
IN_DENMARK = "--timezone Europe/Copenhagen"
UTM = f"segment,{ENDS}\na,500000,6130000,500600,6130000\nb,500600,6130000,501200,6130000\n"
PLACES = "sensor,lon,lat\nx,9.105,55.3007\n"
UTC_TIMES = speeds("2024-03-05T08:00Z", "2024-03-05T08:05Z")
SHORT_DATES = speeds("05/03/2024 08:00", "05/03/2024 08:05")
FORTNIGHT = pd.date_range("2024-03-04", periods=24 * 14, freq="h")
EMPTY_NIGHTS = pd.DataFrame({"time": FORTNIGHT, "a": 50 * (FORTNIGHT.hour > 3)}).to_csv(index=False)
MATRIX = "61.5,58.2\n60.1,57.7\n59.8,55.4\n"
TIMED = "--start '2024-03-05 08:00' --interval 5min"

NETWORKS = [
    network("A network needs geometry", "--column lon=p --column lat=q", n="segment,p,q\na,9.1,55\nb,9.2,55\n"),
    network("If it has none, give", "--column geometry=", n="segment,colour\na,red\nb,blue\n"),
    network("as geometry. Give WKT", "--column geometry=", n="segment,shape\na,curving\nb,straight\n"),
    network(
        "--column lat=column2",
        "--column segment=column1 --column lat=column2 --column lon=column3",
        n="a,55.31,9.1\nb,55.32,9.2\n",
    ),
    network("look projected", "--crs EPSG:25832", n=UTM),
    network("Unknown coordinate system", "--crs EPSG:25832", drop="--crs Denmark", n=UTM),
    network("look like degrees", "--crs EPSG:4326", drop="--crs EPSG:25832"),
    network("Name the right system", "--crs EPSG:25832", drop="--crs '+proj=ortho +R=1000'", n=UTM),
    network(
        "The lists of points are read as",
        "--swap-axes",
        '"length_km": 1.27',
        n='segment,points\na,"9.1,55.3 9.12,55.3"\n',
    ),
    network("has the one-way code", "--column oneway=", n=f"segment,{ENDS},oneway\na,{FIRST},maybe\nb,{SECOND},yes\n"),
    network(
        "clash with those of reversed", "--column oneway=", n=f"segment,{ENDS},oneway\na,{FIRST},no\na:r,{SECOND},no\n"
    ),
    network("Check its unit", "--column length_m=", n=lengths(2, 2)),
    network("do not wind so much", "--column length_m=", '"length_km": 1.27', n=lengths(1200, 1700)),
    network("over three times the line's", "--column length_m=", '"length_km": 7.6', n=lengths(*[635] * 11, 5000)),
    network(
        "for --features",
        "--features width",
        drop="--features wide",
        n=f"segment,{ENDS},width\na,{FIRST},3\nb,{SECOND},4\n",
    ),
    network(
        "Found no column of segment ids", "--column segment=key", '"segment": "key"', n=ROADS.replace("segment", "key")
    ),
    network(
        "is named like the ids",
        "--column segment=key",
        '"segments": 4',
        n="key,link,lon,lat\na,7,9.1,55\nb,,9.2,55\nc,,9.3,55\nd,,9.4,55\n",
    ),
    network(
        "No segment is left",
        "--column segment=key",
        drop="--column segment=blank",
        n=f"key,blank,{ENDS}\na,,{FIRST}\nb,,{SECOND}\n",
    ),
    network(
        "stands for different roads",
        "--column segment=segment+way",
        n=f"segment,way,{ENDS}\na,E,{FIRST}\na,W,9.2,55,9.3,55\n",
    ),
    network(
        "they are dated versions",
        "--column period=made",
        '"period": "made"',
        n=f"segment,made,lanes,{ENDS}\na,2024,2,{FIRST}\na,2020,1,{FIRST}\n",
    ),
    network("could be the", "--column segment=tmc", n="tmc,xd,lon,lat\na,1,9.1,55\nb,2,9.2,55\n"),
    network("No file has a column", drop="--column segment=key"),
    network(
        "are no roads for cars",
        "--column road_type=",
        n=f"segment,highway,{ENDS}\na,primary,{FIRST}\nb,footway,{SECOND}\n",
    ),
    network(
        "To keep whole ways",
        "--column segment=osm_id",
        n='osm_id,fclass,wkt\n1,primary,"LINESTRING (9 55, 9.01 55, 9.02 55)"\n'
        '2,primary,"LINESTRING (9.01 55, 9.01 55.01)"\n',
    ),
    network("is not UTF-8 and was read as", "--encoding cp1250", n=ROADS.replace("\na,", "\nŘ,").encode("cp1250")),
    network(
        "Cannot read the text as",
        "--encoding cp1252",
        drop="--encoding ascii",
        n=ROADS.replace("\na,", "\nø,").encode("cp1252"),
    ),
    case("Choose one with --layer", "--layer second", '"segments": 2', command="inspect layers.gpkg --json"),
]

READINGS = [
    case("Found no speed column", "--column speed=v", SENSED, v=speeds(header="segment,time,v")),
    case("Found no time column", "--column time=at", AT_8, v=speeds(header="segment,at,speed")),
    case(
        "any separate date with",
        "--column time=at --column date=on",
        AT_8,
        v=speeds("08:00", "08:05", header="segment,on,at,speed", row="a,2024-03-05,{},50"),
    ),
    case(
        "have no date",
        "--column date=on",
        AT_8,
        v=speeds("08:00", "08:05", header="segment,on,time,speed", row="a,2024-03-05,{},50"),
    ),
    case(
        "holds dates alone",
        "--column date=day --column time=slot",
        AT_8,
        v=speeds(28800, 29100, header="segment,day,slot,speed", row="a,2024-03-05,{},50"),
    ),
    case("holds the network's ids", "--column segment=key", SENSED, v=speeds(header="key,time,speed")),
    case(
        "For an id in two columns",
        "--column segment=p+q",
        '"readings": 2',
        v=speeds(header="p,q,time,speed", row="x,y,{},50"),
    ),
    case(
        "Found no segment or speed column",
        "--column segment=key --column speed=v",
        SENSED,
        v=speeds(header="key,time,v"),
    ),
    case(
        "If one holds the speeds instead",
        "--column speed=v85 --column segment=id7",
        SENSED,
        n=ROADS.replace("\na,", "\n1,"),
        v=speeds(header="id7,time,v85", row="1,{},50"),
    ),
    case(
        "--column time=column2",
        "--column segment=column1 --column time=column2 --column speed=column3",
        SENSED,
        v="a,2024-03-05 08:00,50,3\na,2024-03-05 08:05,51,4\n",
    ),
    case("It is a bare matrix", TIMED, AT_8, v=MATRIX),
    case("is a segment, and none holds times", TIMED, AT_8, v="a,b\n" + MATRIX),
    case(
        "--start needs the time between",
        "--interval 5min",
        AT_8,
        command=f"{INSPECT} --start '2024-03-05 08:00'",
        v=MATRIX,
    ),
    case("--start is for a matrix", shows=AT_8, drop=TIMED),
    case(
        "--start gives the time of one file",
        shows=AT_8,
        command=f"inspect --json {TIMED} n.csv v.csv",
        drop="c.csv",
        v=MATRIX,
        c=MATRIX,
    ),
    case(
        "No file there has a column of times",
        "--column time=at",
        AT_8,
        command="inspect n.csv v.csv c.csv --json",
        v=speeds(header="segment,at,speed"),
        c=speeds(header="segment,at,speed"),
    ),
    case(
        "each seems to hold one segment",
        "--column speed=v85",
        '"sensed_segments": 2',
        command="inspect n.csv a.csv b.csv --json",
        n=ROADS,
        a=speeds(header="time,v85", row="{},50"),
        b=speeds(header="time,v85", row="{},40"),
    ),
    case(
        "Most speeds are not numbers",
        "--column speed=v",
        SENSED,
        v=speeds(*HOURS[:4], header="segment,time,speed,v", row="a,{},fast,50"),
    ),
    case("nothing shows whether they are standstills", "--zero-is-gap", '"readings": 280', v=EMPTY_NIGHTS),
    case(
        "can be read two ways. Give --decimal",
        "--decimal ,",
        '"mean_speed": 50.125',
        v=speeds(header="segment;time;speed", row="a;{};50,125"),
    ),
    case(
        "if they are parts of one reading",
        "--column lane=track",
        '"lane": "track"',
        v="segment,time,track,speed\n" + "".join(f"a,{time},{n},{50 + n}\n" for time in HOURS[:3] for n in (1, 2)),
    ),
    case(
        "if they are different roads",
        "--column segment=segment+way",
        '"readings": 6',
        v="segment,time,way,speed\n" + "".join(f"a,{time},{n},{50 + n}\n" for time in HOURS[:3] for n in (1, 2)),
    ),
    case(
        "To keep all, give",
        "--column observed=",
        '"readings": 3',
        v="segment,time,speed,% Observed\n"
        + "".join(f"a,{time},50,{share}\n" for time, share in zip(HOURS, (100, 0, 100))),
    ),
    case(
        "are mostly not measured",
        "--column confidence=",
        '"readings": 3',
        v="segment,time,speed,confidence_score\n"
        + "".join(f"a,{time},50,{score}\n" for time, score in zip(HOURS, (30, 10, 30))),
    ),
    case(
        "are named by row number",
        "--column segment=key",
        SENSED,
        n=f"key,{ENDS}\n2,{FIRST}\n1,{SECOND}\n",
        v=speeds(row="1,{},50"),
    ),
    case(
        "or raise --max-distance",
        "--max-distance 100",
        SENSED,
        command=f"{INSPECT} --sensor-locations s.csv",
        v=speeds(row="x,{},50"),
        s=PLACES,
    ),
    case(
        "shares no segment with the network",
        "--sensor-locations s.csv --max-distance 100",
        command=BASELINE,
        v=speeds(row="x,{},50"),
        s=PLACES,
    ),
    case("are all of one time", "--interval 5min", AT_8, v=speeds("2024-03-05 08:00")),
    case(
        "are outside the limits of", "--interval 1min", SENSED, v=speeds("2024-03-05 08:00:00", "2024-03-05 08:00:01")
    ),
    case(
        "For steps of that length",
        "--interval 900s",
        '"interval_seconds": 900',
        v=speeds(*pd.Timestamp("2024-03-05") + pd.to_timedelta([0, 5, 10, 25, 40, 55], unit="min")),
    ),
    case(
        "remove stray rows, keep a shorter",
        "--interval 1h",
        '"interval_seconds": 3600',
        v="segment,time,speed\n"
        + "".join(
            f"s{n},{year}-03-05 08:00:{second}0,50\n" for n in range(20) for year in (2015, 2024) for second in range(6)
        ),
    ),
]

TIMES = [
    case("can be read two ways. Give --day-first", "--day-first", AT_8, v=SHORT_DATES),
    case("If the year leads", "--year-first", '"start": "2011-03-05', v=speeds("11/03/05 08:00", "11/03/05 08:05")),
    case(", give --year-first", "--year-first", AT_8, v=speeds("24/03/05 08:00", "24/03/05 08:05")),
    case(
        "contradict --year-first",
        shows='"start": "2024-03-25',
        drop="--year-first",
        v=speeds("25/03/2024 08:00", "25/03/2024 08:05"),
    ),
    case(
        "contradict --day-first",
        shows='"start": "2024-03-25',
        drop="--month-first",
        v=speeds("25/03/2024 08:00", "25/03/2024 08:05"),
    ),
    case(
        "Cannot read times like",
        "--time-format '%Y day %j at %H%M'",
        AT_8,
        v=speeds(*(f"2024 day 065 at 08{n}0" for n in range(3))),
    ),
    case(
        "do not fit --time-format", "--time-format '%d/%m/%Y %H:%M'", AT_8, drop="--time-format %Y%m%d", v=SHORT_DATES
    ),
    case("Cannot use --time-format", "--time-format '%d/%m/%Y %H:%M'", AT_8, drop="--time-format %Q", v=SHORT_DATES),
    case("are not dates", "--column time=at", AT_8, v=speeds(header="segment,time,at,speed", row="a,7,{},50")),
    case(
        "To read that as",
        "--time-format epoch",
        '"start": "2014-08',
        v=speeds(1408280800, 1408280805, 1408280810),
        command=f"{INSPECT} --interval 1min",
    ),
    case(
        "If it counts steps from midnight",
        "--time-format 5min",
        AT_8,
        v=speeds(96, 97, header="segment,date,time,speed", row="a,2024-03-05,{},50"),
    ),
    case(
        "--time-format sets another",
        "--time-format 5min",
        AT_8,
        drop="--time-format 10min",
        v=speeds(96, 97, header="segment,date,time,speed", row="a,2024-03-05,{},50"),
    ),
    case(
        "Cannot read --time-format",
        "--time-format 5min",
        AT_8,
        drop="--time-format quarters",
        v=speeds(96, 97, header="segment,date,time,speed", row="a,2024-03-05,{},50"),
    ),
    case("Times are in UTC, and so are", IN_DENMARK, AT_9, v=UTC_TIMES),
    case(
        "are that city's clock already",
        "--recorded-in Europe/Copenhagen",
        AT_8,
        command=f"{INSPECT} {IN_DENMARK}",
        v=UTC_TIMES,
    ),
    case(
        "as --recorded-in says",
        shows=AT_9,
        command=f"{INSPECT} {IN_DENMARK}",
        drop="--recorded-in Europe/Copenhagen",
        v=UTC_TIMES,
    ),
    case("mix UTC with other offsets", IN_DENMARK, AT_9, v=speeds("2024-03-05T08:00Z", "2024-03-05T11:05+03:00")),
    case(
        "to keep a repeated hour",
        IN_DENMARK,
        '"readings": 2',
        v=speeds("2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"),
        command=f"{INSPECT} --interval 1h",
    ),
    case("--recorded-in needs the city's", IN_DENMARK, AT_9, command=f"{INSPECT} --recorded-in UTC"),
    case(
        "If they are not, give --recorded-in.",
        "--recorded-in Europe/Copenhagen",
        AT_8,
        command=f"{INSPECT} {IN_DENMARK}",
        v=speeds(header="segment,time_utc,speed"),
    ),
    case(
        "which has several meanings, so",
        f"--recorded-in Europe/London {IN_DENMARK}",
        AT_9,
        v=speeds(header="segment,time (BST),speed"),
    ),
    case(
        "Name the zone that it stands for",
        f"--recorded-in Europe/London {IN_DENMARK}",
        AT_9,
        v=speeds("2024-03-05 08:00 BST", "2024-03-05 08:05 BST"),
    ),
]

PREAMBLE = "latitude,utc_offset_seconds,timezone\n55,0,GMT\n\n"
LCD = "STATION,DATE,REPORT_TYPE,HourlyPrecipitation\n" + "".join(
    f"7,{time},FM-15,{mm}\n" for time, mm in zip(HOURS, RAIN)
)
RAIN_FROM = '"first": "2024-03-04 01:00:00"'
RAIN_BEFORE = '"first": "2024-03-03 23:00:00"'
CHOSEN = "--covariates-use rain"
WITH_WEATHER = f"{FIT} --covariates c.csv"


def covariates(says, add="", shows='"covariate": "rain"', command=COVARIATES, **options):
    return case(says, add, shows, command=command, **{"v": WEEK} | options)


WEATHER = [
    covariates("but no file of them", "--covariates c.csv", command=f"{INSPECT} {CHOSEN}", c=weather()),
    covariates("holds numbers, but row", CHOSEN, c=weather(wind=["calm", *RAIN[1:]])),
    covariates(
        "If they are codes", "--covariates-categories w", '"kind": "category"', c=weather(w=(RAIN * 60).astype(int))
    ),
    covariates("categories. Group them", CHOSEN, c=weather(remark=[f"no. {n}" for n in range(len(HOURS))])),
    covariates("has no value. Fill it in", CHOSEN, c=weather(snow="")),
    covariates(
        "To choose the covariates",
        "--covariates-use row_id",
        '"covariate": "row_id"',
        c=weather(row_id=range(len(HOURS))),
    ),
    covariates(
        "several values at one time",
        "--covariates-column segment=road",
        c="time,road,rain\n2024-03-05,a,1\n2024-03-05,b,2\n",
    ),
    covariates("None of its segments", "--covariates-column segment=", c=weather(id=range(len(HOURS)))),
    covariates("the last never ends", "--covariates-column end=date", "of events", c="date,fair\n2024-03-05,big\n"),
    covariates("so its period is unknown", drop="--covariates-ending rain", c="time,rain\n2024-03-05 08:00,2\n"),
    covariates("are standard time all year", IN_DENMARK, "HourlyPrecipitation", c=LCD),
    covariates("The readings have no zone", IN_DENMARK, RAIN_FROM, c=PREAMBLE + weather().replace("rain", "fog")),
    covariates(
        "If they are not, give --covariates-recorded-in",
        "--covariates-recorded-in UTC",
        RAIN_FROM,
        command=f"{COVARIATES} {IN_DENMARK} --recorded-in UTC",
        c=weather(),
    ),
    covariates("--covariates-column time=NAME", "--covariates-column time=at", c=weather().replace("time", "at")),
    covariates(
        "--covariates-day-first",
        "--covariates-day-first",
        '"first": "2024-03-04',
        c=weather(time=HOURS.strftime("%d/%m/%Y %H:%M")),
    ),
    covariates("are collinear", CHOSEN, "", WITH_WEATHER, c=weather(inches=RAIN / 25.4)),
    covariates("is constant in the window", CHOSEN, "", WITH_WEATHER, c=weather(snow=0)),
    covariates("does not overlap", CHOSEN, "", WITH_WEATHER, c=weather(fog="") + "2025-01-01 00:00:00,0,3\n"),
    covariates(
        "terms. Keep up to", CHOSEN, "", WITH_WEATHER, c=weather(**{f"x{n}": np.roll(RAIN, n + 1) for n in range(40)})
    ),
]

ESTIMATE = "estimate n.csv v.csv --draws 40 --out e.csv"
EVALUATE = "evaluate n.csv v.csv --model last-value --sensors 1 --day 2024-03-08 --every 12h"
STUCK = WEEK + "".join(f"{time},20,{40 + n % 5}\n" for n, time in enumerate(HOURS[:40] + pd.Timedelta(days=5)))
MONTH = speeds(*pd.date_range("2024-03-04", periods=28 * 4, freq="6h"))
LIMITS = f"segment,{ENDS},maxspeed\na,{FIRST},30 mph\nb,{SECOND},40 mph\n"
COMMANDS = [
    case(
        "but the readings state no unit",
        "--unit km/h",
        command=f"{ESTIMATE} --statistic travel-time-index --free-flow maxspeed",
        n=LIMITS,
        v=WEEK,
    ),
    case(
        "NPMRDS writes local times so",
        f"--recorded-in UTC {IN_DENMARK}",
        AT_9,
        v=UTC_TIMES.replace("time", "measurement_tstamp"),
    ),
    case("--keep-faults keeps every reading", "--keep-faults", command=FIT, v=STUCK),
    case("carries a zone but the readings", IN_DENMARK, command=f"{BASELINE} --until 2024-03-05T08:00Z", v=WEEK),
    case(
        "Resample them with",
        "--interval 1h",
        command="predict fit.nc c.csv --out f.csv",
        drop="--interval 2h",
        first=BASELINE,
        v=WEEK,
        c=WEEK,
    ),
    case("A travel time needs the unit", "--unit mph", command="route fit.nc --segments a,b", first=FIT, v=WEEK),
    case(
        "The departure must be",
        "--depart '2024-03-09 01:00'",
        command="route fit.nc --segments a,b --unit km/h",
        drop="--depart 2024-03-01",
        first=FIT,
        v=WEEK,
    ),
    case(
        "holds an evaluation that differs",
        "--out other",
        command=f"{EVALUATE} --steps 2",
        drop="--out e",
        first=f"{EVALUATE} --out e",
        v=WEEK,
    ),
    case("Travel times need every", "--unit km/h", command=f"{ESTIMATE} --statistic travel-time", v=WEEK),
    case("A path needs the unit", "--unit km/h", command=f"{ESTIMATE} --path a,b", v=WEEK),
    case(
        "No trip has a reading",
        "--interval 2h",
        command=f"{ESTIMATE} --path a,b --unit km/h",
        v="time,a,b\n" + "".join(f"{time},{'50,' if n % 2 else ',40'}\n" for n, time in enumerate(HOURS)),
    ),
    case("A trend needs an estimate by", "--by week", command=f"{ESTIMATE} --trend-out t.csv --keep-faults", v=MONTH),
]
CASES = NETWORKS + READINGS + TIMES + WEATHER + COMMANDS
