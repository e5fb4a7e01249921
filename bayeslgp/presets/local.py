"""The covariance of `local`, declared as a user would declare it. docs/method.md explains it."""

from pymc.gp.cov import ExpQuad, Matern12, Matern32

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs, Kernel
from bayeslgp.presets import live

__all__ = ["covariance"]

# A curve that changed faster than the half-hour means could not be told from their noise.
SHORTEST_MINUTES = 30.0


def covariance(inputs: Inputs) -> Covariance:
    """A segment's level and its daily curve, each partly shared with roads near it and partly its own.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> model = lgp.Model(lgp.presets.local.covariance, stacked=True)
    """

    def curve(name: str, share: float, minutes: float, of: str) -> Kernel:
        sd = inputs.positive(f"curve_{name}_sd", share * inputs.scale, 0.75, "speed", meaning=f"Sd of {of}")
        ls = inputs.positive(
            f"curve_{name}_ls", minutes, 0.5, "minutes", above=SHORTEST_MINUTES, meaning=f"Time scale of {of}"
        )
        return sd**2 * inputs.kernel(Matern32, "clock", ls=ls)

    # Every range is bounded or fixed, so that no term can take the role of another.
    least = min(inputs.extent / 8, live.SHORTEST_LINK_METRES)
    metres = inputs.positive(
        "link_ls", 0.15 * inputs.extent, 0.5, "metres", above=least, meaning="Range over a link's two ends"
    )
    nearness = {
        "link": inputs.kernel(Matern12, "link", ls=metres) * inputs.kernel(ExpQuad, "heading", ls=live.HEADING_LS),
        "area": inputs.kernel(Matern12, "midpoint", ls=inputs.extent),
        "field": inputs.road_field(live.FIELD_METRES),
    }
    level = live.segment_trait(inputs, "level", "speed", nearness | live.side_kernels(inputs))
    shared = curve("shared", 0.5, 90, "the daily curve that similar roads share")
    own = curve("own", 0.4, 60, "a road's own daily curve")
    terms = [
        Term("shared curve", live.similarity(inputs, "curve", nearness), shared),
        Term("own curve", inputs.same("segment"), own),
    ]
    noise = inputs.positive("noise", 0.2 * inputs.scale, 0.75, "speed", meaning="Sd of the noise in a mean speed")
    return Covariance([*level.terms, *terms], noise)
