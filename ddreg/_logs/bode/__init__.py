"""A measured frequency response: a table of frequency, gain and phase, or of real and imaginary parts."""

from .columns import is_response
from .reading import ADVICE, Response, read

__all__ = ["ADVICE", "Response", "is_response", "read"]
