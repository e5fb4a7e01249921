"""A guess about readings is confirmed by the data, named in a note, or refused with the option that settles it."""

import h5py
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.readers import gridding

TIMES = pd.date_range("2023-06-14 21:00", periods=16, freq="15min")
TIDY = pd.DataFrame({"segment": np.repeat(["k1", "k2"], 16), "time": np.tile(TIMES, 2), "speed": 30.5 + np.arange(32)})
WIDE = TIDY.pivot(index="time", columns="segment", values="speed")
ENDS = {"from_lon": [4.30, 4.31], "from_lat": 50.8, "to_lon": [4.31, 4.32], "to_lat": 50.8}
ROADS = pd.DataFrame({"segment": ["k1", "k2"], **ENDS})
NETWORK = lgp.read_network(ROADS)


@pytest.fixture
def read(tmp_path):
    def read(table, network=NETWORK, header=True, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False, header=header)
        (tmp_path / "speeds.csv").write_text(text)
        return lgp.read_readings(tmp_path / "speeds.csv", network, **options)

    return read


def assert_tidy(readings, note="", expected=TIDY):
    assert_frame_equal(readings.to_frame()[list(TIDY)], expected.reset_index(drop=True), check_dtype=False)
    assert note in " ".join(readings.notes)


def stamped(pattern, later=0):
    return (TIDY["time"] + pd.Timedelta(minutes=later)).dt.strftime(pattern)


@pytest.mark.parametrize(
    ("start", "between", "end"),
    [
        ("%F %H:%M", "-", "%H:%M"),
        ("%F %H:%M", " – ", "%H:%M"),
        ("%d.%m.%Y %H:%M:%S", " to ", "%d.%m.%Y %H:%M:%S"),
        ("%FT%H:%M", "/", "%FT%H:%M"),
        ("%F %H%M", "-", "%H%M"),
        ("%m/%d/%Y %I:%M", " - ", "%I:%M %p"),
    ],
)
def test_a_range_is_stamped_with_its_start(read, start, between, end):
    assert_tidy(
        read(TIDY.assign(time=stamped(start) + between + stamped(end, 15)), timezone="Europe/Brussels"), "start"
    )


def test_an_offset_is_no_range(read):
    assert read(TIDY.assign(time=stamped("%F %H:%M-05:00")), timezone="UTC").times[0] == pd.Timestamp(
        "2023-06-15 02:00"
    )


@pytest.mark.parametrize(
    "pattern", ["%y%m%d%H%M", "%Y%m%d%H%M", "%y%m%d%H%M%S", "%Y%m%d_%H%M", "%y/%m/%d %H:%M", "%d.%m.%y %H:%M"]
)
def test_short_dates_that_the_column_settles(read, pattern):
    assert_tidy(read(TIDY.assign(time=stamped(pattern))))


def test_short_dates_that_it_does_not(read):
    evening = TIDY[TIDY["time"].dt.day == 14]
    written = evening.assign(time=stamped("%y/%m/%d %H:%M"))
    assert "If it means 2023-06-14, give --year-first" in read(written).notes[0]
    assert_tidy(read(written, yearfirst=True), expected=evening)
    assert read(TIDY.assign(time=stamped("%m/%d/97 %H:%M"))).start.year == 1997
    assert_tidy(read(TIDY.assign(time=stamped("%H%M on %j of %Y")), time_format="%H%M on %j of %Y"))


@pytest.mark.parametrize("heading", ["time_utc", "Timestamp (GMT)", "dateTimeUTC", "utc", "Time (UTC+0)"])
def test_a_heading_names_the_zone(read, heading):
    table = TIDY.assign(time=stamped("%F %H:%M", -120)).rename(columns={"time": heading})
    assert_tidy(read(table, timezone="Europe/Brussels"), "times are in UTC")
    assert read(table, timezone="Europe/Brussels", recorded_in="Europe/Brussels").times[0].hour == 19


def test_steps_from_midnight(read):
    minutes = TIDY["time"].dt.hour * 60 + TIDY["time"].dt.minute
    assert_tidy(read(TIDY.drop(columns="time").assign(DATE=stamped("%-m%d%Y"), EPOCH=minutes // 5), time_format="5min"))
    assert_tidy(read(TIDY.drop(columns="time").assign(DATE=stamped("%-m%d%Y"), EPOCH=minutes // 5)), "steps of 5min")
    slots = TIDY.assign(date=stamped("%F"), time=minutes // 15)
    with pytest.raises(lgp.InputError, match="--time-format 15min"):
        read(slots)
    assert_tidy(read(slots, time_format="15min"))


@pytest.mark.parametrize("order", ["forwards", "backwards", "by the clock", "with a gap", "by lane"])
def test_the_repeated_hour_in_any_order(order):
    local = pd.date_range("2023-10-28 23:00", periods=16, freq="15min", tz="UTC").tz_convert("Europe/Brussels")
    rows = pd.DataFrame({"segment": "k1", "time": local.tz_localize(None), "speed": np.arange(16.0) + 1})
    forms = {"forwards": rows, "backwards": rows[::-1], "by the clock": rows.sort_values("time", kind="stable")}
    forms |= {"with a gap": rows.drop(5)[::-1], "by lane": rows.loc[rows.index.repeat(2)].assign(lane=[1, 2] * 16)}
    expected = rows["speed"].mask((rows.index == 5) & (order == "with a gap"))
    np.testing.assert_array_equal(lgp.read_readings(forms[order], timezone="Europe/Brussels").speed[0], expected)


def test_a_clock_that_slips(read):
    minutes = np.cumsum([0, 10, 10, 2, 10, 10, 10, 8, 10, 10, 2, 10, 10, 20, 10, 10])
    table = pd.DataFrame({"segment": "k1", "time": TIMES[0] + pd.to_timedelta(minutes, unit="min"), "speed": 50})
    assert read(table).interval == pd.Timedelta(minutes=10)


@pytest.mark.parametrize("slip", ["2032-06-14 22:00", "1970-01-01 00:00", "2023-06-24 22:00"])
def test_a_stray_time_is_named_and_left_out(read, slip):
    readings = read(TIDY.assign(time=TIDY["time"].mask(TIDY.index == 4, pd.Timestamp(slip))))
    assert_tidy(readings, f"row 5 ({slip}:00)", TIDY.drop(4))
    assert readings.left_out[["row", "segment", "value"]].to_numpy().tolist() == [[5, "k1", 34.5]]


def test_a_later_snapshot_of_every_sensor_is_kept(read):
    later = pd.DataFrame({"segment": ["k1", "k2"], "time": pd.Timestamp("2023-06-20 08:00"), "speed": 9.0})
    both = pd.concat([TIDY, later]).sort_values(["segment", "time"])
    assert_tidy(read(both), "no reading between", both)


def test_a_table_is_wide_only_on_evidence(read, tmp_path):
    foreign = TIDY.set_axis(["punt", "time", "snelheid"], axis=1).assign(a=1, b=2, c=3, d=4, e=5)
    with pytest.raises(lgp.InputError, match="--column segment=punt --column speed=NAME"):
        read(foreign)
    assert_tidy(read(foreign, columns={"segment": "punt", "speed": "snelheid"}))
    (folder := tmp_path / "sites").mkdir()
    for name, rows in foreign.groupby("punt"):
        rows[["time", "snelheid"]].to_csv(folder / f"{name}.csv", index=False)
    with pytest.raises(lgp.InputError, match="--column speed=snelheid"):
        lgp.read_readings(folder)
    assert_tidy(lgp.read_readings(folder, columns={"speed": "snelheid"}))


def test_tables_with_no_header_or_no_times(read):
    assert_tidy(read(TIDY[["time", "segment", "speed"]], header=False), "taken as time, segment, speed")
    with pytest.raises(lgp.InputError, match=r"no header.*--column segment=column1"):
        read(TIDY.assign(flow=3), header=False)
    assert_tidy(
        read(TIDY.assign(flow=3), header=False, columns={"segment": "column1", "time": "column2", "speed": "column3"})
    )
    with pytest.raises(lgp.InputError, match=r"Every column .* --start"):
        read(WIDE)
    for header in (True, False):
        assert_tidy(read(WIDE, header=header, start=TIMES[0], interval="15min"))
    with pytest.raises(lgp.InputError, match="Leave it out"):
        read(TIDY, start=TIMES[0], interval="15min")


def test_an_id_in_two_columns(read):
    pairs = TIDY.drop(columns="segment").assign(enter="A", leave=TIDY["segment"])
    assert "--column segment=enter+leave" in read(pairs, None, columns={"segment": "enter"}).notes[-1]
    given = {"columns": {"segment": "enter+leave"}}
    network = lgp.read_network(pd.DataFrame({"enter": "A", "leave": ["k1", "k2"], **ENDS}), **given)
    assert list(network.segments) == list(read(pairs, network, **given).segments) == ["A-k1", "A-k2"]


@pytest.mark.parametrize("name", ["Lane", "vehicle type"])
def test_lanes_and_classes_combine_by_their_vehicles(read, name):
    parts = [
        TIDY.assign(**{name: part}, speed=TIDY["speed"] + faster, count=count)
        for part, faster, count in (("a", 2, 4), ("b", 2, 4), ("c", -8, 2), ("Total", 0, 10))
    ]
    readings = read(pd.concat(parts))
    assert_tidy(readings, f"{name!r} are parts of one reading")
    assert (readings.count == 10).all()


@pytest.mark.parametrize(
    ("name", "real", "filled"), [("confidence_score", 27.5, 20), ("confidence", 0.71, 0.7), ("% Observed", 50, 0)]
)
def test_rows_that_a_source_filled_in_are_no_readings(read, name, real, filled):
    table = TIDY.rename(columns={"segment": "xd_id"}).assign(**{name: np.where(TIDY.index % 5 == 2, filled, real)})
    assert_tidy(read(table), "left out", TIDY[TIDY.index % 5 != 2])
    assert_tidy(read(table, columns={"confidence": "", "observed": ""}))


def test_a_pems_station_file(read):
    lines = [
        f"06/07/2023 09:{m}:00,41,4,80,E,ML,.3,30,{seen},90,.05,{m}.5,10,45,.05,61,1"
        for m, seen in ((10, 100), (15, 0), (20, 67))
    ]
    readings = read("\n".join(lines), None)
    assert readings.to_frame().astype(str).to_numpy().tolist() == [
        ["41", f"2023-06-07 09:{m}:00", f"{m}.5", "90.0"] for m in (10, 20)
    ]
    assert readings.unit == "mph"


def test_each_dated_version_serves_its_own_dates(read):
    old = ROADS[:1].assign(length_m=705.0, valid_from="2020-01-01")
    network = lgp.read_network(pd.concat([old.assign(length_m=1410.0, to_lon=4.32, valid_from="2023-06-15"), old]))
    readings = read(TIDY[:16].drop(columns="speed").assign(travel_time=70.5), network)
    assert list(readings.speed[0]) == pytest.approx([36] * 12 + [72] * 4)


@pytest.mark.parametrize("written", ["k\u200b1", "ｋ１", "К1", " K1\u00a0"])
def test_ids_that_look_alike(read, written):
    assert_tidy(read(TIDY.replace({"k1": written})))


def test_a_pandas_hdf5_file_is_read_and_its_pickles_are_not(tmp_path):
    with h5py.File(path := tmp_path / "speeds.h5", "w") as file:
        group = file.create_group("speed")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        group["axis0"] = group["block0_items"] = np.array([b"k1", b"k2"])
        group["axis1"], group["block0_values"] = TIMES.as_unit("ns").asi8, WIDE.to_numpy()
        group["axis1"].attrs.update(kind=np.bytes_("datetime64"), freq=np.bytes_("cos\nabort\n(tR."))
    assert_tidy(lgp.read_readings(path))
    with h5py.File(path, "a") as file:
        del file["speed/block0_values"]
        file.create_dataset("speed/block0_values", (1,), h5py.vlen_dtype(np.uint8))
    with pytest.raises(lgp.InputError, match="pickled"):
        lgp.read_readings(path)


def test_a_grid_that_does_not_fit_in_memory(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(gridding, "_scatter", fail)
    with pytest.raises(lgp.InputError, match=r"2 segments by 16 steps.* longer --interval"):
        lgp.read_readings(TIDY)


def test_a_saved_fit_reads_newer_files_as_it_read_its_own(read, tmp_path):
    """The later day alone would not show its order, and the ids are those of sensors beside the roads."""
    times = pd.date_range("2023-06-30 20:00", periods=24, freq="15min")
    raw = pd.DataFrame({"loop": "d7", "Zeit": times.strftime("%d/%m/%Y %H:%M"), "v": [*range(40, 63), 0]})
    places = pd.DataFrame({"sensor": ["d7"], "lon": 4.315, "lat": 50.8001})
    given = {
        "columns": {"segment": "loop", "time": "Zeit", "speed": "v"},
        "sensor_locations": places,
        "zero_is_gap": True,
    }
    given |= {"recorded_in": "UTC", "timezone": "Europe/Brussels"}
    whole = read(raw, **given)
    fit = lgp.fit(NETWORK, read(raw[:16], **given), "last-value")
    fit.save(tmp_path / "fit.nc")
    expected = fit.predict(whole)
    assert expected["mean"].tolist() == [62] * 12
    raw[16:].to_csv(newer := tmp_path / "newer.csv", index=False)
    for source in (newer, raw[16:], whole.to_frame()):
        assert_frame_equal(
            lgp.load(tmp_path / "fit.nc").predict(source, at="2023-07-01 03:45"),
            fit.predict(whole, at="2023-07-01 03:45"),
        )
    assert main(["predict", str(tmp_path / "fit.nc"), str(newer), "--out", str(tmp_path / "f.csv")]) == 0
    assert pd.read_csv(tmp_path / "f.csv", parse_dates=["time"])["time"].tolist() == expected["time"].tolist()


@pytest.mark.parametrize("seed", range(60))
def test_a_table_rewritten_in_any_supported_way_reads_the_same_or_is_refused(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    start = pd.Timestamp("2001-01-01") + pd.Timedelta(hours=int(rng.integers(200_000)))
    times = pd.date_range(start, periods=int(rng.integers(110, 200)), freq=any_of("15min", "30min", "1h"))
    ids = any_of(["k1", "k2"], ["007", "12"], ["Sø 1", "Sø 2"])
    clean = pd.DataFrame({"segment": np.repeat(ids, len(times)), "time": np.tile(times, 2)})
    clean["speed"] = rng.integers(20, 400, len(clean)) / 4
    network = lgp.read_network(ROADS.assign(segment=ids))
    pattern = any_of(
        "%F %T", "%FT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%y%m%d%H%M", "%d %b %Y %H:%M"
    )
    table = clean.assign(time=clean["time"].dt.strftime(pattern))
    if layout := any_of(0, 1, 2):
        table = table[::-1] if layout == 1 else table.sample(frac=1, random_state=seed)
        names = any_of(
            ["segment", "time", "speed"], ["Link ID", "TIMESTAMP", "Avg Speed (km/h)"], ["xd_id", "ts", "spd"]
        )
        table = table.set_axis(names, axis=1)[list(rng.permutation(names))]
    else:
        table = table.pivot(index="time", columns="segment", values="speed").reset_index()
    separator = any_of(",", ";", "\t", "|")
    text = table.to_csv(
        index=False, sep=separator, decimal=any_of(".", "," if separator != "," else "."), quoting=any_of(0, 1)
    )
    text = any_of("", "Speeds\n\n") + text.replace("\n", any_of("\n", "\r\n", "\n\n"))
    (tmp_path / "speeds.txt").write_bytes(text.encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    try:
        readings = lgp.read_readings(tmp_path / "speeds.txt", network)
    except lgp.InputError as error:
        assert "--day-first or --month-first" in str(error)
        readings = lgp.read_readings(tmp_path / "speeds.txt", network, dayfirst=pattern.startswith("%d"))
    assert_tidy(readings, expected=clean)
