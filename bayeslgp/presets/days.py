"""The model of days behind `impact`, declared as a user would declare it. docs/changes.md explains it."""

from pymc.gp.cov import Constant, Linear, Matern12

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs, Kernel

__all__ = ["road"]

# So wide that a road's own past settles its level.
LEVEL_SD = 20.0


def road(inputs: Inputs) -> Covariance:
    """One road's statistic from period to period, less what the other roads did in each.

    Its points are periods, with the columns `period` (a running number), `slot` (the day of the week, or the hour),
    `day_type`, `city`, and any `factor_N` and `covariate_N`. Sds are multiples of the road's own mean step between
    periods, so one set of priors serves every road and unit.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> change = lgp.impact(network, readings, ["s0"], start="2024-03-11", model=lgp.presets.days.road)
    """

    def sized(name: str, median: float, kernel: Kernel, of: str) -> Term:
        sd = inputs.positive(f"{name}_sd", median, 1.0, "ratio", meaning=f"Sd of {of}")
        return Term(name, sd**2 * kernel)

    def loadings(prefix: str) -> Kernel | None:
        names = [name for name in inputs.numbers if name.startswith(prefix)]
        return inputs.kernel(Linear, *names, c=0.0) if names else None

    spell = inputs.positive("spell_ls", 3, 0.5, "periods", meaning="Time scale of a road's short spells")
    drift = inputs.positive("drift_ls", 60, 0.5, "periods", above=spell, meaning="Time scale of a road's drift")
    terms = [
        Term("level", Constant(LEVEL_SD**2)),
        sized("drift", 1.0, inputs.kernel(Matern12, "period", ls=drift), "a road's drift"),
        sized("spell", 0.5, inputs.kernel(Matern12, "period", ls=spell), "a road's short spells"),
        sized("slot", 0.3, inputs.same("slot"), "a road's own weekly or daily pattern"),
        sized("day_type", 0.3, inputs.same("day_type"), "a road's own weekend"),
    ]
    for prefix, of in (("city", "the city's course"), ("factor", "the shared factors"), ("covariate", "covariates")):
        if (kernel := loadings(prefix)) is not None:
            terms.append(sized(prefix, 0.3, kernel, f"a road's loading on {of}"))
    return Covariance(terms, noise=inputs.positive("noise", 0.5, 1.0, "ratio", meaning="Sd of a full period's noise"))
