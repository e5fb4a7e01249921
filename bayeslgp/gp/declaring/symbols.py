"""The types that declarations are written in. Naming them imports no PyMC."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc.gp.cov import BaseCovariance
    from pymc.gp.mean import Mean
    from pytensor.tensor import TensorVariable

type Kernel = BaseCovariance
type MeanFunction = Mean
# A number, or a PyMC variable or an expression in such variables.
type Symbol = TensorVariable | float
