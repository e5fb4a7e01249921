"""From a table of covariates and the declared effects to regressors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import Column, wall_seconds
from bayeslgp.data.window import slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.models.live.effects import HOURS_APART, Effect, Regressor
from bayeslgp.models.problem import Problem

MAX_REGRESSORS = 40
FEW_DAYS = 8


def find_regressors(problem: Problem, declared: Sequence[Effect]) -> tuple[list[Regressor], list[str]]:
    """Each covariate that no declared effect uses gets a linear one. Returns notes too."""
    covariates = problem.history.covariates
    history = problem.history
    if unknown := {each.covariate for each in declared} - {*(covariates.names if covariates else ())}:
        raise InputError(f"The model has an effect of {min(unknown)!r}. Give covariates with that column.")
    if covariates is None:
        return [], []
    seconds = wall_seconds(history.times)
    regressors: list[Regressor] = []
    notes = list(covariates.notes)
    for column in covariates.columns:
        effects = [each for each in declared if each.covariate == column.name]
        try:
            found, remarks = _of_a_column(column, effects or [Effect(column.name)], problem, seconds)
        except InputError as error:
            is_the_last_hope = not regressors and column is covariates.columns[-1]
            if effects or not column.is_optional or is_the_last_hope:
                raise
            found, remarks = [], [f"{str(error).partition('. ')[0]}. It is left out."]
        regressors += found
        notes += remarks
    if (days := len(seconds) / slots_per_day(history)) < FEW_DAYS:
        notes.append(
            f"With only {days:.0f} days of readings, the effects' intervals are rough and tend to be too narrow."
        )
    if len(regressors) > MAX_REGRESSORS or len({each.term for each in regressors}) < len(regressors):
        raise InputError(
            f"The covariates make {len(regressors)} terms. Keep up to {MAX_REGRESSORS}, each with its own name, "
            "by choosing them with --covariates-use."
        )
    return regressors, notes


def _of_a_column(
    column: Column, effects: Sequence[Effect], problem: Problem, seconds: np.ndarray
) -> tuple[list[Regressor], list[str]]:
    given = _in_the_window(column, problem, seconds)
    known = given[~np.isnan(given)]
    holes = float(column.is_hole(problem.sensed, seconds).mean())
    not_yet = float(np.isnan(given).mean()) - holes
    # A table of events lists only where and when something happens.
    of_events = column.of_events or column.is_flag or (column.by_segment and (not_yet > 0.5 or (known == 0).any()))
    has_none = column.of_events or (of_events and not_yet > 0)
    regressors = [
        _placed(piece, column, known, of_events)
        for effect in effects
        for each in _expanded(effect, column, known, has_none)
        for piece in (_through_the_day(each) if effect.by else [each])
    ]
    return regressors, list(_notes_on(column, not_yet, holes, of_events, seconds[-1]))


def _through_the_day(regressor: Regressor) -> list[Regressor]:
    return [replace(regressor, term=f"{regressor.term}[{at:02}:00]", hour=at) for at in range(0, 24, HOURS_APART)]


def _placed(regressor: Regressor, column: Column, known: np.ndarray, of_events: bool) -> Regressor:
    """The usual speed is that with no event, and with a number at its mean over the `known` values."""
    regressor = replace(regressor, sd=float(np.std(regressor.of(column, known))))
    if column.levels:
        return regressor
    values = np.append(known, [0.0] if of_events else [])
    regressor = replace(regressor, seen=(float(values.min()), float(values.max())))
    if regressor.at_least is not None or column.is_flag:
        return regressor
    centre = float(regressor.clipped(np.zeros(1) if of_events else known).mean())
    return replace(regressor, reference=centre, fallback=centre)


def _notes_on(column: Column, not_yet: float, holes: float, of_events: bool, last_second: int) -> Iterator[str]:
    if not_yet > 1e-9 and not column.of_events:
        if of_events:
            rule = "none of its categories" if column.levels else "0"
        else:
            rule = "its commonest value" if column.levels else "its mean"
        yield f"Where {column.name!r} has no value yet ({not_yet:.0%} of the window), it is taken as {rule}."
    if holes:
        yield f"{column.name!r} has holes over {holes:.1%} of the window. No effect is estimated from those times."
    elif column.known_until <= last_second:
        yield f"The covariate {column.name!r} ends before the readings do, and its last value is taken to hold."


def _in_the_window(column: Column, problem: Problem, seconds: np.ndarray) -> np.ndarray:
    given = column.at(problem.sensed, seconds)
    if np.isnan(given).all() or column.known_until <= seconds[0]:
        first, last, start, end = pd.to_datetime([column.second.min(), column.last_second, *seconds[[0, -1]]], unit="s")
        where = " on any segment with a sensor" * column.by_segment
        raise InputError(
            f"The covariate {column.name!r}, with rows from {first} to {last}, does not overlap the window's readings"
            f"{where}, from {start} to {end}. Give values for that period, or choose other columns with "
            "--covariates-use."
        )
    return given


def _expanded(effect: Effect, column: Column, known: np.ndarray, has_none: bool) -> Iterator[Regressor]:
    name = effect.name or column.name
    if column.levels:
        if effect.at_least is not None or effect.knots:
            raise InputError(f"{column.name!r} holds categories, so its effect takes no at_least or knots.")
        # Among codes, 0 is the natural one to compare with.
        zero = [n for n, level in enumerate(column.levels) if level == "0" and n in known]
        usual = zero or [int(np.bincount(known.astype(int)).argmax())]
        nothing = [n for n, level in enumerate(column.levels) if level.lower() in ("(none)", "none", "no", "open")]
        reference = nothing if has_none else usual
        if not (others := np.setdiff1d(known, reference).astype(int)).size:
            raise constant(column.name)
        for level in (column.levels[number] for number in others):
            yield Regressor(term=f"{name}[{level}]", effect=f"{name}[{level}]", column=column.name, level=level)
    elif effect.knots:
        inner = (
            effect.knots
            if isinstance(effect.knots, Sequence)
            else np.quantile(np.unique(known), np.linspace(0, 1, effect.knots))
        )
        if len(knots := np.unique(np.clip(inner, known.min(), known.max()))) < 3:
            raise InputError(f"A smooth effect of {column.name!r} needs three knots within its values. Make it linear.")
        for low, high in pairwise(map(float, knots)):
            yield Regressor(
                term=f"{name}[{low:.4g} to {high:.4g}]", effect=name, column=column.name, low=low, high=high
            )
    else:
        yield Regressor(term=name, effect=name, column=column.name, at_least=effect.at_least)


def constant(term: str) -> InputError:
    return InputError(
        f"The covariate {term!r} is constant in the window, or the same on every day of a type, so its effect cannot "
        "be told from the usual speed. Choose the others with --covariates-use, or lengthen the window with "
        "--weekdays."
    )
