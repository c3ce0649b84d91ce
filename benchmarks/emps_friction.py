"""Learn a measured drive's friction from its position alone.

The data are the EMPS benchmark (Janot, Gautier, Brunot, 2019). Pass the path of DATA_EMPS.mat.
"""

import sys

import numpy as np
from scipy.io import loadmat

from rgpdkf import Axis, GridGP, LinearModel, RGPdKF

DT, MASS = 0.001, 95.1089

data = loadmat(sys.argv[1], squeeze_me=True)
position, force = np.asarray(data["qm"]), np.asarray(data["gtau"]) * np.asarray(data["vir"])
push = np.array([DT**2 / 2, DT]) / MASS
model = LinearModel([[1.0, DT], [0.0, 1.0]], push, -push, [1, 0])
speeds = np.linspace(-0.12, 0.12, 481)
speeds = speeds[np.abs(speeds) > 0.02]
published = 203.5034 * speeds + 20.3935 * np.sign(speeds) - 3.1648

print("points  σ_r   RMS error   inside ±2σ")
for points, residual in ((15, 2.0), (27, 1.0), (27, 2.0), (27, 5.0), (53, 2.0)):
    gp = GridGP([Axis(-0.13, 0.13, points)], prior_std=40, length_scale=1.2, residual_std=residual)
    kf = RGPdKF(
        model,
        gp,
        state=[position[0], 0],
        state_cov=np.diag([1e-6, 0.02]) ** 2,
        process_cov=10.0**2 * np.outer(push, push),  # 10 N of force that the model leaves out
        measurement_cov=1e-7**2,  # the encoder's step is 50 nm
    )
    for k in range(len(position) - 1):
        kf.step(force[k], kf.state[1], position[k + 1])
    mean, std = kf.map.evaluate(speeds)
    error = mean - published
    inside = np.mean(np.abs(error) < 2 * std)
    print(f"{points:6} {residual:4.0f} N {np.sqrt(np.mean(error**2)):7.2f} N {inside:12.0%}")
