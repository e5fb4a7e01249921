"""The paper's method as the workflow sees it: its forecasts and draws, from the cells that `fitting` finds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.data.window import minute_of_day, window_mean
from bayeslgp.errors import InputError
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.learning.learner import HeldOut, Learner, Points, Replicas
from bayeslgp.learning.pointwise import at_cell_points
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups
from bayeslgp.paper.baselines import BaselinePredictor
from bayeslgp.paper.checking import replicate_window, training_points_held_out
from bayeslgp.paper.fitting import PaperCells
from bayeslgp.paper.model import Baseline
from bayeslgp.paper.transforms import Scatter
from bayeslgp.posterior.estimate import draws_to_average
from bayeslgp.posterior.trained import Trained


@dataclass(frozen=True, kw_only=True)
class Piece:
    """A cell with its points as they are now, and what it serves of a query.

    Attributes:
        clustering: Its number, from 0.
        inside, during: Positions among the query's rows and horizons.
        times: (during, width) input rows.
    """

    clustering: int
    trained: Trained
    cell: Cell
    inside: np.ndarray
    during: np.ndarray
    times: np.ndarray
    scatter: Scatter

    def conditionals(self, draws: np.ndarray) -> Iterator[tuple[Conditional, np.ndarray]]:
        """The process at some of the cell's draws, or at its mode, each with its share of the numbers in `draws`."""
        thetas = self.trained.thetas(min(len(draws), draws_to_average([self.trained])))
        for number, theta in enumerate(thetas):
            yield Conditional(self.trained.graphs, self.cell, theta), np.array_split(draws, len(thetas))[number]


@dataclass(eq=False, kw_only=True)
class PaperLearner(PaperCells):
    """A forecast is an equal mixture over the clusterings and the draws. A cell with no draws stays at its mode."""

    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        return self._law(readings, horizons, rows, noisy=True)

    def predict_underlying(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        return self._law(readings, horizons, rows, noisy=False)

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._draws(readings, horizons, rows, count, rng, noisy=True)

    def draw_underlying(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._draws(readings, horizons, rows, count, rng, noisy=False)

    def held_out(self, leave_out: str) -> HeldOut:
        points = self.points()
        forecast = training_points_held_out(self, leave_out)
        return HeldOut(row=points.row, minute=points.minute, observed=points.speed, forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        return replicate_window(self, count, prior, rng)

    def points(self) -> Points:
        cells = [trained.cell for trained in self.cells.values()]
        segment, minute = self.inputs.columns("segment", "minute")
        return Points(
            row=np.concatenate([cell.segments[cell.row, segment] for cell in cells]).astype(int),
            minute=np.concatenate([cell.times[cell.column, minute] for cell in cells]),
            cell=np.repeat(list(self.cells), [len(cell.y) for cell in cells]),
            speed=self.transform.speed(self._values),
        )

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        unsampled = [label for label, each in self.cells.items() if each.draws is None]
        if group == "log_likelihood" and 0 < len(unsampled) < len(self.cells):
            raise InputError(
                f"The log likelihood needs draws of the cell {unsampled[0]!r}. Add it to the sampled cells."
            )
        parts = [at_cell_points(trained, group, thetas[label], rng) for label, trained in self.cells.items()]
        if group == "log_likelihood":
            return np.concatenate(parts, axis=-1) + self.transform.log_jacobian(self._values)
        return self.transform.speed(np.concatenate(parts, axis=-1))

    @property
    def _values(self) -> np.ndarray:
        return np.concatenate([trained.cell.y for trained in self.cells.values()])

    def _law(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, noisy: bool) -> Mixture:
        # The clusterings share the draws that a forecast averages over.
        count = -(-draws_to_average(self.cells.values()) // len(self.clusterings))
        means, variances = np.zeros((2, len(self.clusterings) * count, len(rows), len(horizons)))
        for piece in self._pieces(readings, horizons, rows):
            segments = self.problem.design.rows[rows[piece.inside]]
            for given, draws in piece.conditionals(piece.clustering * count + np.arange(count)):
                mean, variance = given.moments(segments, piece.times)
                where = np.ix_(draws, piece.inside, piece.during)
                means[where] = mean + noisy * piece.scatter.mean
                variances[where] = variance + noisy * (given.noise + piece.scatter.variance)
        law = self.transform.law
        return law.average([law.normal(mean, variance) for mean, variance in zip(means, variances)])

    def _draws(
        self,
        readings: Readings,
        horizons: np.ndarray,
        rows: np.ndarray,
        count: int,
        rng: np.random.Generator,
        noisy: bool,
    ) -> np.ndarray:
        """Each draw comes whole from one clustering."""
        values = np.zeros((count, len(rows), len(horizons)))
        for piece in self._pieces(readings, horizons, rows):
            for given, draws in piece.conditionals(np.arange(piece.clustering, count, len(self.clusterings))):
                noise_sd = np.sqrt(given.noise + piece.scatter.variance)
                for group in compact_groups(self.problem.places[rows[piece.inside]], SEGMENTS_PER_DRAW):
                    inside = piece.inside[group]
                    latent = given.draw(self.problem.design.rows[rows[inside]], piece.times, len(draws), rng)
                    noise = rng.normal(piece.scatter.mean, noise_sd, latent.shape)
                    values[np.ix_(draws, inside, piece.during)] = latent + noisy * noise
        return self.transform.speed(values)

    def _pieces(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Iterator[Piece]:
        """Newer readings move the window on, and so replace a cell's points but not its hyperparameters."""
        problem = self.problem
        times = clock(readings, last_step(readings) + horizons)
        minute = minute_of_day(times)
        weekend = problem.calendar.day_type(times)
        has_newer = last_step(readings) > last_step(problem.history)
        windows = {kind: window_mean(readings, problem.calendar, kind) for kind in np.unique(weekend) if has_newer}
        for local in self.clusterings:
            for served in local.serving(rows, minute, weekend):
                region = served.region
                trained = self.trained_on(local, region)
                cell = trained.cell
                if has_newer and not np.isnan(local.within(region, windows[region.day_type])).all():
                    cell = replace(local.cell(region, windows[region.day_type]), scale=cell.scale)
                yield Piece(
                    clustering=local.number,
                    trained=trained,
                    cell=cell,
                    inside=served.inside,
                    during=served.during,
                    times=time_rows(self.inputs.width, minute[served.during], region.day_type),
                    scatter=local.scatter(region) if self.state.of_new_reading else Scatter(),
                )


class BaselineLearner(Learner[Baseline, BaselinePredictor]):
    """The baselines have nothing to learn."""

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        self.state = BaselinePredictor(rule=self.model.rule)
        return []
