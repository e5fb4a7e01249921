"""The map and the report, in headless Chromium."""

import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
from playwright.sync_api import sync_playwright
from samples import SMALL, city, fitted, sampled

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.data.simulate import with_trouble

MARKUP = "</script><img src=x onerror=alert(1)> & Sons"
MODEL = "Bokeh.documents[0].get_model_by_name"
PATHS = f"[...Array(11).keys()].map(n => [...{MODEL}('shade ' + n).data_source.data.x].filter(isNaN).length)"
SENSOR_ON_SCREEN = f"""() => {{
    const view = Bokeh.index.find_one({MODEL}('map')), box = view.canvas_view.el.getBoundingClientRect()
    const {{x, y}} = {MODEL}('sensors').data_source.data
    return [box.left + view.frame.x_scale.compute(x[0]), box.top + view.frame.y_scale.compute(y[0])]
}}"""


def opened(page, path):
    page.goto(path.as_uri())
    page.wait_for_function("document.getElementById('length').textContent")


@pytest.fixture
def page():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu"])
        opened, trouble = browser.new_context(offline=True).new_page(), []
        opened.on("pageerror", trouble.append)
        opened.on("dialog", trouble.append)
        opened.on("request", lambda each: each.url.startswith(("file:", "data:", "blob:")) or trouble.append(each.url))
        yield opened
        browser.close()
    assert not trouble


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
    page.mouse.click(*page.evaluate(SENSOR_ON_SCREEN))
    first = forecast[forecast["sensed"]].iloc[0]
    page.wait_for_selector("#road svg .fan")
    assert page.inner_text("#road h2") == f"{named.table.loc[first['segment'], 'road']}, segment {first['segment']}"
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

    for label in ("Uncertainty", "Relative to usual"):
        page.get_by_role("button", name=label).click()
        counts = shades_other_than(counts)
    page.get_by_role("slider").press("End")
    shades_other_than(counts)
    assert page.inner_text("#time").endswith("08:30")

    page.get_by_role("searchbox").click()
    page.keyboard.type("avenue 23")
    page.keyboard.press("Backspace")
    assert page.get_by_role("searchbox").input_value() == "avenue 2"
    page.keyboard.press("Enter")
    assert "Avenue 2, segment" in page.inner_text("#road h2")
    page.get_by_role("searchbox").focus()
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") != "search"
    assert any(MARKUP[:20] in name for name in page.evaluate(f"{MODEL}('names').data_source.data.text"))


def test_the_maps_of_health_alerts_and_placement_on_a_phone(page, files, tmp_path):
    network, readings = city()
    troubled = with_trouble(network, readings, fitted().sensors, pd.Timestamp("2024-03-12 12:00"))
    troubled.to_frame().to_parquet(speeds := tmp_path / "speeds.parquet")
    fitted().save(fit := tmp_path / "fit.nc")
    page.set_viewport_size({"width": 360, "height": 700})
    commands = {
        "stuck since 11 Mar 19:0": ["health", files[0], speeds],
        "12 Mar 11:4": ["alerts", fit, speeds, "--from", "2024-03-12 11:50", "--to", "2024-03-12 12:10"],
        "3. s": ["place", fit, "--add", 3],
        "3 roads": ["predict", fit, speeds, "--at", "2024-03-12 12:00"],
    }
    for listed, command in commands.items():
        assert main([*map(str, command), "--out", str(tmp_path / "map.html")]) == 0
        opened(page, tmp_path / "map.html")
        page.locator("#lists button", has_text=listed).first.click()
        assert listed in page.inner_text("#road")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "stuck since" in page.inner_text("#lists")


def test_tiles_are_fetched_only_when_asked_for(page, tmp_path):
    lgp.write_forecast(fitted().predict(), path := tmp_path / "map.html", fitted())
    # A file stands in for the tile server.
    path.write_text(path.read_text("utf-8").replace("https://tile.openstreetmap.org", tmp_path.as_uri()), "utf-8")
    asked = []
    page.on("request", lambda each: asked.append(each.url))
    opened(page, path)
    assert not [url for url in asked if url.endswith(".png")]
    with page.expect_request(lambda each: each.url.endswith(".png")) as tile:
        page.get_by_label("Background map").check()
    zoom, x, y = map(int, tile.value.url.removesuffix(".png").split("/")[-3:])
    assert (x / 2**zoom * 360 - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * y / 2**zoom))))) == pytest.approx(
        (-30, 40), abs=0.1
    )
    assert page.locator("#credit").is_visible()


def test_the_report_opens_with_its_verdict_and_figures(page, tmp_path):
    concerns = lgp.write_report(sampled(), tmp_path / "report.html", title=MARKUP)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == MARKUP
    assert [text.replace("\nWhat to try:", "") for text in page.locator("#verdict li").all_inner_texts()] == [
        text.replace("`", "") for text in concerns
    ]
    assert any("Raise tune and draws" in each for each in concerns)
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 400


@pytest.mark.slow
def test_the_verdict_names_intervals_that_fail_at_one_time_of_day(tmp_path, monkeypatch):
    residuals = lgp.checks.residuals

    def wrong_at_night(*given):
        table = residuals(*given)
        return table.assign(pit=table["pit"].mask((table["minute"] < 360) & (table.index % 6 == 0), 0.0))

    monkeypatch.setattr(lgp.checks, "residuals", wrong_at_night)
    assert any(
        "00:00 to 06:00" in text and "narrow" in text for text in lgp.write_report(fitted(), tmp_path / "r.html")
    )


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".geojson", ".gpkg"])
def test_each_format_holds_the_forecast(suffix, tmp_path):
    forecast, path = fitted().predict(), tmp_path / f"forecast{suffix}"
    lgp.write_forecast(forecast, path, fitted())
    back = {".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(suffix, gpd.read_file)(path)
    assert list(back["segment"]) == list(forecast["segment"])
    assert list(pd.to_datetime(back["time"])) == list(forecast["time"])
    assert np.allclose(back["upper"], forecast["upper"])


def test_no_id_becomes_a_formula(tmp_path):
    ids = ["=1+1", "@SUM(A1)", "+x", "-x", "-12", "107-13"]
    lgp.write_forecast(fitted().predict()[:6].assign(segment=ids), tmp_path / "forecast.csv")
    assert list(pd.read_csv(tmp_path / "forecast.csv")["segment"]) == ["'=1+1", "'@SUM(A1)", "'+x", "'-x", *ids[4:]]
