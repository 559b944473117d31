"""Read measured growth rates and fit laws to them."""

from .files import fit, fit_growth, names_data_file, resolve_growth
from .fits import Fit, Fits, Parameter, fit_laws
from .measurements import Measurements, read_measurements
from .series import Choices

__all__ = [
    "Choices",
    "Fit",
    "Fits",
    "Measurements",
    "Parameter",
    "fit",
    "fit_growth",
    "fit_laws",
    "names_data_file",
    "read_measurements",
    "resolve_growth",
]
