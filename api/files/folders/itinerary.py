"""The method and the plans that a run began with. A resumed run follows them, whatever is preferred by then."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from loslap.engine.choose import job_for
from loslap.engine.jobs.job import Job
from loslap.engine.model.experiment import Experiment
from loslap.engine.walk.planning import best_at_hand
from loslap.engine.walk.rules import Choice
from loslap.planner.plan import Plan
from loslap.planner.shape import Block, Shape

from .identity import fingerprint


@dataclass
class Itinerary:
    method: str
    plan: Plan | None  # The user's own.
    choices: dict[Shape, Choice | None] = field(default_factory=dict)  # Some jobs add to these as they go.

    def job(self, experiment: Experiment) -> tuple[Job, str]:
        """The job, and a name for its order of work. A position means nothing in another order."""
        followed: dict[Shape, Choice | None] = {}

        def planner(shape: Shape, coefficients: int) -> Choice | None:
            if shape not in self.choices:
                self.choices[shape] = best_at_hand(shape, coefficients)
            return followed.setdefault(shape, self.choices[shape])

        job = job_for(experiment, self.method, self.plan, planner)
        self.method = job.method
        trees = [choice and (_edges(choice.plan), choice.shape) for _, choice in sorted(followed.items())]
        return job, fingerprint([job.method, self.plan and _edges(self.plan), trees])

    def to_json(self) -> dict[str, Any]:
        """A plan is kept as the text of its file."""
        return {
            "method": self.method,
            "plan": self.plan and self.plan.to_json(),
            "choices": [
                {"for": shape, "shape": choice and choice.shape, "plan": choice and choice.plan.to_json()}
                for shape, choice in self.choices.items()
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Itinerary":
        choices = {
            _shape(each["for"]): each["plan"] and Choice(Plan.from_json(each["plan"]), _shape(each["shape"]))
            for each in data["choices"]
        }
        return cls(data["method"], data["plan"] and Plan.from_json(data["plan"]), choices)


def _edges(plan: Plan) -> str:
    return hashlib.sha256(plan.edges.astype("<i8").tobytes()).hexdigest()


def _shape(fields: list[Any]) -> Shape:
    photons, blocks, *others = fields
    return Shape(photons, tuple(Block(*block) for block in blocks), *others)
