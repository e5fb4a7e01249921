"""The map and the report, in headless Chromium."""

import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from samples import SMALL, city, fitted, sampled

import bayeslgp as lgp

MARKUP = "</script><img src=x onerror=alert(1)> & Sons"
MODEL = "Bokeh.documents[0].get_model_by_name"
PATHS = f"[...Array(11).keys()].map(n => [...{MODEL}('shade ' + n).data_source.data.x].filter(isNaN).length)"
SENSOR_ON_SCREEN = f"""() => {{
    const view = Bokeh.index.find_one({MODEL}('map')), box = view.canvas_view.el.getBoundingClientRect()
    const {{x, y}} = {MODEL}('sensors').data_source.data
    return [box.left + view.frame.x_scale.compute(x[0]), box.top + view.frame.y_scale.compute(y[0])]
}}"""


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
            f"window.Bokeh?.documents[0]?.is_idle && String({PATHS}) != '{','.join(map(str, before))}'"
        )
        counts = page.evaluate(PATHS)
        assert sum(counts) == 48
        return counts

    counts = shades_other_than([0] * 11)
    assert page.evaluate(f"{MODEL}('sensors').data_source.data.x.length") == 24
    page.wait_for_timeout(300)
    page.mouse.click(*page.evaluate(SENSOR_ON_SCREEN))
    page.wait_for_function(f"{MODEL}('readout').text.includes('segment')")
    first = forecast[forecast["sensed"]].iloc[0]
    text = page.get_by_text(f"segment {first['segment']}:").inner_text()
    assert MARKUP in text
    assert f"{first['mean']:.1f} km/h (90% interval {first['lower']:.1f} to {first['upper']:.1f})" in text

    for label in ("Uncertainty", "Relative to usual"):
        page.get_by_role("button", name=label).click()
        counts = shades_other_than(counts)
    page.get_by_role("slider").press("End")
    shades_other_than(counts)
    assert page.get_by_text("08:30").count() == 1


def test_the_report_opens_with_its_verdict_and_figures(page, tmp_path):
    concerns = lgp.write_report(sampled(), tmp_path / "report.html", title=MARKUP)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == MARKUP
    assert [text.replace("\nWhat to try:", "") for text in page.locator("#verdict li").all_inner_texts()] == concerns
    assert "Raise tune and draws" in concerns[0]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 400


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
