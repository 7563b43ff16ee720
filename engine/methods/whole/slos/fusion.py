"""When SLOS writes its last level straight into the answer."""

from collections.abc import Sequence

from loslap.engine.questions.question import Question
from loslap.engine.questions.whole import InPlace


def fused_question(questions: Sequence[Question]) -> InPlace | None:
    """The one question, if it wants only an array of probabilities."""
    if len(questions) == 1 and isinstance(question := questions[0], InPlace) and not question.needs_amplitudes:
        return question if question.probabilities else None
    return None
