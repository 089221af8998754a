"""`explain`: what it says, against NumPy and against a real paper-mode run."""

from html.parser import HTMLParser

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxppg as ppg


def low_rank(rng, rows, columns, rank):
    return rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))


def coupled(A, B, c, last=lambda z: cp.sum_squares(z) + cp.sum(ppg.scad(z, 1.0, 5.0))):
    x, z = cp.Variable(A.shape[1], name="signal"), cp.Variable(B.shape[1], name="noise")
    objective = 3 * cp.sum_squares(x) + cp.sum(ppg.mcp(x, 1.0, 2.0)) + last(z)
    return cp.Problem(cp.Minimize(objective), [A @ x + B @ z == c])


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    A, B = low_rank(rng, 6, 5, 3), low_rank(rng, 6, 4, 2)
    return coupled(A, B, A @ np.ones(5)), A, B


def row(report, label):
    """The text of the first row with this label."""
    return next(
        line.split(label, 1)[1].strip()
        for line in str(report).splitlines()
        if line.startswith(f"  {label}  ")
    )


def test_the_split_the_pieces_and_the_matrices(model):
    problem, A, B = model
    report = ppg.explain(problem)
    assert str(report) == repr(report)
    assert (row(report, "x"), row(report, "z")) == ("5 entries: signal (5)", "4 entries: noise (4)")
    assert row(report, "F0") == "Square on signal;  L_F = 6"
    assert row(report, "F1") == "MCP on signal;  γ_F = 0.5"
    assert row(report, "H0") == "Square on noise;  L_H = 2"
    assert row(report, "H1") == "SCAD on noise;  γ_H = 0.25"
    assert row(report, "A") == f"6 × 5, rank 3, norm {np.linalg.norm(A, 2):.6g}"
    assert row(report, "B") == f"6 × 4, rank 2, norm {np.linalg.norm(B, 2):.6g}"
    assert row(report, "c") == f"6 entries, norm {np.linalg.norm(A.sum(axis=1)):.6g}"
    assert "already" in row(report, "nothing")
    assert row(report, "range inclusion").startswith("fails")
    assert row(report, "smooth last block") == "fails: H1 is SCAD on noise"


def test_blocks_and_agents_change_the_split(model):
    problem = model[0]
    x, z = sorted(problem.variables(), key=lambda v: v.id)
    assert "noise" in row(ppg.explain(problem, blocks=([z], [x])), "x")
    report = ppg.explain(problem, agents={0: x, 1: z})
    assert (row(report, "x"), row(report, "z")) == ("9 entries: signal (5), noise (4)", "empty")


@pytest.mark.parametrize("scale", [1.0, 1e-12, 1e12])
@pytest.mark.parametrize("case", ["holds", "A outside", "c outside", "full rank"])
def test_range_inclusion_in_any_units(case, scale):
    rng = np.random.default_rng(1)
    B = low_rank(rng, 6, 7, 6 if case == "full rank" else 3)
    A, c = B @ low_rank(rng, 7, 4, 2), B @ np.ones(7)
    if case in ("A outside", "full rank"):
        A[:, 0] = 1e-10 * rng.standard_normal(6)
    if case == "c outside":
        c = c + 1e-5 * rng.standard_normal(6)
    units = np.array([scale, 1, 1, 1, 1, 1])
    report = ppg.explain(coupled(units[:, None] * A, units[:, None] * B, units * c, cp.sum_squares))
    expected = {"A outside": "fails: Im(A)", "c outside": "fails: c is"}.get(case, "holds")
    assert row(report, "range inclusion").startswith(expected)
    assert row(report, "smooth last block").startswith("holds")


@pytest.mark.filterwarnings("ignore:ppgadmm stopped early")
@pytest.mark.parametrize(
    "options, certified",
    [
        ({}, True),
        ({"beta": "1/K"}, True),
        ({"beta": 0}, False),
        ({"rho": 1, "beta": 0.1, "tau_f": 40}, False),
    ],
)
def test_the_verdict_is_that_of_a_paper_mode_run(model, options, certified):
    problem, A, _ = model
    report = ppg.explain(problem, mode="paper", max_iter=3, **options)
    problem.solve(method="ppgadmm", mode="paper", max_iter=3, **options)
    r = problem.solver_stats.extra_stats
    assert row(report, "paper mode").startswith("certified") == r.certified == certified
    assert row(report, "with").startswith(f"ρ = {r.rho:.6g}, β = {r.beta:.6g}, τ_F = {r.tau_f:.6g}")
    lines = str(report).split("Assumption 3:")[1].split("\n\n")[0].splitlines()[2:]
    assert len(lines) == 9 and all("holds" in line for line in lines) == certified
    least = 2 * r.d * r.rho * np.linalg.norm(A, 2) ** 2 + (4 * r.d + 3) * 6 + (4 * r.d + 1) * 0.5
    least = least if r.beta else np.inf  # with β = 0 no d is large enough
    assert lines[0].endswith(f"{r.tau_f:.6g} {'>' if r.tau_f > least else '≤'} {least:.6g}")


def test_what_was_added_and_why():
    w, b = cp.Variable(6, name="w"), cp.Variable(2, name="b")
    objective = cp.norm1(w) + cp.sum(ppg.mcp(cp.diff(w), 1.0)) + cp.norm(w) + cp.sum_squares(b)
    report = ppg.explain(cp.Problem(cp.Minimize(objective), [w[0] + b[0] <= 1, cp.norm(2 * b) <= 1]))
    added = [row(report, f"[added {i}]") for i in (1, 2, 3, 4)]
    for start, why in (
        ("1 entry for bounds, in terms of w, b:", "slack"),
        ("5 entries for MCP, in terms of w:", "penalised expression"),
        ("6 entries for Abs of 2-norms, in terms of w:", "copy"),
        ("2 entries for 2-norm ball, in terms of b:", "projection"),
    ):
        assert any(text.startswith(start) and why in text for text in added)
    assert row(report, "z").startswith("14 entries")
    report = ppg.explain(cp.Problem(cp.Maximize(cp.geo_mean(w)), [w <= 1]))
    assert "conic reduction" in row(report, "[conic]") and "negated" in row(report, "sign")


def test_terms_outside_the_theory():
    x = cp.Variable(3, name="u")
    report = ppg.explain(cp.Problem(cp.Minimize(cp.sum(ppg.polyval([1, 0, 0, 0], x) + ppg.mcp(x, 1.0)))))
    assert "outside the theory: Polynomial on u has no Lipschitz constant" in str(report)
    assert "not shown coercive" in row(report, "F")
    assert row(report, "paper mode").startswith("not certified, since a term is outside the theory")


def test_nothing_is_solved_or_changed(model):
    problem = model[0]
    x, z = sorted(problem.variables(), key=lambda v: v.id)
    x.value, states = np.arange(5.0), []
    ppg.explain(problem, callback=states.append)
    assert x.value.tolist() == [0, 1, 2, 3, 4] and z.value is None
    assert not states and problem.status is None and problem.constraints[0].dual_value is None


@pytest.mark.parametrize(
    "options", [{"rh": 1}, {"rho": 2, "beta": 1}, {"mode": "fast"}, {"blocks": ([], [])}, {"beta": "1/K"}]
)
def test_options_are_refused_as_by_solve(model, options):
    with pytest.raises((TypeError, ValueError)) as solving:
        model[0].solve(method="ppgadmm", **options)
    with pytest.raises(solving.type) as explaining:
        ppg.explain(model[0], **options)
    assert str(explaining.value) == str(solving.value)


def test_bad_models_are_refused():
    with pytest.raises(ppg.ModelError, match="integer"):
        ppg.explain(cp.Problem(cp.Minimize(cp.Variable(integer=True))))
    with pytest.raises(TypeError, match="cvxpy.Problem"):
        ppg.explain(cp.Variable())


def test_a_problem_without_variables():
    assert row(ppg.explain(cp.Problem(cp.Minimize(1))), "x") == "empty"


def test_names_stay_text():
    name = "<b>$a$ & b</b>"
    objective = cp.norm1(cp.diff(cp.Variable(3, name=name))) + cp.Variable(name="two\nlines") ** 2
    report = ppg.explain(cp.Problem(cp.Minimize(objective)))
    tags, text, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), text.append
    parser.feed(report._repr_html_())
    assert "table" in tags and "b" not in tags
    assert "".join(text).count(name) == str(report).count(name) == 2
    assert r"two\nlines" in row(report, "x")


def test_large_models_decline_what_is_costly(monkeypatch):
    def guarded(original):
        def call(matrix, *rest, **named):
            assert matrix.size <= 1e6
            return original(matrix, *rest, **named)

        return call

    for name in ("svd", "matrix_rank"):
        monkeypatch.setattr(np.linalg, name, guarded(getattr(np.linalg, name)))
    rng = np.random.default_rng(0)
    A, B = (sp.random(3000, 4000, 4e-3, "csr", random_state=rng) for _ in range(2))
    report = ppg.explain(coupled(A, B, np.ones(3000)))
    assert "rank not computed (it needs an SVD of a 3000 × 4000 matrix)" in row(report, "A")
    assert row(report, "range inclusion").startswith("not computed: it needs an SVD")


def test_large_models_give_what_their_pattern_proves():
    x = cp.Variable(5000)
    objective = cp.Minimize(cp.sum_squares(x - 1) + cp.norm1(cp.diff(x)))
    report = ppg.explain(cp.Problem(objective))
    assert "rank 4999," in row(report, "A") and row(report, "range inclusion").startswith("holds")
    report = ppg.explain(cp.Problem(objective, [x[0] + x[1] == 1]))
    assert "rank 4999," in row(report, "B") and row(report, "range inclusion").startswith("fails")


def test_many_variables_are_counted_and_not_listed():
    xs = [cp.Variable(name=f"v{i}") for i in range(200)]
    report = ppg.explain(cp.Problem(cp.Minimize(cp.sum_squares(cp.hstack(xs)))))
    assert row(report, "x").endswith("v7 (scalar) and 192 more")
