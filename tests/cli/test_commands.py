import io
import json
import pickle

import mpmath
import numpy as np
import pytest

from qfsym import QuadForm


def test_decimals_are_exact_and_deep_tails_are_printed(run, digits):
    expected = mpmath.mpf("2.4") * mpmath.exp(-1000 / mpmath.mpf("1.2"))
    form = "--weights 0.6,0.3,0.1 --df 2"
    digits(mpmath.mpf(run(f"sf 1000 {form} --digits 30").stdout.strip()), expected, 29)
    digits(mpmath.mpf(run(f"sf 1000 {form}").stdout.strip()), expected, 14)
    digits(mpmath.mpf(run(f"cdf 1000 {form} --log").stdout.strip()), -expected, 14)
    digits(mpmath.mpf(run("ppf -1e4 --log --weights 1 --df 2").stdout.strip()), 2 * mpmath.exp(-10_000), 14)
    low, high = map(mpmath.mpf, run(f"sf 1000 {form} --certify --digits 20").stdout.split())
    assert low < expected < high


def test_negative_values_and_weights(run):
    printed = run("cdf -3 -1e1 --weights -1,1/2 --df 2 --shift -1").stdout.split()
    assert list(map(float, printed)) == pytest.approx(2 / 3 * np.exp([-1, -4.5]), rel=1e-13)


def test_json_and_methods(run):
    results = json.loads(run("sf 2 4000 --weights 1 --df 2 --json --method liu --option match=kurtosis").stdout)[
        "results"
    ]
    assert results[0]["value"] == pytest.approx(np.exp(-1))
    assert results[1]["value"].endswith("e-869")


@pytest.mark.parametrize(
    "command, message",
    [
        ("isf 1.5 --weights 1", "between 0 and 1"),
        ("ppf 0.5 --log --weights 1", "at most 0"),
        ("sf 1 --weights 1,x", "weights must be a number"),
        ("sf 1 --weights 1,,2", "weights must be a number"),
        ("sf 1 --weights 1,2 --df 1,2,3", "df has 3"),
        ("sf nan --weights 1", "VALUE must be a number"),
        ("sf 1", "exactly one of"),
        ("sf 1 --weights 1 --wieghts 2", "No such option"),
        ("pdf 1 --weights 1 --certify", "--certify"),
        ("derive nothing", "convolution"),
    ],
)
def test_errors_are_messages(run, command, message):
    result = run(command)
    assert result.exit_code != 0
    assert message in result.stderr


def test_warnings_reach_the_user(run):
    assert "warning: imhof's answer is smaller" in run("sf 200 --weights 1 --method imhof").stderr


def test_compare(run, tmp_path):
    assert run("compare 9 --weights 2,1 --methods liu,wood --format csv --plot p.png").stdout.count("\n") == 3
    assert (tmp_path / "p.png").exists()


@pytest.mark.parametrize(
    "content",
    [
        "0.6\n0.25\n2\n",
        "0,6\r\n0,25\r\n2\r\n",
        "0.6 0.25 2",
        'A title\n""\n0.6\n0.25\n2\n',
        "Gene weights\n\n0.6\n0.25\n2\n",
        '"","x"\n"1",0.6\n"2",0.25\n"3",2\n',
        '"x"\n"1" 0.6\n"2" 0.25\n"3" 2\n',
        "Weight\n0,6\n0,25\n2\n",
        '"weight" "df"\n"1" 0.6 1\n"2" 0.25 1\n"3" 2 1\n',
        "Study 7\n WEIGHT ;NC\n0,6;\n;\n0,25;0\n2;0\n",
        "weight\tdf\n0.6\t1\n0.25\t1\n2\t1\n".encode("utf-16"),
    ],
)
def test_form_files_as_people_save_them(run, content):
    assert float(run("sf 5 --form f", f=content).stdout) == pytest.approx(QuadForm([0.6, 0.25, 2]).sf(5), rel=1e-14)


@pytest.mark.parametrize(
    "content, message",
    [
        ("1,2\n3,4\n", "2 columns"),
        ("NA\n1\n", "line 1"),
        ("O.6\n1\n", "line 1"),
        ("about 0.6\n1\n", "line 1"),
        ('""\n1\n', "line 1"),
        ("weight,df\n1,0\n", "line 2: df must be positive"),
        ("weight;df\n1.234;1\n0,5;1\n", "decimal mark is the comma"),
        ("weight;df\n1.234;1\n", "--decimal"),
        ("weight,shift\n1,2\n", "column shift"),
        ("weight,df,DF\n1,2,3\n", "more than once"),
    ],
)
def test_ambiguous_form_files_name_the_cause(run, content, message):
    result = run("sf 5 --form f", f=content)
    assert result.exit_code == 1
    assert message in result.stderr


def saved(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "matrix",
    [
        "2,0.5\n0.5,1\n",
        '"","a","b"\n"a",2,0.5\n"b",0.5,1\n',
        ",0,1\n0,2,0.5\n1,0.5,1\n",
        "2;0,5\n0,5;1\n",
        saved([[2, 0.5], [0.5, 1]]),
    ],
)
def test_matrix_files(run, matrix):
    printed = run("sf 5 --matrix A --mean m --cov A", A=matrix, m="1\n-1\n").stdout
    assert float(printed) == pytest.approx(
        QuadForm.from_matrix([[2, 0.5], [0.5, 1]], [1, -1], [[2, 0.5], [0.5, 1]]).sf(5)
    )


@pytest.mark.parametrize("content", [pickle.dumps(np.eye(2)), saved(np.eye(2).astype(object))])
def test_a_pickle_is_never_read(run, content):
    assert "pickle" in run("sf 5 --matrix A", A=content).stderr
