"""A question says what is wanted of an experiment, and how the results of a job's units add up to the answer.

question.py: It has the base classes, and defines partial answers.
batch.py: A `Batch` carries output states from a method to a question.
whole.py: It asks for the whole distribution as arrays.
chunks.py: It asks for every state as a stream.
totals.py: It asks for the total probability, the entropy and the like, or for a user's expectation value.
top.py: It asks for the likeliest states.
patterns.py: It asks for a distribution of marginals, bins or clicks.
occurring.py: It asks for the counts that occur, without the zeros.
chosen.py, chosen_patterns.py: They ask for the values of listed states, and of listed click patterns.
possible.py: It tells which patterns the conditions allow.
samples.py: It asks for random states.
gradient.py: It asks for a weighted sum and its gradient.
"""

from .batch import END, Batch, batch_of
from .question import BatchQuestion, Imprecise, PartialAnswer, Question, Reduction
