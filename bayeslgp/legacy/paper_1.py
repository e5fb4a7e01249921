"""Version 1 of the paper's variants, whose intervals are those of a window's mean and not of one reading."""

from bayeslgp.paper.learner import PaperLearner


class FirstPaperLearner(PaperLearner):
    of_new_reading = False
