"""One small set of readings, saved in many ways. Each must read as the same, or be refused with its remedy."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayeslgp as lgp

TIDY = pd.DataFrame(
    {
        "segment": ["007"] * 3 + ["Århus-1"] * 4,
        "time": pd.Timestamp("2024-03-13 08:00") + pd.to_timedelta([0, 5, 15, 0, 5, 10, 15], unit="min"),
        "speed": [50.5, 48.25, 0.0, 31.0, 29.5, 30.0, 104.0],
    }
)
WIDE = TIDY.pivot(index="time", columns="segment", values="speed")
TEXT = TIDY.to_csv(index=False)


def csv(frame=TIDY, **options):
    return frame.to_csv(index=False, **options)


def with_times(pattern):
    return csv(TIDY.assign(time=TIDY["time"].dt.strftime(pattern)))


def in_memory(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(buffer):
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("export/speeds.csv", TEXT)


def read(tmp_path, content, name="speeds.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return lgp.read_readings(tmp_path / name, **options)


def assert_tidy(readings):
    assert_frame_equal(readings.to_frame()[list(TIDY)], TIDY, check_dtype=False)
    assert readings.interval == pd.Timedelta(minutes=5)


FORMS = {
    "plain.csv": TEXT,
    "wide.csv": WIDE.to_csv(),
    "wide_unnamed_time.csv": WIDE.rename_axis(None).to_csv(),
    "tabs.tsv": csv(sep="\t"),
    "decimal_comma.csv": csv(sep=";", decimal=","),
    "quoted.csv": csv(quoting=1),
    "byte_order_mark.csv": TEXT.encode("utf-8-sig"),
    "utf16.txt": csv(sep="\t").encode("utf-16"),
    "windows.csv": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "short_and_long_rows.csv": csv(TIDY.assign(remark="x")).replace(",x\n", "\n", 1).replace("x\n", "x,,\n", 1),
    "wide_digits.csv": TEXT.replace("50.5", "５０.５"),
    "old_mac.csv": TEXT.replace("\n", "\r"),
    "title.csv": "Speeds for March\nExported by the city,,\n\n" + TEXT,
    "empty_rows.csv": TEXT.replace("\n", "\n\n,,\n"),
    "headers.csv": TEXT.replace("segment,time,speed", " TMC Code , MEASUREMENT_TSTAMP,Avg Speed (km/h) "),
    "padded.csv": TEXT.replace(",", " , "),
    "shuffled_and_repeated.csv": csv(pd.concat([TIDY, TIDY[:3]]).sample(frac=1, random_state=0)),
    "gaps.csv": TEXT + "".join(f"007,2024-03-13 08:10,{gap}\n" for gap in ("", "null", "-1", "N/A", "999")),
    "count_of_zero.csv": csv(TIDY.assign(count=2)) + "007,2024-03-13 08:10:00,48.25,0\n",
    "off_the_grid.csv": csv(TIDY.assign(time=TIDY["time"] + pd.to_timedelta([3, -8, 20, -1, 11, 5, -14], unit="s"))),
    "day_first.csv": with_times("%d.%m.%Y %H:%M"),
    "month_first.csv": with_times("%-m/%d/%y %-I:%M %p"),
    "month_name.csv": with_times("%d %b %Y %H:%M"),
    "offset.csv": with_times("%Y-%m-%dT%H:%M:%S+01:00"),
    "date_and_time.csv": csv(TIDY.assign(date=TIDY["time"].dt.date, time=TIDY["time"].dt.time)),
    "epoch.csv": csv(TIDY.assign(time=TIDY["time"].dt.as_unit("s").astype("int64"))),
    "compressed.csv.gz": gzip.compress(TEXT.encode()),
    "archive.zip": in_memory(zipped),
    "table.parquet": in_memory(TIDY.to_parquet),
    "wide.parquet": in_memory(WIDE.to_parquet),
    "workbook.xlsx": in_memory(lambda buffer: TIDY.to_excel(buffer, index=False, startrow=2)),
}


@pytest.mark.parametrize("name", FORMS)
def test_an_ordinary_file_reads_as_the_tidy_one(name, tmp_path):
    assert_tidy(read(tmp_path, FORMS[name], name))


def test_a_stray_byte_in_unicode_is_reported_and_then_located(tmp_path):
    damaged = csv(TIDY.assign(remark="x")).encode().replace(b"x\n", b"\xff\n", 1)
    assert "is not UTF-8" in read(tmp_path, damaged).notes[0]
    with pytest.raises(lgp.InputError, match="byte 0xff in position"):
        read(tmp_path, damaged, encoding="utf-8")


def test_data_frames_folders_and_globs(tmp_path):
    for segment, rows in TIDY.groupby("segment"):
        rows.drop(columns="segment").to_csv(tmp_path / f"{segment}.csv", index=False)
    for source in (TIDY, WIDE, tmp_path, tmp_path / "*.csv"):
        assert_tidy(lgp.read_readings(source))


REFUSALS = {
    "two ways. Give --day-first or --month-first": TEXT.replace("2024-03-13", "03/04/2024"),
    "no speed column among: segment, time, v. Name it with --column speed=NAME": TEXT.replace("speed", "v"),
    "could be the speed": csv(TIDY.rename(columns={"speed": "avg_speed"}).assign(mean_speed=1)),
    "from 1994-03-13 .*remove stray rows": TEXT + TEXT.replace("2024", "1994").partition("\n")[2],
    "more values than the header": TEXT.replace("50.5", "50,5"),
    "zone 'CST' has several meanings": with_times("%Y-%m-%d %H:%M CST"),
    "header but no rows": "segment,time,speed\n",
    "empty or not a table": "",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_an_ambiguous_or_broken_file_is_refused_with_a_remedy(message, tmp_path):
    with pytest.raises(lgp.InputError, match=f"speeds.csv: .*{message}"):
        read(tmp_path, REFUSALS[message])


def test_the_options_that_refusals_name_settle_them(tmp_path):
    ambiguous = TEXT.replace("2024-03-13", "03/04/2024")
    assert [read(tmp_path, ambiguous, dayfirst=each).start.month for each in (True, False)] == [4, 3]
    assert_tidy(read(tmp_path, TEXT.replace("speed", "v"), columns={"speed": "v"}))


def test_numbers_typed_as_text_in_a_workbook(tmp_path):
    def workbook(**columns):
        return in_memory(lambda buffer: TIDY.assign(**columns).to_excel(buffer, index=False))

    european = read(tmp_path, workbook(speed=["50,5", 48.125, *TIDY["speed"][2:]], count="1.220"), "a.xlsx")
    assert (list(european.speed[0, :2]), european.count[0, 0]) == ([50.5, 48.125], 1220)
    with pytest.raises(lgp.InputError, match="Give --decimal"):
        read(tmp_path, workbook(count="1,220"), "b.xlsx")
    assert read(tmp_path, workbook(count="1,220"), "b.xlsx", decimal=".").count[0, 0] == 1220


def test_zero_is_a_gap_on_request_and_the_drop_is_reported():
    readings = lgp.read_readings(TIDY, zero_is_gap=True)
    assert len(readings.to_frame()) == 6
    assert readings.source["dropped"] == [
        {"reason": "a speed of 0 that stands for no reading", "count": 1, "first_rows": [3]}
    ]


def test_resampling_averages_from_each_stamp_on():
    rows = lgp.read_readings(TIDY[3:], interval="15min").to_frame()
    assert list(rows["time"].dt.minute) == [0, 15]
    assert list(rows["speed"]) == pytest.approx([(31 + 29.5 + 30) / 3, 104])


@pytest.mark.parametrize("night", ["2024-03-30 23:00", "2024-10-26 23:00"])
@pytest.mark.parametrize("form", ["local", "offsets", "utc"])
def test_both_changes_of_the_clocks_keep_every_reading_in_order(night, form):
    instants = pd.date_range(night, periods=20, freq="15min", tz="UTC")
    local = instants.tz_convert("Europe/Copenhagen")
    written = {"local": local.tz_localize(None), "offsets": local.astype(str), "utc": instants.tz_localize(None)}
    rows = pd.DataFrame({"segment": "a", "time": written[form], "speed": np.arange(20.0) + 1})
    readings = lgp.read_readings(rows, timezone="Europe/Copenhagen", recorded_in="UTC" if form == "utc" else None)
    assert list(readings.speed[0]) == list(rows["speed"])
    assert list(readings.times) == list(local.tz_localize(None))


def network_of(ids, **columns):
    ends = {"from_lon": 10.0, "from_lat": 56.0, "to_lon": [10.02, 10.0], "to_lat": [56.0, 56.01]}
    return lgp.read_network(pd.DataFrame({"segment": ids, **ends, **columns}))


def test_travel_times_convert_through_the_length():
    rows = TIDY.drop(columns="speed").assign(travel_time_seconds=90)
    metric = lgp.read_readings(rows, network_of(["007", "Århus-1"], length_m=[1250, 1500]))
    imperial = lgp.read_readings(rows, network_of(["007", "Århus-1"], miles=[0.8, 0.7]))
    assert (metric.unit, list(metric.speed[:, 0])) == ("km/h", pytest.approx([50, 60]))
    assert (imperial.unit, list(imperial.speed[:, 0])) == ("mph", pytest.approx([32, 28]))


def test_ids_match_across_files_and_keep_the_networks_spelling(tmp_path):
    text = TEXT.replace("007", "7.0").replace("Århus-1", "123.0")
    assert list(read(tmp_path, text, network=network_of(["007", "123"])).segments) == ["007", "123"]


def test_a_profile_needs_no_dates():
    profile = pd.DataFrame({"segment": ["a", "a", "b", "b"], "hour": [8, 14, 8, 14], "speed": [20, 40, 22, 44]})
    network, profile = network_of(["a", "b"]), profile.reindex(range(5))
    forecast = lgp.fit(network, lgp.read_profile(profile, network), "window-mean").predict_profile(["08:00", "14:00"])
    assert list(forecast["mean"]) == [20, 40, 22, 44]


def test_the_advice_for_a_local_clock_that_is_marked_as_utc_works():
    table = pd.DataFrame({"segment": "a", "time": ["2024-03-04T08:00:00Z", "2024-03-04T08:15:00Z"], "speed": 50})
    moved = lgp.read_readings(table, timezone="America/Denver")
    assert (moved.times[0].hour, "--recorded-in America/Denver" in moved.notes[0]) == (1, True)
    assert lgp.read_readings(table, timezone="America/Denver", recorded_in="America/Denver").times[0].hour == 8
