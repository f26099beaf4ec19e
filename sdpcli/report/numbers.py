"""Numbers for people and for JSON. A printed bound is rounded outwards, so that it is still a bound."""

import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

DIGITS = 7


def at_least(value: float, digits: int = DIGITS) -> str:
    return _rounded(value, ROUND_FLOOR, digits)


def at_most(value: float | None, digits: int = DIGITS) -> str:
    return _rounded(math.inf if value is None else value, ROUND_CEILING, digits)


def bracket(lower: float, upper: float | None) -> str:
    return f"[{at_least(lower)}, {at_most(upper)}]"


def marked(text: str, conditional: bool) -> str:
    return f"{text} (conditional)" if conditional else text


def percent(share: float) -> str:
    if math.isinf(share):
        return "inf"
    return f"{100 * share:.3g}%" if share < 9.99 else f"{share + 1:.3g}x"


def duration(seconds: float) -> str:
    if seconds < 99:
        return f"{seconds:.{3 if seconds < 1 else 1}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def strict_json(report: dict[str, Any]) -> str:
    """Return one line of JSON in which infinity is the string "inf", as in a certificate."""
    import json

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if hasattr(value, "item") else value
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(report), allow_nan=False)


def _rounded(value: float, direction: str, digits: int) -> str:
    if not math.isfinite(value):
        return str(value)
    digits = min(max(digits, DIGITS), sys.float_info.dig)  # more would not survive the way through a float
    return f"{float(Context(digits, direction).create_decimal(repr(float(value)))):.{digits}g}"
