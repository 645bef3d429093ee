"""What the paper's text says of its results, each with a test on our curves.

Lists of four values are in the order of the panels. Curves are means over the repeats.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from thermalblock._paper.results import Panel
from thermalblock._paper.setups import Array

# The paper's words as numbers: "about" a power of ten, "close to" another curve, "no worse than" it,
# "much" larger, "almost always", and a "small" error where the states have a norm of 1 or more.
ABOUT, CLOSE, NO_WORSE, MUCH, ALMOST, SMALL = 10**0.5, 2.0, 1.01, 10.0, 0.9, 1e-2
_KINDS = ("single", "multi")

type _Rows = Iterator[tuple[str, str, str, str, bool | np.bool_]]


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, how it is tested, what we measured, and the verdict."""

    setup: int
    name: str
    paper: str
    test: str
    ours: str
    holds: bool


def judge(panels: Sequence[Panel]) -> list[Claim]:
    """The claims on the setups that were run. Each has its four panels, with n varying fastest."""
    claims: list[Claim] = []
    for number, groups in {1: (_widths, _first_setup, _theorem), 2: (_second_setup,)}.items():
        if own := [panel for panel in panels if panel.setup == number]:
            for group in (_methods, _estimates, *groups):
                for name, paper, test, ours, holds in group(own):
                    claims.append(Claim(number, name, paper, test, ours, bool(holds)))
    return claims


def _listed(values: Iterable[float], form: str = ".1e") -> str:
    return ", ".join("never" if np.isinf(value) and form == "g" else f"{value:{form}}" for value in values)


def _near(values: Iterable[float], targets: Iterable[float], factor: float) -> bool:
    return all(1 / factor <= value / target <= factor for value, target in zip(values, targets, strict=True))


def _first_below(curve: Array, level: float) -> float:
    """The least dimension at which the error is at most `level`, or infinity."""
    return float(min(np.flatnonzero(curve <= level), default=np.inf))


def _ratios(panels: Sequence[Panel], upper: tuple[str, str], lower: tuple[str, str]) -> Array:
    """One curve over another, in all panels and from dimension 1."""
    return np.concatenate([panel.curve(*upper)[1:] / panel.curve(*lower)[1:] for panel in panels])


def _share(ratios: Array, most: float) -> str:
    return f"at {np.sum(ratios <= most)} of {len(ratios)} points; largest ratio {ratios.max():.3g}"


def _methods(panels: Sequence[Panel]) -> _Rows:
    ratios = np.concatenate(
        [_ratios(panels, ("manifold", f"post {kind}"), ("manifold", f"prior {kind}")) for kind in _KINDS]
    )
    yield (
        "readings help",
        "The post methods almost always improve on their prior's width",
        f"manifold: post ≤ prior at {ALMOST:.0%} of the points",
        _share(ratios, 1.0),
        np.mean(ratios <= 1) >= ALMOST,
    )
    for rival, statement in {
        "point": "In the worst case, point is always inferior",
        "perf": "In the worst case, the posterior's subspace beats perf too",
    }.items():
        ratios = _ratios(panels, ("posterior", "post single"), ("posterior", rival))
        yield (
            f"post beats {rival}",
            statement,
            f"posterior: post single ≤ {NO_WORSE:g} × {rival} everywhere",
            _share(ratios, NO_WORSE),
            ratios.max() <= NO_WORSE,
        )
    ratios = _ratios(panels, ("posterior", "perf"), ("posterior", "post single"))
    yield (
        "perf can be poor",
        "The true manifold's subspace may do poorly on the posterior",
        f"posterior: perf ≥ {MUCH:g} × post single somewhere",
        f"largest ratio {ratios.max():.3g}",
        ratios.max() >= MUCH,
    )


def _estimates(panels: Sequence[Panel]) -> _Rows:
    methods = ("perf", "point", "post single", "post multi")
    ratios = np.concatenate([_ratios(panels, ("manifold", name), ("posterior", name)) for name in methods])
    yield (
        "posterior covers manifold",
        "The posterior curves are approximate upper bounds on the manifold curves",
        f"manifold ≤ {CLOSE:g} × posterior everywhere",
        _share(ratios, CLOSE),
        ratios.max() <= CLOSE,
    )
    cases = [case for panel in panels for case in panel.worst_cases if case.method != "minimax"]
    ratios = np.array([case.attained / case.sampled for case in cases if case.attained is not None])
    yield (
        "samples find the worst",
        "The posterior curves give the worst performance over the feasible manifolds",
        f"post: true worst case ≤ {CLOSE:g} × sampled everywhere",
        f"{_share(ratios, CLOSE)}; unbounded at {len(cases) - len(ratios)} more",
        len(ratios) == len(cases) and ratios.max() <= CLOSE,
    )


def _widths(panels: Sequence[Panel]) -> _Rows:
    width = panels[0].curve("manifold", "perf")[panels[0].theorem.k]
    priors = [panel.prior_width for panel in panels[:2]]
    yield (
        "target's width",
        "The target lies within ε ≈ 1e-5 of 4 dimensions",
        "manifold: perf at 4 is about 1e-5",
        _listed([width]),
        _near([width], [1e-5], ABOUT),
    )
    yield (
        "prior's widths",
        "ε̂ ≈ 1e-2 for n = 25, and 1e-4 for n = 45",
        "ε̂ is about that",
        _listed(priors),
        _near(priors, [1e-2, 1e-4], ABOUT),
    )
    yield (
        "target is thinner",
        "ε ≪ ε̂ for both n",
        f"ε̂ / ε ≥ {MUCH:g}",
        _listed([prior / width for prior in priors], ".2g"),
        min(priors) >= MUCH * width,
    )


def _first_setup(panels: Sequence[Panel]) -> _Rows:
    excess = [panel.curve("manifold", "point")[-1] / panel.prior_width for panel in panels]
    yield (
        "point needs m ≥ n",
        "point does well, except at (25, 45)",
        f"manifold: last error / ε̂ ≤ {MUCH:g} just where m ≥ n",
        _listed(excess, ".2g"),
        all((ratio <= MUCH) == (panel.m >= panel.n) for ratio, panel in zip(excess, panels, strict=True)),
    )
    ratios = _ratios(panels, ("manifold", "post single"), ("manifold", "point"))
    yield (
        "point can win",
        "On the manifold, point may outperform the post methods",
        f"manifold: post single ≥ {CLOSE:g} × point somewhere",
        f"largest ratio {ratios.max():.3g}",
        ratios.max() >= CLOSE,
    )
    floors = [panel.curve("posterior", "post single")[-1] for panel in panels]
    priors = [panel.prior_width for panel in panels]
    yield (
        "floor is the prior's",
        "The error saturates at ε̂, whatever m is",
        "posterior: post single's last error / ε̂ is close to 1",
        _listed(np.divide(floors, priors), ".2f"),
        _near(floors, priors, CLOSE),
    )
    yield (
        "floor's value",
        "That floor is about 1e-2 for n = 25, and 1e-4 for n = 45",
        "posterior: post single's last error is about that",
        _listed(floors),
        _near(floors, [1e-2, 1e-4] * 2, ABOUT),
    )
    reached = [_first_below(p.curve("posterior", "post single"), MUCH * p.prior_width) for p in panels]
    yield (
        "sensors set the rate",
        "More observations reach the floor at a lower dimension",
        f"posterior: post single is first below {MUCH:g} ε̂ sooner with the larger m",
        _listed(reached, "g"),
        reached[2] < reached[0] and reached[3] < reached[1],
    )
    reached = [_first_below(panel.curve("posterior", "post multi"), SMALL) for panel in panels[1::2]]
    yield (
        "dimension for 1e-2",
        "With L = 21 and n = 45, an error of 1e-2 takes about 25 dimensions for m = 25, and 10 for m = 45",
        "posterior: post multi is first below 1e-2 close to there",
        _listed(reached, "g"),
        _near(reached, [25, 10], CLOSE),
    )


def _theorem(panels: Sequence[Panel]) -> _Rows:
    found = [panel.theorem for panel in panels]
    yield (
        "k*",
        "p = 0 and q = min(m, n), so k* is 24 at (25, 45) and 4 elsewhere",
        "(p, q, k*) are those",
        ", ".join(f"({t.p}, {t.q}, {t.k_star})" for t in found),
        all(
            (t.p, t.q, t.k_star) == (0, min(panel.m, panel.n), t.k + max(panel.n - panel.m, 0))
            for panel, t in zip(panels, found, strict=True)
        ),
    )
    finite = sum(int(np.isfinite(t.from_coverage).sum()) for t in found)
    yield (
        "first sequence prevails",
        "The second sequence of Theorem 1 is infinite at these dimensions",
        "it is nowhere finite",
        f"finite at {finite} points",
        finite == 0,
    )
    ratios = np.concatenate(
        [(p.curve("posterior", "post single") / p.theorem.bounds)[p.theorem.k_star :] for p in panels]
    )
    yield (
        "accord with Theorem 1",
        "The results are in good accordance with Theorem 1",
        f"posterior: post single ≤ {CLOSE:g} × the theorem's bound from k*",
        _share(ratios, CLOSE),
        ratios.max() <= CLOSE,
    )
    starved = panels[1]
    error = starved.curve("posterior", "post single")[starved.n - starved.m]
    yield (
        "unobserved directions",
        "At (25, 45) the worst case is not small up to dimension 20",
        f"posterior: post single at n − m is above {SMALL:g}",
        f"{error:.3g}",
        error > SMALL,
    )


def _second_setup(panels: Sequence[Panel]) -> _Rows:
    curves = [panel.curve("manifold", "point") for panel in panels]
    reached = [_first_below(curve, SMALL) for curve in curves]
    few, starved, surplus, many = panels
    test = f"manifold: point is first below {SMALL:g}"
    yield (
        "point gains nothing",
        "point does not improve on the prior at (25, 25) and (45, 45)",
        f"{test} at n or later",
        _listed(reached[::3], "g"),
        reached[0] >= few.n and reached[3] >= many.n,
    )
    yield (
        "point loses by sensors",
        "At (45, 25) point is worse than the prior, and than with 25 sensors",
        f"{test} after n, and later than with the smaller m",
        f"{_listed([reached[2]], 'g')}, against {_listed([reached[0]], 'g')}",
        reached[2] > max(surplus.n, reached[0]),
    )
    yield (
        "point with m < n",
        "At (25, 45) point lowers the error from dimension 25",
        f"{test} at m or m + 1",
        _listed([reached[1]], "g"),
        reached[1] - starved.m in (0, 1),
    )
    late = [curve[panel.m - panel.theorem.k] / curve[0] for curve, panel in zip(curves, panels, strict=True)]
    yield (
        "main directions last",
        "point finds the main directions only after m − k steps",
        "manifold: its error at m − k is close to that at 0",
        f"ratios {_listed(late, '.2f')}",
        min(late) >= 1 / CLOSE,
    )
    stops = [_first_below(curve, curve[-1]) for curve in curves]
    yield (
        "point stops",
        "point's greedy stops after m steps",
        "manifold: its last error is reached by m",
        _listed(stops, "g"),
        all(stop <= panel.m for stop, panel in zip(stops, panels, strict=True)),
    )
