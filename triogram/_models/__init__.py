"""The penalized estimators: from a formula and data to a result."""

from triogram._models.gam import GAM, gam
from triogram._models.linear import rq
from triogram._models.log_density import Density, density
from triogram._models.mean import OLS, ols
from triogram._models.quantile import QuantReg, quantreg
from triogram._models.rqss import rqss

__all__ = ["GAM", "OLS", "Density", "QuantReg", "density", "gam", "ols", "quantreg", "rq", "rqss"]
