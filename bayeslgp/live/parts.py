"""The declared parts of `live`, each bound to its inputs and the user's priors."""

from dataclasses import dataclass
from functools import cached_property

from bayeslgp.errors import InputError
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.declaring.inputs import feature_inputs
from bayeslgp.gp.declaring.process import Process
from bayeslgp.learning.parts import PartsLearner
from bayeslgp.live.effects import Regressor
from bayeslgp.live.effects_prior import EffectsPrior
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.live.model import LiveModel
from bayeslgp.live.tuning import Tuning
from bayeslgp.live.window import Window

# The cells' labels.
GAUSSIAN_PARTS = ("level", "spread", "profile", "deviation")
EFFECTS = "effects"
NEAR = "response"
OWN = "own response"
FAR = "far response"
UNSENSED = "unsensed response"


@dataclass(eq=False, kw_only=True)
class LiveParts(PartsLearner[LiveModel, LivePredictor]):
    """`regressors` are those of the covariates: the first stage finds them, and a saved fit has them in its state."""

    tuning: Tuning
    regressors: tuple[Regressor, ...] = ()

    @property
    def local_log_sd(self) -> float:
        return self.tuning.local_log_sd

    @cached_property
    def effects_prior(self) -> EffectsPrior:
        as_read = Window(problem=self.problem, tuning=self.tuning, count_law=CountLaw())
        return EffectsPrior(window=as_read, regressors=self.regressors)

    def features_of(self, label: str) -> tuple[str, ...]:
        """Of those on offer to a response, the ones that its declared kernels act on."""
        if self.model.response is None:
            return ()
        return compiled(self.process_of(label)).segment_columns(self._on_offer[label])

    @property
    def _on_offer(self) -> dict[str, tuple[str, ...]]:
        return {
            NEAR: self.tuning.near.features,
            OWN: self.tuning.own_features,
            FAR: self.tuning.far.features,
            UNSENSED: self.tuning.unsensed.features,
        }

    def _bind_parts(self) -> dict[str, Process]:
        parts = {name: Process(declare=getattr(self.model, name), inputs=self.inputs) for name in GAUSSIAN_PARTS}
        if self.regressors:
            parts[EFFECTS] = self.effects_prior.process
        offers = {} if self.model.response is None else self._on_offer
        for label, names in offers.items():
            assert self.model.response is not None
            prefix = label.removesuffix(NEAR).replace(" ", "_")
            parts[label] = Process(
                declare=self.model.response, inputs=feature_inputs(names, self.inputs), prefix=prefix
            )
        bound = self._with_priors(parts)
        for label in ("profile", "deviation", *offers):
            if compiled(bound[label]).covariance.mean is not None:
                raise InputError(
                    f"The {label} is a departure, and has mean zero. Give the mean to the level or spread."
                )
        for label, names in offers.items():
            graphs = compiled(bound[label])
            if any(term.time is not None for term in graphs.terms) or not graphs.segment_columns(names):
                raise InputError(f"The {label} needs terms with no time kernel, on some of: {', '.join(names)}.")
            if graphs.citywide:
                raise InputError("The responses are fitted one by one, and can share nothing. Leave out citywide().")
        return bound
