"""The covariances and priors of `live`, declared as a user would declare them. docs/method.md explains each.

`inputs.positive(name, median, log_sd, unit)` is a log-normal prior.
"""

from pymc.gp.cov import Constant, ExpQuad, Matern12, Matern32

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs, Kernel, Symbol

__all__ = [
    "deviation",
    "level",
    "nearness",
    "profile",
    "response",
    "segment_trait",
    "side_kernels",
    "similarity",
    "spread",
]

# The road field's range: about the length of a queue.
FIELD_METRES = 2000.0
# A shorter range would join hardly any segments, and could stand in for a segment's own term.
SHORTEST_LINK_METRES = 600.0
# As a share of the interval. A term that fades faster could not be told from white noise.
SHORTEST_MEMORY = 0.7
# The slow deviation outlasts twice the fast one by this, or could stand in for it and for the noise.
SLOW_MARGIN_MINUTES = 25.0
# In chords of the unit circle. Roads that run alike share their rush hour, and more sharply so within a district.
HEADING_LS = 1.0
COURSE_LS = 0.7
# In sds of a side feature's logarithm. Sensors are too few to learn a range for each feature.
SIDE_LS = 1.5

# Each part in words, for the table of hyperparameters.
_SHARED_BY = {
    "area": "roads in one area",
    "field": "segments along a route",
    "link": "links close together",
    "start": "segments that leave one junction",
    "end": "segments that reach one junction",
    "street": "both directions of a street",
    "carriageway": "one carriageway",
    "course": "roads that run alike through a district",
    "city": "all roads",
}
_OF_THE_PROFILE = {
    "shared": "the daily profile that similar roads share",
    "own": "a road's own daily profile",
    "passing": "the profile that does not recur",
    "shared_passing": "the shared profile that does not recur",
    "own_passing": "a road's own profile that does not recur",
    "noise": "the noise in the profile's bins",
}
_OF_THE_DEVIATION = {
    "shared": "the deviation that similar roads share",
    "slow": "a road's own slow deviation",
    "fast": "a road's own fast deviation",
}


def _likeness(name: str) -> str:
    if name == "own":
        return "what is a segment's own"
    return f"what is shared by {_SHARED_BY.get(name, f'segments alike in {name}')}"


def _range_of(name: str) -> str:
    return f"Range of {_likeness(name)}"


def level(inputs: Inputs) -> Covariance:
    """A segment's mean speed.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> terms = lgp.presets.live.level(inputs).terms
    """
    kernels = nearness(inputs, "level") | _course(inputs, "level") | side_kernels(inputs)
    return segment_trait(inputs, "level", "speed", kernels)


def spread(inputs: Inputs) -> Covariance:
    """The log size of a segment's deviations. The default leaves it out: `LiveModel(spread=spread)` has it.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> terms = lgp.presets.live.spread(inputs).terms
    """
    metres = inputs.positive("spread_area_ls", inputs.extent / 4, 1.0, "metres", meaning=_range_of("area"))
    area = inputs.kernel(Matern12, "midpoint", ls=metres)
    return segment_trait(inputs, "spread", "log ratio", {"area": area} | side_kernels(inputs))


def profile(inputs: Inputs) -> Covariance:
    """Speed through the day about the level, seen in two halves of each window.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> terms = lgp.presets.live.profile(inputs).terms
    """

    def sd(name: str, share: float) -> Symbol:
        meaning = f"Sd of {_OF_THE_PROFILE[name]}"
        return inputs.positive(f"profile_{name}_sd", share * inputs.scale, 0.75, "speed", meaning=meaning)

    def clock(family: type[Kernel], name: str, minutes: float) -> Kernel:
        meaning = f"Time scale of {_OF_THE_PROFILE[name]}"
        ls = inputs.positive(f"profile_{name}_ls", minutes, 0.75, "minutes", meaning=meaning)
        return inputs.kernel(family, "clock", ls=ls)

    def recurring(name: str, minutes: float) -> Kernel:
        # The data pin the total and say little about its split; two amplitudes would make a bent ridge for NUTS.
        meaning = f"In {_OF_THE_PROFILE[name]}, the variance peculiar to a type of day over that common to both"
        odds = inputs.positive(f"profile_{name}_type_odds", 1.8, 1.5, "ratio", meaning=meaning)
        variance = sd(name, 0.5) ** 2 / (1 + odds)
        return (variance + variance * odds * inputs.same("weekend")) * clock(Matern32, name, minutes)

    passing = inputs.same("weekend", "half") * clock(Matern12, "passing", 45)
    shared = recurring("shared", 120)
    own = recurring("own", 90)
    kernels = nearness(inputs, "profile")
    kernels["heading"] = inputs.kernel(ExpQuad, "heading", ls=HEADING_LS)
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


def deviation(inputs: Inputs) -> Covariance:
    """Today's departure from the profile, in real time.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> terms = lgp.presets.live.deviation(inputs).terms
    """

    def memory(name: str, minutes: float, above: Symbol) -> Symbol:
        meaning = f"Memory of {_OF_THE_DEVIATION[name]}"
        return inputs.positive(f"deviation_{name}_ls", minutes, 0.75, "minutes", above=above, meaning=meaning)

    def fading(name: str, share: float, family: type[Kernel], ls: Symbol) -> Kernel:
        meaning = f"Sd of {_OF_THE_DEVIATION[name]}"
        amplitude = inputs.positive(f"deviation_{name}_sd", share * inputs.scale, 0.75, "speed", meaning=meaning)
        return amplitude**2 * inputs.kernel(family, "minute", ls=ls)

    # Noise, the fast part and the slow part are ordered by their memory, so that none can take another's role.
    fast = memory("fast", inputs.interval / 2, above=SHORTEST_MEMORY * inputs.interval)
    slow = memory("slow", 40, above=2 * fast + SLOW_MARGIN_MINUTES)
    shared = memory("shared", 30, above=2 * inputs.interval)
    kernels = nearness(inputs, "deviation") | _course(inputs, "deviation") | {"city": inputs.same("block")}
    similar = similarity(inputs, "deviation", kernels)
    itself = inputs.same("segment")
    terms = [
        Term("shared", similar, fading("shared", 0.4, Matern12, shared)),
        Term("own slow", itself, fading("slow", 0.4, Matern12, slow)),
        Term("own fast", itself, fading("fast", 0.5, Matern32, fast)),
    ]
    noise = inputs.positive("deviation_noise", 0.3 * inputs.scale, 0.75, "speed", meaning="Sd of a reading's noise")
    return Covariance(terms, noise)


def response(inputs: Inputs) -> Covariance:
    """How the state of traffic shifts a forecast, in tenths of the free speed, and changes the log of its scale.

    The features are `inputs.numbers`, stretched so that a length scale near 1 suits.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> model = lgp.LiveModel(response=lgp.presets.live.response)
    """
    amplitude = inputs.positive("response_sd", 0.5, 1.0, meaning="Sd of the shift and of the log scale")
    ls = inputs.positive("response_ls", 2.0, 0.75, meaning="Range over the stretched features of traffic")
    # Each value comes with its errors' covariance, so the noise is known to be 1.
    return Covariance([Term("state", amplitude**2 * inputs.kernel(Matern12, *inputs.numbers, ls=ls))], noise=1.0)


def nearness(inputs: Inputs, part: str) -> dict[str, Kernel]:
    """Ways in which two segments are near each other, as kernels of unit variance by name.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.
        part: The word with which the names of its priors begin, such as `level`.

    Examples:
        >>> kernels = lgp.presets.live.nearness(inputs, "level")
        >>> list(kernels)[:3]
        ['area', 'field', 'link']
    """

    def metres(name: str, share: float, above: Symbol | None = None) -> Symbol:
        meaning = _range_of(name)
        return inputs.positive(f"{part}_{name}_ls", share * inputs.extent, 1.0, "metres", above=above, meaning=meaning)

    near = metres("link", 0.15, above=min(inputs.extent / 8, SHORTEST_LINK_METRES))
    # The area reaches well beyond the link. If its range could be short, it could take the link's role: two modes.
    far = metres("area", 0.25, above=near + inputs.extent / 3)
    kernels = {"area": inputs.kernel(Matern12, "midpoint", ls=far), "field": inputs.road_field(FIELD_METRES)}
    if "length_m" in inputs.numbers:
        kernels["link"] = inputs.kernel(Matern12, "from", ls=near) * inputs.kernel(Matern12, "to", ls=near)
        kernels["start"] = inputs.same("from_node")
        kernels["end"] = inputs.same("to_node")
        kernels["street"] = inputs.same("street")
    else:
        heading = inputs.kernel(ExpQuad, "heading", ls=HEADING_LS)
        kernels["link"] = inputs.kernel(Matern12, "midpoint", ls=near) * heading
    if "road" in inputs.categories:
        along = inputs.kernel(Matern12, "midpoint", ls=metres("carriageway", 0.5))
        kernels["carriageway"] = inputs.same("carriageway") * along
    return kernels


def _course(inputs: Inputs, part: str) -> dict[str, Kernel]:
    """Roads that run the same way through a district share its commuters. For points, `link` says so already."""
    if "length_m" not in inputs.numbers:
        return {}
    metres = inputs.positive(f"{part}_course_ls", inputs.extent, 0.75, "metres", meaning=_range_of("course"))
    district = inputs.kernel(Matern12, "midpoint", ls=metres)
    return {"course": district * inputs.kernel(ExpQuad, "heading", ls=COURSE_LS)}


def similarity(inputs: Inputs, part: str, kernels: dict[str, Kernel]) -> Kernel:
    """A weighted mean of kernels, whose weights have priors relative to the first's.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.
        part: The word with which the names of its priors begin, such as `level`.
        kernels: The kernels by name, each of unit variance.

    Examples:
        >>> kernels = lgp.presets.live.nearness(inputs, "level")
        >>> similar = lgp.presets.live.similarity(inputs, "level", kernels)
    """
    first, *others = kernels

    def weight(name: str) -> Symbol:
        meaning = f"Variance of {_likeness(name)}, over that of {_likeness(first)}"
        return inputs.positive(f"{part}_{name}_weight", 1.0, 1.0, "ratio", meaning=meaning)

    weights = {name: weight(name) for name in others}
    total = 1 + sum(weights.values())
    return sum((weights[name] / total * kernels[name] for name in others), 1 / total * kernels[first])


def side_kernels(inputs: Inputs) -> dict[str, Kernel]:
    """One kernel of unit variance per side feature. Numbers are standard scores of their logarithm.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> "lanes" in lgp.presets.live.side_kernels(inputs)
        True
    """
    numbers = {name: inputs.kernel(ExpQuad, f"log_{name}", ls=SIDE_LS) for name in inputs.numbers}
    return numbers | {name: inputs.same(name) for name in inputs.categories}


def segment_trait(inputs: Inputs, part: str, unit: str, kernels: dict[str, Kernel]) -> Covariance:
    """A quantity that is constant in time: each kernel with its own amplitude, and a part of the segment's own.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.
        part: The word with which the names of its priors begin, such as `level`.
        unit: The unit of the amplitudes, such as `speed`.
        kernels: The kernels by name, each of unit variance.

    Examples:
        >>> kernels = lgp.presets.live.nearness(inputs, "level")
        >>> covariance = lgp.presets.live.segment_trait(inputs, "level", "speed", kernels)
    """

    def sd(name: str) -> Symbol:
        return inputs.positive(f"{part}_{name}_sd", 0.2 * inputs.scale, 0.75, unit, meaning=f"Sd of {_likeness(name)}")

    terms = [Term(name, sd(name) ** 2 * kernel) for name, kernel in (kernels | {"own": inputs.same("segment")}).items()]
    # Each value comes with its standard error as a weight, so the noise is known to be 1.
    return Covariance([*terms, Term("constant", Constant(inputs.scale**2))], noise=1.0)
