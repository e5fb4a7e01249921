"""The baselines have nothing to learn."""

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.learning.learner import Learner
from bayeslgp.paper.baselines import BaselinePredictor
from bayeslgp.presets.models import Baseline


class BaselineLearner(Learner[Baseline, BaselinePredictor]):
    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        self.state = BaselinePredictor(rule=self.model.rule)
        return []
