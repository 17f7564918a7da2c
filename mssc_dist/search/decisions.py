"""Decisions as bytes. The tree holds millions, and the driver passes them on without looking inside."""

import struct

from mssc_dist.model.task import Decision, Pair, Region, Seat

_PAIR, _REGION = struct.Struct("<c?ii"), struct.Struct("<c?i")


def encode(decision: Decision) -> bytes:
    if isinstance(decision, Pair):
        return _PAIR.pack(b"P", decision.together, decision.first, decision.second)
    if isinstance(decision, Seat):
        return _PAIR.pack(b"S", decision.taken, decision.point, decision.outlet)
    edges = (*decision.lower, *decision.upper)
    return _REGION.pack(b"R", decision.at_least, int(decision.count)) + struct.pack(f"<{len(edges)}d", *edges)


def decode(code: bytes) -> Decision:
    if code[:1] in (b"P", b"S"):
        kind, side, first, second = _PAIR.unpack(code)
        return Pair(first, second, side) if kind == b"P" else Seat(first, second, side)
    (_, at_least, count), d = _REGION.unpack_from(code), (len(code) - _REGION.size) // 16
    edges = struct.unpack_from(f"<{2 * d}d", code, _REGION.size)
    return Region(edges[:d], edges[d:], count, at_least)


def fits(code: bytes, n: int, d: int, outlets: int = 0) -> bool:
    """Whether it is a decision on n points in d dimensions, with so many outlets."""
    if code[:1] == b"S" and len(code) == _PAIR.size:
        point, outlet = _PAIR.unpack(code)[2:]
        return bool(0 <= point < n and 0 <= outlet < outlets)
    if code[:1] == b"P" and len(code) == _PAIR.size:
        return all(0 <= point < n for point in _PAIR.unpack(code)[2:])
    return code[:1] == b"R" and len(code) == _REGION.size + 16 * d
