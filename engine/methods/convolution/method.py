"""When the convolution applies, and what it costs."""

from loslap.base.counting import as_float
from loslap.engine.jobs.job import Job
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.jobs.precision import may_cancel
from loslap.engine.model.light import Light
from loslap.engine.model.outcomes import measured_modes, outcome_counts
from loslap.engine.model.wavepackets import wavepackets
from loslap.engine.walk.amplitudes.kind import FockAmplitudes


class Convolution(Method):
    """It walks the lattice too, so it answers to the walk's names."""

    lists_states = True

    def __init__(self, option: str) -> None:
        self.name, self.options = f"convolution, {option}", (option,)

    def cost(self, request: Request) -> Cost | None:
        _, light, space, steps, _, loss = request.experiment
        is_source_model = not (light.is_alike or light.overlaps or loss) and len(set(light.emissions)) < 2
        if not (is_source_model and request.takes_batches and space.count) or request.plan:
            return None
        from .recipe import recipe_for

        recipe = recipe_for(light, space)
        outcomes = sum(outcome_counts(space, measured_modes(steps)))
        nanoseconds = 800_000 * as_float(outcomes) + 1.2 * as_float(recipe.work) * min(outcomes, 4)
        nanoseconds += space.count * (20 + request.nanoseconds_per_state)
        cancels = may_cancel(FockAmplitudes(light, space.most).error_growth)
        return Cost(
            nanoseconds / 1e9, 0, recipe.size, outcomes, is_bounded=not _streams_well(light), loses_digits=cancels
        )

    def job(self, request: Request) -> Job:
        from .mixture import Mixture

        return Mixture(request.experiment, self.options[0], request.planner)


def _streams_well(light: Light) -> bool:
    """Sources that share a mode, and lone second photons, make the walk's nodes far wider. Then memory may grow."""
    return max(light.sources) == 1 and not any(wavepackets(light).lone_caps)
