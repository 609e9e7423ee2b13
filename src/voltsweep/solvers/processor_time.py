"""The processor time that searches have had. A program is not this process's child, so `os.times` misses it."""

import os

_of_programs = 0.0


def processor_seconds() -> float:
    return sum(os.times()[:4]) + _of_programs


def count_program(seconds: float) -> None:
    global _of_programs
    _of_programs += seconds
