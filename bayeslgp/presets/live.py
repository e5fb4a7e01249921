"""The covariances of the default model."""

from collections.abc import Callable
from functools import wraps

from pymc.gp.cov import Constant, ExpQuad, Matern12, Matern32

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.declaring.symbols import Kernel, Symbol

# A term that fades faster than this share of a step could not be told from white noise.
SHORTEST_MEMORY = 0.7
# The slow deviation outlasts the fast one by at least this, or it could stand in for that and the noise together.
# More would spare NUTS a few divergences, but bias the memories and amplitudes of cities that forget within the hour.
SLOW_MINUTES = 25
# With a shorter range the link would join hardly any segments, and could stand in for a segment's own term.
SHORTEST_LINK_METRES = 600
FIELD_METRES = 2000


def _versioned[Result](part: Callable[..., Result]) -> Callable[..., Result]:
    """Marks a part that has changed since a release. A fit saved then is given the part as it was."""

    @wraps(part)
    def as_of_version(inputs: Inputs, *arguments: object, **named: object) -> Result:
        return inputs._earlier_parts.get(part.__name__, part)(inputs, *arguments, **named)

    return as_of_version


@_versioned
def level(inputs: Inputs) -> Covariance:
    """A segment's mean speed."""
    kernels = nearness(inputs, "level") | _course(inputs, "level") | side_kernels(inputs)
    return segment_trait(inputs, "level", "speed", kernels)


def spread(inputs: Inputs) -> Covariance:
    """The log size of a segment's deviations."""
    metres = inputs.positive("spread_area_ls", inputs.extent / 4, 1.0, "metres")
    area = inputs.kernel(Matern12, "midpoint", ls=metres)
    return segment_trait(inputs, "spread", "log ratio", {"area": area} | side_kernels(inputs))


@_versioned
def profile(inputs: Inputs) -> Covariance:
    """Speed through the day about the level, seen in two halves of each window."""

    def sd(name: str, share: float) -> Symbol:
        return inputs.positive(f"profile_{name}_sd", share * inputs.scale, 0.75, "speed")

    def clock(family: type[Kernel], name: str, minutes: float) -> Kernel:
        return inputs.kernel(family, "clock", ls=inputs.positive(f"profile_{name}_ls", minutes, 0.75, "minutes"))

    def recurring(name: str, minutes: float) -> Kernel:
        # The data pin the total and say little about its split; two amplitudes would make a bent ridge for NUTS.
        odds = inputs.positive(f"profile_{name}_type_odds", 1.8, 1.5, "ratio")
        variance = sd(name, 0.5) ** 2 / (1 + odds)
        return (variance + variance * odds * inputs.same("weekend")) * clock(Matern32, name, minutes)

    passing = inputs.same("weekend", "half") * clock(Matern12, "passing", 45)
    shared = recurring("shared", 120)
    own = recurring("own", 90)
    # Roads that run the same way tend to share their rush hour, however far apart they are.
    kernels = nearness(inputs, "profile") | {"heading": inputs.kernel(ExpQuad, "heading", ls=1.0)}
    # All roads share some of it. Without this term either range could stretch to stand in for it: two modes.
    kernels["city"] = inputs.same("block")
    similar = similarity(inputs, "profile", kernels)
    itself = inputs.same("segment")
    terms = [
        Term("shared", similar, shared),
        Term("shared passing", similar, sd("shared_passing", 0.2) ** 2 * passing),
        Term("own", itself, own),
        Term("own passing", itself, sd("own_passing", 0.3) ** 2 * passing),
    ]
    return Covariance(terms, sd("noise", 0.3))


@_versioned
def deviation(inputs: Inputs) -> Covariance:
    """Today's departure from the profile, in real time."""

    def memory(name: str, minutes: float, above: Symbol | None = None) -> Symbol:
        return inputs.positive(f"deviation_{name}_ls", minutes, 0.75, "minutes", above=above)

    def fading(name: str, share: float, family: type[Kernel], ls: Symbol) -> Kernel:
        amplitude = inputs.positive(f"deviation_{name}_sd", share * inputs.scale, 0.75, "speed")
        return amplitude**2 * inputs.kernel(family, "minute", ls=ls)

    # Noise, the fast part and the slow part are ordered by their memory, so that none can take another's role.
    fast = memory("fast", inputs.interval / 2, above=SHORTEST_MEMORY * inputs.interval)
    slow = memory("slow", 40, above=2 * fast + SLOW_MINUTES)
    shared = memory("shared", 30, above=2 * inputs.interval)
    similar = similarity(
        inputs,
        "deviation",
        nearness(inputs, "deviation") | _course(inputs, "deviation") | {"city": inputs.same("block")},
    )
    terms = [
        Term("shared", similar, fading("shared", 0.4, Matern12, shared)),
        Term("own slow", itself := inputs.same("segment"), fading("slow", 0.4, Matern12, slow)),
        Term("own fast", itself, fading("fast", 0.5, Matern32, fast)),
    ]
    return Covariance(terms, inputs.positive("deviation_noise", 0.3 * inputs.scale, 0.75, "speed"))


def response(inputs: Inputs) -> Covariance:
    """How the state of traffic shifts a forecast, in tenths of the free speed, and changes the log of its scale.

    The features are `inputs.numbers`, stretched so that a length scale near 1 suits.
    """
    amplitude = inputs.positive("response_sd", 0.5, 1.0)
    ls = inputs.positive("response_ls", 2.0, 0.75)
    # Each value comes with its errors' covariance, so the noise is known to be 1.
    return Covariance([Term("state", amplitude**2 * inputs.kernel(Matern12, *inputs.numbers, ls=ls))], noise=1.0)


@_versioned
def nearness(inputs: Inputs, part: str) -> dict[str, Kernel]:
    """Ways in which two segments are near each other, each a kernel of unit variance."""

    def metres(name: str, share: float, above: Symbol | None = None) -> Symbol:
        return inputs.positive(f"{part}_{name}_ls", share * inputs.extent, 1.0, "metres", above=above)

    near = metres("link", 0.15, above=min(inputs.extent / 8, SHORTEST_LINK_METRES))
    # The area reaches well beyond the link. If its range could be short, it could take the link's role: two modes.
    kernels = {"area": inputs.kernel(Matern12, "midpoint", ls=metres("area", 0.25, above=near + inputs.extent / 3))}
    kernels["field"] = inputs.road_field(FIELD_METRES)
    if "length_m" in inputs.numbers:
        start, end = (inputs.kernel(Matern12, name, ls=near) for name in ("from", "to"))
        kernels |= {"link": start * end, "start": inputs.same("from_node"), "end": inputs.same("to_node")}
        kernels["street"] = inputs.same("street")
    else:
        kernels["link"] = inputs.kernel(Matern12, "midpoint", ls=near) * inputs.kernel(ExpQuad, "heading", ls=1.0)
    if "road" in inputs.categories:
        along = inputs.kernel(Matern12, "midpoint", ls=metres("carriageway", 0.5))
        kernels["carriageway"] = inputs.same("carriageway") * along
    return kernels


def _course(inputs: Inputs, part: str) -> dict[str, Kernel]:
    """Roads that run the same way through a district share its commuters. For points, `link` says so already."""
    if "length_m" not in inputs.numbers:
        return {}
    district = inputs.kernel(
        Matern12, "midpoint", ls=inputs.positive(f"{part}_course_ls", inputs.extent, 0.75, "metres")
    )
    return {"course": district * inputs.kernel(ExpQuad, "heading", ls=0.7)}


@_versioned
def similarity(inputs: Inputs, part: str, kernels: dict[str, Kernel]) -> Kernel:
    """A mean of kernels, with weights relative to the first."""
    (_, first), *others = kernels.items()
    weights = [inputs.positive(f"{part}_{name}_weight", 1.0, 1.0, "ratio") for name, _ in others]
    total = 1 + sum(weights)
    return sum((weight / total * kernel for weight, (_, kernel) in zip(weights, others)), 1 / total * first)


def side_kernels(inputs: Inputs) -> dict[str, Kernel]:
    """One kernel of unit variance per side feature. Numbers are standard scores of their logarithm."""
    numbers = {name: inputs.kernel(ExpQuad, f"log_{name}", ls=1.5) for name in inputs.numbers}
    return numbers | {name: inputs.same(name) for name in inputs.categories}


@_versioned
def segment_trait(inputs: Inputs, part: str, unit: str, kernels: dict[str, Kernel]) -> Covariance:
    """A quantity that is constant in time: each kernel with its own amplitude, and a part of the segment's own."""
    terms = [
        Term(name, inputs.positive(f"{part}_{name}_sd", 0.2 * inputs.scale, 0.75, unit) ** 2 * kernel)
        for name, kernel in (kernels | {"own": inputs.same("segment")}).items()
    ]
    # Each value comes with its standard error as a weight, so the noise is known to be 1.
    return Covariance([*terms, Term("constant", Constant(inputs.scale**2))], noise=1.0)
