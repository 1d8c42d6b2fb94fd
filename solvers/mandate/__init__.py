"""What the user asks for: budgets, limits and a target volatility, read once and checked last."""

from .kinds import KINDS, MandateKeywords
from .limit import Scope
from .mandate import KEYWORDS, Mandate

__all__ = ["KEYWORDS", "KINDS", "Mandate", "MandateKeywords", "Scope"]
