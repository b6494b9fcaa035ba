"""The derivations that `derive` prints. Their formulas are the very expressions that the code uses."""

from collections.abc import Callable

import sympy as sp

from qfsym.foundation.inputs import one_of
from qfsym.symbolic import convolution, fits, form, inversion, moments, saddlepoint
from qfsym.symbolic.steps import Derivation, Step, as_latex, as_markdown, as_text, step

_j, _n = sp.symbols("j n", integer=True, positive=True)
_FORM = r"Let $Q = \sum_j w_j \chi^2(\nu_j, \delta_j) + \sigma N(0, 1) + m$."


def _of_term_j(expr: sp.Expr) -> sp.Expr:
    names = {form.weight: "w_j", form.df: "nu_j", form.nc: "delta_j", inversion.ratio: "gamma_j"}
    return expr.xreplace({symbol: sp.Symbol(name) for symbol, name in names.items()})


def _over_the_terms(expr: sp.Expr) -> sp.Expr:
    return sp.Sum(_of_term_j(expr), (_j, 1, _n))


def _cgf() -> list[Step]:
    z, t = sp.Symbol("z", real=True), form.t
    exponent = t * form.weight * (z + sp.sqrt(form.nc)) ** 2
    return [
        step(
            rf"{_FORM} Start with one squared normal variable, and complete the square in its density.",
            ("M(t)", sp.Integral(sp.exp(exponent - z**2 / 2) / sp.sqrt(2 * sp.pi), (z, -sp.oo, sp.oo))),
            (r"\log M(t)", form.TERM.subs(form.df, 1)),
        ),
        step(
            "Independent parts add, in the degrees of freedom and over the terms. The normal term is found likewise.",
            ("K(t)", _over_the_terms(form.TERM) + form.NORMAL),
        ),
        step(
            "One term's first derivative is a simple and a double pole, which gives every further one.",
            ("K_j'(t)", _of_term_j(form.TERM_DERIVATIVE.subs(form.order, 1))),
            ("K_j^{(k)}(t)", _of_term_j(form.TERM_DERIVATIVE)),
        ),
    ]


def _form_cumulants(sentence: str) -> Step:
    return step(sentence, (r"\kappa_k", _over_the_terms(form.TERM_DERIVATIVE.subs(form.t, 0))))


def _cumulants() -> list[Step]:
    return [
        _form_cumulants(
            rf"{_FORM} Its cumulants are the derivatives of $K$ at 0. To these, $m$ adds for $k = 1$, "
            r"and $\sigma^2$ for $k = 2$."
        ),
        step(
            r"Only the power sums $S_k = \sum_j \nu_j w_j^k$ and $N_k = \sum_j \delta_j w_j^k$ enter. For $x'Ax$ with "
            r"$x$ normal they are the trace of $(A \Sigma)^k$, and $\mu' (A \Sigma)^{k-1} A \mu$.",
            (r"\kappa_k", moments.CUMULANT_FROM_SUMS),
        ),
    ]


def _moments() -> list[Step]:
    recursion = sp.Sum(moments.MOMENT_TERM, (moments.index, 0, form.order - 1))
    raw = moments.moments_from_cumulants(fits.CUMULANTS)
    return [
        step(r"With $M = \exp(K)$, apply Leibniz's rule to $M' = K' M$ at 0.", (r"\mu_k", recursion)),
        step(r"From $\mu_0 = 1$ that gives", *((rf"\mu_{k}", raw[k]) for k in range(1, 5))),
    ]


def _imhof() -> list[Step]:
    u, x, size, phase = inversion.u, inversion.x, sp.Function("R"), sp.Function("theta")
    transform = sp.im(sp.exp(sp.Function("K")(sp.I * u / 2) - sp.I * u * x / 2), evaluate=False)
    parts = [
        _over_the_terms(term) + normal
        for term, normal in zip(inversion.IMHOF_TERM, inversion.IMHOF_NORMAL, strict=True)
    ]

    def tail(integrand: sp.Expr) -> tuple[str, sp.Expr]:
        return "P(Q > x)", sp.S.Half + sp.Integral(integrand / u, (u, 0, sp.oo)) / sp.pi

    return [
        step(f"{_FORM} Invert its characteristic function, taken at $u / 2$.", tail(transform)),
        step("Split the exponent into its real and its imaginary part.", ("R(u)", parts[0]), (r"\theta(u)", parts[1])),
        step("The integral is then real.", tail(sp.exp(size(u)) * sp.sin(phase(u)))),
    ]


def _kotz() -> list[Step]:
    k, r, z, total = form.order, sp.Symbol("r"), inversion.z, sp.Symbol("nu")
    c, g = sp.IndexedBase("c"), sp.IndexedBase("g")
    logarithm, chi_square = _over_the_terms(inversion.KOTZ_LOG_GENERATING), sp.Function("G")
    return [
        step(
            r"Let $Q = \sum_j w_j \chi^2(\nu_j, \delta_j)$ with positive weights, and $\nu = \sum_j \nu_j$. "
            r"Choose $\beta$ up to the smallest weight, and write",
            (r"\gamma_j", _of_term_j(inversion.KOTZ_RATIO)),
            ("z", 1 / form.GAP.subs(form.weight, inversion.beta)),
        ),
        step(
            "In $z$ the moment generating function is a power times a power series.",
            (r"\exp K(t)", z ** (total / 2) * sp.exp(sp.Function("L")(z))),
            ("L(z)", logarithm),
            (r"\exp L(z)", sp.Sum(c[k] * z**k, (k, 0, sp.oo))),
        ),
        step(
            r"Each power $z^{\nu/2 + k}$ belongs to $\beta \chi^2(\nu + 2k)$. So with $G(\nu, x)$ the upper tail of a "
            "chi-square, the tail is the series",
            ("P(Q > x)", sp.Sum(c[k] * chi_square(total + 2 * k, inversion.x / inversion.beta), (k, 0, sp.oo))),
        ),
        step(
            "For its coefficients, expand $L'(z)$, whose coefficient of $z^{k-1}$ is $g_k$, and compare powers in "
            r"$(\exp L)' = L' \exp L$.",
            ("g_k", _over_the_terms(inversion.KOTZ_G)),
            ("c_0", sp.exp(_over_the_terms(sp.simplify(inversion.KOTZ_LOG_GENERATING.subs(z, 0))))),
            ("c_k", sp.Sum(g[k - r] * c[r], (r, 0, k - 1)) / k),
        ),
    ]


def _saddlepoint() -> list[Step]:
    s, point, x = saddlepoint, sp.Symbol("s"), inversion.x
    slope = _over_the_terms(form.TERM_DERIVATIVE.subs(form.order, 1)) + form.NORMAL.diff(form.t)
    return [
        step(f"{_FORM} The saddlepoint $s$ solves $K'(s) = x$:", (x, slope.subs(form.t, point))),
        step(
            r"With $E = K(s) - s x$ and $V = K''(s)$, take the exponent as quadratic there. That is Daniels's density.",
            ("f(x)", sp.exp(s.LOG_DENSITY)),
        ),
        step(
            "For the tail, two standardised distances from the mean are needed.",
            ("v", point * sp.sqrt(s.curvature)),
            ("w", sp.sign(point) * sp.sqrt(-2 * s.exponent)),
        ),
        step(r"Barndorff-Nielsen's tail is $\Phi(-r^*)$.", ("r^*", s.R_STAR)),
        step(
            r"Lugannani and Rice's is $\Phi(-w) + \phi(w) C_1$. Their second order adds $C_2$ to $C_1$, with the "
            r"standardised cumulants $\rho_3$ and $\rho_4$ at $s$.",
            ("C_1", s.FIRST_CORRECTION),
            ("C_2", s.SECOND_CORRECTION),
        ),
        step(
            "At the mean $v$ and $w$ vanish. Expand $K(0) = 0$ around $s$, with $f$ for the higher orders.",
            (s.w**2, s.v**2 * s.ROOT**2),
            ("e", s.EXCESS),
        ),
        step(
            "In $e$ and $r = w / v$ the poles cancel.",
            ("r^*", s.REGULAR_R_STAR),
            ("C_1", s.REGULAR_FIRST_CORRECTION),
            ("C_2", s.REGULAR_SECOND_CORRECTION),
        ),
        step("At the mean itself", ("r^*", s.R_STAR_AT_MEAN.subs(s.excess, s.EXCESS.subs(s.v, 0)))),
    ]


def _matching(variable: str, family: sp.Expr, count: int) -> list[Step]:
    return [
        _form_cumulants(r"The form $Q = \sum_j w_j \chi^2(\nu_j, \delta_j)$ has the cumulants"),
        step(f"Approximate it by ${variable}$, whose cumulant generating function is", ("K(t)", family)),
        step(
            "Set its first derivatives at 0 equal to them.",
            *moments.cumulant_equations(family, form.t, fits.CUMULANTS[:count]),
        ),
    ]


def _satterthwaite() -> list[Step]:
    return [
        *_matching(r"c \chi^2(\nu)", fits.SATTERTHWAITE_FAMILY, 2),
        step("The solution is", *fits.SATTERTHWAITE.items()),
    ]


def _pearson() -> list[Step]:
    return [
        *_matching(r"c \chi^2(\nu) + m", fits.PEARSON_FAMILY, 3),
        step(
            r"The solution is as follows. For a negative $\kappa_3$, $c$ is negative and the tails change places.",
            *fits.PEARSON.items(),
        ),
    ]


def _liu() -> list[Step]:
    return [
        *_matching(r"c \chi^2(\nu, \delta) + m", fits.LIU_FAMILY, 4),
        step("Given $c$, the first three are linear in the rest.", *fits.LIU_GIVEN_SCALE.items()),
        step(
            r"The fourth then leaves a quadratic, whose discriminant is $D \kappa_3^2 / \kappa_2^2$.",
            (fits.LIU_QUADRATIC.as_expr(), sp.S.Zero),
            ("D", fits.LIU_DISCRIMINANT),
        ),
        step(r"For $D > 0$ take the root with $\delta > 0$. Otherwise the fit is Pearson's.", ("c", fits.LIU_SCALE)),
    ]


def _wood() -> list[Step]:
    raw = moments.moments_from_cumulants(fits.CUMULANTS[:3])
    own = [sp.Mul(*(fits.WOOD_MOMENT_STEP.subs(fits.order, i) for i in range(k))) for k in (1, 2, 3)]
    return [
        _form_cumulants(r"The form $Q = \sum_j w_j \chi^2(\nu_j, \delta_j)$, with positive weights, has the cumulants"),
        step(
            r"Approximate it by $c\, G(\alpha) / G(\alpha_2)$, a ratio of gamma variables. Its moments satisfy",
            (r"\mu_{k+1} / \mu_k", fits.WOOD_MOMENT_STEP),
        ),
        step("Set the first three equal to the form's.", *zip(own, raw[1:], strict=True)),
        step(r"Their quotients are linear in $c$, $c \alpha$ and $\alpha_2$. The solution is", *fits.WOOD.items()),
    ]


def _convolution() -> list[Step]:
    c, tricomi = convolution, convolution.TricomiU(*sp.symbols("b s z"))
    return [
        step(
            r"Each Pearson-type part is a shifted gamma variable with shape $\nu/2$ and scale $2c$. Let $y$ be the "
            r"distance of $q$ from $\tau_1 - \tau_2$, $(a, \beta_a)$ the part on whose side $q$ lies, "
            r"and $(b, \beta_b)$ the other. Convolve.",
            ("h(y)", sp.Integral(c.CONVOLUTION_INTEGRAND, (c.r, 0, sp.oo))),
        ),
        step("That is the integral of Tricomi's function.", ("h(y)", c.DENSITY)),
        step(
            "Written in Kummer's function, it has poles at whole $s = a + b$, and cancels for large $z$.",
            (tricomi, tricomi.rewrite(sp.hyper)),
        ),
        step("The probability of the side of $q$ is that of a beta variable.", ("P", c.SIDE_MASS)),
        step(
            r"Subtract the termwise integral from 0 to $y$. $T$ is the lower tail below $\tau_1 - \tau_2$, and the "
            "upper one above.",
            ("T(y)", c.TAIL),
        ),
        step("The same tail without cancellation.", ("T(y)", c.TAIL_INTEGRAL)),
        step(
            "A polynomial adjustment mixes the shapes $a + i$ and $b + j$, so it is a finite sum of these terms. "
            "With $h_a$ and $h_b$ the densities that have $a$ or $b$ smaller by one,",
            ("h(y)", c.CONTIGUOUS_DENSITY),
        ),
    ]


TOPICS: dict[str, Callable[[], list[Step]]] = {
    "cgf": _cgf,
    "cumulants": _cumulants,
    "moments": _moments,
    "imhof": _imhof,
    "kotz": _kotz,
    "saddlepoint": _saddlepoint,
    "satterthwaite": _satterthwaite,
    "pearson": _pearson,
    "liu": _liu,
    "wood": _wood,
    "convolution": _convolution,
}


def derive(topic: str = "cgf", latex: bool = False) -> str:
    """A derivation to read: the equations that are matched or inverted, and then their solution.

    Parameters
    ----------
    topic : str
        "cgf", "cumulants", "moments", "imhof", "kotz", "saddlepoint", "satterthwaite", "pearson", "liu", "wood" or
        "convolution".
    latex : bool
        Give LaTeX, which needs amsmath, instead of text. A notebook shows either typeset.

    Examples
    --------
    >>> print(qfsym.symbolic.derive("satterthwaite"))
    The form ...
    Set its first derivatives at 0 equal to them.
        c*nu = kappa_1
        2*c**2*nu = kappa_2
    <BLANKLINE>
    The solution is
        c = kappa_2/(2*kappa_1)
        nu = 2*kappa_1**2/kappa_2
    """
    steps = TOPICS[one_of(topic, "topic", TOPICS)]()
    derivation = Derivation((as_latex if latex else as_text)(steps))
    derivation.markdown, derivation.latex = as_markdown(steps), as_latex(steps)
    return derivation
