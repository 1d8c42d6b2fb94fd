"""What is solved: the sets of problems, and the cases that they make with the entrants."""

from ...core.moved import former_names

__getattr__ = former_names(__name__)
