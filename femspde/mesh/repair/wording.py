"""Phrases for notes and messages."""

from femspde.arrays import Floats


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate:.9g}" for coordinate in point) + ")"
