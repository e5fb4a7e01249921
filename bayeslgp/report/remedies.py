"""What to try when a check is missed: a setting or a prior by name, with its value now and another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.fitting.result import Fit
from bayeslgp.gp.compiling.describing import prior_of

PRIOR_DRAWS = 500
# For each statistic, the cell of `live` that governs it, and the units of the hyperparameters there that do.
GOVERNED_BY = {
    "slow tail": ("deviation", ("speed",)),
    "depth of the peak": ("profile", ("speed", "minutes")),
    "lag-1 autocorrelation": ("deviation", ("minutes",)),
    "correlation of neighbours": ("profile", ("metres", "ratio")),
    "correlation of departures": ("deviation", ("metres", "ratio")),
    "length of jams": ("deviation", ("minutes",)),
}
# A model of the window's means cannot reproduce these, whatever its priors.
OF_TODAYS_TRAFFIC = ("correlation of departures", "length of jams")


@dataclass(frozen=True, kw_only=True)
class Pull:
    """How far the data have pulled a positive hyperparameter from its prior.

    Attributes:
        log_sd: The prior's, on the log scale.
        score: The distance of the `mode` from the prior's centre, in those sds.
    """

    cell: str
    name: str
    unit: str
    prior: str
    mode: float
    log_sd: float
    score: float


class Remedies:
    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def _pulls(self) -> list[Pull]:
        return sorted(pulls_in(self._fit), key=lambda each: -each.score)

    def for_coverage(self) -> str:
        sampling = "`method='nuts'` (now 'map'), or " if self._fit.method == "map" else ""
        return f"Confirm it on later days with `evaluate`. If it holds, try {sampling}{self._weekdays(2)}."

    def for_statistic(self, name: str) -> str:
        follows_traffic = self._fit.fitted.follows_traffic
        if name in OF_TODAYS_TRAFFIC and not follows_traffic:
            return "This model describes usual speeds alone. Fit `model='live'`, which follows each day's traffic."
        if name == "length of jams":
            return f"Distrust forecasts far into a jam. More jams to learn from may help: {self._weekdays(2)}."
        if name == "slow tail":
            holiday = f"`holidays=['{self._fit.until:%Y-%m-%d}']`"
            return f"If the last day was unusual, give {holiday} or check at another origin. {self.for_prior(name)}"
        if name == "depth of the peak":
            return f"If traffic has changed lately, try {self._weekdays(0.5)}. {self.for_prior(name)}"
        return self.for_prior(name)

    def for_prior(self, statistic: str) -> str:
        """The prior that bears on the statistic and that the data pull hardest against, widened about the mode."""
        cell, units = GOVERNED_BY[statistic]
        in_the_cell = [each for each in self._pulls if each.cell == cell] or self._pulls
        if not (pulls := [each for each in in_the_cell if each.unit in units] or in_the_cell):
            return "Change the kernels of the declaration."
        pull = pulls[0]
        wider = f"LogNormal(mu=log({pull.mode:.3g}), sigma={2 * pull.log_sd:.1f})"
        return (
            f"Of the priors that bear on it, the data pull hardest against `{pull.name}`, now `{pull.prior}`, by "
            f"{pull.score:.1f} sd. Try `priors={{'{pull.name}': '{wider}'}}`."
        )

    def _weekdays(self, factor: float) -> str:
        now = self._fit.problem.calendar.weekdays
        if_any = ", if the readings go back so far" * (factor > 1)
        return f"`weekdays={max(round(factor * now), 1)}` (now {now}){if_any}"


def pulls_in(fit: Fit) -> list[Pull]:
    """Of the positive scalars whose priors a user can replace. `live`'s local cells take theirs from the city's."""
    rng = np.random.default_rng(0)
    pulls = []
    for label, trained in fit.fitted.cells.items():
        graphs = trained.graphs
        if trained.cell.anchor is not None:
            continue
        modes = graphs.natural(trained.cell, trained.mode.theta)
        drawn = graphs.natural(trained.cell, graphs.draw_prior(trained.cell, PRIOR_DRAWS, rng, None))
        for name, draws in drawn.items():
            if draws.ndim > 1 or (draws <= 0).any():
                continue
            logs = np.log(draws)
            pull = Pull(
                cell=label,
                name=name,
                unit=graphs.units.get(name, ""),
                prior=prior_of(graphs, trained.cell, name),
                mode=float(modes[name]),
                log_sd=float(logs.std()),
                score=float(abs(np.log(modes[name]) - logs.mean()) / logs.std()),
            )
            pulls.append(pull)
    return pulls
