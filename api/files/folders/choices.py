"""This module records the methods and plans that a folder's work began with, for its manifest.

A saved position means something only in the order of work that those give. So a resumed run follows them, even if a
better plan has been found since, or another method would now be chosen.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from loslap.engine.choose import Way
from loslap.engine.jobs import Job
from loslap.planner.plan import Plan
from loslap.planner.shape import Block, Shape
from loslap.plans.choose import Choice

from .identity import fingerprint


@dataclass
class Choices:
    """These are the choices of all the questions in one folder.

    plan: This is the user's own plan, if one was given.
    plans: This maps the shape of each walk to the plan chosen for it, or to None for no plan. Some jobs add to it as
        they go.
    methods: This maps each question's key to the name of its way.
    earlier_method: A folder that began in format 1 has this one value of `method=` for all its questions.
    """

    plan: Plan | None
    plans: dict[Shape, Choice | None] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)
    earlier_method: str | None = None

    def job(self, way: Way) -> tuple[Job, tuple[str, str]]:
        """Return the way's job under these plans, and its two names: the present one, and that of format 2.

        A name is a hash of the job's key and its plans, which fix its order of work. A plan that is lacking is added.
        """
        followed: dict[Shape, Choice | None] = {}

        def planner(shape: Shape, coefficients: int) -> Choice | None:
            if shape not in self.plans:
                self.plans[shape] = way.request.planner(shape, coefficients)
            return followed.setdefault(shape, self.plans[shape])

        job = way.job(plan=self.plan, planner=planner)
        trees = [choice and (_edges(choice.plan), choice.shape) for _, choice in sorted(followed.items())]
        # Format 2 left the steps out of a key. They are frozen, so its work is cut as today's is.
        former_key = job.key.partition(", in steps of ")[0]
        plans = self.plan and _edges(self.plan), trees
        return job, (fingerprint([job.key, *plans]), fingerprint([former_key, *plans]))

    def walks_like(self, other: "Choices") -> bool:
        """Return whether the two have the same user's plan, and the same plan for every shape that both know."""
        shared = self.plans.keys() & other.plans.keys()
        return self.plan == other.plan and all(self.plans[shape] == other.plans[shape] for shape in shared)

    @property
    def revision(self) -> tuple[Any, ...]:
        """This value changes whenever the manifest must be written again."""
        return len(self.plans), *self.methods.items()

    def to_json(self) -> dict[str, Any]:
        """Return the manifest's fields for these choices. A plan is kept as the text of its file."""
        return {
            "methods": self.methods,
            "method": self.earlier_method,
            "plan": self.plan and self.plan.to_json(),
            "choices": [
                {"for": shape, "shape": choice and choice.shape, "plan": choice and choice.plan.to_json()}
                for shape, choice in self.plans.items()
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Choices":
        plans = {
            _shape(each["for"]): each["plan"] and Choice(Plan.from_json(each["plan"]), _shape(each["shape"]))
            for each in data["choices"]
        }
        return cls(data["plan"] and Plan.from_json(data["plan"]), plans, dict(data.get("methods", {})), data["method"])


def _edges(plan: Plan) -> str:
    """Return a hash of the plan's edges, which decide the order of its walk."""
    return hashlib.sha256(plan.edges.astype("<i8").tobytes()).hexdigest()


def _shape(fields: list[Any]) -> Shape:
    photons, blocks, *others = fields
    return Shape(photons, tuple(Block(*block) for block in blocks), *others)
