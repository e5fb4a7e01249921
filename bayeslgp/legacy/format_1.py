"""Format 1, of release 1.0, which held a model's name and loose arrays in place of a predictor."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from bayeslgp.data.window import DAY_TYPES, Calendar
from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.kriging import Neighbours
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.forecasting.problem import Problem
from bayeslgp.forecasting.settings import Settings
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.learning.learner import Learner
from bayeslgp.legacy.live_1.correction import Correction
from bayeslgp.legacy.live_1.features import SENSED_FEATURES, UNSENSED_FEATURES
from bayeslgp.legacy.live_1.learner import FirstLiveLearner
from bayeslgp.legacy.live_1.predictor import Background, Corrected, FirstLivePredictor
from bayeslgp.legacy.live_1.window import TrainingData
from bayeslgp.localize.partition import Partition
from bayeslgp.paper.baselines import BaselinePredictor
from bayeslgp.paper.state import PaperState
from bayeslgp.posterior.estimate import Draws, Estimate, Mode
from bayeslgp.storage.contents import About, Contents
from bayeslgp.storage.file import GROUP, Groups, read_problem
from bayeslgp.storage.records import facts_of

PRESETS = ("live", "gp", "gp+", "lgp", "lgp+", "lgr", "lgr+", "last-value", "window-mean")


def describe(groups: Groups) -> tuple[About, Problem, dict[str, Estimate]]:
    """What can be read without the declaration."""
    stated = json.loads(groups["/"].attrs["about"])
    about = About(
        model=stated["model"],
        preset=f"{stated['model']}@1" if stated["model"] in PRESETS else None,
        version=1,
        structure=stated["structure"],
        notes=tuple(stated["notes"]),
        seconds=stated["seconds"],
        map_seconds=float(groups[f"{GROUP}/arrays"]["map_seconds"][0]),
    )
    calendar = Calendar(**(stated["calendar"] | {"holidays": tuple(stated["calendar"]["holidays"])}))
    cells = dict(_cell(groups[f"{GROUP}/cell_{number}"]) for number in range(stated["cells"]))
    return about, read_problem(groups, calendar, Settings(**stated["settings"])), cells


def upgrade(groups: Groups, about: About, learner: Learner) -> Contents:
    """Build the contents, with a version 1 `learner` that has taken up the cells."""
    arrays = {str(name): each.values for name, each in groups[f"{GROUP}/arrays"].data_vars.items()}
    at_mode = learner.state = _state(arrays, about, learner)
    if any(each.draws is not None for each in learner.cells.values()):
        learner.state = learner.state_given_draws()
    contents = Contents(about=about, problem=learner.problem, cells=learner.cells, state=learner.state)
    return contents if learner.state is at_mode else replace(contents, state_at_mode=at_mode)


def _state(arrays: dict[str, np.ndarray], about: About, learner: Learner) -> Learned:
    if about.structure["kind"] == "Baseline":
        return BaselinePredictor(rule=str(about.structure["rule"]))
    if not isinstance(learner, FirstLiveLearner):
        days = [name for name in DAY_TYPES if f"{name}.segment" in arrays]
        partitions = {day: Partition(segment=arrays[f"{day}.segment"], slot=arrays[f"{day}.slot"]) for day in days}
        return PaperState(partitions=partitions, of_new_reading=False)

    def corrected(group: str, features: tuple[str, ...]) -> Corrected:
        names = "limits", "standard", "metric", "centres", "coefficients", "shape"
        correction = Correction(features=features, **{name: arrays[f"{group}.{name}"] for name in names})
        return Corrected(correction=correction, forecasts=arrays[f"{group}.rehearsal"])

    law = CountLaw(constant=float(arrays["count_law"][0]), per_vehicle=float(arrays["count_law"][1]))
    memberships = Memberships(road=arrays["blend.road"], time=arrays["blend.time"])
    background = Background(
        usual=arrays["background.usual"],
        variance=arrays["background.doubt"],
        spread=arrays["background.spread"],
        neighbours=Neighbours(members=arrays["background.members"], covariance=arrays["background.covariance"]),
        time=learner.time_covariance(memberships, learner.modes),
    )
    return FirstLivePredictor(
        count_law=law,
        activity=TrainingData(problem=learner.problem, count_law=law).activity,
        memberships=memberships,
        mode=background,
        sensed=corrected("sensed", SENSED_FEATURES),
        unsensed=corrected("unsensed", UNSENSED_FEATURES),
        measured_spread=Measured(value=arrays["measured_spread"][0], variance=arrays["measured_spread"][1]),
        deviation_points=arrays["deviation_points"],
    )


def _cell(data: xr.Dataset) -> tuple[str, Estimate]:
    facts, arrays = facts_of(data), {str(name): each.values for name, each in data.data_vars.items()}
    points: dict = {name: arrays[name] for name in ("segments", "times", "row", "column", "y", "weight", "block")}
    cell = Cell(layout=facts["layout"], mean=facts["mean"], scale=facts["scale"], anchor=arrays.get("anchor"), **points)
    mode = Mode(
        theta=arrays["theta"], log_posterior=facts["log_posterior"], root=arrays["root"], converged=facts["converged"]
    )
    draws = None
    if "draws" in arrays:
        statistics = {name.removeprefix("stats."): each for name, each in arrays.items() if name.startswith("stats.")}
        draws = Draws(method="nuts", theta=arrays["draws"], statistics=statistics, seconds=facts["sampling_seconds"])
    names, seconds, failure = tuple(facts["names"]), facts["seconds"], facts["failure"]
    return facts["label"], Estimate(cell=cell, names=names, mode=mode, seconds=seconds, failure=failure, draws=draws)
