"""The table of methods. To add one, write a function from a form and options to a `Law`."""

import inspect
import re
from collections.abc import Callable
from typing import TypeAlias

from qfsym.forms.base import Form
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import one_of
from qfsym.foundation.types import Options
from qfsym.laws.approx.chi_square import liu, pearson, satterthwaite
from qfsym.laws.approx.formula import formula_law
from qfsym.laws.approx.function import Function, FunctionLaw
from qfsym.laws.approx.lindsay_pilla_basak import lindsay_pilla_basak
from qfsym.laws.approx.provost.law import provost
from qfsym.laws.approx.saddlepoint import lugannani_rice, saddlepoint
from qfsym.laws.approx.trials import Formula
from qfsym.laws.approx.wood import wood
from qfsym.laws.base import Law
from qfsym.laws.exact import ExactLaw, exact
from qfsym.laws.reference.davies import davies
from qfsym.laws.reference.imhof import imhof
from qfsym.laws.reference.kotz import kotz

METHODS: dict[str, Callable[..., Law]] = {
    "exact": exact,
    "imhof": imhof,
    "davies": davies,
    "kotz": kotz,
    "saddlepoint": saddlepoint,
    "lugannani-rice": lugannani_rice,
    "liu": liu,
    "pearson": pearson,
    "satterthwaite": satterthwaite,
    "wood": wood,
    "lindsay-pilla-basak": lindsay_pilla_basak,
    "provost": provost,
}


Method: TypeAlias = str | Formula | Function


def name_of(method: Method) -> str:
    if isinstance(method, str):
        return method
    return method.name if isinstance(method, Formula) else getattr(method, "__name__", type(method).__name__)


def takes(function: Function, count: int) -> bool:
    """Whether the function can be called with so many arguments. One without a signature, like a ufunc, takes one."""
    try:
        inspect.signature(function).bind(*[0.0] * count)
    except TypeError:
        return False
    except ValueError:
        return count == 1
    return True


def options_of(method: str | Callable[..., Law]) -> list[str]:
    return list(inspect.signature(METHODS[method] if isinstance(method, str) else method).parameters)[1:]


def option_value(given: object) -> object:
    """Read an option from a table or the command line, where a whole number may be text or a float."""
    whole = re.fullmatch(r"(\d+)(\.0*)?", str(given).strip())
    return int(whole[1]) if whole else given


def check_options(method: str, build: Callable[..., Law], options: Options) -> None:
    known = options_of(build)
    for option in options:
        if option not in known:
            offered = f"its options are {', '.join(known)}" if known else "it has none"
            raise TypeError(f"method {method!r} has no option {option!r}; {offered}")


def check_method(method: Method, options: Options) -> None:
    if not isinstance(method, str):
        if not isinstance(method, Formula) and not (callable(method) and takes(method, 2)):
            raise TypeError(
                f"method must be a name such as 'liu', an Approximation or a function f(Q, x), not {method!r:.60}"
            )
        if options:
            raise TypeError(f"the approximation {name_of(method)!r} has no options")
        return
    if method == "moments":
        raise NotApplicableError("moments is a method of Ratio only; for a form use method='provost'")
    check_options(method, METHODS[one_of(method, "method", METHODS)], options)


def make_law(form: Form, method: Method, options: Options) -> Law:
    check_method(method, options)
    if method != "exact" and not form.cumulants(2, None)[1]:
        return ExactLaw(form)  # a constant leaves nothing to approximate
    if isinstance(method, str):
        return METHODS[method](form, **options)
    return formula_law(form, method) if isinstance(method, Formula) else FunctionLaw(form, method, name_of(method))


def describe(method: Method, options: Options) -> str:
    """The call that chooses this method, for a repr."""
    if method == "exact" and not options:
        return ""
    shown = name_of(method) if callable(method) else repr(method)
    return f".using({', '.join([shown, *(f'{k}={v!r}' for k, v in options.items())])})"
