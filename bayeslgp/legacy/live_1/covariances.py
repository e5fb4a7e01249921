"""The parts of `presets.live` as they were in release 1.0."""

from pymc.gp.cov import Constant, ExpQuad, Matern12, Matern32

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.declaring.symbols import Kernel, Symbol


def level(inputs: Inputs) -> Covariance:
    """A segment's mean speed."""
    return segment_trait(inputs, "level", "speed", nearness(inputs, "level") | side_kernels(inputs))


def spread(inputs: Inputs) -> Covariance:
    """The log size of a segment's deviations."""
    metres = inputs.positive("spread_area_ls", inputs.extent / 4, 1.0, "metres")
    area = inputs.kernel(Matern12, "midpoint", ls=metres)
    return segment_trait(inputs, "spread", "log ratio", {"area": area} | side_kernels(inputs))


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
    shared, own = recurring("shared", 120), recurring("own", 90)
    # Roads that run the same way tend to share their rush hour, however far apart they are.
    kernels = nearness(inputs, "profile") | {"heading": inputs.kernel(ExpQuad, "heading", ls=1.0)}
    similar, itself = similarity(inputs, "profile", kernels), inputs.same("segment")
    terms = [
        Term("shared", similar, shared),
        Term("shared passing", similar, sd("shared_passing", 0.2) ** 2 * passing),
        Term("own", itself, own),
        Term("own passing", itself, sd("own_passing", 0.3) ** 2 * passing),
    ]
    return Covariance(terms, sd("noise", 0.3))


def deviation(inputs: Inputs) -> Covariance:
    """Today's departure from the profile, in real time."""

    def fading(name: str, share: float, minutes: float, family: type[Kernel] = Matern12) -> Kernel:
        amplitude = inputs.positive(f"deviation_{name}_sd", share * inputs.scale, 0.75, "speed")
        ls = inputs.positive(f"deviation_{name}_ls", minutes, 0.75, "minutes")
        return amplitude**2 * inputs.kernel(family, "minute", ls=ls)

    itself = inputs.same("segment")
    terms = [
        Term("shared", similarity(inputs, "deviation", nearness(inputs, "deviation")), fading("shared", 0.4, 30)),
        Term("own slow", itself, fading("slow", 0.4, 60)),
        Term("own fast", itself, fading("fast", 0.5, inputs.interval, Matern32)),
    ]
    return Covariance(terms, inputs.positive("deviation_noise", 0.3 * inputs.scale, 0.75, "speed"))


def nearness(inputs: Inputs, part: str) -> dict[str, Kernel]:
    """Ways in which two segments are near each other, each a kernel of unit variance."""

    def metres(name: str, share: float) -> Symbol:
        return inputs.positive(f"{part}_{name}_ls", share * inputs.extent, 1.0, "metres")

    near = metres("link", 0.25)
    kernels = {"area": inputs.kernel(Matern12, "midpoint", ls=metres("area", 0.5))}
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


def similarity(inputs: Inputs, part: str, kernels: dict[str, Kernel]) -> Kernel:
    """A mean of kernels, with weights relative to the first."""
    (_, first), *others = kernels.items()
    weights = [inputs.positive(f"{part}_{name}_weight", 1.0, 1.5, "ratio") for name, _ in others]
    total = 1 + sum(weights)
    return sum((weight / total * kernel for weight, (_, kernel) in zip(weights, others)), 1 / total * first)


def side_kernels(inputs: Inputs) -> dict[str, Kernel]:
    """One kernel of unit variance per side feature. Numbers are standard scores of their logarithm."""
    numbers = {name: inputs.kernel(ExpQuad, f"log_{name}", ls=1.5) for name in inputs.numbers}
    return numbers | {name: inputs.same(name) for name in inputs.categories}


def segment_trait(inputs: Inputs, part: str, unit: str, kernels: dict[str, Kernel]) -> Covariance:
    """A quantity that is constant in time: each kernel with its own amplitude, and a part of the segment's own."""
    terms = [
        Term(name, inputs.positive(f"{part}_{name}_sd", 0.2 * inputs.scale, 1.0, unit) ** 2 * kernel)
        for name, kernel in (kernels | {"own": inputs.same("segment")}).items()
    ]
    return Covariance([*terms, Term("constant", Constant(inputs.scale**2))], noise=1.0)


PARTS = {
    part.__name__: part
    for part in (level, spread, profile, deviation, nearness, similarity, side_kernels, segment_trait)
}
