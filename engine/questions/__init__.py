"""The built-in questions."""

from .batch import END, Batch, batch_of
from .question import BatchQuestion, Imprecise, PartialAnswer, Question, Reduction
