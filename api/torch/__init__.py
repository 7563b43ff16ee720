"""This package puts a `Prepared` circuit into PyTorch's autograd."""

from loslap.base.extras import require

require("torch", "torch", "loslap.torch")

from .functions import amplitudes, probabilities  # noqa: E402

__all__ = ["amplitudes", "probabilities"]
