"""Numbers and lists as a sentence has them."""

from collections.abc import Sequence


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number != 1 else ''}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def decimal(value: float, places: int = 2) -> str:
    return f"{value:z,.{places}f}".replace("-", "−")


def signed(value: float) -> str:
    return f"+{decimal(value)}" if round(value, 2) > 0 else decimal(value)


def whole(value: float) -> str:
    return decimal(value, 0)


def significant(value: float) -> str:
    """Three digits, without an exponent."""
    return whole(value) if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.4f}"


def p_text(p_value: float) -> str:
    """Never rounded across 0.05."""
    if p_value < 0.001:
        return "< 0.001"
    return decimal(p_value, 2 if p_value >= 0.1 else 4 if 0.0495 <= p_value < 0.0505 else 3)


def p_clause(p_value: float) -> str:
    return f"p {p_text(p_value)}" if p_value < 0.001 else f"p = {p_text(p_value)}"
