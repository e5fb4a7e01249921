"""A fitted model, as users see it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import PathLike, TimeLike, require_count, require_share
from bayeslgp.compute.executor import one_thread
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.days import read_days
from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import Readings, ReadingsLike
from bayeslgp.data.window import interval_minutes, minute_of_day, minutes_of
from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.posterior.diagnostics import diagnose, problems
from bayeslgp.storage import file
from bayeslgp.workflow import idata as arviz_data
from bayeslgp.workflow.fitted import Fitted, Query
from bayeslgp.workflow.opening import open_fit
from bayeslgp.workflow.replicas import replicate
from bayeslgp.writing.summary import Summary

if TYPE_CHECKING:
    import pymc as pm

    from bayeslgp.presets.catalog import ModelLike

MAX_DRAWN_VALUES = 200_000_000


class Fit:
    """A fitted model. Made by `fit` or `load`.

    Attributes:
        model: The preset's name, the declaration's file name, or `custom`.
        seconds: How long fitting took.

    Examples:
        >>> len(fit.sensors), fit.method, fit.cells[:2]
        (24, 'map', ['level', 'profile'])
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._problem = fitted.problem
        self.model = fitted.contents.about.model
        self.seconds = fitted.contents.about.seconds

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        contents = self._fitted.contents
        history = self._problem.history
        troubled = [label for label, each in contents.cells.items() if problems(each)]
        facts = {
            "segments": f"{len(self.network):,}, of which {len(self.sensors):,} are sensed",
            "readings": f"{np.count_nonzero(history.speed == history.speed):,} from {history.times[0]}, every "
            f"{interval_minutes(history):g} min, in {history.unit or 'an unstated unit'}",
            "cells": f"{len(self.cells)}, fitted in {self.seconds:.1f} s; "
            + (f"see summary() for problems in {', '.join(troubled)}" if troubled else "none has a problem"),
        }
        facts |= {"covariates": ", ".join(history._covariates.names)} if history._covariates else {}
        title = f"Fit of {contents.about.preset or self.model} by {self.method} until {self.until}"
        return Summary(title=title, facts=facts, notes=self.notes)

    @property
    def network(self) -> Network:
        """All the segments that it forecasts."""
        return self._problem.network

    @property
    def sensors(self) -> pd.Index:
        """The segments whose readings the model sees, in the network's order."""
        return self.network.segments[np.sort(self._problem.sensed)]

    @property
    def until(self) -> pd.Timestamp:
        """The last time whose readings shaped the fit, on the city's clock."""
        return self._problem.history.times[-1]

    @property
    def method(self) -> str:
        """`map`, `laplace`, `nuts`, or `imported` for draws by other means."""
        return self._problem.settings.method

    @property
    def cells(self) -> list[str]:
        """The names of the fit's Gaussian processes."""
        return list(self._fitted.contents.cells)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to assume or borrow."""
        return self._fitted.contents.about.notes

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ data: `posterior`, `sample_stats` and `observed_data`. A MAP fit has one draw."""
        return arviz_data.build(self._fitted.learner)

    def extend_idata(self, *groups: str) -> xr.DataTree:
        """Add any of `prior`, `prior_predictive`, `posterior_predictive`, `log_likelihood` and `log_prior`.

        Args:
            groups: Their names. They are added to `idata`, which is returned.

        Examples:
            >>> idata = sampled.extend_idata("log_likelihood")
        """
        with one_thread():
            arviz_data.extend(self.idata, self._fitted.learner, groups)
        return self.idata

    def summary(self) -> pd.DataFrame:
        """A row per cell: its size, time, diagnostics and anything that went wrong.

        Examples:
            >>> problems = fit.summary()["problems"]
        """
        rows = {
            label: {
                "points": each.cell.values,
                "method": each.draws.method if each.draws else "map",
                "seconds": each.seconds + (each.draws.seconds if each.draws else 0.0),
                **asdict(diagnose(each)),
                "gradients": (each.draws and each.draws.gradients) or np.nan,
                "problems": "; ".join(problems(each)),
            }
            for label, each in self._fitted.contents.cells.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("cell")
        table.attrs["notes"] = list(self.notes)
        return table

    def clusters(self) -> tuple[pd.Series, pd.Series]:
        """Cluster numbers from 1, by segment and by minute of the day. 0 is `live`'s city-wide cell.

        Examples:
            >>> by_road, by_minute = fit.clusters()
            >>> len(by_road), len(by_minute)
            (48, 288)
        """
        road, time = self._fitted.learner.labels()
        minutes = pd.Index(np.arange(len(time)) * interval_minutes(self._problem.history), name="minute")
        return pd.Series(road + 1, self.network.segments, name="road"), pd.Series(time + 1, minutes, name="time")

    def pymc_model(self, cell: str | int = 0) -> "pm.Model":
        """A cell, by name or position, as a plain PyMC model. Its `pm.gp.Marginal` is `model.gp`.

        Args:
            cell: A name in `cells`, or a position there.

        Examples:
            >>> variables = fit.pymc_model("level").free_RVs
        """
        from bayeslgp.workflow.to_pymc import textbook_model

        return textbook_model(self._fitted.learner, self._label(cell))

    def fast_model(self, cells: str | int | Iterable[str | int] | None = None) -> "pm.Model":
        """Cells as one PyMC model on the fast likelihood, for `pm.sample`, `pm.find_MAP` or `pm.fit`.

        `cells` are names, patterns such as `road 1*`, or positions; by default those that NUTS would sample. The
        variables are those of `idata.posterior`, but a lone cell's have no dimension `cell`.

        Examples:
            >>> model = fit.fast_model(["level", "spread"])
        """
        from bayeslgp.workflow.drawing import cells_named_like
        from bayeslgp.workflow.to_pymc import fast_model

        if cells is None:
            sampled = [label for label, each in self._fitted.contents.cells.items() if each.draws]
            named = () if self._fitted.learner.is_pooled else self._problem.settings.cells
            cells = named or self._fitted.contents.about.serving or sampled or self.cells
        listed = [cells] if isinstance(cells, str | int | np.integer) else list(cells)
        if not listed or not self.cells:
            raise InputError("There is no cell to sample. Name one of fit.cells; a baseline has none.")
        patterns = [each if isinstance(each, str) else self._label(each) for each in listed]
        return fast_model(self._fitted.learner, cells_named_like(patterns, self.cells))

    def with_posterior(self, idata: xr.DataTree) -> "Fit":
        """A new fit with these draws of a `fast_model` or a `pymc_model`. Other cells stay at their MAP.

        Args:
            idata: All that `pm.sample` returned.

        Examples:
            >>> idata = pm.sample(20, tune=20, chains=1, model=sampled.fast_model(), progressbar=False)
            >>> sampled.with_posterior(idata).method
            'nuts'
        """
        from bayeslgp.workflow.from_pymc import with_posterior

        return Fit(with_posterior(self._fitted, idata))

    def trace(self, cell: str | int = 0) -> xr.DataTree:
        """ArviZ data of one sampled cell, by name or position, with every draw and its statistics.

        Args:
            cell: A name in `cells`, or a position there.

        Examples:
            >>> sampled.trace(0).posterior.sizes["chain"]
            2
        """
        return arviz_data.trace(self._fitted.learner, self._label(cell))

    def hyperparameters(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row for each: `name, cell, meaning, unit, prior, map, mean, lower, upper`.

        The last three are of the posterior, with a central interval at `level`, and blank for a cell with no draws.

        Examples:
            >>> table = sampled.hyperparameters(level=0.95)
        """
        from bayeslgp.workflow.hyperparameters import hyperparameter_table

        require_share("level", level)
        return hyperparameter_table(self._fitted.learner, level)

    def replicate(self, draws: int = 100, prior: bool = False, *, seed: int = 0) -> xr.Dataset:
        """`replica` (draw, segment, time) from the posterior or the `prior`, beside `observed` (segment, time).

        They are of up to 150 sensors, with the data's own gaps. `live` replicates the last day's readings. The paper's
        variants replicate the window's mean speeds, which are dated as on its last day.

        Args:
            draws: How many replicas. Their speeds are in the unit of the readings.
            seed: Of the random numbers.

        Examples:
            >>> fit.replicate(draws=3)["replica"].shape
            (3, 24, 288)
        """
        return replicate(self._fitted, draws, prior, seed)

    def inputs(self, times: TimeLike | Sequence[TimeLike]) -> pd.DataFrame:
        """The rows `Xnew` that a `pymc_model` takes, for every segment at each of `times` on the city's clock.

        Examples:
            >>> len(fit.inputs(["2024-03-12 08:05", "2024-03-12 08:10"]))
            96
        """
        design = self._problem.design
        when = pd.DatetimeIndex(np.atleast_1d(np.asarray(times)))
        during = time_rows(design.inputs.width, minute_of_day(when), self._problem.calendar.day_type(when))
        index = pd.MultiIndex.from_product([self.network.segments, when], names=["id", "time"])
        return pd.DataFrame((design.rows[:, None] + during).reshape(len(index), -1), index, design.inputs.names)

    def as_map(self) -> "Fit":
        """The same fit with every cell at its mode.

        Examples:
            >>> sampled.as_map().method
            'map'
        """
        return Fit(self._fitted.at_mode())

    def predict(
        self,
        readings: ReadingsLike | None = None,
        *,
        at: TimeLike | None = None,
        steps: int = 6,
        level: float = 0.9,
        segments: Iterable[str] | None = None,
        covariates: CovariatesLike | None = None,
        quantiles: Iterable[float] = (),
        below: float | Iterable[float] = (),
        decompose: bool = False,
        underlying: bool = False,
        keep_faults: bool = False,
    ) -> pd.DataFrame:
        """Forecast 1 to `steps` intervals after `at`, or `at` itself if `steps` is 0.

        Returns the columns `segment, time, horizon, mean, sd, lower, upper, sensed`, with any `attrs["notes"]`.

        Args:
            readings: Newer ones condition the forecast without refitting; `at` defaults to the last of them.
            covariates: Replace the fit's from their first row on. docs/covariates.md says what holds past the last.
            quantiles, below: Add columns like `q0.1`, and like `p_below_30` for the chance of a speed under 30.
            decompose: Add `level`, `profile`, `covariates`, `deviation` and `rest`, which add up to the mean.
            underlying: Describe the speed itself, without a reading's noise.
            keep_faults: Keep newer readings that `health` finds faulty.
            level: The probability of the central intervals.
            segments: Ids, by default all.

        Examples:
            >>> forecast = fit.predict(readings, at="2024-03-12 09:00", steps=3, below=30)
            >>> len(forecast), forecast.attrs["unit"]
            (144, 'km/h')
        """
        query = self._query(
            self._fitted.known(readings, at, covariates=covariates, keep_faults=keep_faults), steps, segments
        )
        table, forecast = self._fitted.table(query, level, underlying)
        for share in _listed(quantiles):
            require_share("A quantile", share)
            table[f"q{share:g}"] = np.maximum(forecast.quantile(share), 0.0).ravel()
        for speed in _listed(below):
            if not 0 < speed < np.inf:
                raise InputError(f"below is {speed:g}. Give a positive speed, in the unit of the readings.")
            table[f"p_below_{speed:g}"] = forecast.cdf(np.array(speed)).clip(0, 1).ravel()
        if decompose:
            parts = self._fitted.parts(query, "decompose a forecast")
            columns = {name: getattr(parts, name).ravel() for name in ("level", "profile", "covariates", "deviation")}
            table = table.assign(**columns, rest=table["mean"] - sum(columns.values()))
        if notes := self._fitted.notes_on(query):
            table.attrs["notes"] = notes
        return table

    def predict_profile(
        self, times: Sequence[str], *, weekend: bool = False, day: str | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Speeds at times of day such as `08:15` on an ordinary day. `time` holds them as text.

        That is any weekday, or any `weekend` day, or a `day` of the week such as `tue`.

        Args:
            times: Of the day. The other columns are those of `predict`.
            level: The probability of the central intervals.

        Examples:
            >>> tuesday = fit.predict_profile(["08:00", "17:30"], day="tue")
        """
        if day is not None and len(days := read_days(day)) != 1:
            raise InputError(f"day is {day!r}. Name one day of the week, such as tue.")
        rows = np.arange(len(self.network))
        fitted = self._fitted.on_any_weekday() if day is None else self._fitted
        query = fitted.on_an_ordinary_day(minutes_of(times), weekend, rows, None if day is None else days[0])
        table = fitted.table(query, level)[0]
        return table.assign(time=table["time"].dt.strftime("%H:%M")).drop(
            columns=["horizon", "utc_offset"], errors="ignore"
        )

    def draw(
        self,
        readings: ReadingsLike | None = None,
        *,
        at: TimeLike | None = None,
        steps: int = 6,
        segments: Iterable[str] | None = None,
        covariates: CovariatesLike | None = None,
        draws: int = 500,
        seed: int = 0,
        underlying: bool = False,
        keep_faults: bool = False,
    ) -> xr.DataArray:
        """Joint draws of new readings, with the dimensions `draw`, `segment` and `time`.

        With `underlying` they are of the speed itself, without a reading's noise.

        Args:
            readings, at, steps, segments, covariates, keep_faults: As in `predict`.
            draws: How many. Speeds are in the unit of the readings.
            seed: Of the random numbers.

        Examples:
            >>> fit.draw(steps=3, segments=["s0", "s1"], draws=100).shape
            (100, 2, 3)
        """
        known = self._fitted.known(readings, at, covariates=covariates, keep_faults=keep_faults)
        query = self._query(known, steps, segments)
        require_count("draws", draws, 1, MAX_DRAWN_VALUES // (len(query.rows) * len(query.horizons)))
        ids = self.network.segments[query.rows].to_numpy(dtype=object)
        coords = {"draw": np.arange(draws), "segment": ids, "time": query.times.to_numpy()}
        drawn = xr.DataArray(self._fitted.draw(query, draws, seed, underlying), coords, name="speed")
        if notes := self._fitted.notes_on(query):
            drawn.attrs["notes"] = notes
        return drawn if (offsets := query.offsets) is None else drawn.assign_coords(utc_offset=("time", offsets))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `load`, xarray and ArviZ all open.

        Args:
            path: An earlier file there is replaced only once the new one is whole.

        Examples:
            >>> fit.save("city.nc")
        """
        file.write(path, self._fitted.contents, self.idata)

    def _label(self, cell: str | int) -> str:
        is_a_position = isinstance(cell, int | np.integer) and -len(self.cells) <= cell < len(self.cells)
        if not is_a_position and cell not in self.cells:
            raise InputError(f"The fit has no cell {cell!r}. Choose from: {self.cells}.")
        return self.cells[int(cell)] if is_a_position else str(cell)

    def _query(self, known: Readings, steps: int, segments: Iterable[str] | None) -> Query:
        return self._fitted.query(steps, known, None if segments is None else positions(self.network, segments))


def _listed(given: float | Iterable[float]) -> list[float]:
    try:
        return [float(each) for each in (given if isinstance(given, Iterable) else [given])]
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {given!r} as numbers. Give a list like [0.1, 0.5, 0.9].") from None


def load(path: PathLike, model: "ModelLike | None" = None) -> Fit:
    """Open a saved fit. The file holds no code, so a fit of your own declaration needs that `model` again.

    Args:
        path: A file from `Fit.save`, of this release or an earlier one.

    Examples:
        >>> fit.save("city.nc")
        >>> lgp.load("city.nc").until
        Timestamp('2024-03-12 08:00:00')
    """
    fitted, idata = open_fit(Path(path), model)
    loaded = Fit(fitted)
    loaded.idata = idata
    return loaded


def fitted_of(fit: Fit) -> Fitted:
    """The package's own way in. It is no method, so that it stays out of what users may rely on."""
    return fit._fitted
