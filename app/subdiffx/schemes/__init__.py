"""Time-stepping schemes: weights, starting corrections and exponential tails."""

from subdiffx.schemes.catalogue import SCHEMES, Scheme
from subdiffx.schemes.rule import Derivative, Rule, StepWeights, make_rule

__all__ = ["SCHEMES", "Derivative", "Rule", "Scheme", "StepWeights", "make_rule"]
