"""The baselines have nothing to learn."""

import numpy as np

from bayeslgp.learners.base import Learner
from bayeslgp.parallel import Executor
from bayeslgp.predictors.baselines import BaselinePredictor
from bayeslgp.presets.models import Baseline


class BaselineLearner(Learner[Baseline, BaselinePredictor]):
    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        self.state = BaselinePredictor(rule=self.model.rule)
        return []
