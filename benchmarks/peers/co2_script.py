"""The README's main job as a statsmodels script: `python -P co2_script.py DATA MODEL LAG OUT`.

statsmodels has no fixed-lag smoother. Running the backward recursion for all the rows at once, on the output of its
filter, is far quicker than filtering an augmented state.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ruamel.yaml import YAML
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter


def main(data_path: str, model_path: str, lag: int, out: str) -> None:
    data, model = pd.read_csv(data_path, index_col="date"), YAML(typ="safe").load(Path(model_path))
    A, H, Q, R, x0, P0 = (np.array(model[name], dtype=float) for name in ("A", "H", "Q", "R", "x0", "P0"))
    peer = KalmanFilter(len(H), len(A), transition=A, design=H, selection=np.eye(len(A)), state_cov=Q, obs_cov=R)
    peer.bind(data[model["measurements"]].to_numpy(copy=True))
    peer.initialize_known(x0, P0)
    result = peer.filter()
    xf, Pf = result.filtered_state.T, result.filtered_state_cov.T
    xp, Pp = result.predicted_state.T[1:-1], result.predicted_state_cov.T[1:-1]
    J = np.linalg.solve(Pp, A @ Pf[:-1]).mT
    mean, cov = xf.copy(), Pf.copy()
    for _ in range(lag):  # each pass adds one to the lag of every row
        mean[:-1] = xf[:-1] + np.einsum("kij,kj->ki", J, mean[1:] - xp)
        cov[:-1] = Pf[:-1] + J @ (cov[1:] - Pp) @ J.mT
    columns = {}
    for i, name in enumerate(model["states"]):
        columns[name], columns[f"{name}_std"] = mean[:, i], np.sqrt(cov[:, i, i])
    pd.DataFrame(columns, index=data.index).to_csv(out)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4])
