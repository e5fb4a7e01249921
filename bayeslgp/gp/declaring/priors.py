"""Replacing a declaration's priors by name."""

import ast
import math
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayeslgp.errors import InputError

# Keyword arguments that rebuild a distribution from the parameters that PyTensor keeps, in its order.
_KEYWORDS: dict[str, Callable[..., dict[str, float]]] = {
    "Normal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "LogNormal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "HalfNormal": lambda _, sigma: {"sigma": sigma},
    "HalfCauchy": lambda beta: {"beta": beta},
    "HalfStudentT": lambda nu, sigma: {"nu": nu, "sigma": sigma},
    "Exponential": lambda scale: {"lam": 1 / scale},
    "Gamma": lambda alpha, scale: {"alpha": alpha, "beta": 1 / scale},
    "InverseGamma": lambda alpha, beta: {"alpha": alpha, "beta": beta},
    "Uniform": lambda lower, upper: {"lower": lower, "upper": upper},
    "Beta": lambda alpha, beta: {"alpha": alpha, "beta": beta},
}
_POSITIVE = (pm.LogNormal, pm.HalfNormal, pm.HalfCauchy, pm.HalfStudentT, pm.Exponential, pm.Gamma, pm.InverseGamma)


def as_text(name: str, prior: str | TensorVariable) -> str:
    """Write `pm.Gamma.dist(2, 1)` or its text in the form that a saved fit can hold."""
    if isinstance(prior, str):
        from_text(name, prior)
        return prior
    node = getattr(prior, "owner", None)
    for family, keywords in _KEYWORDS.items():
        if node is not None and isinstance(node.op, getattr(pm, family)) and prior.ndim == 0:
            values = [float(value.eval(mode="FAST_COMPILE")) for value in node.op.dist_params(node)]
            return f"{family}({', '.join(f'{key}={value!r}' for key, value in keywords(*values).items())})"
    raise InputError(f"Cannot keep the prior given for {name!r}. Write it as text, like 'Weibull(alpha=2, beta=5)'.")


def spelled_out(op: object, parameters: Sequence[float | str]) -> str:
    """A distribution for a reader, from its PyTensor operation and parameters. If those are numbers, it reads back."""
    family = next((name for name in _KEYWORDS if isinstance(op, getattr(pm, name))), None)

    def short(value: float | str) -> str:
        return value if isinstance(value, str) else f"{float(f'{value:.4g}'):g}"

    if family is None:
        return f"{type(op).__name__.removesuffix('RV')}({', '.join(map(short, parameters))})"
    if family in ("Exponential", "Gamma") and isinstance(parameters[-1], str):
        return f"{family}({', '.join([*map(short, parameters[:-1]), f'1 / {parameters[-1]}'])})"
    keywords = _KEYWORDS[family](*parameters)
    texts = {key: short(value) for key, value in keywords.items()}
    if family == "LogNormal" and not isinstance(keywords["mu"], str):
        texts["mu"] = f"log({short(np.exp(keywords['mu']))})"
    return f"{family}({', '.join(f'{key}={text}' for key, text in texts.items())})"


def from_text(name: str, text: str) -> TensorVariable:
    """Build an unnamed distribution from text such as `HalfNormal(sigma=5)`. Only literals and their `log` are read."""
    try:
        call = ast.parse(text.strip().removeprefix("pm."), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise TypeError("it is not a call")
        family = getattr(pm, call.func.id)
        if not issubclass(family, pm.Continuous):
            raise TypeError("it is not a continuous distribution")
        keywords = {str(keyword.arg): _number(keyword.value) for keyword in call.keywords}
        return family.dist(*map(_number, call.args), **keywords)
    except (SyntaxError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read the prior {text!r} for {name!r} ({error}). Write a PyMC distribution with numbers, "
            "like 'HalfNormal(sigma=5)'."
        ) from None


def _number(node: ast.expr) -> np.float64:
    match node:
        case ast.Call(func=ast.Name(id="log"), args=[argument], keywords=[]):
            return np.float64(math.log(ast.literal_eval(argument)))
    return np.float64(ast.literal_eval(node))


def replacement(name: str, text: str, declared: TensorVariable) -> TensorVariable:
    """The user's prior in place of the `declared` one. A positive quantity needs a prior that allows that."""
    prior = from_text(name, text)
    if isinstance(declared.owner.op, _POSITIVE):
        try:
            with np.errstate(all="ignore"):
                draws = pm.draw(
                    pm.distributions.shape_utils.change_dist_size(prior, 1000), mode="FAST_COMPILE", random_seed=0
                )
        except ValueError:
            draws = np.full(1, np.nan)
        if not (draws > 0).any():
            raise InputError(f"{name!r} is positive, which the prior {text} rules out. Check its parameters' signs.")
    return prior


class SubstitutingModel(pm.Model):
    """A model in which `substitute(name, prior)` decides what each declared prior becomes.

    It may return another distribution, or a plain tensor to hold the hyperparameter fixed.
    """

    def __init__(
        self,
        substitute: Callable[[str, TensorVariable], TensorVariable] | None = None,
        name_prefix: str = "",
        **options: object,
    ) -> None:
        super().__init__(**options)
        self.substitute = substitute
        self.name_prefix = name_prefix

    def name_for(self, name: str) -> str:
        return name if name.startswith(self.name_prefix) else self.name_prefix + name

    def register_rv(self, rv_var: TensorVariable, name: str, **options: object) -> TensorVariable:
        chosen = rv_var if self.substitute is None else self.substitute(self.name_for(name), rv_var)
        if chosen is not rv_var:
            if chosen.owner is None or not isinstance(chosen.owner.op, pm.logprob.abstract.MeasurableOp):
                return chosen
            options = {key: value for key, value in options.items() if key == "dims"}
        return super().register_rv(chosen, name, **options)
