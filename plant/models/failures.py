"""A model's failure, in words."""

from exotherm.config.expressions import ExpressionFailed
from exotherm.config.plugins import describe


def explain(failure: Exception) -> str:
    """What went wrong in a model, and in which expression or line."""
    return str(failure) if isinstance(failure, ExpressionFailed) else describe(failure)
