TABLE = "id;x;weights;printed;tolerance\na;2;1 1;0,368;\nb;2,0;0,5 0,5;0,136;0,001\n"


def test_audit(run):
    assert run("audit f --check", f=TABLE).stdout.endswith("matches: 1, within: 1, differs: 0\n")
    assert run("audit f", f=TABLE + "c;2;1 1;0,4;\nd;2;1 1;0,5;\n").exit_code == 0
    result = run("audit f --check --format csv")
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (1, "d,sf,exact,2,0.5,0.367879,differs,")
    assert run("audit f --format latex").stdout.startswith(r"\begin{tabular}")


def test_a_bad_row_is_reported_and_the_rest_audited(run):
    result = run("audit f", f=TABLE + "c;2;1 l;0,4;\n")
    assert (result.exit_code, "line 4 (c)" in result.stderr, "matches: 1" in result.stdout) == (1, True, True)


def test_atlas(run, tmp_path):
    result = run("atlas --methods liu,saddlepoint --families 'near ties' --count 2 --plot a.png --jobs 2")
    assert result.stdout.startswith("2 forms") and "worst" in result.stdout
    assert (tmp_path / "a.png").stat().st_size
    # For one chi-square the fit is exact.
    lines = run("atlas --methods pearson --forms f --format csv", f="weights,df\n2 2,3\n").stdout.splitlines()
    assert lines[1].startswith("pearson,your forms,upper,0.5,1,")
    assert float(lines[1].split(",")[6]) < 1e-12


def test_worst_case(run):
    printed = run("worst-case liu 8 --terms 2 --df 1").stdout
    assert "lower bound" in printed and "qfsym.QuadForm([1, 0.53" in printed


def test_audit_of_a_two_way_table(run):
    table = "weights,function,df,0.05,0.01\n1,isf,1,3.841,6.635\n,,2,5.991,9.210\n"
    assert run("audit f --across x --fill-down", f=table).stdout.endswith("matches: 4, within: 0, differs: 0\n")


def test_a_determinant_a_quantile_table_and_headings_that_are_words(run, tmp_path):
    assert run("isf 0.05 --determinant sin(sqrt(z))/sqrt(z)").stdout.startswith("0.46136")
    lines = run("compare 0.05 --weights 1,1 --methods liu --function isf --format table").stdout.splitlines()
    assert lines[-1].split()[:3] == ["0.05", "5.991", "5.991"]
    (tmp_path / "t.csv").write_text("x,weights,sf,cdf\n2,1 1,0.368,0.623\n")
    assert "*0.632" in run("audit t.csv --across function=sf,cdf --format corrected").stdout
