"""This package puts loslap inside Perceval: `probs(processor)`, or `perceval.Processor(Backend(), circuit)`."""

from loslap.base.extras import require

require("perceval", "perceval", "loslap.perceval")

from .backend import Backend  # noqa: E402
from .processor import probs  # noqa: E402

__all__ = ["Backend", "probs"]
