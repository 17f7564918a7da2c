"""Latitude and longitude as points in space, where the date line and the poles are nothing special."""

import numpy as np

from mssc_dist.support.arrays import Floats

RADIUS_KM = 6371.0088  # the mean radius


def to_kilometres(degrees: Floats) -> Floats:
    """Earth-centred coordinates (n, 3) of latitudes and longitudes (n, 2)."""
    sin_lat, cos_lat = _sine_and_cosine(degrees[:, 0])
    sin_lon, cos_lon = _sine_and_cosine(degrees[:, 1])
    return RADIUS_KM * np.column_stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]) + 0.0


def to_degrees(kilometres: Floats) -> Floats:
    """Latitude and longitude of the place on the surface above each position."""
    x, y, z = kilometres.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def to_chord(arc: float) -> float:
    """The straight distance of two places that lie `arc` kilometres apart along the surface."""
    half_angle = min(arc / RADIUS_KM * (90 / np.pi), 90.0)
    return 2 * RADIUS_KM * float(_sine_and_cosine(np.array([half_angle]))[0][0])


def to_arc(chord: float) -> float:
    return 2 * RADIUS_KM * float(np.arcsin(min(chord / (2 * RADIUS_KM), 1.0)))


def _sine_and_cosine(degrees: Floats) -> tuple[Floats, Floats]:
    # A certificate's fingerprint needs the same bits on every machine. Library sines differ in the last
    # place; sums, products and quotients do not. Quarter turns are exact too, so 180 and -180 coincide.
    quarters = np.rint(degrees / 90)
    angle = (degrees - 90 * quarters) * (np.pi / 180)
    square = angle * angle
    sine = cosine = np.ones_like(angle)
    for power in range(18, 0, -2):
        sine = 1 - sine * square / (power * (power + 1))
        cosine = 1 - cosine * square / (power * (power - 1))
    sine = sine * angle
    turn, cycle = quarters.astype(np.int64) % 4, [sine, cosine, -sine, -cosine]
    return np.choose(turn, cycle), np.choose((turn + 1) % 4, cycle)
