"""Who solves: our methods, other libraries, and users' functions and programs."""

from ...core.moved import former_names

__getattr__ = former_names(__name__)
