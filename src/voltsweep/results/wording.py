"""Numbers and lists as a sentence has them."""

from collections.abc import Sequence


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number != 1 else ''}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def decimal(value: float, places: int = 2) -> str:
    return f"{value:z,.{places}f}".replace("-", "−")


def places_apart(first: float, second: float = 0.0) -> int:
    """Two decimals, or as many more as it takes to show that two numbers differ."""
    return next((places for places in range(2, 10) if round(first, places) != round(second, places)), 2)


def places_to_show(*values: float) -> int:
    """Enough decimals that none of these looks like zero unless it is."""
    return max(map(places_apart, values))


def signed(value: float, places: int = 2) -> str:
    return f"+{decimal(value, places)}" if round(value, places) > 0 else decimal(value, places)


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
