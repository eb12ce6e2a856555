"""Whether a system's variables can be summed over, which leaves no Monte Carlo error."""

import ast
from collections.abc import Sequence

from svygap.decompose.causal.equations import Equation, downstream
from svygap.decompose.causal.system import FittedSystem

_POLYNOMIAL_FUNCTIONS = ("I", "poly", "center", "scale", "standardize")


def averaged_variables(system: FittedSystem) -> set[str]:
    """The numbers in which the expected outcome is linear, so that their means will do."""
    if system.survivors is not None:  # Survival is linear in nothing.
        return set()
    averaged = {name for name, levels in system.levels.items() if levels is None}
    while lost := {name for name in averaged if not _acts_linearly(name, averaged, system)}:
        averaged -= lost
    return averaged


def infinite_sums(system: FittedSystem, averaged: set[str]) -> list[Equation] | None:
    """The counts and normal variables that have to be covered by finitely many values.

    None if some variable can only be simulated.
    """
    equations = system.equations
    left = [e for e in equations if system.levels[e.name] is None and e.name not in averaged]
    for equation in left:
        is_normal = equation.family == "gaussian" and not equation.resamples_residuals
        if equation.family != "poisson" and not (
            is_normal and _acts_smoothly(equation.name, equations)
        ):
            return None
    return left


def _acts_linearly(name: str, averaged: set[str], system: FittedSystem) -> bool:
    affected = downstream([name], system.equations)
    for equation in system.equations:
        if not affected & set(equation.parents):
            continue
        is_last = not any(equation.name in other.parents for other in system.equations)
        if equation.spec is None or equation.spec.link_name != "identity":
            return False
        if not is_last and equation.name not in averaged:
            return False
        for term in equation.formula.terms.values():
            moved = [r for r in term if affected & set(equation.sources(r.variables))]
            if len(moved) > 1 or not all(regressor.column for regressor in moved):
                return False
    return True


def _acts_smoothly(name: str, equations: Sequence[Equation]) -> bool:
    """Quadrature cannot be trusted across a threshold or a knot, here or further on."""
    affected = downstream([name], equations)
    numbers = {e.name for e in equations if e.name in affected and e.family == "gaussian"}
    return all(
        _is_polynomial(regressor.tree)
        for equation in equations
        for regressor in equation.formula.regressors
        if numbers & set(equation.sources(regressor.variables))
    )


def _is_polynomial(node: ast.expr) -> bool:
    match node:
        case ast.Name() | ast.Attribute() | ast.Constant():
            return True
        case ast.UnaryOp(op=ast.USub()):
            return _is_polynomial(node.operand)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()):
            return _is_polynomial(node.left) and _is_polynomial(node.right)
        case ast.BinOp(op=ast.Div(), right=ast.Constant()):
            return _is_polynomial(node.left)
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int())):
            return _is_polynomial(node.left)
        case ast.Call(func=ast.Name(id=function)):
            return function in _POLYNOMIAL_FUNCTIONS and all(map(_is_polynomial, node.args))
    return False
