"""The learner for each kind of model, in each of its versions."""

from bayeslgp.data.days import read_weekend
from bayeslgp.data.window import Calendar, interval_minutes
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.forecasting.problem import Problem
from bayeslgp.forecasting.settings import Settings
from bayeslgp.learning.learner import Learner
from bayeslgp.legacy.live_1.covariances import PARTS
from bayeslgp.legacy.live_1.learner import FirstLiveLearner
from bayeslgp.legacy.live_2.tuning import released_tuning
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.live.learner import LiveLearner
from bayeslgp.live.model import LiveModel
from bayeslgp.live.tuning import Tuning
from bayeslgp.paper.learner import BaselineLearner, PaperLearner
from bayeslgp.paper.model import PAPER_WINDOW, Baseline, Model
from bayeslgp.presets.catalog import NamedModel
from bayeslgp.storage.records import from_facts


def make_learner(named: NamedModel, problem: Problem, state: Learned | None = None) -> Learner:
    """Holding the `state` of an earlier fit, if one is given."""
    learner = _new_learner(named, problem, state)
    if state is not None:
        learner.state = state
    return learner


def _new_learner(named: NamedModel, problem: Problem, state: Learned | None) -> Learner:
    """Given the `state` of an earlier fit, its own tuning holds."""
    model = named.model
    tuning = state.tuning if isinstance(state, LivePredictor) else _tuning(named, interval_minutes(problem.history))
    # A declaration of any kind may be built from live's parts, which must be those of its version.
    given: dict = {
        "problem": problem,
        "earlier_parts": PARTS if named.version == 1 else {},
        "kernel_tuning": tuning.kernels,
    }
    if isinstance(model, Baseline):
        return BaselineLearner(model=model, **given)
    if isinstance(model, Model):
        return PaperLearner(model=model, of_new_reading=named.version > 1, **given)
    if named.version == 1:
        return FirstLiveLearner(model=model, **given)
    return LiveLearner(model=model, tuning=tuning, **given)


def calendar_for(named: NamedModel, settings: Settings, interval: float) -> Calendar:
    """The user's window, or else the model's own. `interval` is in minutes."""
    if not isinstance(named.model, LiveModel):
        weekdays, weekend_days = PAPER_WINDOW
    elif named.version == 1:
        weekdays, weekend_days = FirstLiveLearner.days
    else:
        tuning = _tuning(named, interval)
        weekdays, weekend_days = tuning.weekdays, tuning.weekend_days
    return Calendar(
        weekdays=settings.weekdays or weekdays,
        weekend_days=settings.weekend_days or weekend_days,
        holidays=settings.holidays,
        weekend=read_weekend(settings.weekend),
    )


def _tuning(named: NamedModel, interval: float) -> Tuning:
    if named.version <= 2:
        return from_facts(released_tuning(interval), Tuning)
    return named.tuning or Tuning()
