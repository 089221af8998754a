"""AC optimal power flow with few generators running, on a made-up grid of 20 buses.

Fuel costs are convex, so the cheapest dispatch runs every generator a little. MCP adds a charge for running
at all. Powers, voltages and impedances are per unit.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxppg as ppg

rng = np.random.default_rng(0)
n, m = 20, 10  # buses, generators
places = np.mgrid[:5, :4].reshape(2, n).T + rng.uniform(-0.25, 0.25, (n, 2))
i, j = np.triu_indices(n, 1)
length = np.linalg.norm(places[i] - places[j], axis=1)
i, j, length = i[length < 1.2], j[length < 1.2], length[length < 1.2]  # a line joins near neighbours
impedance = (0.02 + 0.08j) * length
incidence = np.eye(n)[i] - np.eye(n)[j]
Y = incidence.T @ (incidence / impedance[:, None])
demand = rng.uniform(0.1, 0.4, n) * (1 + 0.3j)
sites = np.sort(rng.choice(n, m, replace=False))
linear, quadratic, capacity = rng.uniform(1, 1.2, m), rng.uniform(0.1, 0.2, m), 2.5

# The voltage is e + if and the current is Y times it, so each bus's power is bilinear.
e, f = cp.Variable(n, name="e"), cp.Variable(n, name="f")
p, q = cp.Variable(m, name="p", bounds=[0, capacity]), cp.Variable(m, name="q")
real, imaginary = Y.real @ e - Y.imag @ f, Y.imag @ e + Y.real @ f
at = np.eye(n)[:, sites]
constraints = [
    cp.multiply(e, real) + cp.multiply(f, imaginary) == at @ p - demand.real,
    cp.multiply(f, real) - cp.multiply(e, imaginary) == at @ q - demand.imag,
    e**2 + f**2 >= 0.95**2,
    e**2 + f**2 <= 1.05**2,
    cp.abs(q) <= 0.6 * p,  # an idle generator gives no reactive power either
    f[0] == 0,
]
fuel = linear @ p + quadratic @ p**2
# A generator pays the whole charge of 0.5 from an output of 1 up.
objectives = {"fuel alone": fuel, "fuel and MCP": fuel + cp.sum(ppg.mcp(p, 1.0, 1.0))}

figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
dispatches, statuses = {}, set()
e.value, f.value = np.ones(n), np.zeros(n)  # the second solve starts from the first one's answer
for ax, (name, objective) in zip(axes, objectives.items()):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(method="ppgadmm")

    voltage, running = e.value + 1j * f.value, p.value > 0
    dispatches[name] = voltage, p.value + 1j * q.value
    statuses.add(problem.status)
    lost = 1 - demand.real.sum() / p.value.sum()
    print(f"{name}: {running.sum()} of {m} running, fuel {fuel.value:.3f}, {lost:.1%} lost in the lines")

    for a, b, current in zip(i, j, abs((voltage[i] - voltage[j]) / impedance)):
        ax.plot(*places[[a, b]].T, color="0.65", linewidth=0.5 + 6 * current, zorder=0)
    ax.scatter(*np.delete(places, sites, axis=0).T, s=15, color="k", label="load only")
    ax.scatter(*places[sites[running]].T, s=250 * p.value[running], color="C1", label="running")
    ax.scatter(*places[sites[~running]].T, s=60, facecolor="w", edgecolor="C0", label="idle")
    ax.set(xticks=[], yticks=[], aspect=1, title=f"{name}: {running.sum()} running, fuel {fuel.value:.2f}")
    ax.margins(0.08)
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig("power_flow.png")
