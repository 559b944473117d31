"""The public name of `digester.band`."""

from .digester.band import Band, Parallelogram, band_of, parallelograms

__all__ = ["Band", "Parallelogram", "band_of", "parallelograms"]
