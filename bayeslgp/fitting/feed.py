"""What a fit knows at an origin: its screened history, continued by the sound part of any newer readings."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.faults.fault import ONGOING, Fault, notes_on, without
from bayeslgp.data.faults.search import Search, faults_with_newer, search
from bayeslgp.data.network import among
from bayeslgp.data.readings import (
    MAX_SILENCE,
    Known,
    Readings,
    ReadingsLike,
    clock,
    extended,
    last_moment,
    last_step,
    on_segments,
    step_at,
    step_known_at,
)
from bayeslgp.errors import InputError
from bayeslgp.models.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Feed:
    """The `problem` has the history without its faults.

    Attributes:
        search: Where the search for faults stopped, or None if the fit sets none aside.
        withheld: All the readings of the sensors that had some set aside.
        awaits_any, awaited: Whether a sensor that begins after the fit may be on any segment, or else on which.
    """

    problem: Problem
    search: Search | None = None
    withheld: Readings | None = None
    awaits_any: bool = False
    awaited: tuple[str, ...] = ()

    def read(self, readings: ReadingsLike | None) -> Readings:
        """On the fit's clock and in its unit. None stands for its own history."""
        if readings is None:
            return self.problem.history
        # A forecast from the file alone starts sooner without the readers.
        from bayeslgp.readers.newer import as_readings

        return as_readings(readings, self.problem.network, like=self.problem.history)

    def known(
        self,
        readings: ReadingsLike | None = None,
        at: TimeLike | None = None,
        covariates: CovariatesLike | None = None,
        keep_faults: bool = False,
    ) -> Known:
        """At the origin `at`, by default the last reading, with notes on what was set aside."""
        newer = self.read(readings)
        known = self._continued(self.problem.history, newer, self.origin(newer, at))
        screens = bool(self.search) and not keep_faults
        known = self._with_newcomers(self._screened(known) if screens else known, newer, screens)
        return self.with_covariates(known, covariates)

    def unscreened(self, newer: Readings, origin: int) -> Known:
        """The same readings as they were read, faults and all, up to the history's step `origin`."""
        return self._continued(self._restored(self.problem.history), newer, origin)

    def origin(self, newer: Readings, at: TimeLike | None) -> int:
        """The history's step that is the last one known `at` that time, by default at the last of the `newer`."""
        history = self.problem.history
        end = step_at(history, last_moment(newer))
        origin = end if at is None else step_known_at(replace(history, lag=newer.lag), at)
        if at is not None and step_known_at(history, at) >= last_step(history):
            origin = max(origin, last_step(history))
        when, until = clock(history, np.array([origin, last_step(history)])) + history.lag
        if origin < last_step(history):
            raise InputError(f"The origin {when} is before {until}, which the fit has seen. Fit until then.")
        if (origin - max(end, last_step(history))) * history.interval > MAX_SILENCE:
            raise InputError(f"The origin {when} is over a day after the last reading. Give newer readings.")
        return origin

    def faults_in(self, unscreened: Readings) -> list[Fault]:
        """There are none if the fit sets none aside."""
        return faults_with_newer(self.search, unscreened, self.problem.network) if self.search else []

    def with_covariates(self, readings: Readings, newer: CovariatesLike | None) -> Known:
        """With the fit's covariates, as far as `newer` ones do not replace them."""
        history = self.problem.history
        known = Known.of(readings, history.covariates)
        if newer is None:
            return known
        if history.covariates is None:
            raise InputError("The fit has no covariates, so these could change nothing. Give them to `fit` too.")
        from bayeslgp.readers.covariates.reading import as_covariates, with_newer

        joined = with_newer(history.covariates, as_covariates(newer, self.problem.network, history))
        return replace(known, covariates=joined, notes=(*known.notes, *joined.notes))

    def _continued(self, history: Known, newer: Readings, origin: int) -> Known:
        notes = () if newer is self.problem.history else newer.notes
        return replace(extended(history, newer, origin), unit=history.unit or newer.unit, notes=notes)

    def _restored(self, known: Known) -> Known:
        """With what was set aside put back, for the sensors that the fit kept."""
        if self.withheld is None:
            return known
        speed = known.speed.copy()
        row = known.segments.get_indexer(self.withheld.segments)
        speed[row[row >= 0], : self.withheld.speed.shape[1]] = self.withheld.speed[row >= 0]
        return replace(known, speed=speed)

    def _screened(self, known: Known) -> Known:
        """The `notes` name the faults that reach into the newer readings, and any road that may be closed."""
        assert self.search
        has_newer = last_step(known) >= self.search.steps
        faults = self.faults_in(self._restored(known)) if has_newer else list(self.search.faults)
        newer = [each for each in faults if each.last >= self.search.steps]
        ongoing = [each for each in faults if each.cleared == ONGOING]
        stopped = [each for each in ongoing if each.status == "closed" or each.may_be_closed]
        # Running means start again from the readings themselves.
        is_averaged = any(each.averaged > 1 for each in newer) and self.withheld
        sound = without(self._restored(known), faults) if is_averaged else without(known, newer)
        named = list(dict.fromkeys(newer + stopped))
        closed = {each.segment: last_step(known) + 1 - each.first for each in stopped if each.status == "closed"}
        return replace(sound, notes=(*notes_on(known, named), *known.notes), closed=closed)

    def _with_newcomers(self, known: Known, newer: Readings, screens: bool) -> Known:
        """With the sensors that began after the fit. One that has earlier readings was hidden on purpose."""
        history = self.problem.history
        network = self.problem.network
        ids = newer.segments[among(newer.segments, network.segments if self.awaits_any else pd.Index(self.awaited))]
        for taken in filter(None, (history, self.withheld)):
            ids = ids[~among(ids, taken.segments)]
        before = on_segments(newer, ids).speed[:, : max(step_at(newer, last_moment(history)) + 1, 0)]
        if not len(ids := ids[np.isnan(before).all(axis=1)]):
            return known
        new = extended(on_segments(history, ids), newer, last_step(known))
        faults = search(network, new).faults if screens and not np.isnan(new.speed).all() else ()
        notes = (*notes_on(new, faults), *known.notes)
        new = without(new, faults)
        heard = ids[~np.isnan(new.speed).all(axis=1)]
        return replace(known, notes=notes, newcomers=on_segments(new, heard) if len(heard) else None)
