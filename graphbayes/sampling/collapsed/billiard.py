"""Exact Hamiltonian motion of a Gaussian between the labels' walls (Pakman and Paninski 2014).

The labelled nodes' z is r + coefficients . design, with r ~ N(0, I + K / c). A wall is one
label against one rival class, and its height is the label's score minus the rival's. Every
height moves as centre + x cos t + v sin t, and the velocity reflects when a height reaches 0.
Time is kept as u = tan(t / 2), which makes hitting times roots of quadratics.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.jit import inner

#: Rows are padded to a multiple of this, so that vector loops have no scalar remainder.
_LANES = 32


@inner
def wall_heights(z: Floats, codes: Ints, vertices: Floats) -> Floats:
    """Heights of shape (rivals, padded m). With several rivals, a label's own row holds 0."""
    classes, m = len(vertices), len(codes)
    heights = np.zeros((1 if classes == 2 else classes, -(-m // _LANES) * _LANES))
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
def _bounce_along(
    centre: Floats,
    x: Floats,
    v: Floats,
    kicks: Floats,
    variances: Floats,
    c: float,
    gram: Floats,
    design: Floats,
    codes: Ints,
    vertices: Floats,
    time: float,
    most_bounces: int,
) -> int:
    """Follow the heights from wall to wall; return the bounces, giving up past the most."""
    (rows, padded), m, inverse = x.shape, len(codes), 1 / c
    # Flags are read eight at a time, so that scanning them costs little beside the update.
    words = np.zeros((rows, padded // 8), np.uint64)
    flags = words.view(np.uint8)
    column, classes = np.zeros(padded), np.zeros(padded)
    for i in range(m):
        classes[i] = codes[i]
    left, step, horizon = math.tan(time / 2), 0.0, 1.0 / m
    node, own, rival, bounces = -1, 0, 0, 0
    while True:
        scale = 1 / (1 + step * step)
        cos, sin = (1 - step * step) * scale, 2 * step * scale
        left = (left - step) / (1 + left * step)
        horizon = min(horizon, left)
        impulse = 0.0
        if node >= 0:
            own, bounces = codes[node], bounces + 1
            if bounces > most_bounces:
                return bounces
            first = variances[0] * design[0, node]
            for i in range(m):
                column[i] = gram[node, i] * inverse + first * design[0, i]
            for p in range(1, len(design)):
                amount = variances[p] * design[p, node]
                for i in range(m):
                    column[i] += amount * design[p, i]
            impulse = -(v[rival, node] * cos - x[rival, node] * sin) / (column[node] + 1)
            column[node] += 1
            sine_left = 2 * left / (1 + left * left)
            if rows == 1:
                # Between two classes the wall's normal has squared length 1, and otherwise 2.
                impulse, rival = 2 * impulse, 1 - own
                kicks[0, node] += impulse * (own - rival) * sine_left
            else:
                for field in range(len(kicks)):
                    normal = vertices[own, field] - vertices[rival, field]
                    kicks[field, node] += impulse * normal * sine_left
        gains, loses = float(own), float(rival)
        for k in range(rows):
            shift = 0.0 if rows == 1 else 1.0 * (k == own) - 1.0 * (k == rival)
            up, down, neither = impulse * (1 - shift), -impulse * (1 + shift), -impulse * shift
            for i in range(padded):
                position = x[k, i] * cos + v[k, i] * sin
                side = up if classes[i] == gains else down if classes[i] == loses else neither
                pace = v[k, i] * cos - x[k, i] * sin + side * column[i]
                x[k, i], v[k, i] = position, pace
                # A concave bound below the quadratic: no wall within the horizon is missed.
                bend = centre[k, i] - position if centre[k, i] < position else 0.0
                flags[k, i] = centre[k, i] + position + horizon * (2 * pace + bend * horizon) < 0
        if left <= 0:
            return bounces
        step, node, rival = horizon, -1, 0
        for k in range(rows):
            for word in range(padded // 8):
                remaining = words[k, word]
                while remaining:
                    i = 8 * word + int(np.int64(trailing_zeros(remaining))) // 8
                    remaining &= remaining - np.uint64(1)
                    hit = _hitting_time(centre[k, i], x[k, i], v[k, i])
                    if hit < step:
                        step, node, rival = hit, i, k
        # About three gaps between bounces: few walls to solve for, and few empty looks.
        horizon = 2 * horizon if node < 0 else 0.85 * horizon + 0.45 * step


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
    (fields, m), terms = z.shape, len(design)
    variances = np.zeros(terms)
    anchor, speed = np.zeros((fields, terms)), np.zeros((fields, terms))
    for p in range(terms):
        variances[p] = 1 / (1 / (widths[p] * widths[p]) + precisions[p])
        for field in range(fields):
            auxiliary = coefficients[field, p] + widths[p] * rng.standard_normal()
            anchor[field, p] = variances[p] * auxiliary / (widths[p] * widths[p])
            speed[field, p] = math.sqrt(variances[p]) * rng.standard_normal()
    anchored = np.zeros((fields, m))
    add_linear(anchored, anchor, design)
    add_linear(velocity, speed, design)
    centre = wall_heights(anchored, codes, vertices)
    x, v = wall_heights(z, codes, vertices), wall_heights(velocity, codes, vertices)
    for k in range(len(x)):
        for i in range(m):
            x[k, i] -= centre[k, i]

    bounces = _bounce_along(
        centre, x, v, kicks, variances, c, gram, design, codes, vertices, time, most_bounces
    )
    outside = 0
    for k in range(len(x)):
        for i in range(m):
            x[k, i] += centre[k, i]
            outside += not x[k, i] >= 0
    if outside or bounces > most_bounces:
        return False, bounces
    for field in range(fields):
        for i in range(m):
            z[field, i] = (2.0 * codes[i] - 1) * x[0, i] if fields == 1 else 0.0
        for k in range(len(x) if fields > 1 else 0):
            for i in range(m):
                z[field, i] -= vertices[k, field] * x[k, i]
        for p in range(terms):
            free = (coefficients[field, p] - anchor[field, p]) * math.cos(time)
            free += speed[field, p] * math.sin(time)
            pushed = 0.0
            for i in range(m):
                pushed += kicks[field, i] * design[p, i]
            coefficients[field, p] = anchor[field, p] + free + variances[p] * pushed
    return True, bounces
