"""The report in headless Chromium, and its verdict."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import city, fitted, sampled

import bayeslgp as lgp
from bayeslgp.checks.predictive import UNITS, errors_by_segment
from bayeslgp.report import verdict
from bayeslgp.report.remedies import Remedies

MARKUP = "</script><img src=x onerror=alert(1)> & Sons"


def test_the_report_has_a_verdict_on_all_that_it_shows_and_fits_a_phone(page, phone, tmp_path):
    concerns = lgp.write_report(sampled(), tmp_path / "report.html", title=MARKUP)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == MARKUP
    missed = [
        text.replace("\nWhat to try:", "").partition(". ")[2] for text in page.locator("#missed li").all_inner_texts()
    ]
    assert missed == [text.replace("`", "") for text in concerns]
    assert any("Raise tune, and draws from" in each for each in concerns)
    checks = set(page.locator("#verdict li b").all_inner_texts())
    assert {"Priors.", "Residuals.", "Slow tail.", "Length of jams.", "MAP beside the posterior."} < checks
    assert "km/h" in page.locator("tr", has_text="CRPS").first.inner_text()
    assert "link" in page.locator("dt").all_inner_texts()
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 400

    phone.goto((tmp_path / "report.html").as_uri())
    phone.get_by_text("Hyperparameters", exact=True).tap()
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    assert min(phone.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")) > 0.75


def check_of(observed, p_value, missed):
    replicas = (("draw", "statistic"), [[20.0], [20.2], [19.8]])
    values = {"observed": [observed], "p_value": [p_value], "missed": [missed]}
    variables = {name: ("statistic", each) for name, each in values.items()} | {"simulated": replicas}
    return xr.Dataset(variables, {"statistic": ["slow tail"]}, {"unit": "mph"})


@pytest.mark.parametrize(
    ("result", "outcome", "words"),
    [
        (check_of(20.1, 0.4, False), "passed", "20.1 mph in the data and 20.0 mph in replicas"),
        (check_of(21.0, 0.0, False), "a small miss", "too small to matter"),
        (check_of(30.0, 0.0, True), "missed", "30.0 mph in the data"),
        (check_of(np.nan, np.nan, False), "not checked", "too few"),
    ],
)
def test_a_small_miss_is_no_pass_and_values_have_their_unit(result, outcome, words):
    [finding] = verdict.about_replicas(result, str)
    assert (finding.outcome, words in finding.measured) == (outcome, True)


def test_a_miss_of_the_priors_is_in_the_verdict_and_matters_if_the_fit_has_it_too():
    prior = check_of(30.0, 0.0, True)
    assert [each.outcome for each in verdict.about_priors(prior, check_of(20.1, 0.4, False), str)] == ["a small miss"]
    assert [each.outcome for each in verdict.about_priors(prior, prior, str)] == ["missed"]


def test_the_verdict_gives_measured_coverage_and_names_a_quarter_that_it_could_not_check():
    table = pd.DataFrame(
        {"minute": np.repeat([400, 800, 1200], 1000), "pit": np.resize(np.arange(0.5, 100) / 98, 3000)}
    )
    passed, blank = verdict.about_coverage({"point left out": table}, "")
    assert (passed.outcome, "cover 88% of 3,000" in passed.measured) == ("passed", True)
    assert (blank.outcome, "00:00 to 06:00" in blank.measured) == ("not checked", True)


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


def test_a_segments_error_is_of_all_its_readings():
    fit = fitted()
    table = errors_by_segment(lgp.checks.residuals(fit, "segment"), fit.problem.history)
    readings = fit.problem.history.to_frame().groupby("segment")["speed"].agg(["size", "mean"]).loc[table.index]
    assert list(table["values"]) == list(readings["size"])
    assert list(table["observed"]) == pytest.approx(list(readings["mean"]), rel=1e-5)
    assert table["error"].abs().is_monotonic_decreasing


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
def test_a_report_leads_with_chains_that_have_not_converged(page, tmp_path):
    lgp.write_report(sampled("live"), tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    facts = page.locator("#facts").inner_text()
    assert "Not reached" in facts
    assert "stay at MAP" in facts
    page.locator("summary").first.click()
    assert page.locator(".values").first.evaluate("box => box.scrollWidth <= box.clientWidth")


@pytest.mark.parametrize("model", ["live", "gp+"])
def test_a_remedy_names_a_prior_of_the_table_and_gives_code_that_runs(model):
    fit = fitted(model)
    remedies = Remedies(fit)
    priors = fit.hyperparameters().groupby("name")["prior"].agg(set)
    tried = {}
    for statistic in UNITS:
        name, now, code = re.findall("`(.+?)`", remedies.for_prior(statistic))
        assert now in priors[name]
        tried |= ast.literal_eval(code.removeprefix("priors="))
        assert "`" in remedies.for_statistic(statistic)
    again = lgp.fit(*city(), model, until=fit.until, sensors=fit.sensors, priors=tried, max_points=60)
    assert not set(again.hyperparameters().set_index("name").loc[list(tried), "prior"]) & set().union(
        *priors[list(tried)]
    )
    assert f"(now {15 if model == 'live' else 5})" in remedies.for_coverage()


def test_a_prior_that_the_data_reject_is_the_one_named():
    fit = fitted("gp")
    strained = lgp.fit(
        *city(), "gp", until=fit.until, sensors=fit.sensors, priors={"noise": "LogNormal(log(0.1), 0.2)"}
    )
    assert "against `noise`" in Remedies(strained).for_prior("slow tail")
