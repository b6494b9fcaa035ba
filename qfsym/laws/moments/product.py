"""Several forms in one normal vector: where they vanish, and so which moments exist. See docs/theory/calculus.md."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, Arithmetic
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.pencil import Pencil, bordered
from qfsym.foundation.errors import NoSuchMoment
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.precision import mp
from qfsym.foundation.types import Array

# An eigenvalue counts towards the rank if it is this many times its error.
# A sum of singular forms has round-off of its own in their common null space.
_RESOLVED = 64


class Product:
    """The forms x'A_i x. Those that are `Semidefinite` may have any power, and each adds an integral."""

    def __init__(
        self,
        matrices: Sequence[Numbers | Semidefinite],
        normal: Normal,
        names: Sequence[str],
        known: Pencil | None = None,
    ) -> None:
        """`known` is the pencil of the first two forms, if the caller has one already."""
        self.matrices, self.normal, self.names = matrices, normal, names
        self.integrated = [index for index, matrix in enumerate(matrices) if isinstance(matrix, Semidefinite)]
        self._pencils: dict[tuple[int, frozenset[int]], Pencil] = {(0, frozenset([1])): known} if known else {}
        self._sums: dict[frozenset[int], MatrixForm] = {frozenset([1]): known.denominator} if known else {}

    @cached_property
    def forms(self) -> list[MatrixForm]:
        return [self._sum([index]) for index in range(len(self.matrices))]

    def _sum(self, members: Iterable[int]) -> MatrixForm:
        """A form that vanishes where all of these do."""
        if (key := frozenset(members)) not in self._sums:
            matrix, *others = parts = [self.matrices[index] for index in key]
            if others:
                total = sum(part.floats / abs(part.floats).max() for part in parts)
                matrix = Semidefinite(Numbers(np.asarray(total), None, max(EPS, *(p.roundoff for p in parts))), "a sum")
            self._sums[key] = MatrixForm([(Fraction(1), matrix)], self.normal)
        return self._sums[key]

    def rank_and_floor(self, members: Iterable[int], ar: Arithmetic = DOUBLE) -> tuple[int, Fraction]:
        """The rank of the sum of these forms, and its smallest possible value."""
        form = self._sum(members)
        terms = form.weighted.exact if ar is DOUBLE else form.parameters(mp.dps)
        rank: int | np.integer = int(sum(terms.df))
        # With several integrals nothing is refined, so only what doubles resolve can count.
        if len(self.integrated) > 1:
            spectrum = form.reduction.spectrum
            rank = min(rank, np.count_nonzero(spectrum.values > _RESOLVED * spectrum.errors))
        return int(rank), Fraction(0) if self.normal.is_nonsingular else terms.shift

    def vanishing_order(self, index: int, members: Iterable[int]) -> int:
        """The power, 0, 1 or 2, with which form `index` vanishes at the places where all of `members` are 0."""
        if index in (key := frozenset(members)):
            return 2
        if (index, key) not in self._pencils:
            matrix, bottom = self.matrices[index], self._sum(key).parts[0][1]
            assert isinstance(bottom, Semidefinite)
            top = Numbers(matrix.floats, None, matrix.roundoff) if isinstance(matrix, Semidefinite) else matrix
            self._pencils[index, key] = Pencil(top, bottom, self.normal)
        return self._pencils[index, key].geometry.vanishing_order

    def check_that_it_exists(self, powers: Sequence[Fraction]) -> None:
        """Raise NoSuchMoment unless the condition (C5) holds."""
        for count in range(1, len(self.integrated) + 1):
            for members in combinations(self.integrated, count):
                rank, floor = self.rank_and_floor(members)
                if floor or rank + 2 * sum(power for power in powers if power < 0) > 0:
                    continue
                order = sum(power * self.vanishing_order(index, members) for index, power in enumerate(powers))
                if rank + order <= 0:
                    forms = " and ".join(self.names[index] for index in members)
                    raise NoSuchMoment(
                        f"the moment does not exist: at a distance d from where the form of {forms} is 0, the product "
                        f"grows as d^{float(order):g}, and that power must be above minus the rank, {-rank}"
                    )

    def in_adapted_axes(self, order: Sequence[int], ar: Arithmetic) -> tuple[Array, Array]:
        """The forms as matrices in (y, 1), and the mean of y, whose covariance is the identity.

        Each form of `order` adds its own axes to those before it. Where they all vanish, entries that are round-off are
        set to 0, since the tilt would multiply those without bound.
        """
        matrices = np.array([bordered(form, ar) for form in self.forms])
        size, done = matrices.shape[1] - 1, 0
        origin = 0 * matrices[0, :-1, -1]
        for level, index in enumerate(order, start=1):
            rank, floor = self.rank_and_floor(order[:level], ar)
            weights, vectors = (part[..., ::-1] for part in ar.eigh(matrices[index, done:size, done:size]))
            weights, own = weights[: rank - done], slice(done, rank)
            matrices[:, done:size] = vectors.T @ matrices[:, done:size]
            matrices[:, :, done:size] = matrices[:, :, done:size] @ vectors
            origin[own] = -matrices[index, own, -1] / weights
            matrices[:, -1] += origin[own] @ matrices[:, own]
            matrices[:, :, -1] += matrices[:, :, own] @ origin[own]
            rest = slice(rank, size if floor else None)
            for other, matrix in enumerate(matrices):
                vanishes = 2 * (other in order[:level]) if floor else self.vanishing_order(other, order[:level])
                if vanishes == 2:
                    matrix[rest], matrix[:, rest] = 0 * matrix[0, 0], 0 * matrix[0, 0]
                elif vanishes == 1:
                    matrix[rest, rest] = 0 * matrix[0, 0]
            if level == 1:
                matrices[index] = np.diag(np.concatenate([weights, 0 * origin[rank:], ar.array([floor])]))
            done = max(rank, done)
        return matrices, -origin
