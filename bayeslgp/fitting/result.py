"""A fitted model, as users see it."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import PathLike, TimeLike, require_count, require_share
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.days import read_days
from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import Known, ReadingsLike, moment_in
from bayeslgp.data.window import interval_minutes, minute_of_day, minutes_of
from bayeslgp.errors import InputError
from bayeslgp.fitting import idata as arviz_data
from bayeslgp.fitting.feed import Feed
from bayeslgp.fitting.forecasts import forecast_table, tail_columns
from bayeslgp.fitting.saving import About, write_fit
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.inference.diagnostics import diagnose, problems, warn_of_problems
from bayeslgp.inference.posterior import Draws, Trained
from bayeslgp.models.base import FittedModel
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.problem import Query, horizons_of
from bayeslgp.parallel import one_thread, sharing_cores
from bayeslgp.words import Summarised, Summary

if TYPE_CHECKING:
    import pymc as pm


MAX_DRAWN_VALUES = 200_000_000


class Fit(Summarised):
    """A fitted model. Made by `fit` or `load`.

    `about`, `feed`, `fitted` and `problem` are for the package's own use, and are no part of the interface.

    Attributes:
        model: The preset's name, the declaration's file name, or `custom`.
        seconds: How long fitting took.

    Examples:
        >>> len(fit.sensors), fit.method, fit.cells[:2]
        (24, 'map', ['level', 'profile'])
    """

    def __init__(
        self,
        about: About,
        feed: Feed,
        fitted: FittedModel | Callable[[], FittedModel],
        earlier_cells: Mapping[str, Trained] | None = None,
    ) -> None:
        """A file from an earlier model has `earlier_cells`, and perhaps a function that fits today's on first use."""
        self.about = about
        self.feed = feed
        self.problem = feed.problem
        self.model = about.model
        self.seconds = about.seconds
        self._fitted = fitted
        self._earlier_cells = earlier_cells

    def __getstate__(self) -> dict:
        return vars(self) | {"_fitted": self.fitted}

    @property
    def fitted(self) -> FittedModel:
        """The model behind the answers."""
        if callable(self._fitted):
            self._fitted = self._fitted()
        return self._fitted

    @property
    def _estimates(self) -> Mapping[str, Trained]:
        return self._earlier_cells or self.fitted.estimates

    def _summary(self) -> Summary:
        history = self.problem.history
        troubled = [label for label, each in self._estimates.items() if problems(each)]
        facts = {
            "segments": f"{len(self.network):,}, of which {len(self.sensors):,} are sensed",
            "readings": f"{np.count_nonzero(history.speed == history.speed):,} from {history.times[0]}, every "
            f"{interval_minutes(history):g} min, in {history.unit or 'an unstated unit'}",
            "cells": f"{len(self.cells)}, fitted in {self.seconds:.1f} s; "
            + (f"see summary() for problems in {', '.join(troubled)}" if troubled else "none has a problem"),
        }
        facts |= {"covariates": ", ".join(history.covariates.names)} if history.covariates else {}
        title = f"Fit of {self.model} by {self.method} until {self.until}"
        return Summary(title=title, facts=facts, notes=self.notes)

    @property
    def network(self) -> Network:
        """All the segments that it forecasts."""
        return self.problem.network

    @property
    def sensors(self) -> pd.Index:
        """The segments whose readings the model sees, in the network's order."""
        return self.network.segments[np.sort(self.problem.sensed)]

    @property
    def until(self) -> pd.Timestamp:
        """The last time whose readings shaped the fit, on the city's clock."""
        history = self.problem.history
        return history.times[-1] + history.lag

    @property
    def method(self) -> str:
        """`map`, `laplace`, `nuts`, or `imported` for draws by other means."""
        return next((each.draws.method for each in self._estimates.values() if each.draws), "map")

    @property
    def cells(self) -> list[str]:
        """The names of the fit's Gaussian processes."""
        return list(self._estimates)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to assume or borrow."""
        return self.about.notes

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ data: `posterior`, `sample_stats` and `observed_data`. A MAP fit has one draw."""
        return arviz_data.build(self.fitted)

    def extend_idata(self, *groups: str) -> xr.DataTree:
        """Add groups to `idata`, and return it.

        Args:
            groups: Any of `prior`, `prior_predictive`, `posterior_predictive`, `log_likelihood` and `log_prior`.

        Examples:
            >>> idata = sampled.extend_idata("log_likelihood")
        """
        # New groups would be of today's model, and so cannot stand beside an earlier one's draws.
        is_apart = self._earlier_cells and not set(groups) <= set(self.idata.children)
        idata = arviz_data.build(self.fitted) if is_apart else self.idata
        with one_thread(), sharing_cores():
            arviz_data.extend(idata, self.fitted, groups)
        return idata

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
            for label, each in self._estimates.items()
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
        road, time = self.fitted.labels()
        minutes = pd.Index(np.arange(len(time)) * interval_minutes(self.problem.history), name="minute")
        return pd.Series(road + 1, self.network.segments, name="road"), pd.Series(time + 1, minutes, name="time")

    def pymc_model(self, cell: str | int = 0) -> "pm.Model":
        """A cell, by name or position, as a plain PyMC model. Its `pm.gp.Marginal` is `model.gp`.

        Args:
            cell: A name in `cells`, or a position there.

        Examples:
            >>> variables = fit.pymc_model("level").free_RVs
        """
        from bayeslgp.fitting.to_pymc import textbook_model

        [label] = cells_named_like([self._label(cell)], list(self.fitted.cells))
        return textbook_model(self.fitted, label)

    def fast_model(self, cells: str | int | Iterable[str | int] | None = None) -> "pm.Model":
        """Cells as one PyMC model on the fast likelihood, for `pm.sample`, `pm.find_MAP` or `pm.fit`.

        The variables are those of `idata.posterior`, but a lone cell's have no dimension `cell`.

        Args:
            cells: Names, patterns such as `road 1*`, or positions. By default the cells that NUTS would sample.

        Examples:
            >>> model = fit.fast_model(["level", "profile"])
        """
        from bayeslgp.fitting.to_pymc import fast_model

        fitted = self.fitted
        if cells is None:
            named = () if fitted.is_pooled else self.problem.settings.cells
            cells = (
                named or fitted.serving or [label for label, each in fitted.cells.items() if each.draws] or fitted.cells
            )
        listed = [cells] if isinstance(cells, str | int | np.integer) else list(cells)
        if not listed or not fitted.cells:
            raise InputError("There is no cell to sample. Name one of fit.cells; a baseline has none.")
        patterns = [each if isinstance(each, str) else self._label(each) for each in listed]
        return fast_model(fitted, cells_named_like(patterns, list(fitted.cells)))

    def with_posterior(self, idata: xr.DataTree) -> "Fit":
        """A new fit with these draws of a `fast_model` or a `pymc_model`. Other cells stay at their MAP.

        Args:
            idata: All that `pm.sample` returned.

        Examples:
            >>> idata = pm.sample(20, tune=20, chains=1, model=sampled.fast_model(), progressbar=False)
            >>> sampled.with_posterior(idata).method
            'nuts'
        """
        from bayeslgp.fitting.from_pymc import imported_draws

        draws = imported_draws(self.fitted, idata)
        note = f"The draws of {len(draws)} of the {len(self.fitted.cells)} cells were made elsewhere."
        if any(each.method != "nuts" for each in draws.values()):
            note += " If they are from an approximation, such as pm.fit's, R-hat and ESS say nothing of how good it is."
        found = with_draws_of(self, draws)
        found.about = replace(found.about, notes=(*(each for each in self.notes if "made elsewhere" not in each), note))
        warn_of_problems(found.fitted.estimates)
        return found

    def trace(self, cell: str | int = 0) -> xr.DataTree:
        """ArviZ data of one sampled cell, by name or position, with every draw and its statistics.

        Args:
            cell: A name in `cells`, or a position there.

        Examples:
            >>> sampled.trace(0).posterior.sizes["chain"]
            2
        """
        label = self._label(cell)
        if self._estimates[label].draws is None:
            sampled = [name for name, each in self._estimates.items() if each.draws]
            raise InputError(f"The cell {label!r} has no draws. Choose from {sampled}, or fit with method='nuts'.")
        if self._earlier_cells:
            return arviz_data.saved_trace(self.idata, label, self._earlier_cells[label])
        return arviz_data.trace(self.fitted, label)

    def hyperparameters(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row for each hyperparameter: `name, cell, meaning, unit, prior, map, mean, lower, upper`.

        The last three describe the posterior, and are blank for a cell with no draws.

        Args:
            level: The probability of the central intervals.

        Examples:
            >>> table = sampled.hyperparameters(level=0.95)
        """
        from bayeslgp.fitting.hyperparameters import hyperparameter_table, saved_table

        require_share("level", level)
        if self._earlier_cells:
            replaced = self.problem.settings.priors if self.about.preset else None
            return saved_table(self.idata["posterior"].to_dataset(), self._earlier_cells, replaced, level)
        return hyperparameter_table(self.fitted, level)

    def replicate(self, draws: int = 100, prior: bool = False, *, seed: int = 0) -> xr.Dataset:
        """Simulated data, as `replica` (draw, segment, time), beside the real data as `observed` (segment, time).

        They are of up to 150 sensors, with the data's own gaps. `live` replicates the last day's readings. The paper's
        variants replicate the window's mean speeds, which are dated as on its last day.

        Args:
            draws: How many replicas. Their speeds are in the unit of the readings.
            prior: Whether they come from the priors alone, and not from the posterior.
            seed: The seed of the random numbers.

        Examples:
            >>> fit.replicate(draws=3)["replica"].shape
            (3, 24, 288)
        """
        require_count("draws", draws, 1, 10_000)
        with one_thread(), sharing_cores():
            replicas = self.fitted.replicate(draws, prior, np.random.default_rng(seed))
        units = {"units": self.problem.history.unit or "speed"}
        variables = {
            "replica": (("draw", "segment", "time"), replicas.simulated, units),
            "observed": (("segment", "time"), replicas.observed, units),
        }
        segments = self.network.segments[replicas.rows].to_numpy(dtype=object)
        coords = {"draw": np.arange(draws), "segment": segments, "time": replicas.times.to_numpy()}
        return xr.Dataset(variables, coords, {"kind": "prior" if prior else "posterior", "of": replicas.of})

    def inputs(self, times: TimeLike | Sequence[TimeLike]) -> pd.DataFrame:
        """The rows `Xnew` that a `pymc_model` takes, for every segment at each of some times.

        Args:
            times: Dates with times, on the city's clock unless they carry a zone.

        Examples:
            >>> len(fit.inputs(["2024-03-12 08:05", "2024-03-12 08:10"]))
            96
        """
        design = self.problem.design
        zone = self.problem.history.start.tz
        moments = [moment_in(zone, each) for each in pd.Series(times).tolist()]
        when = pd.DatetimeIndex([each.tz_convert(zone).tz_localize(None) if zone else each for each in moments])
        during = time_rows(design.inputs.width, minute_of_day(when), self.problem.calendar.day_type(when))
        index = pd.MultiIndex.from_product([self.network.segments, when], names=["id", "time"])
        return pd.DataFrame((design.rows[:, None] + during).reshape(len(index), -1), index, design.inputs.names)

    def as_map(self) -> "Fit":
        """The same fit with every cell at its mode.

        Examples:
            >>> sampled.as_map().method
            'map'
        """
        return Fit(replace(self.about, seconds=self.about.map_seconds), self.feed, self.fitted.at_mode())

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
        """Forecast every segment's next readings.

        Returns the columns `segment, time, horizon, mean, sd, lower, upper, sensed`, with `attrs["notes"]`.

        Args:
            readings: Readings that are newer than the fit. They condition the forecast, with no refitting.
            at: The origin: the last time whose readings are used. By default that of the last reading.
            steps: How many steps ahead, from 1 on. With 0, the origin itself.
            level: The probability of the central intervals.
            segments: The ids of the segments that are wanted. By default all.
            covariates: Newer values of the fit's covariates. They replace its own from their first row on.
            quantiles: Probabilities, each of which adds a column like `q0.1`.
            below: Speeds, each of which adds a column like `p_below_30`: the chance of a lower one.
            decompose: Whether to add `level`, `profile`, `covariates`, `deviation` and `rest`, which sum to the mean.
            underlying: Whether to describe the speed itself, without a reading's noise.
            keep_faults: Whether to keep newer readings that `health` finds faulty.

        Examples:
            >>> forecast = fit.predict(readings, at="2024-03-12 09:00", steps=3, below=30)
            >>> len(forecast), forecast.attrs["unit"]
            (144, 'km/h')
        """
        query = self._query(self.feed.known(readings, at, covariates, keep_faults), steps, segments)
        forecast = self.fitted.predict(query, underlying)
        table = forecast_table(self.problem, query, forecast, level)
        for name, values in tail_columns(forecast, quantiles, below).items():
            table[name] = values
        if decompose:
            parts = live_of(self, "decompose a forecast").parts(query)
            columns = {name: getattr(parts, name).ravel() for name in ("level", "profile", "covariates", "deviation")}
            table = table.assign(**columns, rest=table["mean"] - sum(columns.values()))
        table.attrs["notes"] = self.fitted.notes_on(query)
        return table

    def predict_profile(
        self, times: Sequence[str], *, weekend: bool = False, day: str | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Speeds on an ordinary day, in the columns of `predict`. `time` holds the times of day as text.

        Args:
            times: Times of day, such as `08:15`.
            weekend: Whether the day is a weekend day, and not a weekday.
            day: One day of the week, such as `tue`, in place of any day of its type.
            level: The probability of the central intervals.

        Examples:
            >>> tuesday = fit.predict_profile(["08:00", "17:30"], day="tue")
        """
        if day is not None and len(days := read_days(day)) != 1:
            raise InputError(f"day is {day!r}. Name one day of the week, such as tue.")
        rows = np.arange(len(self.network))
        query, forecast = self.fitted.predict_ordinary(
            minutes_of(times), weekend, rows, None if day is None else days[0]
        )
        table = forecast_table(self.problem, query, forecast, level).drop(
            columns=["horizon", "utc_offset"], errors="ignore"
        )
        return table.assign(time=table["time"].dt.strftime("%H:%M"))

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
        """Joint draws of new readings, with the dimensions `draw`, `segment` and `time`, in the unit of the readings.

        Args:
            readings: Readings that are newer than the fit. They condition the forecast, with no refitting.
            at: The origin: the last time whose readings are used. By default that of the last reading.
            steps: How many steps ahead, from 1 on. With 0, the origin itself.
            segments: The ids of the segments that are wanted. By default all.
            covariates: Newer values of the fit's covariates. They replace its own from their first row on.
            draws: How many joint draws.
            seed: The seed of the random numbers.
            underlying: Whether to describe the speed itself, without a reading's noise.
            keep_faults: Whether to keep the readings that `health` finds faulty.

        Examples:
            >>> fit.draw(steps=3, segments=["s0", "s1"], draws=100).shape
            (100, 2, 3)
        """
        known = self.feed.known(readings, at, covariates, keep_faults)
        query = self._query(known, steps, segments)
        require_count("draws", draws, 1, MAX_DRAWN_VALUES // (len(query.rows) * len(query.horizons)))
        ids = self.network.segments[query.rows].to_numpy(dtype=object)
        coords = {"draw": np.arange(draws), "segment": ids, "time": query.times.to_numpy()}
        drawn = xr.DataArray(self.fitted.draw(query, draws, seed, underlying), coords, name="speed")
        drawn.attrs["notes"] = self.fitted.notes_on(query)
        return drawn if (offsets := query.offsets) is None else drawn.assign_coords(utc_offset=("time", offsets))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `load`, xarray and ArviZ all open.

        Args:
            path: The file. An earlier one there is replaced only once the new one is whole.

        Examples:
            >>> fit.save("city.nc")
        """
        write_fit(path, self.about, self.feed, self.fitted, self._earlier_cells, self.idata)

    def _label(self, cell: str | int) -> str:
        is_a_position = isinstance(cell, int | np.integer) and -len(self.cells) <= cell < len(self.cells)
        if not is_a_position and cell not in self.cells:
            raise InputError(f"The fit has no cell {cell!r}. Choose from: {self.cells}.")
        return self.cells[int(cell)] if is_a_position else str(cell)

    def _query(self, known: Known, steps: int, segments: Iterable[str] | None) -> Query:
        rows = np.arange(len(self.network)) if segments is None else positions(self.network, segments)
        return Query(known=known, horizons=horizons_of(steps), rows=rows)


def with_draws_of(fit: Fit, draws: Mapping[str, Draws | None]) -> Fit:
    """The fit with these `draws` by cell, and with all other cells at their mode."""
    began = time.perf_counter()
    fitted = fit.fitted.with_cells(
        {label: replace(fit.fitted.cells[label], draws=each) for label, each in draws.items()}
    )
    seconds = sum(each.seconds for each in draws.values() if each) + time.perf_counter() - began
    return Fit(replace(fit.about, seconds=fit.about.map_seconds + seconds), fit.feed, fitted)


def live_of(fit: Fit, purpose: str) -> FittedLive:
    """The fit's model, for a `purpose` such as "fill in the past" that only a model of today's traffic can serve."""
    if not isinstance(fit.fitted, FittedLive):
        raise cannot_answer(fit.model, purpose)
    return fit.fitted


def cannot_answer(model: str, purpose: str) -> InputError:
    return InputError(f"The model {model} cannot {purpose}. Fit `live`, or a LiveModel of your own.")


def cells_named_like(patterns: Iterable[str], labels: list[str]) -> list[str]:
    """Those of `labels` that match a pattern such as `road 1*`, in their own order."""
    for pattern in patterns:
        if not any(fnmatchcase(label, pattern) for label in labels):
            raise InputError(f"No cell is named like {pattern!r}. Choose from: {labels}.")
    return [label for label in labels if any(fnmatchcase(label, pattern) for pattern in patterns)]
