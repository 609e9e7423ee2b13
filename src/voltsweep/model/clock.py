"""Times in words, for instances whose windows are given by the clock."""


def clock_text(seconds: float) -> str:
    """To the nearest minute. The hours go on past 24."""
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:02d}:{minutes:02d}"


def duration_text(seconds: float) -> str:
    """To the nearest minute, unless that would be none."""
    if seconds < 59.5:
        return f"{seconds:.2g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join([f"{hours:,} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))
