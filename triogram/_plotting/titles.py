"""The plain words in which pictures and files say what they show."""

from __future__ import annotations


def of_response(q: float | None, response: str, quantity: str = "mean") -> str:
    """Return a title such as "Median of zinc". Without a quantile, it names the `quantity`."""
    if q is not None:
        quantity = "median" if q == 0.5 else f"{100 * q:.6g}% quantile"
    return capitalised(f"{quantity} of {response}")


def capitalised(text: str) -> str:
    """Raise the first letter, and leave any name later in the text as it is."""
    return text[:1].upper() + text[1:]


def uncapitalised(text: str) -> str:
    """Undo `capitalised`, for a title inside a sentence."""
    return text[:1].lower() + text[1:]
