"""Exact Hamiltonian motion of a Gaussian between the labels' walls (Pakman and Paninski 2014).

The labelled nodes' z is r + coefficients . design, with r ~ N(0, I + K / c). A wall is one
label against one rival class, and its height is the label's score minus the rival's. Every
height moves as centre + x cos t + v sin t, and the velocity reflects when a height reaches 0.
Time is kept as u = tan(t / 2), which makes hitting times roots of quadratics.
"""

import math

import numpy as np

from graphbayes.arrays import Floats, Ints
from graphbayes.kernels.jit import inner


@inner
def wall_heights(z: Floats, codes: Ints, vertices: Floats) -> Floats:
    """Heights of shape (rivals, m). With several rivals a label's own class has a row of 0."""
    classes, m = len(vertices), len(codes)
    if classes == 2:
        heights = np.empty((1, m))
        for i in range(m):
            heights[0, i] = (2.0 * codes[i] - 1) * z[0, i]
        return heights
    heights = np.zeros((classes, m))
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
def from_heights(heights: Floats, codes: Ints, vertices: Floats, z: Floats) -> None:
    """The inverse of `wall_heights`, written into z."""
    for field in range(len(z)):
        for i in range(len(codes)):
            if len(heights) == 1:
                z[0, i] = (2.0 * codes[i] - 1) * heights[0, i]
            else:
                total = 0.0
                for k in range(len(heights)):
                    total -= vertices[k, field] * heights[k, i]
                z[field, i] = total


@inner
def add_linear(target: Floats, coefficients: Floats, design: Floats, weight: float) -> None:
    """target += weight * coefficients @ design."""
    for field in range(len(target)):
        for p in range(len(design)):
            amount = weight * coefficients[field, p]
            for i in range(design.shape[1]):
                target[field, i] += amount * design[p, i]


@inner
def _hitting_time(centre: float, x: float, v: float) -> float:
    """The first root of (centre - x) u^2 + 2 v u + centre + x, or infinity."""
    height = max(centre + x, 0.0)
    discriminant = v * v - (centre - x) * height
    if v < 0 and discriminant >= 0:
        return height / (math.sqrt(discriminant) - v)
    if x > centre:
        return (v + math.sqrt(discriminant)) / (x - centre)
    return np.inf


@inner
def travel(
    z: Floats,
    coefficients: Floats,
    velocity: Floats,
    kicks: Floats,
    precisions: Floats,
    widths: Floats,
    c: float,
    gram: Floats,
    design: Floats,
    codes: Ints,
    membership: Floats,
    vertices: Floats,
    time: float,
    most_bounces: int,
    rng: np.random.Generator,
) -> tuple[bool, int]:
    """Move z and the coefficients for `time`, given r's `velocity`.

    Returns whether they moved, and the bounces. r ends at r cos(time) + velocity sin(time)
    + kicks (I + K / c), and `kicks` is filled in for callers that follow r in another basis.

    A nearly flat coefficient would bounce without end, so each is tied to an auxiliary draw
    at the distance `widths`. A path with too many bounces is dropped, which keeps the target,
    as its reverse has just as many.
    """
    fields, m = z.shape
    terms = len(design)
    variances = np.empty(terms)
    anchor, speed = np.empty((fields, terms)), np.empty((fields, terms))
    offset = np.empty((fields, terms))
    for p in range(terms):
        variances[p] = 1 / (widths[p] ** -2 + precisions[p])
        for field in range(fields):
            auxiliary = coefficients[field, p] + widths[p] * rng.standard_normal()
            anchor[field, p] = variances[p] * auxiliary / widths[p] ** 2
            offset[field, p] = coefficients[field, p] - anchor[field, p]
            speed[field, p] = math.sqrt(variances[p]) * rng.standard_normal()
    anchored = np.zeros((fields, m))
    add_linear(anchored, anchor, design, 1.0)
    add_linear(velocity, speed, design, 1.0)
    centre = wall_heights(anchored, codes, vertices)
    x, v = wall_heights(z, codes, vertices), wall_heights(velocity, codes, vertices)
    rows = len(x)
    for k in range(rows):
        for i in range(m):
            x[k, i] -= centre[k, i]

    # Flags are read eight at a time, so that scanning them costs little beside the update.
    words = np.zeros((rows, (m + 7) // 8), np.uint64)
    flags = words.view(np.uint8)
    column = np.zeros(m)
    left, step, horizon = math.tan(time / 2), 0.0, 1.0 / m
    node, rival, bounces = -1, 0, 0
    while True:
        cos, sin = (1 - step * step) / (1 + step * step), 2 * step / (1 + step * step)
        left = (left - step) / (1 + left * step)
        horizon = min(horizon, left)
        for field in range(fields):
            for p in range(terms):
                before = offset[field, p]
                offset[field, p] = before * cos + speed[field, p] * sin
                speed[field, p] = speed[field, p] * cos - before * sin
        impulse, own = 0.0, 0
        if node >= 0:
            own, bounces = codes[node], bounces + 1
            if bounces > most_bounces:
                return False, bounces
            first = variances[0] * design[0, node]
            for i in range(m):
                column[i] = gram[node, i] * (1 / c) + first * design[0, i]
            for p in range(1, terms):
                amount = variances[p] * design[p, node]
                for i in range(m):
                    column[i] += amount * design[p, i]
            column[node] += 1
            impulse = -(v[rival, node] * cos - x[rival, node] * sin) / column[node]
            # Between two classes the wall's normal has squared length 1, and otherwise 2.
            if rows == 1:
                impulse, rival = 2 * impulse, 1 - own
            for field in range(fields):
                push = vertices[own, field] - vertices[rival, field]
                push = impulse * (own - 0.5) * 2 if rows == 1 else impulse * push
                kicks[field, node] += push * 2 * left / (1 + left * left)
                for p in range(terms):
                    speed[field, p] += push * variances[p] * design[p, node]
        gains, loses = membership[own], membership[rival]
        for k in range(rows):
            shift = 0.0 if rows == 1 else 1.0 * (k == own) - 1.0 * (k == rival)
            xs, vs, centres, near = x[k], v[k], centre[k], flags[k]
            for i in range(m):
                position = xs[i] * cos + vs[i] * sin
                kick = impulse * column[i] * (gains[i] - loses[i] - shift)
                pace = vs[i] * cos - xs[i] * sin + kick
                xs[i], vs[i] = position, pace
                # A concave bound below the quadratic: no wall within the horizon is missed.
                bend = centres[i] - position if centres[i] < position else 0.0
                near[i] = centres[i] + position + horizon * (2 * pace + bend * horizon) < 0
        if left <= 0:
            break
        step, node = horizon, -1
        for k in range(rows):
            for word in range(words.shape[1]):
                if words[k, word]:
                    for i in range(8 * word, 8 * word + 8):
                        if flags[k, i]:
                            hit = _hitting_time(centre[k, i], x[k, i], v[k, i])
                            if hit < step:
                                step, node, rival = hit, i, k
        # About three gaps between bounces: few walls to solve for, and few empty looks.
        horizon = 2 * horizon if node < 0 else 0.85 * horizon + 0.45 * step
        if node < 0:
            rival = 0

    for k in range(rows):
        for i in range(m):
            x[k, i] += centre[k, i]
            if not x[k, i] >= 0:
                return False, bounces
    from_heights(x, codes, vertices, z)
    for field in range(fields):
        for p in range(terms):
            coefficients[field, p] = anchor[field, p] + offset[field, p]
    return True, bounces
