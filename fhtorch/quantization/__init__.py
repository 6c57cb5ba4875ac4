"""The fronthaul. Private: import from ``fhtorch``."""

from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.fronthaul import Fronthaul

__all__ = ["Fronthaul", "Quantizer"]
