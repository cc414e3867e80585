"""Standard test functions, which stand for noise-free results of a simulator. All data here are synthetic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from accuracy.problems import Problem
from nnclay.arithmetic.ops import Array

TAU = 2 * np.pi


@dataclass(frozen=True)
class Simulator:
    function: Callable[..., Array]
    bounds: tuple[tuple[float, float], ...]

    def draw(self, rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
        x = rng.uniform(*np.transpose(self.bounds), (rows, len(self.bounds)))
        return x, self.function(*x.T)


def _borehole(rw: Array, r: Array, Tu: Array, Hu: Array, Tl: Array, Hl: Array, L: Array, Kw: Array) -> Array:
    reach = np.log(r / rw)
    return TAU * Tu * (Hu - Hl) / (reach * (1 + 2 * L * Tu / (reach * rw**2 * Kw) + Tu / Tl))


def _piston(M: Array, S: Array, V0: Array, k: Array, P0: Array, Ta: Array, T0: Array) -> Array:
    force, gas = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return TAU * np.sqrt(M / (k + S**2 * gas / volume**2))


def _circuit(b1: Array, b2: Array, f: Array, c1: Array, c2: Array, gain: Array) -> Array:
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def _branin(a: Array, b: Array) -> Array:
    return (b - 5.1 * a**2 / TAU**2 + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (4 * TAU)) * np.cos(a) + 10


def _franke(a: Array, b: Array) -> Array:
    a, b = 9 * a, 9 * b
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def _friedman(a: Array, b: Array, c: Array, d: Array, e: Array, *idle: Array) -> Array:
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def _dette_pepelyshev(a: Array, b: Array, c: Array) -> Array:
    return 100 * (np.exp(-2 / a**1.75) + np.exp(-2 / b**1.5) + np.exp(-2 / c**1.25))


def _robot_arm(*columns: Array) -> Array:
    return np.abs((np.array(columns[3:]) * np.exp(1j * np.cumsum(columns[:3], axis=0))).sum(axis=0))


def _bearing_capacity(friction: Array, cohesion: Array, depth: Array, width: Array) -> Array:
    slope = np.tan(np.radians(friction))
    Nq = np.exp(np.pi * slope) * np.tan(np.radians(45 + friction / 2)) ** 2
    return cohesion * (Nq - 1) / slope + 19 * depth * Nq + 19 * width * (Nq - 1) * slope


def _settlement(Cc: Array, e0: Array, stress: Array, added: Array, ratio: Array) -> Array:
    """It has a kink where the load passes the preconsolidation pressure."""
    final, knee = stress + added, ratio * stress
    reloading = 0.15 * np.log10(np.minimum(final, knee) / stress)
    return Cc * (reloading + np.log10(np.maximum(final / knee, 1))) / (1 + e0)


_UNIT = ((0.0, 1.0),)
SIMULATORS = {
    "borehole": Simulator(
        _borehole,
        (
            *((0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110)),
            *((63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)),
        ),
    ),
    "piston": Simulator(
        _piston, ((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360))
    ),
    "circuit": Simulator(_circuit, ((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))),
    "Ishigami": Simulator(
        lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, ((-np.pi, np.pi),) * 3
    ),
    "Branin": Simulator(_branin, ((-5, 10), (0, 15))),
    "Franke": Simulator(_franke, _UNIT * 2),
    "Friedman": Simulator(_friedman, _UNIT * 10),
    "Dette-Pepelyshev": Simulator(_dette_pepelyshev, ((0.01, 1.0),) * 3),
    "Park": Simulator(lambda a, b, c, d: 2 / 3 * np.exp(a + b) - d * np.sin(c) + c, _UNIT * 4),
    "robot arm": Simulator(_robot_arm, ((0.0, TAU),) * 3 + _UNIT * 3),
    "bearing capacity": Simulator(_bearing_capacity, ((15, 40), (0, 50), (0.5, 3), (1, 5))),
    "settlement": Simulator(_settlement, ((0.1, 0.8), (0.6, 2), (30, 200), (20, 300), (1, 3))),
}


def simulator_problems(seed: int) -> dict[str, tuple[Problem, Array]]:
    """Each at two sizes, with a thousand fresh rows to test on."""
    problems = {}
    for name, simulator in SIMULATORS.items():
        for rows in (80, 400):
            x, y = simulator.draw(rows + 1000, np.random.default_rng(seed))
            problem = Problem(pd.DataFrame(x).add_prefix("x"), y, np.arange(len(y)))
            problems[f"{name}, {rows}"] = problem, problem.groups >= rows
    return problems
