"""Mohsenipour and Provost: ratios and differences of noncentral quadratic forms in normal vectors."""

from collections.abc import Iterator
from functools import partial

import mpmath
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import linalg, optimize

from paper_tables import independent, slips
from paper_tables.cells import Cell, Drawing, Paper, Second, Slip, around, printed_inputs, printed_values, true_value
from qfsym import QuadForm, Ratio

A = np.array([[1, 2, 2, 5], [2, 8, 0, 4], [2, 0, -1 / 4, 1], [5, 4, 1, -2]])
COV = np.array(
    [[1, -1 / 2, 2 / 5, 1 / 2], [-1 / 2, 1, 1 / 4, -3 / 8], [2 / 5, 1 / 4, 1, 1 / 3], [1 / 2, -3 / 8, 1 / 3, 1]]
)
STATED_MEAN, USED_MEAN = (1, 2, 3, 4), (0, 1, 3, 2)
BASES = {"gamma": "gamma", "generalized gamma": "gengamma", "Pearson": "pearson"}
DEGREE = 10
REPLICATIONS = 1_000_000
INPUT_ROUNDING = 1e-5  # half a unit in the last digit of a percentile, and the same of an eigenvalue


def _by_mpmath(quantity: str, *index: int) -> float:
    root = mpmath.sqrtm(mpmath.matrix(COV.tolist()))
    values, vectors = mpmath.eigsy(root * mpmath.matrix(A.tolist()) * root)
    order = sorted(range(4), key=lambda j: (values[j] < 0, -abs(values[j])))
    columns = [vectors[:, j] * mpmath.sign(vectors[i, j]) for i, j in enumerate(order)]
    if quantity == "b":
        return float(mpmath.fdot(columns[index[0]], mpmath.lu_solve(root, STATED_MEAN)))
    return float(columns[index[1]][index[0]])


def _example_1() -> Iterator[Cell]:
    root = linalg.sqrtm(COV)
    values, vectors = np.linalg.eigh(root @ A @ root)
    order = np.lexsort((-abs(values), values < 0))  # as printed: the positive ones first, each sign by size
    vectors = vectors[:, order] * np.sign(np.diag(vectors[:, order]))
    forms = [QuadForm.from_matrix(A, mean, COV) for mean in (STATED_MEAN, USED_MEAN)]
    for i, place in enumerate(np.argsort(forms[0].weights)[order]):
        stated, used = (
            np.copysign(np.sqrt(form.nc[place]), vectors[:, i] @ np.linalg.solve(root, mean))
            for form, mean in zip(forms, (STATED_MEAN, USED_MEAN), strict=True)
        )
        key = ("Example 1", f"term {i + 1}")
        yield Cell(*key, "eigenvalue", forms[0].weights[place])
        yield Cell(
            *key,
            "b",
            stated,
            Second("mpmath's eigenvectors", partial(_by_mpmath, "b", i), 1e-9),
            slip=Slip(used),
        )
    for i, j in np.ndindex(4, 4):
        yield Cell("Example 1, root of Sigma", f"row {i + 1}", f"column {j + 1}", root[i, j])
    for i, j in np.ndindex(4, 4):
        place_in_p = ("Example 1, P", f"row {i + 1}", f"column {j + 1}")
        second = Second("mpmath's eigenvectors", partial(_by_mpmath, "P", i, j), 1e-9)
        yield Cell(*place_in_p, vectors[i, j], second, slip=Slip(vectors[j, i]))


def _percentile(key: tuple[str, str, str], ratio: Ratio, eigenvalues: np.ndarray, level: float) -> Cell:
    def by_imhof() -> float:
        ones = np.ones(len(eigenvalues))
        return optimize.brentq(lambda t: 1 - independent.imhof_sf((eigenvalues - t, ones, 0 * ones), 0) - level, 1, 3.6)

    exact = true_value(ratio, "ppf", level, printed_values("provost")[key])
    accuracy = 2.576 * np.sqrt(level * (1 - level) / REPLICATIONS) / ratio.pdf(exact)
    return Cell(*key, exact, Second("Imhof's integral by QUADPACK", by_imhof, 1e-7), around(exact, accuracy))


def _example_2() -> Iterator[Cell]:
    printed, eigenvalues = (printed_values("provost"), np.array(printed_inputs("provost")["eigenvalues"], dtype=float))
    ratio = Ratio(np.diag(eigenvalues), np.eye(len(eigenvalues)))
    methods = {
        "Table 1": {column: ratio.using("provost", base=base, degree=DEGREE) for column, base in BASES.items()},
        "Table 2": {
            column: ratio.using("moments", base="gengamma", degree=degree)
            for column, degree in (("generalized gamma", 0), ("adjusted", DEGREE))
        },
    }
    for (table, row, column), text in printed.items():
        if column != "percentile":
            continue
        t = float(text)
        yield _percentile((table, row, column), ratio, eigenvalues, float(row))
        for name, method in methods[table].items():
            if table == "Table 1":
                compute = partial(independent.adjusted_cdf_at_zero, eigenvalues - t, BASES[name], DEGREE)
            else:
                compute = partial(independent.ratio_moments_cdf, eigenvalues, t, DEGREE if name == "adjusted" else 0)
            ours = true_value(method, "cdf", t, printed[table, row, name])
            second = Second("the Hankel system in mpmath", compute, 1e-8)
            allowed = around(ours, INPUT_ROUNDING * ratio.pdf(t))
            yield Cell(table, row, name, ours, second, allowed, remark=f"exact cdf {ratio.cdf(t):.6f}")

    key = ("Example 2, text", "10th percentile", "value")
    weights = QuadForm.from_matrix(np.diag(eigenvalues) - float(printed[key]) * np.eye(len(eigenvalues))).weights[::-1]
    for name, part in (("Q1", weights[weights > 0]), ("Q2", -weights[weights < 0])):
        for i, value in enumerate(part, start=1):
            yield Cell(key[0], f"eigenvalue {i} of {name}", "value", value)
    yield _percentile(key, ratio, eigenvalues, 0.1)


def _panels(figure: Figure, quantity: str) -> Iterator[tuple[Axes, Axes, QuadForm, np.ndarray]]:
    """For each mean: a panel for the curves, and beneath it one for their errors."""
    figure.set_size_inches(10, 5.6)
    columns = figure.subplots(2, 2, sharex="col", height_ratios=[3, 2]).T
    for (axes, beneath), mean, role in zip(columns, (STATED_MEAN, USED_MEAN), ("as stated", "as used"), strict=True):
        form = QuadForm.from_matrix(A, mean, COV)
        axes.set(title=f"mean {mean}, {role}", ylabel=quantity)
        beneath.set(xlabel="q", ylabel="less the exact one")
        beneath.axhline(0, color="0.6", linewidth=0.7)
        yield axes, beneath, form, np.linspace(form.ppf(0.0005), form.isf(0.0005), 160)
        axes.legend(fontsize="small")


def _densities(figure: Figure) -> None:
    for axes, beneath, form, q in _panels(figure, "density"):
        axes.plot(q, form.pdf(q), color="0.8", linewidth=4, label="exact")
        for (name, base), style in zip(BASES.items(), ("--", "-", "-."), strict=True):
            fitted = form.pdf(q, method="provost", base=base)
            axes.plot(q, fitted, style, linewidth=1.2, label=name)
            beneath.plot(q, fitted - form.pdf(q), style, linewidth=1.2)


def _distribution(name: str, figure: Figure) -> None:
    for axes, beneath, form, q in _panels(figure, "distribution function"):
        simulated = np.searchsorted(np.sort(form.rvs(100_000, rng=1)), q) / 100_000
        fitted = form.cdf(q, method="provost", base=BASES[name])
        for panel, reference in ((axes, 0), (beneath, form.cdf(q))):
            panel.plot(q, simulated - reference, color="0.7", linewidth=3, label="100,000 simulated")
            panel.plot(q, fitted - reference, ":", color="C3", linewidth=2, label=name)


def _findings(cells: list[Cell], ratio: Ratio) -> list[str]:
    printed = printed_values("provost")
    points = {
        row: float(text)
        for (table, row, column), text in printed.items()
        if (table, column) == ("Table 1", "percentile")
    }
    errors = {
        name: max(abs(c.ours - ratio.cdf(points[c.row])) for c in cells if (c.table, c.column) == ("Table 1", name))
        for name in BASES
    }
    scores = [
        abs(ratio.cdf(t) - float(p)) / np.sqrt(float(p) * (1 - float(p)) / REPLICATIONS) for p, t in points.items()
    ]
    shifted_mean, mass, ratios = slips.pearson_mean_by_3_3([3, 1]), slips.mass_of_3_11(3, 2, 2), slips.ratios_of_3_7()
    return [
        "In (3.3) and (3.4) the shift must be theta1 - theta2^2 / theta3, and not theta1 - theta2^3 / theta3^2. As "
        f"printed, the fit to the weights 3 and 1 has the mean {shifted_mean:.2f} instead of 4.",
        "In (3.7) the exponent lacks its minus sign. In our copy the bracket that opens at the power of 2 also closes "
        "too soon, there and in (3.6). In a trial, the printed exponent gave "
        f"{ratios[0]:.3g} times the density, the printed bracket {ratios[1]:.3g} times, and neither {ratios[2]:.6f} "
        "times.",
        "The denominator of (3.11) must have beta^(alpha gamma), and not beta^alpha. As printed, it integrates to "
        f"{mass:.0f} for alpha = 3 and beta = gamma = 2.",
        "Step 1 of the algorithm needs the eigenvectors of Sigma^(1/2) A Sigma^(1/2), not those of A Sigma.",
        "The printed series for the distribution function of a difference cannot be used. "
        "`symbolic.pearson_difference_cdf` has one that converges everywhere.",
        "Example 1 was computed for another mean than it states, and its P is transposed.",
        f"The simulated percentiles of Table 1 are up to {max(scores):.0f} standard errors from the exact ones, "
        "so they cannot rank the three bases.",
        "At the percentiles of Table 1, the largest errors of our recomputed fits against the exact distribution "
        "function, which are not those of the printed cells, are "
        f"{', '.join(f'{error:.1e} ({name})' for name, error in errors.items())}. "
        f"The {max(errors, key=errors.__getitem__)} base is the worst.",
    ]


def regenerate() -> Paper:
    inputs = printed_inputs("provost")
    eigenvalues, cells = np.array(inputs["eigenvalues"], dtype=float), [*_example_1(), *_example_2()]
    at_observed = QuadForm(eigenvalues - inputs["observed"]).cdf(0)
    return Paper(
        "Mohsenipour and Provost",
        "A. Mohsenipour and S. B. Provost. On approximating the distributions of ratios and differences of noncentral "
        "quadratic forms in normal vectors. Our copy names no journal or year.",
        _findings(cells, Ratio(np.diag(eigenvalues), np.eye(len(eigenvalues)))),
        {
            "Example 1": "For the stated mean (1, 2, 3, 4). "
            "The eigenvectors are signed so that P has a positive diagonal.",
            "Table 1": "The paper gives no data, so its 13 eigenvalues and its simulated percentiles are inputs here, "
            "and their rounding is carried through. Ours for a percentile is the exact one, and the paper's accuracy "
            "is the 99% interval of a million replications. "
            "The other columns are distribution functions with an adjustment of degree 10.",
            "Table 2": "The same inputs, with the density fitted to the ratio's own moments.",
            "Example 2, text": "The printed 10th percentile is the input for the eigenvalues. "
            "At the observed statistic "
            f"{inputs['observed']} the exact p-value is {at_observed:.6f}.",
        },
        cells,
        {"Figure 1": Drawing("Example 1: the density from each unadjusted base, and beneath it the error.", _densities)}
        | {
            f"Figure {i}": Drawing(
                f"Example 1: the distribution function from the {name} base and from a simulation. "
                "Beneath, the error of each.",
                partial(_distribution, name),
            )
            for i, name in enumerate(BASES, start=2)
        },
    )
