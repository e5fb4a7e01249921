"""Learning the four responses from cross-validated forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bayeslgp.compute.threads import in_threads
from bayeslgp.live.parts import FAR, NEAR, OWN, UNSENSED, LiveParts
from bayeslgp.live.response.examples import Examples
from bayeslgp.live.response.functions import OwnResponse, Response
from bayeslgp.live.response.optimiser import Freedom, optimise_response
from bayeslgp.live.response.process import posterior_mean
from bayeslgp.live.stages.newton import response_cell
from bayeslgp.live.stages.own_response import learn_own_response
from bayeslgp.live.state import FewSensors
from bayeslgp.live.tuning import Tuning
from bayeslgp.posterior.trained import Trained, train


@dataclass(frozen=True, kw_only=True)
class Responses:
    """None for any that the model leaves out, or that has too few examples."""

    near: Response | None = None
    own: OwnResponse | None = None
    far: Response | None = None
    unsensed: Response | None = None


def learn_responses(parts: LiveParts, examples: Mapping[str, Callable[[], Examples]]) -> Responses:
    """Optimise each, then give its shift and scale their declared prior. Their cells are added to `parts`."""
    model = parts.model
    tuning = parts.tuning
    if model.response is None:
        return Responses()
    plans = {NEAR: tuning.near, FAR: tuning.far, UNSENSED: tuning.unsensed}
    names = {label: parts.features_of(label) for label in examples}

    def freedom(label: str) -> Freedom:
        # The sensors are too few to learn a shift that holds on other roads.
        return Freedom(shift=model.correct_mean and label != UNSENSED, shape=model.heavy_tails)

    def trained(label: str, given: Examples, optimum: Response) -> Trained:
        process = parts.process_of(label)
        return train(process, response_cell(given, optimum, process.inputs, tuning.objective, freedom(label).shift))

    def optimised(label: str) -> tuple[Response | None, Trained | None]:
        given = examples[label]()
        if not given.can_teach:
            return None, None
        optimum = optimise_response(given, names[label], plans[label], tuning.objective, freedom(label))
        # The smaller ones are finished while the near one is optimised. Its own sums then have every core.
        return optimum, None if label == NEAR else trained(label, given, optimum)

    shared = {}
    for label, (optimum, finished) in zip(examples, list(in_threads(optimised, examples))):
        if optimum is not None:
            cell = parts.cells[label] = finished or trained(label, examples[label](), optimum)
            shared[label] = posterior_mean(optimum, cell, cell.thetas(1))
    if len(shared) < len(examples):
        parts.notes.append("There are too few readings to learn a response, so errors are taken as normal.")

    own = None
    if NEAR in shared and model.correct_mean:
        own, parts.cells[OWN] = learn_own_response(
            examples[NEAR](),
            shared[NEAR],
            parts.features_of(OWN),
            parts.process_of(OWN),
            len(parts.problem.sensed),
            tuning,
        )
    return Responses(near=shared.get(NEAR), own=own, far=shared.get(FAR), unsensed=shared.get(UNSENSED))


def allowance_for(sensors: int, tuning: Tuning) -> FewSensors:
    return FewSensors(
        # Student's t: a new value's sd over its estimate, when a normal's mean and variance come from so few.
        inflation=((sensors + 1) / max(sensors - 3, 1.0)) ** 0.5,
        # Steep, since even a little less than the whole of a skewed law widens its short tail.
        response_share=1 / (1 + (tuning.few_sensors / sensors) ** 4),
        scatter=tuning.road_scatter / sensors,
    )
