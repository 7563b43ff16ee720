"""loslap inside Perceval: `perceval.Processor(loslap.perceval.Backend(), circuit)`."""

from loslap.base.extras import require

require("perceval", "perceval", "loslap.perceval")

from .backend import Backend  # noqa: E402

__all__ = ["Backend"]
