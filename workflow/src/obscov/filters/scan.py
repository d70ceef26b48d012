"""Recursions over all times at once: times are joined in pairs, and those in pairs again, as in a prefix sum.

That doubles the arithmetic, but needs few calls of NumPy, and so is several times faster for small matrices.
"""

from typing import NamedTuple

import numpy as np

from obscov.arrays import Array

SMALL = 10  # the most variables for which it pays


def accumulate(L: Array, x: Array, both_sides: bool = False) -> None:
    """Add L[t] x[t - 1], or L[t] x[t - 1] L[t]', to each x[t] in turn, in place."""

    def carried(L: Array, x: Array) -> Array:
        return L @ x @ L.mT if both_sides else L @ x

    if len(x) < 2 or L.shape[1] > SMALL:
        for time in range(1, len(x)):
            x[time] += carried(L[time], x[time - 1])
        return
    x[1::2] += carried(L[1::2], x[:-1:2])
    accumulate(L[1::2] @ L[:-1:2], x[1::2], both_sides)
    x[2::2] += carried(L[2::2], x[1:-1:2])


class Stretches(NamedTuple):
    """What each stretch of times does in a Kalman filter (Särkkä & García-Fernández, 2021). Vectors are columns.

    Given the state x before it, its last analysis is A x + b with the covariance C. Its observations tell of x with the
    information J and the vector eta.
    """

    A: Array
    b: Array
    C: Array
    eta: Array
    J: Array

    def take(self, rows: slice) -> "Stretches":
        return Stretches(*(part[rows] for part in self))

    def then(self, later: "Stretches") -> "Stretches":
        inverse = np.linalg.inv(np.eye(self.A.shape[1]) + self.C @ later.J)
        ahead, back = later.A @ inverse, (inverse @ self.A).mT
        return Stretches(
            ahead @ self.A,
            ahead @ (self.b + self.C @ later.eta) + later.b,
            ahead @ self.C @ later.A.mT + later.C,
            back @ (later.eta - later.J @ self.b) + self.eta,
            back @ later.J @ self.A + self.J,
        )

    def join(self) -> None:
        """Extend each stretch back to the first, in place."""
        if len(self.A) > 1:
            odd, even = self.take(slice(1, None, 2)), self.take(slice(2, None, 2))
            for part, joined in zip(odd, self.take(slice(0, -1, 2)).then(odd), strict=True):
                part[:] = joined
            odd.join()
            for part, joined in zip(even, self.take(slice(1, -1, 2)).then(even), strict=True):
                part[:] = joined


def analyses(M: Array, offsets: Array, Q: Array, H: Array, R: Array, y: Array) -> tuple[Array, Array]:
    """The means (time, variable, 1) and covariances, if M x + offset, with the noise Q, leads to each time."""
    seen = H @ M
    solved = np.linalg.solve(H @ Q @ H.mT + R, np.concatenate([seen, y - H @ offsets, H @ Q], axis=2))
    of_state, of_mean, of_noise = np.split(solved, [M.shape[1], M.shape[1] + 1], axis=2)
    cross = Q @ H.mT
    stretches = Stretches(
        M - cross @ of_state,
        offsets + cross @ of_mean,
        Q - cross @ of_noise,
        seen.mT @ of_mean,
        seen.mT @ of_state,
    )
    stretches.join()
    return stretches.b, stretches.C
