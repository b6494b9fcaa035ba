from itertools import product

import numpy as np
import pytest

from qfsym.cli.scan import numerals


@pytest.fixture(params=[0, np.inf], ids=["arrow", "numpy"])
def read(request, monkeypatch):
    if not request.param:
        pytest.importorskip("pyarrow")
    monkeypatch.setattr(numerals, "_WORTH_ARROW", request.param)
    return lambda text: numerals.doubles_of(text.encode(), np.flatnonzero([c == " " for c in text])).tolist()


@pytest.mark.parametrize("count", [1, 4, 5, 8, 9, 1000])
def test_numbers_round_as_python_rounds_them(read, count):
    rng = np.random.default_rng(count)
    texts = [f"{rng.normal():.25f}e{rng.integers(-290, 290)}" for _ in range(count)]
    assert read(" ".join(texts)) == list(map(float, texts))


def test_a_numeral_is_refused_where_python_refuses_it(read):
    for text in ("".join(letters) for length in range(5) for letters in product("1.e+-", repeat=length)):
        try:
            expected = [1.5, float(text), 2]
        except ValueError:
            with pytest.raises(ValueError):
                read(f"1.5 {text} 2")
        else:
            assert read(f"1.5 {text} 2") == expected
