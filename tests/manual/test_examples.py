"""Runs each example in an empty folder, and holds it to its finding."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"
needs_nlp = pytest.mark.skipif(not hasattr(cp, "nlp"), reason="this CVXPY has no sine")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("Agg")
    monkeypatch.chdir(tmp_path)

    def run(name, needs=None):
        if needs:
            pytest.importorskip(needs)
        found = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert [path.name for path in tmp_path.iterdir()] == [f"{name}.png"] * ("figure" in found)
        if "statuses" in found:
            assert found["statuses"] == {"optimal"}
        return SimpleNamespace(**found, printed=capsys.readouterr().out)

    yield run
    plt.close("all")


def test_quickstart(run):
    e = run("quickstart", "sklearn")
    w = e.w.value
    assert "status: optimal" in e.printed and f"lambda: {e.lam[0]:.4f}" in e.printed
    assert abs(w[4:].sum()) < 1e-6 and 0 < np.count_nonzero(w) < 10 and e.loss.value < e.loss_lasso
    # Stationarity, with the printed λ.
    pull = e.X.T @ (e.y - e.X @ w) / e.n + e.lam[0] * (np.arange(10) >= 4)
    assert_allclose(pull[w != 0], (np.sign(w) * np.maximum(e.eta - abs(w) / 3, 0))[w != 0], atol=1e-5)
    assert (abs(pull[w == 0]) <= e.eta).all()


def test_oscillation(run):
    e = run("oscillation")
    assert max(e.distance.values()) < 1e-6
    assert e.iterations[0.025] < e.iterations[0] / 2 and e.travelled[0.025] < e.travelled[0] / 3


def test_accuracy(run):
    e = run("accuracy")
    *fixed, default = e.results.values()
    assert_allclose([r.lam[0] for r in fixed], [-2.85998935, -3.84189611, -3.99840016, -4], atol=1e-7)
    assert_allclose([r.feasibility for r in fixed], [-r.beta * r.lam[0] for r in fixed], atol=1e-9)
    assert (np.diff(list(e.settled.values())[:4]) > 0).all()
    assert default.status == "optimal" and default.feasibility < 1e-9
    assert default.lam[0] == pytest.approx(-4)


def test_rate(run):
    e = run("rate")
    assert e.result.certified and np.isfinite(e.bound).all() and (e.best <= e.bound).all()
    # The bound without its large third constant is far tighter, and holds too.
    assert (np.minimum.accumulate(e.residuals["stationarity"]) <= max(e.zetas[:2]) / np.sqrt(e.K)).all()
    assert e.best[-1] < 1e-6


def test_circle_packing(run):
    e = run("circle_packing")
    for radii, centres, side in e.packings.values():
        i, j = np.triu_indices(radii.size, 1)
        assert (np.linalg.norm(centres[i] - centres[j], axis=1) >= radii[i] + radii[j] - 1e-6).all()
        assert (np.abs(centres).max(axis=1) + radii <= side / 2 + 1e-6).all()
        assert np.pi * radii @ radii / side**2 > 0.75
    assert e.packings["9 equal circles"][2] == pytest.approx(6)


def test_power_flow(run):
    e = run("power_flow")
    running, fuel = [], []
    for voltage, power in e.dispatches.values():
        # Ohm's law line by line, without the script's admittance matrix.
        current = (voltage[e.i] - voltage[e.j]) / e.impedance
        left = -e.demand
        left[e.sites] += power
        np.add.at(left, e.i, -voltage[e.i] * current.conj())
        np.add.at(left, e.j, voltage[e.j] * current.conj())
        assert_allclose(left, 0, atol=1e-5)
        assert (abs(abs(voltage) - 1) <= 0.05 + 1e-6).all()
        assert power.real.min() >= 0 and power.real.max() <= e.capacity + 1e-6
        assert (abs(power.imag) <= 0.6 * power.real + 1e-6).all()
        running.append(np.count_nonzero(power.real))
        fuel.append(e.linear @ power.real + e.quadratic @ power.real**2)
    assert running == [10, 3] and fuel[1] / fuel[0] == pytest.approx(1.12, abs=0.015)


@needs_nlp
def test_sparse_control(run):
    e = run("sparse_control")
    for angles, speeds, torques in e.plans.values():
        # The torques alone, played from rest, give the planned swing and end upright.
        angle = speed = 0.0
        for k, torque in enumerate(torques, 1):
            speed += e.dt * (torque - np.sin(angle) - e.friction * speed)
            angle += e.dt * speed
            assert_allclose([angle, speed], [angles[k], speeds[k]], atol=1e-3)
        assert_allclose([angle, speed], [np.pi, 0], atol=1e-3)
        assert abs(torques).max() <= e.limit + 1e-6
    smooth, sparse = e.plans["least energy"][2], e.plans["MCP"][2]
    assert smooth.all() and np.count_nonzero(sparse) < 0.38 * e.steps
    assert 1.35 < (sparse @ sparse) / (smooth @ smooth) < 1.6


def test_bias(run):
    e = run("bias")
    assert e.shrinkage["lasso"] > 0.15
    assert all(abs(e.shrinkage[name]) < 0.03 and e.kept[name] == 5 for name in ("MCP", "SCAD"))


def test_robust_pca(run):
    errors = run("robust_pca", "skimage").errors
    assert errors["MCP"] < errors["convex"] < errors["corrupted"] / 3


def test_change_points(run):
    e = run("change_points")
    assert e.changes["MCP"].tolist() == e.true_changes.tolist() and e.changes["total variation"].size > 10
    assert e.errors["MCP"] < e.errors["total variation"] / 2


def test_complex_recovery(run):
    e = run("complex_recovery")
    assert e.found["MCP"].tolist() == e.true_tones.tolist() and e.found["1-norm"].size > e.tones
    assert e.errors["MCP"] < e.errors["1-norm"] / 2


def test_denoising(run):
    quality = run("denoising", "skimage").quality
    assert quality["MCP"] > quality["total variation"] + 3 > quality["noisy"] + 10


def test_portfolio(run):
    e = run("portfolio")
    assert e.status == "optimal" and np.count_nonzero(e.sparse) < np.count_nonzero(e.dense)
    assert e.sparse.min() == 0 and e.sparse.sum() == pytest.approx(1, abs=1e-5)
    assert e.price > 1 and e.measured == pytest.approx(e.price, rel=0.01)


def test_index_tracking(run):
    e = run("index_tracking")
    assert (e.errors["at most k"] < 0.85 * e.errors["largest members"]).all()
    weights = np.array(e.weights["at most k"])
    assert np.count_nonzero(weights, axis=1).tolist() == e.limits and weights.min() == 0
    assert_allclose(weights.sum(axis=1), 1, atol=1e-5)


def test_sparse_pca(run):
    e = run("sparse_pca")
    found = e.loadings["sparse PCA"]
    assert found[e.truth != 0].all() and np.count_nonzero(found[e.truth == 0]) <= 2
    assert e.errors["sparse PCA"] < e.errors["PCA"] / 2
    assert_allclose(found.T @ found, np.eye(3), atol=1e-5)


def test_inverse_covariance(run):
    e = run("inverse_covariance")
    assert e.errors["SCAD"] < 0.8 * e.errors["graphical lasso"]
    assert e.wrong["SCAD"] < e.wrong["graphical lasso"]


def test_cauchy_loss(run):
    errors = run("cauchy_loss", "sklearn").errors
    assert errors["Cauchy"] < errors["Huber"] < errors["squares"] / 2
    assert errors["Cauchy"] < 1.05 * errors["squares, clean targets"]


def test_cardinality(run):
    e = run("cardinality", "sklearn")
    assert all(e.sizes[k] == k and e.best[k] - 1e-9 <= e.found[k] < 1.03 * e.best[k] for k in range(1, 7))
    assert "Cardinality on w is not weakly convex" in e.printed
