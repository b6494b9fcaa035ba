"""A formula as a straight-line program: each argument of a function is named and computed once.

A formula that is built by substitution repeats its parts many times over. In steps it stays small, and so do its
derivatives, which are taken by the chain rule in forward mode (Griewank and Walther 2008, chapter 3).
"""

import re
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from sympy.core.relational import Relational

from qfsym.foundation.errors import NotApplicableError
from qfsym.symbolic.generic import OfTheForm
from qfsym.symbolic.printer import Backend, print_expression
from qfsym.symbolic.tail_formulas import rewritten, slope_in_the_plane, with_roundings

EPSILON = sp.Symbol("epsilon", positive=True)  # the spacing of the numbers in which a program is run


class Program:
    def __init__(self) -> None:
        self.steps: dict[sp.Symbol, sp.Expr] = {}
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def name(self, expr: sp.Expr) -> sp.Expr:
        """A symbol for the expression, which becomes a step if it is new. Its parts must be steps already."""
        if expr.is_Atom:
            return expr
        if expr not in self._names:
            self._names[expr] = sp.Symbol(f"c{len(self.steps)}", real=True)
            self.steps[self._names[expr]] = expr
        return self._names[expr]

    def in_steps(self, expr: sp.Basic, known: dict[sp.Basic, sp.Basic]) -> sp.Expr:
        """Rewrite the expression so that each argument of a function is a named step.

        `known` maps parts to their replacements. The parts that are rewritten here are added to it.
        """
        if expr not in known:
            parts = [self.in_steps(part, known) for part in expr.args]
            # A whole power of a function gets no name, so that uppergamma(a, z) / gamma(a) can still cancel.
            is_open = isinstance(expr, sp.Piecewise) or (expr.is_Pow and expr.exp.is_Integer and expr.base.is_Function)
            if isinstance(expr, sp.Function | sp.Pow | Relational) and not is_open:
                parts = [self.name(part) if isinstance(part, sp.Expr) else part for part in parts]
            known[expr] = rewritten(expr.func, parts) if parts else sp.Rational(expr) if expr.is_Float else expr
            if isinstance(expr, OfTheForm):  # a sum over all terms, which is worth sharing
                known[expr] = self.name(known[expr])
        return known[expr]

    def needed(self, results: Iterable[sp.Basic], given: Iterable[sp.Symbol] = ()) -> list[sp.Symbol]:
        """The steps that lead from the given values to the results, in their order."""
        wanted, given = set[sp.Symbol]().union(*(result.free_symbols for result in results)), set(given)
        for name in reversed(self.steps):
            if name in wanted and name not in given:
                wanted |= self.steps[name].free_symbols
        return [name for name in self.steps if name in wanted - given]

    def derivative(self, expr: sp.Expr, slopes: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        """The derivative of the expression, given those of some symbols in `slopes`.

        The steps' derivatives are added there.
        """
        if not expr.args:
            if expr not in slopes and expr in self.steps:
                slopes[expr] = self.name(self.derivative(self.steps[expr], slopes))
            return slopes.get(expr, sp.S.Zero)
        if isinstance(expr, sp.Piecewise):  # a piece that does not apply may be undefined
            return sp.Piecewise(*((self.derivative(piece, slopes), condition) for piece, condition in expr.args))
        changes = [self.derivative(part, slopes) if isinstance(part, sp.Expr) else 0 for part in expr.args]
        if any(
            isinstance(part, sp.Tuple) and any(self.derivative(s, slopes) for s in part.free_symbols)
            for part in expr.args
        ):
            raise NotApplicableError(f"there is no derivative of {type(expr).__name__} in its parameters")
        if changes[0] != 0 and (slope := slope_in_the_plane(expr, changes[0])) is not None:
            return slope
        return sp.Add(*(self._partial(expr, place) * change for place, change in enumerate(changes) if change != 0))

    def _partial(self, expr: sp.Expr, place: int) -> sp.Expr:
        before, argument, after = expr.args[:place], expr.args[place], expr.args[place + 1 :]
        if expr.is_Add or expr.is_Mul:
            return sp.Mul(*before, *after) if expr.is_Mul else sp.S.One
        variable = sp.Dummy(real=True)
        function = expr.func(*before, variable, *after)
        found = function.diff(variable).replace(sp.DiracDelta, lambda *_: 0)
        # SymPy has no derivative for some arguments, such as the shape of a gamma tail. We then take a central
        # difference, whose error is about its step squared.
        if found.has(sp.Derivative):
            step = variable * sp.sqrt(EPSILON)
            found = (function.subs(variable, variable + step) - function.subs(variable, variable - step)) / (2 * step)
        return self.in_steps(found, {variable: argument})

    def depending_on(self, symbols: Iterable[sp.Symbol]) -> set[sp.Symbol]:
        found = set(symbols)
        for name, step in self.steps.items():
            if step.free_symbols & found:
                found.add(name)
        return found

    def written_out(self, expr: sp.Expr, given: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
        values: dict[sp.Symbol, sp.Expr] = dict(given)
        for name in self.needed([expr], given):
            values[name] = self.steps[name].xreplace(values)
        return expr.xreplace(values)

    def source(self, arguments: Sequence[sp.Symbol], results: Sequence[sp.Expr], backend: Backend) -> str:
        """The source code of `run(trial, *arguments)`, which computes the results and marks each rounding."""
        steps = {name: self.steps[name] for name in self.needed(results, arguments)}
        code = [print_expression(with_roundings(expr), backend) for expr in (*steps.values(), *results)]
        lines = [f"{name} = {text}" for name, text in zip(steps, code, strict=False)]
        # NumPy computes every branch, but mpmath raises an error in one that does not apply.
        # So its steps are computed lazily.
        if backend.name == "mpmath":
            lazy = set(map(str, steps))
            code = [re.sub(r"\bc\d+\b", lambda name: name[0] + "()" * (name[0] in lazy), text) for text in code]
            lines = [f"{name} = functools.cache(lambda: {text})" for name, text in zip(steps, code, strict=False)]
        head = f"def run({', '.join(['trial', *map(str, arguments)])}):"
        return "\n    ".join([head, f"{EPSILON} = trial.epsilon", *lines, f"return [{', '.join(code[len(steps) :])}]"])
