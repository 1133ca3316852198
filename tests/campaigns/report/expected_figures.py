"""A certificate's figures, worked out from the plain entries of a record on the exact machine, without the product."""

import json
from itertools import product

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from tests.exact_machine import ExactMachine

SPREAD = 2.0  # a value that trails the extreme by fewer standard uncertainties may be the true extreme


class Expected:
    """Each figure is its value and its expanded uncertainty, for a linear propagation with k = 2."""

    def __init__(self, path):
        self.record = json.loads(path.read_text(encoding="utf-8"))
        self.rows, self.covariance = pd.DataFrame(self.record["errors"]), np.array(self.record["covariance"])
        self.values = self.rows.value.to_numpy()
        machine = self.record["machine"]
        self.grid = np.array(list(product(*machine["nodes_mm"])))
        self.geometry = {"chain": machine["chain"], "reference": machine["reference_mm"]}
        self.errors = self.errors_um(self.values)
        self.derivatives = np.stack([self.errors_um(step) for step in np.eye(len(self.values))], axis=-1)

    def errors_um(self, values, points=None, offset=(0, 0, 0)):
        errors = {
            name: CubicSpline(own.position_mm, values[own.index]) if len(own) > 1 else values[own.index[0]]
            for name, own in self.rows.groupby("error")
        }
        return ExactMachine(errors, **self.geometry).error_um(self.grid if points is None else points, offset)

    def largest_of(self, values, derivatives):
        """Return the largest value, and twice its uncertainty; widened to the 95 % of all that could be the largest."""
        top = values.argmax()
        near = values > values[top] - 8 * np.sqrt(derivatives[top] @ self.covariance @ derivatives[top])
        apart = derivatives[near] - derivatives[top]
        rivals = derivatives[near][
            values[top] - values[near] <= SPREAD * np.sqrt(np.sum(apart @ self.covariance * apart, 1))
        ]
        return values[top], self.interval(derivatives[top], rivals)

    def interval(self, own, rivals):
        if len(rivals) == 1:
            return 2 * np.sqrt(own @ self.covariance @ own)
        covariance = rivals @ self.covariance @ rivals.T
        draws = np.random.default_rng(1).multivariate_normal(np.zeros(len(rivals)), covariance, 50_000, method="eigh")
        return 2 / 1.96 * np.quantile(np.abs(draws).max(axis=1), 0.95)

    def volumetric(self):
        sizes = np.linalg.norm(self.errors, axis=1)
        along = np.einsum("ni,niv->nv", self.errors / sizes.clip(1e-9)[:, None], self.derivatives)
        return self.largest_of(sizes, along), self.grid[sizes.argmax()]

    def distance(self):
        first, second = np.triu_indices(len(self.grid), 1)
        directions = self.grid[second] - self.grid[first]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        changes = np.sum(directions * (self.errors[second] - self.errors[first]), axis=1)
        top = np.argsort(-np.abs(changes))[:500]
        moves = self.derivatives[second[top]] - self.derivatives[first[top]]
        along = np.einsum("n,ni,niv->nv", np.sign(changes[top]), directions[top], moves)
        return self.largest_of(np.abs(changes[top]), along), self.grid[[first[top[0]], second[top[0]]]]

    def size(self, name):
        """Return the range of a profile, or the value of a squareness."""
        nodes = np.eye(len(self.values))[self.rows.error == name]
        if len(nodes) == 1:
            return self.node(self.rows.index[self.rows.error == name][0])
        values, covariance = nodes @ self.values, nodes @ self.covariance @ nodes.T

        def rivals(extreme):
            apart = np.sqrt(np.abs(covariance.diagonal() + covariance[extreme, extreme] - 2 * covariance[extreme]))
            return nodes[np.abs(values - values[extreme]) <= SPREAD * apart]

        pairs = np.array([high - low for high in rivals(values.argmax()) for low in rivals(values.argmin())])
        return np.ptp(values), self.interval(nodes[values.argmax()] - nodes[values.argmin()], pairs)

    def node(self, row):
        return self.values[row], 2 * np.sqrt(abs(self.covariance[row, row]))
