"""Weather and events as people save them. The downloads are made up, in their services' layouts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayeslgp as lgp
from bayeslgp.data.covariates import wall_seconds
from bayeslgp.data.readings import Known
from bayeslgp.readers.covariates.reading import as_covariates, with_newer

HOURS = pd.date_range("2024-07-01", periods=24 * 16, freq="h")
RAIN = np.where(np.random.default_rng(0).random(len(HOURS)) < 0.2, np.arange(len(HOURS)) % 37 / 4, 0.0)
SKY = np.random.default_rng(1).choice(["clear", "fog", "light snow"], len(HOURS))
WEATHER = pd.DataFrame({"time": HOURS, "rain": RAIN, "sky": SKY, "match": RAIN[::-1] > 3})
ROWS = np.arange(3)


@cache
def town(zone="America/New_York"):
    roads = pd.DataFrame({"segment": ["a", "b", "c"], "lon": [-74.0, -74.01, -74.02], "lat": 40.7})
    network = lgp.read_network(roads)
    return network, lgp.read_readings(pd.DataFrame({"time": HOURS, "a": 50.0, "b": 40.0}), network, timezone=zone)


@pytest.fixture
def read(tmp_path):
    def reader(source, like=None, **options):
        if isinstance(source, str):
            (tmp_path / "c.csv").write_text(source, "utf-8")
            source = tmp_path / "c.csv"
        given = lgp.read_covariates(source, *town(), **options) if options else source
        return as_covariates(given, town()[0], Known.of(town()[1], like))

    return reader


def values(column, times=HOURS):
    found = column.at(ROWS, wall_seconds(pd.DatetimeIndex(times)))
    if column.levels:
        return np.array([each.lower() for each in (*column.levels, "")])[np.nan_to_num(found, nan=-1).astype(int)]
    return found


def respelt(rng, folder):
    """The same weather, written in a way that is chosen at random."""

    def choose(*options):
        return options[rng.integers(len(options))]

    table = WEATHER.copy()
    instants = HOURS.tz_localize("America/New_York")
    written = choose(
        {"time": HOURS.strftime("%Y-%m-%dT%H:%M")},
        {"Timestamp": HOURS.strftime("%d/%m/%Y %H:%M")},
        {"DATE": HOURS.strftime("%m/%d/%Y %I:%M %p")},
        {"Date": HOURS.strftime("%d.%m.%Y"), "Hour": HOURS.hour},
        {"YEAR": HOURS.year, "MO": HOURS.month, "DY": HOURS.day, "HR": HOURS.hour},
        {"time_utc": instants.tz_convert("UTC").strftime("%Y-%m-%d %H:%M")},
        {"time": instants.strftime("%Y-%m-%d %H:%M%z")},
        {"epoch": instants.as_unit("s").asi8},
    )
    table = pd.DataFrame(written).join(table.drop(columns="time"))
    delimiter, mark = choose((",", "."), (";", ","), ("\t", "."), ("|", "."), (";", "."))
    table["rain"] = [f"{each:.2f}".replace(".", mark) for each in RAIN]
    table["rain"] = table["rain"].mask((RAIN == 0) & (rng.random(len(RAIN)) < choose(0, 0.1)), choose("T", "Trace"))
    table["rain"] += np.where(table["rain"].str[0].str.isdigit(), choose("", "", " mm"), "")
    table["sky"] = [choose(str, str, str.upper, str.title, " {} ".format)(each) for each in SKY]
    table["match"] = table["match"].map(dict(zip((True, False), choose("10", "TF", ("yes", "No"), ("1", "")))))
    table = choose(table, table.assign(STATION="X01", NAME="Airport, NY"), table.assign(row_id=np.arange(len(table))))
    table = table.iloc[choose(slice(None), slice(None, None, -1), rng.permutation(len(table)))]
    table = table[choose(list(table), list(table)[::-1])]
    if rng.random() < 0.15:
        table.to_excel(path := folder / "c.xlsx", index=False)
        return path
    title = choose("", "", "Hourly weather\n\n", "a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q,r,s,t\n".replace(",", delimiter))
    text = title + table.to_csv(index=False, sep=delimiter, lineterminator=choose("\n", "\r\n"))
    (path := folder / "c.csv").write_bytes(text.encode(choose("utf-8", "utf-8-sig", "utf-16")))
    return path


@pytest.mark.parametrize("seed", range(60))
def test_any_respelling_gives_the_same_values(seed, read, tmp_path):
    found = read(respelt(np.random.default_rng(seed), tmp_path))
    assert sorted(found.names) == ["match", "rain", "sky"]
    for name in found.names:
        assert_array_equal(values(found[name])[0], WEATHER[name])


def test_open_meteo_has_one_offset_in_any_season_and_several_tables(read):
    rows = "".join(f"{time:%Y-%m-%dT%H:%M},{rain},{61 * (rain > 0)},1\n" for time, rain in zip(HOURS, RAIN))
    text = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "40.7,-74.0,9.0,-18000,America/New_York,GMT-5\n\n"
        f"time,rain (mm),weather_code (wmo code),is_day ()\n{rows}\n"
        "time,a (mm),b (mm),c (mm),d (mm)\n2024-07-01,1,2,3,4\n"
    )
    found = read(text)
    assert found.names == ["rain (mm)", "weather_code (wmo code)"]
    # An hour on for the season's offset, and an hour back to when the rain fell.
    assert_allclose(values(found["rain (mm)"])[0], RAIN)
    assert_array_equal(
        values(found["weather_code (wmo code)"], HOURS + pd.Timedelta("1h"))[0], np.where(RAIN > 0, "61", "0")
    )
    assert found["weather_code (wmo code)"].levels == ("0", "61")
    for options in ({"ending": "rain"}, {"recorded_in": "Europe/Paris"}):
        assert_allclose(values(read(text, **options)["rain (mm)"])[0], RAIN)


def test_meteostat_is_in_utc_with_the_past_hours_rain(read):
    ends = (HOURS + pd.Timedelta("1h")).tz_localize("America/New_York").tz_convert(None)
    table = pd.DataFrame({"time": ends, "temp": 20 + RAIN, "rhum": 50, "prcp": RAIN, "wspd": RAIN[::-1], "coco": 3})
    found = read(table.to_csv(index=False))
    assert found.names == ["prcp", "temp", "wspd"]
    assert_allclose(values(found["prcp"])[0], RAIN)
    assert_allclose(values(found["temp"], HOURS + pd.Timedelta("1h"))[0], 20 + RAIN)


def test_a_time_that_is_named_as_an_end_is_one(read):
    assert_allclose(values(read(pd.DataFrame({"end_time": HOURS + pd.Timedelta("1h"), "x": RAIN}))["x"])[0], RAIN)


def test_blanks_are_dry_hours_for_rain_and_holes_for_anything_else(read):
    sparse = np.where(RAIN > 0, RAIN, np.nan)
    found = read(pd.DataFrame({"time": HOURS, "rain": sparse, "wind": sparse}))
    assert_allclose(values(found["rain"])[0], RAIN)
    assert_allclose(values(found["wind"])[0, :-4], sparse[:-4])


def test_a_finer_series_is_averaged_over_each_step(read):
    fine = pd.DataFrame({"time": pd.date_range(HOURS[0], periods=len(RAIN), freq="15min"), "rain": RAIN})
    assert_allclose(values(read(fine)["rain"], HOURS[:96])[0], RAIN.reshape(-1, 4).mean(axis=1))


def test_a_newer_table_is_converted_to_the_fits_units(read):
    earlier = read(pd.DataFrame({"time": HOURS, "rain (mm)": RAIN, "air_c": RAIN + 5}))
    newer = read(pd.DataFrame({"time": HOURS, "rain (inch)": RAIN / 25.4, "air (°F)": 1.8 * RAIN + 41}), earlier)
    assert_allclose([values(newer[name])[0] for name in earlier.names], [RAIN, RAIN + 5])


def test_noaas_hourly_file_mixes_reports_and_keeps_standard_time(read):
    times = HOURS[:30] + pd.Timedelta("51min")
    hourly = pd.DataFrame(
        {"DATE": times, "REPORT_TYPE": "FM-15", "HourlyPrecipitation": "0.00", "HourlyVisibility": 10}
    )
    hourly = hourly.astype({"HourlyVisibility": str})
    hourly.loc[[3, 4, 5], ["HourlyPrecipitation", "HourlyVisibility"]] = [["T", "2.5V"], ["0.21s", "1"], ["M", "*"]]
    hourly.loc[6, "HourlyPrecipitation"] = ""
    special = hourly[3:5].assign(DATE=times[3:5] + pd.Timedelta("20min"), REPORT_TYPE="FM-16", HourlyPrecipitation="9")
    daily = pd.DataFrame({"DATE": [pd.Timestamp("2024-07-01 23:59")], "REPORT_TYPE": "SOD  ", "DailySnowfall": "1.5"})
    table = pd.concat([hourly, special, daily]).assign(STATION="725", NAME="A, NY", HourlySkyConditions="BKN:07 30")
    text = table.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S")
    found = read(text)
    assert found.names == ["HourlyPrecipitation", "HourlyVisibility"]
    # 03:51 in standard time is 04:51 on the city's clock.
    at = pd.date_range("2024-07-01 05:30", periods=4, freq="h")
    assert_allclose(values(found["HourlyVisibility"], at)[0], [2.5, 1, np.nan, 10])
    assert_allclose(values(found["HourlyPrecipitation"], at - pd.Timedelta("1h"))[0], [0, 0.21, np.nan, 0])
    assert values(read(text, use="DailySnowfall")["DailySnowfall"], ["2024-07-01 08:00"]) == 1.5


def test_noaas_daily_file_gives_the_main_columns_of_its_fullest_station(read):
    days = pd.DataFrame({"DATE": HOURS[::24].strftime("%Y-%m-%d"), "PRCP": RAIN[:16], "PRCP_ATTRIBUTES": ",,W"})
    table = pd.concat([days[:12].assign(STATION="US1", PRCP=7), days.assign(STATION="USW", TMAX=80, WT01=np.nan)])
    found = read(table.to_csv(index=False))
    assert found.names == ["PRCP", "TMAX"]
    assert_allclose(values(found["PRCP"])[0], RAIN[:16].repeat(24))


@pytest.mark.parametrize(
    ("others", "suspect", "is_kept"),
    [
        ([0, 9], "-999", False),
        ([0, 9], "99.99", False),
        ([-5, 30], "9999.9", False),
        ([0, 2], "M", False),
        ([1003, 1011], "999", True),
        ([40, 60], "99", True),
        ([-120, 300], "-99", True),
    ],
)
def test_a_code_for_no_value_is_told_from_a_true_one(others, suspect, is_kept, read):
    cells = np.resize(others, len(HOURS)).astype(object)
    cells[5] = suspect
    found = read(pd.DataFrame({"time": HOURS, "x": cells}).to_csv(index=False))
    assert np.isnan(values(found["x"])[0, 5]) != is_kept
    assert any(repr(suspect) in note for note in found.notes) != is_kept


def test_categories_are_known_by_name_by_type_or_by_option(read):
    codes = np.resize([0, 45, 61], len(HOURS))
    table = pd.DataFrame({"time": HOURS, "weathercode": codes, "typed": pd.Categorical(codes), "x": codes})
    table["event"] = np.resize(["None", "Fair"], len(HOURS))
    assert [len(each.levels) for each in read(table).columns] == [3, 3, 0, 2]
    assert "--covariates-categories" in " ".join(read(table).notes)
    assert read(table, categories="X")["x"].levels == ("0", "45", "61")


def test_a_hole_is_a_hole_and_so_is_what_follows_the_end(read):
    column = read(WEATHER.drop(index=range(50, 120))[:200])["rain"]
    assert_array_equal(np.flatnonzero(np.isnan(values(column)[0])), [*range(50, 120), *range(272, len(HOURS))])
    summary = lgp.read_covariates(WEATHER.drop(index=range(50, 146)), *town()).summary.loc["rain"]
    assert list(summary[["kind", "values", "every", "holes", "cover"]]) == ["number", "0 to 9", 60, 1, 0.75]


def test_events_end_and_may_overlap(read):
    found = read(
        "segment,start,end,works\na,2024-07-02 09:00,2024-07-02 15:00,1\na;b,2024-07-02 12:00,2024-07-02 13:00,1\n"
        ",2024-07-02 14:00,2024-07-02 17:00,1\nc,2024-07-02 18:00,,1\n"
    )
    hours = np.nan_to_num(values(found["works"], HOURS[24:48]))
    assert [list(np.flatnonzero(each)) for each in hours] == [
        list(range(9, 17)),
        [12, 14, 15, 16],
        [14, 15, 16, *range(18, 24)],
    ]


@pytest.mark.parametrize(
    ("text", "options", "hours"),
    [
        ("date,event\n2024-07-02,1\n2024-07-05,1\n", {}, [*range(24, 48), *range(96, 120)]),
        ("date\n2024-07-02\n", {}, range(24, 48)),
        ("from,to\n2024-07-02,2024-07-03\n", {}, range(24, 72)),
        ("date,start,end\n2024-07-02,22:00,02:00\n", {}, range(46, 50)),
        ("start_date,start_time,end_date,end_time\n2024-07-02,22:00,2024-07-03,03:00\n", {}, range(46, 51)),
        ("date,event\n2024-07-02,match\n", {"columns": {"end": "date"}}, range(24, 48)),
        ("time,event\n2024-07-16 21:00,1\n", {}, range(381, 384)),
    ],
)
def test_an_event_lasts_as_long_as_its_table_says(text, options, hours, read):
    found = values(read(text, **options)["event"])[0]
    assert list(np.flatnonzero(found == ("match" if options else 1))) == list(hours)


def test_weather_and_events_come_in_tables_of_their_own(read):
    works = pd.DataFrame({"segment": ["b"], "start": HOURS[5:6], "end": HOURS[7:8], "lanes_shut": 2})
    found = read([WEATHER[:100], works, WEATHER[100:]])
    assert_allclose(values(found["rain"])[0], RAIN)
    assert np.nansum(values(found["lanes_shut"]), axis=1).tolist() == [0, 4, 0]


def test_a_newer_table_is_read_as_the_first_was_but_a_what_if_is_not(read):
    first = read(WEATHER[:200], ending="rain", recorded_in="UTC")
    joined = with_newer(first, read(WEATHER[200:], like=first))
    assert_allclose(values(joined["rain"], HOURS - pd.Timedelta("5h"))[0], RAIN)
    what_if = with_newer(first, read(pd.DataFrame({"time": HOURS[[9]], "sky": "FOG"}), like=first))
    assert set(values(what_if["sky"])[0, 9:]) == {"fog"}


def test_rows_that_are_left_out_are_accounted_for():
    table = WEATHER.astype({"time": object}).assign(segment="a")
    table.loc[[3, 4], "time"] = ["soon", "1924-07-01 00:00"]
    table.loc[9, "segment"] = "z"
    left_out = lgp.read_covariates(table, *town()).left_out
    assert list(left_out["row"]) == [4, 5, 10]
    assert "over 10 years" in left_out["reason"][1]
