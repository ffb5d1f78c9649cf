"""Fixed-lag means from gtsam, one measurement at a time. Covariances would cost extra, and are not asked for."""

from collections import deque

import gtsam
import numpy as np

from benchmarks.workloads import Answer, Model


class _Factors:
    """The model's equations as linear factors, whitened once."""

    def __init__(self, model: Model, z: np.ndarray) -> None:
        prior, process, sensor = (np.linalg.inv(np.linalg.cholesky(cov)) for cov in (model.P0, model.Q, model.R))
        self.zero, self.present, self.z = np.zeros(len(model.A)), ~np.isnan(z[:, 0]), z @ sensor.T
        self.state_noise, self.sensor_noise = (gtsam.noiseModel.Unit.Create(len(each)) for each in (model.A, model.H))
        self.prior = gtsam.JacobianFactor(0, prior, prior @ model.x0, self.state_noise)
        self.before, self.after, self.H = map(np.asfortranarray, (-process @ model.A, process, sensor @ model.H))

    def arrival(self, k: int) -> gtsam.JacobianFactor:
        if k == 0:
            return self.prior
        return gtsam.JacobianFactor(k - 1, self.before, k, self.after, self.zero, self.state_noise)

    def measurement(self, k: int) -> gtsam.JacobianFactor:
        return gtsam.JacobianFactor(k, self.H, self.z[k], self.sensor_noise)


def smoother(model: Model, z: np.ndarray, lag: int) -> Answer:
    """gtsam's own `IncrementalFixedLagSmoother`, with no relinearization and exact back-substitution."""
    solver, params = gtsam.ISAM2GaussNewtonParams(), gtsam.ISAM2Params()
    solver.setWildfireThreshold(0.0)
    params.setOptimizationParams(solver)
    params.findUnusedFactorSlots, params.enableRelinearization = True, False
    peer, factors, means = gtsam.IncrementalFixedLagSmoother(lag, params), _Factors(model, z), []
    for k in range(len(z)):
        graph, newest = gtsam.NonlinearFactorGraph(), gtsam.Values()
        newest.insert(k, factors.zero)
        both = gtsam.Values(newest)
        if k:
            both.insert(k - 1, factors.zero)
        graph.add(gtsam.LinearContainerFactor(factors.arrival(k), both))
        if factors.present[k]:
            graph.add(gtsam.LinearContainerFactor(factors.measurement(k), newest))
        peer.update(graph, newest, {k: float(k)})
        if k >= lag:
            means.append(peer.calculateEstimateVector(k - lag))
    return Answer(np.array(means))


def elimination(model: Model, z: np.ndarray, lag: int) -> Answer:
    """A smoother written here on gtsam's linear solver: eliminate each old state, then substitute back `lag` steps."""
    graph, factors, window, means = gtsam.GaussianFactorGraph(), _Factors(model, z), deque(maxlen=lag), []
    for k in range(len(z)):
        graph.push_back(factors.arrival(k))
        if k:
            previous = gtsam.Ordering()
            previous.push_back(k - 1)
            eliminated, graph = graph.eliminatePartialSequential(previous)
            window.append(eliminated.at(0))
        if factors.present[k]:
            graph.push_back(factors.measurement(k))
        if k >= lag:
            chain = gtsam.GaussianBayesNet()
            for conditional in window:
                chain.push_back(conditional)
            means.append(chain.optimize(graph.optimize()).at(k - lag))
    return Answer(np.array(means))
