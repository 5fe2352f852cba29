"""Exact Hamiltonian motion of a Gaussian between the labels' walls (Pakman and Paninski 2014).

The labelled nodes' z is r + coefficients . design, with r ~ N(0, I + K / c). A wall is one
label against one rival class, and its height is the label's score minus the rival's. Every
height moves as centre + x cos t + v sin t, and the velocity reflects when a height reaches 0.
Time is kept as u = tan(t / 2), which makes hitting times roots of quadratics.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from graphbayes.sampling.collapsed.state import Position, Target
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inlined, inner
from graphbayes.support.lanes import LANES, aligned_zeros, either_negative, load, store

#: K, the design, and a row of 0 and 1 for each class's labels; padded to whole sets of lanes.
Walls = tuple[Floats, Floats, Floats]
#: A time, a label and its rival.
Hit = tuple[float, int, int]
#: The parts of a path.
_CENTRE, _X, _V = range(3)
#: The height of a label's wall against its own class, which is no wall.
_UNREACHABLE = 1e150
_SETS_TO_A_WORD = 64 // LANES


class Motion(NamedTuple):
    time: float
    #: Each coefficient's distance from its auxiliary draw, in prior deviations of z; and the mean
    #: of K's diagonal, from which that deviation follows.
    ties: Floats
    mean_variance: float
    most_bounces: int
    walls: Walls
    #: Room for the work, from `empty_paths`.
    paths: Floats


def walls_of(root: Floats, design: Floats, codes: Ints, classes: int) -> Walls:
    """For K = root root'."""
    m = len(codes)
    gram, rows, members = (
        aligned_zeros((count, -(-m // LANES) * LANES), float)
        for count in (len(root), len(design), classes)
    )
    np.matmul(root, root.T, out=gram[:, : len(root)])
    rows[:, :m], members[codes, np.arange(m)] = design, 1
    return gram, rows, members


def empty_paths(m: int, classes: int) -> Floats:
    """Room for the heights: (sets of labels, 1 + rivals, parts, lanes).

    A wall's path is its own row plus row 0, which all the label's walls share. So a bounce
    changes three rows, however many classes there are. With two, row 0 is the whole path.
    """
    return aligned_zeros((-(-m // LANES), 1 if classes == 2 else 1 + classes, 3, LANES), float)


@inner
def wall_heights(z: Floats, codes: Ints, vertices: Floats) -> Floats:
    """Heights of shape (rivals, m). With several rivals, a label's own row holds 0."""
    classes, m = len(vertices), len(codes)
    heights = np.zeros((1 if classes == 2 else classes, m))
    if classes == 2:
        for i in range(m):
            heights[0, i] = (2.0 * codes[i] - 1) * z[0, i]
        return heights
    for k in range(classes):
        for field in range(classes - 1):
            for i in range(m):
                heights[k, i] += vertices[k, field] * z[field, i]
    for i in range(m):
        own = heights[codes[i], i]
        for k in range(classes):
            heights[k, i] = own - heights[k, i]
    return heights


@inner
def add_linear(target: Floats, coefficients: Floats, design: Floats) -> None:
    """target += coefficients @ design."""
    for field in range(len(target)):
        for p in range(len(design)):
            amount = coefficients[field, p]
            for i in range(design.shape[1]):
                target[field, i] += amount * design[p, i]


@inlined
def _hitting_time(centre: float, x: float, v: float) -> float:
    """The first root of (centre - x) u^2 + 2 v u + centre + x, or infinity."""
    height = max(centre + x, 0.0)
    discriminant = v * v - (centre - x) * height
    if v < 0 and discriminant >= 0:
        return height / (math.sqrt(discriminant) - v)
    if x > centre:
        return (v + math.sqrt(discriminant)) / (x - centre)
    return np.inf


@inlined
def _part(paths: Floats, node: int, rival: int, part: int) -> float:
    group, lane = node // LANES, node % LANES
    shared = paths[group, 0, part, lane]
    return shared if paths.shape[1] == 1 else shared + paths[group, 1 + rival, part, lane]


@inlined
def _kick(paths: Floats, row: int, on_x: float, on_v: float, lanes: Any) -> None:
    store(paths, 3 * row + _X, load(paths, 3 * row + _X) + on_x * lanes)
    store(paths, 3 * row + _V, load(paths, 3 * row + _V) + on_v * lanes)


@inlined
def _ahead(paths: Floats, row: int, cos: float, sin: float, horizon: float) -> tuple[Any, Any]:
    """The quadratic at the horizon, and its tangent there. Only where one of them is negative can
    a wall be reached."""
    centre = load(paths, 3 * row + _CENTRE)
    x, v = load(paths, 3 * row + _X), load(paths, 3 * row + _V)
    tangent = centre + (cos - 2 * horizon * sin) * x + (sin + 2 * horizon * cos) * v
    return tangent + horizon * horizon * (centre - cos * x - sin * v), tangent


@inlined
def _column(
    walls: Walls,
    groups: int,
    group: int,
    node: int,
    inverse: float,
    variances: Floats,
    unit: Floats,
) -> Any:
    """The covariance of the node's z with a set of labels'. `unit` is 1 in the node's lane."""
    gram, design, _ = walls
    column = inverse * load(gram, node * groups + group)
    column = column + variances[0] * design[0, node] * load(design, group)
    for p in range(1, len(design)):
        column = column + variances[p] * design[p, node] * load(design, p * groups + group)
    return column + load(unit, 0) if group == node // LANES else column


@inlined
def _sides(walls: Walls, groups: int, group: int, own: int, rival: int) -> Any:
    """1 for the labels of class `own`, and -1 for those of `rival`."""
    return load(walls[2], own * groups + group) - load(walls[2], rival * groups + group)


@inlined
def _sooner(
    soonest: Hit, paths: Floats, group: int, rival: int, near: int, cos: float, sin: float
) -> Hit:
    """The first of this hit and those of the walls in the lanes that are set in `near`."""
    step, node, against = soonest
    while near:
        i = group * LANES + trailing_zeros(near)
        near &= near - 1
        x, v = _part(paths, i, rival, _X), _part(paths, i, rival, _V)
        hit = _hitting_time(_part(paths, i, rival, _CENTRE), x * cos + v * sin, v * cos - x * sin)
        if hit < step:
            step, node, against = hit, i, rival
    return step, node, against


@inlined
def _bounce_along(
    motion: Motion,
    kicks: Floats,
    variances: Floats,
    unit: Floats,
    c: float,
    codes: Ints,
    vertices: Floats,
) -> int:
    """Follow the heights from wall to wall; return the bounces, giving up past the most."""
    time, _, _, most_bounces, walls, paths = motion
    gram, design, _ = walls
    groups, rows, inverse, zero = len(paths), paths.shape[1], 1 / c, load(unit, 0)
    whole = left = math.tan(time / 2)
    step, horizon = 0.0, 1.0 / len(codes)
    node, rival, bounces = -1, 0, 0
    while True:
        left = (left - step) / (1 + left * step)
        horizon, now = min(horizon, left), (whole - left) / (1 + whole * left)
        cos, sin = (1 - now * now) / (1 + now * now), 2 * now / (1 + now * now)
        own, impulse = 0, 0.0
        if node >= 0:
            own, bounces = codes[node], bounces + 1
            if bounces > most_bounces:
                return bounces
            variance = 1 + gram[node, node] * inverse
            for p in range(len(design)):
                variance += variances[p] * design[p, node] * design[p, node]
            impulse = _part(paths, node, rival, _X) * sin - _part(paths, node, rival, _V) * cos
            impulse /= variance
            sine_left = 2 * left / (1 + left * left)
            if rows == 1:
                # Between two classes the wall's normal has squared length 1, and otherwise 2.
                impulse, rival = 2 * impulse, 1 - own
                kicks[0, node] += impulse * (own - rival) * sine_left
            else:
                for field in range(len(kicks)):
                    normal = vertices[own, field] - vertices[rival, field]
                    kicks[field, node] += impulse * normal * sine_left
            unit[node % LANES] = 1.0
        on_x, on_v = -impulse * sin, impulse * cos
        soonest = horizon, -1, 0
        if rows == 1:
            # Many sets of lanes to one word of flags, since testing a word is often mispredicted.
            for start in range(0, groups, _SETS_TO_A_WORD):
                near = 0
                for group in range(start, min(start + _SETS_TO_A_WORD, groups)):
                    if node >= 0:
                        column = _column(walls, groups, group, node, inverse, variances, unit)
                        sides = _sides(walls, groups, group, own, rival)
                        _kick(paths, group, on_x, on_v, sides * column)
                    quadratic, tangent = _ahead(paths, group, cos, sin, horizon)
                    near |= either_negative(quadratic, tangent) << (LANES * (group - start))
                soonest = _sooner(soonest, paths, start, 0, near, cos, sin)
        for group in range(groups if rows > 1 else 0):
            first = group * rows
            if node >= 0:
                column = _column(walls, groups, group, node, inverse, variances, unit)
                _kick(paths, first, on_x, on_v, _sides(walls, groups, group, own, rival) * column)
                _kick(paths, first + 1 + own, -on_x, -on_v, column)
                _kick(paths, first + 1 + rival, on_x, on_v, column)
            shared, shared_tangent = _ahead(paths, first, cos, sin, horizon)
            for k in range(rows - 1):
                quadratic, tangent = _ahead(paths, first + 1 + k, cos, sin, horizon)
                near = either_negative(quadratic + shared, tangent + shared_tangent)
                soonest = _sooner(soonest, paths, group, k, near, cos, sin)
        store(unit, 0, zero)
        if left <= 0:
            return bounces
        step, node, rival = soonest
        # About three gaps between bounces: few walls to solve for, and few empty looks.
        horizon = 2 * horizon if node < 0 else 0.85 * horizon + 0.45 * step


@inner
def travel(
    c: float,
    at: Position,
    target: Target,
    motion: Motion,
    velocity: Floats,
    kicks: Floats,
    rng: np.random.Generator,
) -> tuple[bool, int]:
    """Move z and the coefficients for the motion's time, given r's `velocity`.

    Returns whether they moved, and the bounces. r ends at r cos(time) + velocity sin(time)
    + kicks (I + K / c), and `kicks` is filled in for callers that follow r in another basis.

    A nearly flat coefficient would bounce without end, so each is tied to an auxiliary draw.
    A path with too many bounces is dropped, which keeps the target, as its reverse has as many.
    """
    (z, coefficients, _), paths, time = at, motion.paths, motion.time
    design, codes, vertices = target.design, target.codes, target.vertices
    (fields, m), terms = z.shape, len(design)
    variances = np.zeros(terms)
    anchor, speed = np.zeros((fields, terms)), np.zeros((fields, terms))
    for p in range(terms):
        width = motion.ties[p] * math.sqrt(1 + motion.mean_variance / c)
        variances[p] = 1 / (1 / (width * width) + target.precisions[p] * (c if p == 0 else 1.0))
        for field in range(fields):
            auxiliary = coefficients[field, p] + width * rng.standard_normal()
            anchor[field, p] = variances[p] * auxiliary / (width * width)
            speed[field, p] = math.sqrt(variances[p]) * rng.standard_normal()
    anchored = np.zeros((fields, m))
    add_linear(anchored, anchor, design)
    add_linear(velocity, speed, design)
    centre = wall_heights(anchored, codes, vertices)
    x, v = wall_heights(z, codes, vertices), wall_heights(velocity, codes, vertices)
    for i in range(m):
        group, lane = i // LANES, i % LANES
        paths[group, 0, _X, lane] = paths[group, 0, _V, lane] = 0.0
        for k in range(len(x)):
            row = k + (fields > 1)
            paths[group, row, _CENTRE, lane] = centre[k, i]
            paths[group, row, _X, lane] = x[k, i] - centre[k, i]
            paths[group, row, _V, lane] = v[k, i]
        if fields > 1:
            paths[group, 1 + codes[i], _CENTRE, lane] = _UNREACHABLE

    bounces = _bounce_along(motion, kicks, variances, np.zeros(LANES), c, codes, vertices)
    outside, cos, sin = 0, math.cos(time), math.sin(time)
    for i in range(m):
        for k in range(len(x)):
            if fields == 1 or k != codes[i]:
                x[k, i] = centre[k, i] + _part(paths, i, k, _X) * cos + _part(paths, i, k, _V) * sin
                outside += not x[k, i] >= 0
    if outside or bounces > motion.most_bounces:
        return False, bounces
    for field in range(fields):
        for i in range(m):
            z[field, i] = (2.0 * codes[i] - 1) * x[0, i] if fields == 1 else 0.0
        for k in range(len(x) if fields > 1 else 0):
            for i in range(m):
                z[field, i] -= vertices[k, field] * x[k, i]
        for p in range(terms):
            free = (coefficients[field, p] - anchor[field, p]) * cos + speed[field, p] * sin
            pushed = 0.0
            for i in range(m):
                pushed += kicks[field, i] * design[p, i]
            coefficients[field, p] = anchor[field, p] + free + variances[p] * pushed
    return True, bounces
