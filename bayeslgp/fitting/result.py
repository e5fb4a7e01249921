"""A fitted model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import Readings, clock, extended, last_step, step_at
from bayeslgp.data.window import interval_minutes, minute_of_day, minutes_of, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.fitting import idata as arviz_data
from bayeslgp.fitting import storage
from bayeslgp.forecasters.base import Forecaster
from bayeslgp.forecasters.mixture import Mixture
from bayeslgp.gp.inputs import time_rows
from bayeslgp.inference.executor import one_thread
from bayeslgp.inference.sampling import diagnose, problems
from bayeslgp.readers.readings import as_readings
from bayeslgp.settings import require_count, require_share

MAX_STEPS = 2016
MAX_DRAWN_VALUES = 200_000_000
MAX_SILENCE = pd.Timedelta(days=1)


class Fit:
    """A fitted model. Made by `fit` or `load`.

    Attributes:
        model: The preset's name, the declaration's file name, or `custom`.
        seconds: How long fitting took.
    """

    def __init__(self, forecaster: Forecaster, model: str, seconds: float) -> None:
        self._forecaster, self._problem = forecaster, forecaster.problem
        self.model, self.seconds = model, seconds

    def __repr__(self) -> str:
        sizes = f"{len(self.sensors):,} of {len(self.network):,} segments sensed, {len(self.cells)} cells"
        return f"<Fit of {self.model} by {self.method} until {self.until}: {sizes}>"

    @property
    def network(self) -> Network:
        return self._problem.network

    @property
    def sensors(self) -> pd.Index:
        """The segments whose readings the model sees."""
        return self._problem.history.segments

    @property
    def until(self) -> pd.Timestamp:
        """The last time whose readings shaped the fit, on the city's clock."""
        return self._problem.history.times[-1]

    @property
    def method(self) -> str:
        return self._problem.settings.method

    @property
    def cells(self) -> list[str]:
        """The names of the fit's Gaussian processes."""
        return list(self._forecaster.cells)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to assume or borrow."""
        return tuple(self._forecaster.notes)

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ data: `posterior`, `sample_stats` and `observed_data`. A MAP fit has one draw."""
        return arviz_data.build(self._forecaster)

    def extend_idata(self, *groups: str) -> xr.DataTree:
        """Add any of `prior`, `prior_predictive`, `posterior_predictive` and `log_likelihood` to `idata`."""
        with one_thread():
            arviz_data.extend(self.idata, self._forecaster, groups)
        return self.idata

    def summary(self) -> pd.DataFrame:
        """A row per cell: its size, time, diagnostics and anything that went wrong."""
        rows = {
            label: {
                "points": len(trained.cell.y),
                "method": "map" if trained.draws is None else "nuts",
                "seconds": trained.seconds + trained.sampling_seconds,
                **diagnose(trained),
                "problems": "; ".join(problems(trained)),
            }
            for label, trained in self._forecaster.cells.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("cell")
        table.attrs["notes"] = list(self.notes)
        return table

    def clusters(self) -> tuple[pd.Series, pd.Series]:
        """Cluster numbers from 1, by segment and by minute of the day. 0 is `live`'s city-wide cell."""
        road, time = self._forecaster.labels()
        minutes = pd.Index(np.arange(len(time)) * interval_minutes(self._problem.history), name="minute")
        return pd.Series(road + 1, self.network.segments, name="road"), pd.Series(time + 1, minutes, name="time")

    def pymc_model(self, cell: str | int = 0) -> pm.Model:
        """A cell, by name or position, as a plain PyMC model. Its `pm.gp.Marginal` is `model.gp`."""
        label = self.cells[cell] if isinstance(cell, int) and cell < len(self.cells) else cell
        if label not in self.cells:
            raise InputError(f"The fit has no cell {cell!r}. Choose from: {self.cells}.")
        trained = self._forecaster.cells[str(label)]
        return trained.process.plain_model(trained.cell)

    def inputs(self, times: Any) -> pd.DataFrame:
        """The rows `Xnew` that a `pymc_model` takes, for every segment at each of `times` on the city's clock."""
        design, times = self._problem.design, pd.DatetimeIndex(np.atleast_1d(times))
        during = time_rows(design.inputs.width, minute_of_day(times), self._problem.calendar.day_type(times))
        index = pd.MultiIndex.from_product([self.network.segments, times], names=["id", "time"])
        return pd.DataFrame((design.rows[:, None] + during).reshape(len(index), -1), index, design.inputs.names)

    def as_map(self) -> "Fit":
        """The same fit with every cell at its mode."""
        forecaster = self._forecaster
        problem = replace(self._problem, settings=replace(self._problem.settings, method="map"))
        cells = {k: replace(v, draws=None, stats={}, sampling_seconds=0.0) for k, v in forecaster.cells.items()}
        twin = type(forecaster)(problem, forecaster.model, cells, forecaster.arrays, forecaster.notes)
        return Fit(twin, self.model, float(forecaster.arrays["map_seconds"][0]))

    def predict(
        self,
        readings: Any = None,
        *,
        at: Any = None,
        steps: int = 6,
        level: float = 0.9,
        segments: Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """Forecast 1 to `steps` intervals after `at`, or `at` itself if `steps` is 0.

        Newer `readings` condition the forecast without refitting; `at` defaults to the last of them.
        Returns the columns `segment, time, horizon, mean, sd, lower, upper, sensed`.
        """
        return self._table(*self._query(readings, at, steps, segments), level)[0]

    def predict_profile(self, times: Sequence[str], *, weekend: bool = False, level: float = 0.9) -> pd.DataFrame:
        """Speeds at times of day such as `08:15` on an ordinary day. `time` holds them as text."""
        history, calendar = self._problem.history, self._problem.calendar
        ahead = np.arange(2 * slots_per_day(history), 30 * slots_per_day(history))
        ahead = ahead[calendar.day_type(clock(history, last_step(history) + ahead)) == weekend]
        minute = minute_of_day(clock(history, last_step(history) + ahead))
        horizons = ahead[np.abs(minute - minutes_of(times)[:, None]).argmin(axis=1)]
        table = self._table(history, horizons, np.arange(len(self.network)), level)[0]
        return table.assign(time=table["time"].dt.strftime("%H:%M")).drop(columns="horizon")

    def draw(
        self,
        readings: Any = None,
        *,
        at: Any = None,
        steps: int = 6,
        segments: Iterable[str] | None = None,
        draws: int = 500,
        seed: int = 0,
    ) -> xr.DataArray:
        """Joint draws of new readings, with the dimensions `draw`, `segment` and `time`."""
        known, horizons, rows = self._query(readings, at, steps, segments)
        require_count("draws", draws, 1, MAX_DRAWN_VALUES // (len(rows) * len(horizons)))
        distinct, repeat = np.unique(rows, return_inverse=True)
        with one_thread():
            speeds = self._forecaster.draw(known, horizons, distinct, draws, np.random.default_rng(seed))
        coords = {"draw": np.arange(draws), "segment": self.network.segments[rows].to_numpy(dtype=object)}
        coords["time"] = clock(known, last_step(known) + horizons).to_numpy()
        return xr.DataArray(np.maximum(speeds[:, repeat], 0.0), coords, name="speed")

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `load`, xarray and ArviZ all open."""
        storage.write(path, self._forecaster, self.idata, self.model, self.seconds)

    def _query(self, readings: Any, at: Any, steps: int, segments: Any) -> tuple[Readings, np.ndarray, np.ndarray]:
        require_count("steps", steps, 0, MAX_STEPS)
        rows = np.arange(len(self.network)) if segments is None else positions(self.network, segments)
        return self._known(readings, at), np.arange(min(steps, 1), steps + 1), rows

    def _known(self, readings: Any, at: Any) -> Readings:
        """The fit's history, continued to the origin by what `readings` hold for its sensors."""
        history = self._problem.history
        newer = history if readings is None else as_readings(readings, self.network, like=history)
        end = step_at(history, newer.start + last_step(newer) * newer.interval)
        origin = end if at is None else step_at(history, at)
        when = clock(history, np.array([origin]))[0]
        if origin < last_step(history):
            raise InputError(f"The origin {when} is before {self.until}, which the fit has seen. Fit until then.")
        if (origin - max(end, last_step(history))) * history.interval > MAX_SILENCE:
            raise InputError(f"The origin {when} is over a day after the last reading. Give newer readings.")
        return extended(history, newer, origin)

    def _table(
        self, known: Readings, horizons: np.ndarray, rows: np.ndarray, level: float
    ) -> tuple[pd.DataFrame, Mixture]:
        require_share("level", level)
        with one_thread():
            forecast = self._forecaster.predict(known, horizons, rows)
        columns = {
            "segment": self.network.segments[rows].repeat(len(horizons)),
            "time": np.tile(clock(known, last_step(known) + horizons), len(rows)),
            "horizon": np.tile(horizons, len(rows)),
            "mean": np.maximum(forecast.mean(), 0.0).ravel(),
            "sd": forecast.sd().ravel(),
            "lower": np.maximum(forecast.quantile((1 - level) / 2), 0.0).ravel(),
            "upper": np.maximum(forecast.quantile((1 + level) / 2), 0.0).ravel(),
            "sensed": (self._problem.sensor_of[rows] >= 0).repeat(len(horizons)),
        }
        table = pd.DataFrame(columns)
        table.attrs = {"level": level, "unit": known.unit}
        return table, forecast


def load(path: str | Path, model: Any = None) -> Fit:
    """Open a saved fit. The file holds no code, so a fit of your own declaration needs that `model` again."""
    forecaster, idata, name, seconds = storage.read(path, model)
    loaded = Fit(forecaster, name, seconds)
    loaded.idata = idata
    return loaded
