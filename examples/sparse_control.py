"""Hands-off control: swing a pendulum up with a weak motor that is off most of the time.

Time is in units of sqrt(length / g), and a torque of 1 would hold the pendulum level. The sine needs a CVXPY
that has `cp.nlp`.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxppg as ppg

steps, dt, friction, limit = 120, 0.125, 0.05, 0.5
time = dt * np.arange(steps + 1)

angle, speed = cp.Variable(steps + 1, name="angle"), cp.Variable(steps + 1, name="speed")
torque = cp.Variable(steps, name="torque", bounds=[-limit, limit])
constraints = [
    # Semi-implicit Euler steps, from hanging at rest to upright at rest.
    cp.diff(speed) == dt * (torque - cp.nlp.sin(angle[:-1]) - friction * speed[:-1]),
    cp.diff(angle) == dt * speed[1:],
    angle[[0, -1]] == [0, np.pi],
    speed[[0, -1]] == 0,
]
energy = dt * cp.sum_squares(torque)
# MCP levels off at the limit, so a step at half torque costs three quarters as much as one at full.
objectives = {"least energy": energy, "MCP": dt * cp.sum(ppg.mcp(torque, 1.0, limit))}

figure, axes = plt.subplots(3, sharex=True, figsize=(8, 5.5), layout="constrained")
plans, statuses = {}, set()
for name, objective in objectives.items():  # the second solve starts from the first one's answer
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(method="ppgadmm")

    plans[name] = angle.value, speed.value, torque.value
    statuses.add(problem.status)
    on = np.count_nonzero(torque.value)
    print(f"{name}: motor on for {on} of {steps} steps, energy {energy.value:.3f}")

    axes[0].plot(time, np.degrees(angle.value), label=name)
    axes[1].plot(time, speed.value)
    axes[2].stairs(torque.value, time, baseline=None, linewidth=1.5)
axes[0].set(ylabel="angle, degrees", yticks=[-90, 0, 90, 180])
axes[0].legend()
axes[1].set(ylabel="speed")
axes[2].set(ylabel="torque", xlabel="time")
figure.savefig("sparse_control.png")
