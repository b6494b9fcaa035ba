"""Draws the figures of the manual into this folder."""

from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy import linalg

import qfsym
from qfsym.cgf.saddle import find_saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import contour, paths
from qfsym.generated import numpy_kernels as kernels


def tails() -> Figure:
    Q, figure = qfsym.QuadForm([2, 1, -0.5], df=[1, 3, 2]), Figure((8, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    near, far = np.linspace(-5, 20, 300), np.linspace(-700, 2800, 300)
    left.plot(near, Q.pdf(near))
    left.set(xlabel="x", ylabel="density", title=r"$Q = 2 \chi^2_1 + \chi^2_3 - 0.5 \chi^2_2$")
    right.plot(far, Q.logsf(far) / np.log(10), label="P(Q > x)")
    right.plot(far, Q.logcdf(far) / np.log(10), "--", label=r"P(Q $\leq$ x)")
    right.set(xlabel="x", ylabel=r"$\log_{10}$ of the tail")
    right.legend(frameon=False)
    return figure


def ratios() -> Figure:
    figure, d = Figure((6, 2.8), layout="constrained"), np.linspace(0, 4, 400)
    axes = figure.subplots(subplot_kw={"xlabel": "Durbin and Watson's statistic", "ylabel": "density"})
    for n in (8, 15, 30):
        differences = np.diff(linalg.null_space(np.vander(np.arange(n), 2).T), axis=0)
        axes.plot(d, qfsym.Ratio(differences.T @ differences, np.eye(n - 2)).pdf(d), label=f"n = {n}")
    axes.legend(frameon=False)
    return figure


def path() -> Figure:
    weights, x = np.array([2, 1, -0.5]), np.float64(15)
    saddle = find_saddle(Terms.of(weights, np.ones(3), None, 0.0), x, 1.0)
    unit = contour.path_unit(saddle)
    nodes = saddle.point * (1 + unit * paths.first_path(abs(saddle.decay_rate * unit), len(weights)).nodes)
    s = np.linspace(-0.15, 0.75, 400) + 1j * np.linspace(1e-3, 0.5, 250)[:, None]
    cgf = kernels.central_from_log_gap(np.log(kernels.term_gap(s[..., None], weights)), 1).sum(-1)
    figure = Figure((6.5, 3.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "Re s", "ylabel": "Im s", "xlim": (-0.15, 0.75), "ylim": (0, 0.5)})
    shading = axes.contourf(s.real, s.imag, np.log10(abs(np.exp(cgf - s * x) / s)), 24, cmap="Blues")
    axes.plot(nodes.real, nodes.imag, "o-", color="darkred", markersize=3)
    axes.annotate("c", (saddle.point, 0), (-10, 4), textcoords="offset points")
    figure.colorbar(shading, label=r"$\log_{10}$ of the integrand's size")
    return figure


def atlas() -> Figure:
    return qfsym.atlas(["saddlepoint", "lugannani-rice", "liu", "pearson", "satterthwaite"], count=20).plot_overview()


def signs() -> Figure:
    Q = qfsym.QuadForm([0.6, 0.3, 0.1], df=2)
    return qfsym.compare(Q, methods=["saddlepoint", "liu", "satterthwaite"]).plot(signed=True)


def recipe() -> Figure:
    p, k1, k2 = sp.symbols("p k1 k2")
    spread = k2 / (9 * k1**2)
    quantile = k1 * (1 - spread + sp.sqrt(2 * spread) * sp.erfcinv(2 * p)) ** 3
    cube_root = qfsym.symbolic.Approximation.from_quantile("Wilson-Hilferty", quantile, p, [k1, k2])
    return qfsym.compare(qfsym.QuadForm([0.6, 0.3, 0.1], df=2), methods=[cube_root, "liu"]).plot(tail="upper")


if __name__ == "__main__":
    for draw in (tails, ratios, path, atlas, signs, recipe):
        draw().savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=90)
