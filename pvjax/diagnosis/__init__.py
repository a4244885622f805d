"""Faults, verdicts and the choice of model, and the words in which the user is told."""
