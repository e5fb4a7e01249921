"""The maps in headless Chromium, with real keys, clicks and taps."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
from playwright.sync_api import expect
from samples import SMALL, city, fitted

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.data.sides import local_headings, opposites
from bayeslgp.data.simulate import with_trouble
from bayeslgp.report.maps import _alerts

MARKUP = "</script><img src=x onerror=alert(1)> & Sons"
MODEL = "Bokeh.documents[0].get_model_by_name"
PATHS = f"[...Array(11).keys()].map(n => [...{MODEL}('shade ' + n).data_source.data.x].filter(isNaN).length)"
PIXEL = """([x, y]) => {
    const view = Bokeh.index.find_one(plot), box = view.canvas_view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}"""
ON_SCREEN = f"id => ({PIXEL})(middle(page.ids.indexOf(id)))"
PIN_ON_SCREEN = f"rank => ({PIXEL})([state.pins[rank].x, state.pins[rank].y])"
JAM = r"For \d+ minutes from 11:\d\d it ran at \d+ km/h, where \d+ km/h was expected"


def opened(page, path):
    page.goto(path.as_uri())
    page.wait_for_function("document.getElementById('length').textContent")
    page.wait_for_timeout(200)


def on_screen(page, segment):
    return page.evaluate(ON_SCREEN, segment)


def chosen(page):
    return page.locator("#road h2").first


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """A forecast's map in which `slow`, at 5 km/h, has the same line as s0 and comes before it."""
    folder = tmp_path_factory.mktemp("twins")
    network, readings = city()
    roads = network.to_geodataframe()[["road", "geometry"]]
    pd.concat([roads[:1].rename({"s0": "slow"}), roads]).to_file(folder / "roads.gpkg")
    speeds = readings.to_frame().query("time < '2024-03-06'").astype({"segment": str})
    speeds = pd.concat([speeds, speeds.query("segment == 's0'").assign(segment="slow", speed=5.0)])
    fit = lgp.fit(folder / "roads.gpkg", speeds, "last-value", until="2024-03-05 12:00", keep_faults=True)
    lgp.write_forecast(fit.predict(), folder / "map.html", fit)
    return folder / "map.html"


def test_the_map_draws_switches_slides_and_describes(page, tmp_path):
    network, readings = city()
    named = replace(network, table=network.table.assign(road=MARKUP + network.table["road"]))
    fit = lgp.fit(named, readings, **SMALL)
    forecast = fit.predict()
    lgp.write_forecast(forecast, tmp_path / "map.html", fit, title=MARKUP)
    page.goto((tmp_path / "map.html").as_uri())

    def shades_other_than(before):
        page.wait_for_function(
            f"document.getElementById('length').textContent && String({PATHS}) != '{','.join(map(str, before))}'"
        )
        counts = page.evaluate(PATHS)
        assert sum(counts) == 48
        return counts

    counts = shades_other_than([0] * 11)
    assert page.evaluate(f"{MODEL}('sensors').data_source.data.x.length") == 24
    page.wait_for_timeout(300)
    first = forecast[forecast["sensed"]].iloc[0]
    page.mouse.click(*on_screen(page, first["segment"]))
    page.wait_for_selector("#road svg .fan")
    assert (
        page.locator("#road h2").first.inner_text()
        == f"{named.table.loc[first['segment'], 'road']}, segment {first['segment']}"
    )
    assert f"{first['mean']:.1f} km/h (90% interval {first['lower']:.1f} to {first['upper']:.1f})" in page.inner_text(
        "#road"
    )
    shown = readings.to_frame().query("segment == @first.segment and '2024-03-12 05:00' <= time <= '2024-03-12 08:00'")
    assert page.locator("#road circle").count() == len(shown)
    assert (page.inner_text("#title"), page.inner_text("#measure")) == (MARKUP, "Speed (km/h)")

    # The scale bar against two sensors' true distance.
    x, y = (page.evaluate(f"{MODEL}('sensors').data_source.data.{axis}") for axis in "xy")
    pixels = np.hypot(x[0] - x[-1], y[0] - y[-1]) / page.evaluate("state.scale")
    length, unit = page.inner_text("#length").split()
    metres = pixels / page.locator("#bar").bounding_box()["width"] * float(length) * {"m": 1, "km": 1000}[unit]
    ends = [
        line.interpolate(0.5, normalized=True)
        for line in network.geometry[network.segments.get_indexer(fit.sensors[[0, -1]])]
    ]
    assert metres == pytest.approx(pyproj.Geod(ellps="WGS84").inv(*ends[0].coords[0], *ends[1].coords[0])[2], rel=0.03)

    for label in ("Relative to usual", "Uncertainty"):
        page.get_by_role("button", name=label).click()
        counts = shades_other_than(counts)
    page.get_by_role("slider").press("End")
    shades_other_than(counts)
    assert page.inner_text("#time") == "Tue 08:30, 30 minutes ahead"

    page.get_by_role("searchbox").click()
    page.keyboard.type("avenue 23")
    page.keyboard.press("Backspace")
    assert page.get_by_role("searchbox").input_value() == "avenue 2"
    page.keyboard.press("Enter")
    assert "Avenue 2, 6 segments" in page.locator("#road h2").first.inner_text()
    page.get_by_role("searchbox").focus()
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") != "search"
    assert any(MARKUP[:20] in name for name in page.evaluate(f"{MODEL}('names').data_source.data.text"))


def test_the_slowest_road_is_on_top_and_listed_first_and_its_twin_can_be_chosen(page, twins):
    opened(page, twins)
    assert page.evaluate(PATHS)[-1] >= 1
    expect(page.locator("#lists button").first).to_contain_text("1. Street 1, segment slow")
    page.mouse.click(*on_screen(page, "s0"))
    expect(chosen(page)).to_have_text("Street 1, segment slow")
    page.locator("#road button", has_text="segment s0").click()
    expect(chosen(page)).to_have_text("Street 1, segment s0")
    expect(page.locator("#road")).to_contain_text("Heading east")
    page.get_by_role("button", name="Other direction").click()
    expect(chosen(page)).to_have_text("Street 1, segment s3")
    expect(page.locator("#road")).to_contain_text("Heading west")
    page.get_by_role("button", name="Other direction").click()
    expect(chosen(page)).to_have_text("Street 1, segment s0")


def test_every_match_of_a_search_is_within_reach_of_the_keys(page, twins):
    opened(page, twins)
    for _ in range(5):
        page.keyboard.press("Tab")
    page.keyboard.type("S")
    # Four streets by name, and 49 ids.
    expect(page.locator("#matches h2")).to_have_text("53 found")
    for key in [*31 * ["ArrowDown"], "Enter", *22 * ["ArrowDown"], "Enter"]:
        page.keyboard.press(key)
    expect(chosen(page)).to_contain_text("segment s47")
    page.keyboard.press("Escape")
    expect(page.locator("#matches button").last).to_be_focused()

    page.get_by_role("searchbox").click(click_count=3)
    page.keyboard.type("AVENUE-3\n")
    expect(chosen(page)).to_have_text("Avenue 3, 6 segments")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(chosen(page)).to_contain_text("Avenue 3, segment s")


def test_the_keys_move_the_map_and_choose_the_road_in_its_middle(page, twins):
    opened(page, twins)
    page.get_by_role("searchbox").press_sequentially("s20\n")
    page.get_by_role("button", name="Close").click()
    before = on_screen(page, "s20")
    page.locator("#map").press("ArrowRight")
    page.wait_for_timeout(200)
    assert on_screen(page, "s20")[0] == pytest.approx(before[0] - 40, abs=1)
    page.locator("#map").press("ArrowLeft")
    page.locator("#map").press("Enter")
    expect(page.locator("#road")).to_contain_text("segment s20")


def test_the_readout_and_the_controls_agree_with_the_map_after_keys_and_after_going_back(page, twins):
    opened(page, twins)
    page.mouse.move(*on_screen(page, "s7"), steps=3)
    expect(page.locator("#readout")).to_contain_text("12:05, 5 minutes ahead")
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("#readout")).to_contain_text("12:10, 10 minutes ahead")
    page.get_by_label("Sensors").uncheck()
    page.goto("data:text/html,elsewhere")
    page.go_back()
    page.wait_for_function("document.getElementById('length').textContent")
    page.wait_for_timeout(200)
    assert f" {5 + 5 * int(page.get_by_role('slider').input_value())} minutes" in page.inner_text("#time")
    assert page.get_by_label("Sensors").is_checked() == page.evaluate(
        f"{MODEL}('sensors').data_source.data.x.length > 0"
    )


def test_on_a_phone_a_tap_gives_the_time_and_the_slider_stays_in_view(phone, twins):
    opened(phone, twins)
    phone.touchscreen.tap(*on_screen(phone, "s20"))
    expect(phone.locator("#road p", has_text="Tue 12:05, 5 minutes ahead").first).to_be_in_viewport()
    expect(phone.get_by_role("slider")).to_be_in_viewport()


def test_no_road_lies_under_the_legend_or_the_buttons_when_a_map_opens(phone, twins):
    opened(phone, twins)
    places = np.array([on_screen(phone, segment) for segment in city()[0].segments])
    for name in ("legend", "scale", "zoom"):
        box = phone.locator(f"#{name}").bounding_box()
        corner, size = np.array([box["x"], box["y"]]), np.array([box["width"], box["height"]])
        assert not ((places > corner) & (places < corner + size)).all(axis=1).any(), name


def test_an_index_of_speeds_in_mph_has_its_scale_in_miles(page, tmp_path):
    network, readings = city()
    found = lgp.estimate(network, replace(readings, unit="mph"), "travel-time-index", draws=40)
    lgp.write_estimate(found, tmp_path / "map.html")
    opened(page, tmp_path / "map.html")
    expect(page.locator("#length")).to_contain_text("mi")


def test_the_maps_of_health_alerts_and_placement_on_a_phone(phone, files, tmp_path):
    network, readings = city()
    troubled = with_trouble(network, readings, fitted().sensors, pd.Timestamp("2024-03-12 12:00"))
    troubled.to_frame().to_parquet(speeds := tmp_path / "speeds.parquet")
    fitted().save(fit := tmp_path / "fit.nc")
    commands = {
        "stuck since 11 Mar 19:0": (["health", files[0], speeds, "--unit", "km/h"], r"km/h for \d+ hours"),
        "from 12 Mar 11:4": (["alerts", fit, speeds, "--from", "2024-03-12 11:50", "--to", "2024-03-12 12:10"], JAM),
        "3. ": (["place", fit, "--add", 3], "removes"),
        "3 roads": (["predict", fit, speeds, "--at", "2024-03-12 12:00"], JAM),
    }
    for listed, (command, words) in commands.items():
        assert main([*map(str, command), "--out", str(tmp_path / "map.html")]) == 0
        opened(phone, tmp_path / "map.html")
        phone.locator("#lists button", has_text=listed).first.tap()
        expect(phone.locator("#road")).to_contain_text(listed)
        expect(phone.locator("#road")).to_contain_text(re.compile(words))
        phone.wait_for_function(f"{MODEL}('selected').data_source.data.x.length")
        assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    # The incident's three roads are listed, and singled out on the map.
    assert (
        phone.locator("#road div button").count()
        == phone.evaluate(f"{MODEL}('selected').data_source.data.x.length")
        == 3
    )
    assert "stuck since" in phone.inner_text("#lists")


def test_an_estimates_worst_roads_follow_the_period_and_each_pin_opens_its_own(page, tmp_path):
    found = lgp.estimate(*city(), "speed", days="weekdays", hours="07:00-09:00", by="hour")
    lgp.write_estimate(found, tmp_path / "map.html")
    opened(page, tmp_path / "map.html")
    for _, ranks in found.ranks().groupby("period"):
        for rank, segment in enumerate(ranks["segment"][:10]):
            expect(page.locator("#lists button").nth(rank)).to_contain_text(re.compile(rf"segment {segment}\D"))
        page.get_by_role("slider").press("End")
    for rank, segment in enumerate(ranks["segment"][:3]):
        page.mouse.click(*page.evaluate(PIN_ON_SCREEN, rank))
        expect(chosen(page)).to_contain_text(re.compile(f"segment {segment}$"))
        page.wait_for_timeout(350)


def test_points_take_the_course_of_their_road_and_find_its_other_side():
    # A road that is signed north and south, but runs nearly east and west.
    along = np.tile(np.arange(4) / 200, 2)
    table = {
        "lon": 9 + along,
        "lat": 55 + along / 10 + np.repeat([0, 0.0003], 4),
        "direction": np.repeat(["N", "S"], 4),
    }
    network = lgp.read_network(pd.DataFrame(table).assign(segment=range(8), road="A1"))
    heading = local_headings(network)
    assert (heading[:4, 0] > 0.95).all()
    assert (heading[4:, 0] < -0.95).all()
    assert list(opposites(network, heading)) == [4, 5, 6, 7, 0, 1, 2, 3]


def test_tiles_are_fetched_only_when_asked_for(page, tmp_path):
    lgp.write_forecast(fitted().predict(), path := tmp_path / "map.html", fitted())
    asked = []
    page.on("request", lambda each: asked.append(each.url))
    opened(page, path)
    page.get_by_label("Background map").check()
    # OpenStreetMap's server refuses a page that was opened from disk, so a folder stands in for another.
    expect(page.locator("#unserved")).to_be_visible()
    assert not [url for url in asked if url.endswith(".png")]
    with page.expect_request(lambda each: each.url.endswith(".png")) as tile:
        page.get_by_label("Tile server").press_sequentially(f"{tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png\n")
    zoom, x, y = map(int, tile.value.url.removesuffix(".png").split("/")[-3:])
    assert (x / 2**zoom * 360 - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * y / 2**zoom))))) == pytest.approx(
        (-30, 40), abs=0.1
    )
    assert page.locator("#credit").is_visible()


def test_the_other_side_follows_the_signs():
    # The road doubles back, so its course says little. The westbound points are the more numerous.
    places = {"lon": [0, 0.0003, 0.0004, 0.002, 0.0023, 0.001], "lat": [0, 0, 0.009, 0.02, 0.02, -0.005]}
    network = lgp.read_network(
        pd.DataFrame(places | {"road": "SR2", "direction": list("WEWWEW")}).eval("lat = lat + 34")
    )
    assert list(opposites(network, local_headings(network))) == [1, 0, 1, 4, 3, 1]


def test_a_search_finds_what_the_page_prints_and_follows_the_slider(page, twins):
    opened(page, twins)
    page.get_by_role("searchbox").press_sequentially("Segment s20")
    expect(page.locator("#matches h2")).to_have_text("1 found")
    before = page.locator("#matches > small").inner_text()
    page.locator("#step").press("End")
    expect(page.locator("#matches > small")).not_to_have_text(before)
    page.get_by_role("searchbox").click(click_count=3)
    page.keyboard.type("avenue 3 nowhere")
    expect(page.locator("#matches h2")).to_have_text("No road has that name or id")
    assert page.evaluate("plainly('Torstraße')") == "torstrasse"


def test_the_map_of_lottr_states_its_threshold_and_each_roads_chance(page, tmp_path):
    lgp.write_estimate(lgp.estimate(*city(), "lottr", draws=100), tmp_path / "lottr.html")
    opened(page, tmp_path / "lottr.html")
    expect(page.locator("body")).to_contain_text("From 1.5 a road counts as unreliable")
    page.locator("#lists button").first.click()
    expect(page.locator("#road")).to_contain_text("Its worst period is week")


def test_an_estimates_list_follows_the_view_of_uncertainty(page, tmp_path):
    found = lgp.estimate(*city(), sensors=0.5, draws=200)
    lgp.write_estimate(found, tmp_path / "map.html")
    opened(page, tmp_path / "map.html")
    page.get_by_role("button", name="Uncertainty").click()
    expect(page.locator("#lists h2")).to_have_text("Least certain roads")
    widest = found.table.set_index("segment").eval("upper - lower").nlargest(3).index
    for rank, segment in enumerate(widest):
        expect(page.locator("#lists button").nth(rank)).to_contain_text(re.compile(rf"segment {segment}\D"))


def test_a_street_is_found_by_name_and_the_arrows_move_the_time_from_there(page, twins):
    opened(page, twins)
    page.get_by_role("searchbox").press_sequentially("avenue 2")
    expect(page.locator("#matches button").first).to_contain_text("Avenue 2, 6 segments")
    for key in ("Enter", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(chosen(page)).to_contain_text("Avenue 2, segment")
    for minutes in (10, 15):
        page.keyboard.press("ArrowRight")
        expect(page.locator("#road")).to_contain_text(f"{minutes} minutes ahead")
    expect(chosen(page)).to_be_focused()


def test_on_a_phone_the_map_holds_still_and_every_control_suits_a_finger(phone, twins):
    opened(phone, twins)
    before = phone.locator("#map").bounding_box()
    phone.get_by_role("slider").press("End")
    expect(phone.locator("#time")).to_contain_text("30 minutes")
    assert phone.locator("#map").bounding_box() == before
    assert min(each.bounding_box()["height"] for each in phone.locator("button:visible, #step, #search").all()) >= 44


def test_the_map_of_health_tells_stuck_noisy_and_closed_apart(page, tmp_path):
    network, readings = city()
    speed, count = readings.speed.copy(), readings.count.copy()
    speed[0, -200:] = 41.0
    speed[5, -400:] *= np.random.default_rng(0).uniform(0.5, 1.5, 400)
    speed[9, -100:] = 0.0
    count[9, -100:] = 1.0
    replace(readings, speed=speed, count=count).to_frame().to_parquet(speeds := tmp_path / "speeds.parquet")
    network.to_geodataframe()[["road", "geometry"]].to_file(roads := tmp_path / "roads.gpkg")
    assert main(["health", str(roads), str(speeds), "--zero-is-standstill", "--out", str(tmp_path / "map.html")]) == 0
    opened(page, tmp_path / "map.html")
    for listed, words in {"s0: stuck": "been stuck", "s5: noisy": "been erratic", "s9: closed": "as closed"}.items():
        page.locator("#lists button", has_text=listed).click()
        expect(page.locator("#road")).to_contain_text(words)


def test_a_roads_spells_are_in_the_order_of_time():
    start = pd.to_datetime(["2024-03-12 08:00", "2024-03-12 09:00", "2024-03-12 08:30"])
    table = pd.DataFrame({"segment": ["a", "a", "b"], "start": start, "end": start, "speed": [30.0, 10.0, 5.0]})
    marks = _alerts(table.assign(expected=50.0, incident=1), pd.Index(["a", "b"]), pd.Timedelta("5min"))
    assert [(each.road, each.text.split()[4]) for each in marks] == [(0, "08:00"), (0, "09:00"), (1, "08:30")]
