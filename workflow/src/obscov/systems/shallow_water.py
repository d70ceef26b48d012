"""The paper's shallow-water system: periodic, centred differences, forward Euler.

A state is u, v, then h, each flattened row by row; x and u run along a row. h is never analysed.
"""

from functools import cache
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import Field

from obscov.arrays import Array
from obscov.jit import kernel
from obscov.settings import NonNegative, Numeric, Positive
from obscov.systems.base import System

DROP_HEIGHT = 0.1
DROP_RADIUS_SQUARED = 10
# From this many steps on, it pays to copy a few members at a time to a grid of their own.
MANY_STEPS, LANES = 16, 16
CACHE_LINE = 64  # bytes


@kernel()
def _flow(speed: Array, h: Array, old_h: Array, size: int, pull: float, drag: float, rate: float) -> None:
    """Along one periodic line of cells: drain h by the old speeds, then accelerate them by the old h."""
    # Three runs of numbers, each with its two neighbours and its length: the first cell, the inner ones and the last.
    # Indices are unsigned, as one that may be negative stops a loop from being vectorised.
    first, one, last = np.uint64(0), np.uint64(len(h) // size), np.uint64(len(h) - len(h) // size)
    runs = (first, one, last, one), (one, one + one, first, last - one), (last, first, last - one, one)
    for at, ahead, behind, length in runs:
        for k in range(length):
            h[at + k] -= rate * (speed[ahead + k] * old_h[ahead + k] - speed[behind + k] * old_h[behind + k])
    for at, ahead, behind, length in runs:
        for k in range(length):
            speed[at + k] -= pull * (old_h[ahead + k] - old_h[behind + k]) + drag * speed[at + k]


@kernel()
def _euler(states: Array, size: int, pull: float, drag: float, rate: float) -> None:
    real, rows = states.dtype.type, states.reshape(3, size, -1)
    pull, drag, rate, old_h = real(pull), real(drag), real(rate), rows[2].copy()
    for row in range(size):
        _flow(rows[0, row], rows[2, row], old_h[row], size, pull, drag, rate)
    # Along y, all columns move at once: a whole row is one cell of the line.
    _flow(rows[1].ravel(), rows[2].ravel(), old_h.ravel(), size, pull, drag, rate)


@kernel()
def _aligned_zeros(count: int, like: Array) -> Array:
    """Zeros that start on a cache line, so that no vector of members is read from two."""
    spare = np.zeros(count + CACHE_LINE, like.dtype)
    skip = -np.int64(spare.ctypes.data) % CACHE_LINE // like.itemsize
    return spare[skip : skip + count]


@kernel(fuse=True)
def _many_eulers(states: Array, size: int, pull: float, drag: float, rate: float, steps: int) -> None:
    """The same steps, for LANES members at a time, which then stay in the cache. Their grid gets a periodic rim."""
    real, side, cells = states.dtype.type, size + 2, size * size
    pull, drag, rate = real(pull), real(drag), real(rate)
    # Steps read one of two grids, and write the other.
    grids = _aligned_zeros(6 * (side * side + 2) * LANES, states).reshape(2, 3, -1)
    cell, row = np.uint64(LANES), np.uint64(side * LANES)
    end = row * np.uint64(size)
    # The rim at a row's ends is too short to be vectorised, so it is copied in the widest numbers there are.
    wide, wide_cell = grids.view(np.complex128), np.uint64(LANES * states.itemsize // 16)
    wide_width = wide_cell * np.uint64(size)
    places = (((np.arange(cells) // size + 1) * side + np.arange(cells) % size + 1) * LANES).astype(np.uint64)
    for start in range(0, states.shape[1], LANES):
        first, lanes = np.uint64(start), np.uint64(min(LANES, states.shape[1] - start))
        for field in range(3):
            for c, place in enumerate(places):
                for k in range(lanes):
                    grids[0, field, place + k] = states[field * cells + c, first + k]
        for step in range(steps):
            old, new = step % 2, 1 - step % 2
            u, v, h = grids[old, 0], grids[old, 1], grids[old, 2]
            new_u, new_v, new_h = grids[new, 0], grids[new, 1], grids[new, 2]
            for line in (wide[old, 0], wide[old, 2]):
                for r in range(1, size + 1):
                    for k in range(wide_cell):
                        i = np.uint64(r * side) * wide_cell + k
                        line[i], line[i + wide_width + wide_cell] = line[i + wide_width], line[i + wide_cell]
            for k in range(row):
                v[k], v[end + row + k] = v[end + k], v[row + k]
                h[k], h[end + row + k] = h[end + k], h[row + k]
            for k in range(end):
                i = k + row
                east, west, north, south = h[i + cell], h[i - cell], h[i + row], h[k]
                u_here, v_here = u[i], v[i]
                outflow = u[i + cell] * east - u[i - cell] * west + v[i + row] * north - v[k] * south
                new_h[i] = h[i] - rate * outflow
                new_u[i] = u_here - drag * u_here - pull * (east - west)
                new_v[i] = v_here - drag * v_here - pull * (north - south)
        for field in range(3):
            for c, place in enumerate(places):
                for k in range(lanes):
                    states[field * cells + c, first + k] = grids[steps % 2, field, place + k]


@cache
def _block_operator(size: int, weight: float) -> Array:
    pairs = np.kron(np.eye(size // 2), [1, 1])
    return weight * np.kron(np.eye(2), np.kron(pairs, pairs))


def _grid(size: int) -> Array:
    return np.indices((size, size), dtype=float).reshape(2, -1).T


class ShallowWater(System):
    """A released cylinder of water, whose u and v are observed on blocks of 2 x 2 cells."""

    kind: Literal["shallow_water"] = "shallow_water"
    size: Annotated[int, Field(ge=4, le=64, multiple_of=2), Numeric] = 20
    """Cells along each side."""
    dt: Positive = 1e-4
    """Length of a model step."""
    dx: Positive = 0.01
    """Width of a cell."""
    gravity: Positive = 1
    """g."""
    drag: NonNegative = 0.1
    """b."""
    observe: Literal["mean", "sum"] = "mean"
    """What H takes of each block."""
    drift: NonNegative = 0
    """Cells that each block moves in a model step. Every block keeps a direction of its own, and its errors."""

    dtype = np.float32
    fields = 2
    maps = ("u", "v", "h")

    @property
    def H(self) -> Array:
        return _block_operator(self.size, 0.25 if self.observe == "mean" else 1.0)

    @property
    def has_H(self) -> bool:
        return not self.drift

    @property
    def is_moving(self) -> bool:
        return bool(self.drift)

    def _corners(self, t: int) -> Array:
        """The first cell of each block (block, axis). Directions differ by the golden angle."""
        turns = np.pi * (3 - 5**0.5) * np.arange(self.size**2 // 4)
        return 2 * _grid(self.size // 2) + self.drift * t * np.column_stack([np.cos(turns), np.sin(turns)])

    def observed_at(self, t: int, states: Array) -> Array:
        """A block between the cells takes each by the area that it covers."""
        if not self.drift:
            return super().observed_at(t, states)
        cells, shares = np.divmod(self._corners(t), 1)
        sides = np.stack([1 - shares, np.ones_like(shares), shares], -1)
        lines = (cells[..., None] + range(3)) % self.size
        columns = (self.size * lines[:, 0, :, None] + lines[:, 1, None]).astype(int).ravel()
        weights = (self.H.max() * sides[:, 0, :, None] * sides[:, 1, None]).ravel()
        starts = 9 * np.arange(len(cells) + 1)
        H = scipy.sparse.csr_array((weights, columns, starts), (len(cells), self.size**2))
        return (H @ states.reshape(-1, self.size**2).T).T.reshape(*states.shape[:-1], -1)

    def coordinates_at(self, t: int) -> tuple[Array | None, Array | None]:
        return self.state_coordinates(), (self._corners(t) + 0.5) % self.size

    def initial_state(self) -> Array:
        inside = ((_grid(self.size) - self.size // 2) ** 2).sum(axis=1) < DROP_RADIUS_SQUARED
        return np.concatenate([np.zeros(2 * self.size**2), 1 + DROP_HEIGHT * inside])

    def advance_from(self, t: int, states: Array, model_steps: int) -> None:
        rate = self.dt / (2 * self.dx)
        constants = self.size, self.gravity * rate, self.drag * self.dt, rate
        if model_steps >= MANY_STEPS and states.shape[1] >= LANES:
            return _many_eulers(states, *constants, model_steps)
        for _ in range(model_steps):
            _euler(states, *constants)

    def state_coordinates(self) -> Array:
        return _grid(self.size)

    def observation_coordinates(self) -> Array:
        return _grid(self.size // 2)
