"""The learner for each kind of model, in each of its versions."""

from bayeslgp.learners.baselines import BaselineLearner
from bayeslgp.learners.live.learner import LiveLearner
from bayeslgp.learning.learner import Learner
from bayeslgp.legacy.live_1.learner import FirstLiveLearner
from bayeslgp.legacy.paper_1 import FirstPaperLearner
from bayeslgp.paper.learner import PaperLearner
from bayeslgp.presets.catalog import NamedModel
from bayeslgp.presets.models import Baseline, LiveModel, Model

_LEARNERS: dict[tuple[type, int], type[Learner]] = {
    (Baseline, 1): BaselineLearner,
    (Model, 1): FirstPaperLearner,
    (Model, 2): PaperLearner,
    (LiveModel, 1): FirstLiveLearner,
    (LiveModel, 2): LiveLearner,
}


def learner_class(named: NamedModel) -> type[Learner]:
    return _LEARNERS[type(named.model), named.version]
