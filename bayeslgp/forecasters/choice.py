"""The forecaster and the window that go with each kind of model."""

from bayeslgp.data.window import Calendar
from bayeslgp.forecasters.base import Forecaster
from bayeslgp.forecasters.baselines import BaselineForecaster
from bayeslgp.forecasters.live.forecaster import LiveForecaster
from bayeslgp.forecasters.local import LocalForecaster
from bayeslgp.presets.catalog import AnyModel
from bayeslgp.presets.models import Baseline, LiveModel, Model
from bayeslgp.settings import Settings

FORECASTERS: dict[type, type[Forecaster]] = {
    Model: LocalForecaster,
    LiveModel: LiveForecaster,
    Baseline: BaselineForecaster,
}
# Weekdays and weekend days. Five and three are the paper's; `live` can use every value, so it takes more.
WINDOWS = {Model: (5, 3), LiveModel: (10, 4), Baseline: (5, 3)}


def calendar_for(model: AnyModel, settings: Settings) -> Calendar:
    weekdays, weekend_days = WINDOWS[type(model)]
    return Calendar(settings.weekdays or weekdays, settings.weekend_days or weekend_days, settings.holidays)
