"""Formulas given as text. Python's parser reads their shape, and nothing in them is ever run.

Importing this imports SymPy.
"""

import ast
import operator
from collections.abc import Callable, Mapping

import sympy as sp

from qfsym.foundation.inputs import exact_number

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
}
CONSTANTS = {name: getattr(sp, name) for name in ("pi", "E", "I", "oo", "EulerGamma", "GoldenRatio", "Catalan")}
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    name: value
    for name, value in vars(sp).items()
    if isinstance(value, sp.FunctionClass) and value.__module__.startswith("sympy.functions")
}
_FUNCTIONS |= {name: getattr(sp, name) for name in ("sqrt", "cbrt", "root", "Rational", "Integer", "Mod", "S")}
_FUNCTIONS |= {"abs": sp.Abs, "min": sp.Min, "max": sp.Max}
_ANY_SIZE = ("sqrt", "cbrt", "log", "ln", "Rational", "Integer", "S", "abs", "Abs", "min", "max", "Min", "Max")
# Limits on the text's length, and on exponents and arguments of factorials, whose results SymPy would write out.
_LONGEST, _LARGEST = 5000, 1000


def parse(text: str, name: str, constants: Mapping[str, sp.Expr] = CONSTANTS) -> sp.Expr:
    """Turn text into a SymPy expression. Numbers are taken exactly, and any unknown name is a symbol."""
    source = text.replace("^", "**").replace("\N{GREEK SMALL LETTER PI}", "pi").replace("\N{MINUS SIGN}", "-").strip()
    try:
        if len(source) > _LONGEST:
            raise ValueError(f"it is over {_LONGEST} characters long")
        return _build(ast.parse(source, mode="eval").body, source, constants)
    except (SyntaxError, RecursionError, MemoryError):
        cause = "it is not well formed, or a * is missing"
    except (ValueError, TypeError, ZeroDivisionError) as error:
        cause = str(error)
    raise ValueError(f"{name} must be a formula such as 1/(j*pi)^2, not {text!r}: {cause}")


def _moderate(*numbers: sp.Expr) -> None:
    if any(number.is_number and not abs(number) <= _LARGEST for number in numbers):
        raise ValueError("a number in it is too large")


def _build(node: ast.expr, source: str, constants: Mapping[str, sp.Expr]) -> sp.Expr:
    def build(part: ast.expr) -> sp.Expr:
        return _build(part, source, constants)

    match node:
        case ast.Constant(value=int() | float()):
            return sp.Rational(exact_number(ast.get_source_segment(source, node), "a number"))
        case ast.Name(id=name) if not name.startswith("_"):
            return constants.get(name, sp.Symbol(name))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return build(operand) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            base, exponent = build(left), build(right)
            factor = base.as_coeff_Mul()[0]
            _moderate(
                exponent, exponent * (int(abs(factor.p) * factor.q).bit_length() // 10 if factor.is_Rational else 0)
            )
            return base**exponent
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](build(left), build(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            values = list(map(build, arguments))
            _moderate(*() if name in _ANY_SIZE else values)
            return _FUNCTIONS[name](*values)
    raise ValueError(
        f"{ast.get_source_segment(source, node)!r} is not arithmetic with * for products, "
        "nor one of SymPy's functions, such as sqrt, exp, log or gamma"
    )
