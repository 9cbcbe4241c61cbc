"""What a layer of a map is, and what it is called."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._io.cells import as_text
from triogram._maps.sites import Measurements
from triogram._plotting.titles import of_response
from triogram._support import checks
from triogram._support.arrays import Floats

SUBJECTS = "observation", "mean"
"""What a distribution can be of."""


Kind = Literal["value", "spread", "chance", "novelty", "class"]


class Layer(NamedTuple):
    """The name by which a program asks for a layer, and the words that a reader sees."""

    name: str
    title: str
    unit: str  # the label of its colour bar
    kind: Kind = "value"  # layers of a kind share their colours
    when: str = ""  # in a stack, the time or depth, as in "year = 2005"
    classes: tuple[str, ...] = ()  # what the values 0, 1, ... stand for, if they are codes

    @property
    def is_of_a_limit(self) -> bool:
        """Whether it is the chance of passing a limit."""
        return self.name.startswith(("above ", "below "))

    def described(self, text: str) -> str:
        """Add the layer's time, if it has one, to its name or its title."""
        return f"{text}, {self.when}" if self.when else text

    @classmethod
    def quantile(cls, q: float, response: str) -> Layer:
        """Return the layer of a quantile."""
        return cls(f"q{q:g}", of_response(q, response), response)

    @classmethod
    def probability(cls, name: str, response: str, label: str) -> Layer:
        """Return the layer of the probability of a class."""
        return cls(
            name, f"Probability that {response} is {label}", f"probability of {label}", "chance"
        )

    @classmethod
    def beyond(cls, side: str, limit: float, response: str) -> Layer:
        """Return the chance of being "above" or "below" a limit."""
        name = f"{side} {as_text(limit)}"
        return cls(name, f"Chance that {response} is {name}", "probability", "chance")


class LayerSet(NamedTuple):
    """The layers of a model, and a function that gives them all at the rows of a table."""

    layers: list[Layer]
    main: str  # the layer to show first
    evaluate: Callable[[pd.DataFrame], Floats]  # layers × rows
    measured: Measurements | None = None
    subject: str = ""  # what it is a map of, if that is not the label of its first layer
    remarks: tuple[str, ...] = ()  # how to read the layers


class Request(NamedTuple):
    """The options of `map` that say which layers are wanted."""

    qs: list[float] | None
    above: list[float]
    below: list[float]
    extrapolate: str
    scale: str
    of: str

    @classmethod
    def read(cls, q: Any, above: Any, below: Any, extrapolate: str, scale: str, of: str) -> Request:
        """Check the options."""
        qs = None if q is None else [checks.probability("q", level) for level in _listed(q)]
        chances = limits("above", above), limits("below", below)
        return cls(qs, *chances, extrapolate, scale, checks.one_of("of", of, SUBJECTS))

    def require_no_chances(self) -> None:
        """Refuse the layers that only a whole distribution can give."""
        if self.of == "mean":
            raise InputError('of="mean" needs a distribution, which only gam has. Use tg.gam.')
        if self.above or self.below:
            raise InputError(
                "above= and below= need the distribution of a new observation, which only gam "
                "has. Fit the same formula with tg.gam."
            )

    def among(self, fitted: list[float]) -> list[float]:
        """Return the quantiles that are wanted, of a model that has only the fitted ones."""
        self.require_no_chances()
        for q in self.qs or []:
            if not np.isclose(q, fitted, rtol=1e-9).any():
                raise InputError(
                    f"q={q:g} was not fitted. Fit it first, or use tg.gam, which has them all."
                )
        return fitted if self.qs is None else self.qs


def limits(name: str, given: Any) -> list[float]:
    """Read one limit, or several."""
    values = [] if given is None else _listed(given)
    if not all(checks.is_number(value) and np.isfinite(value) for value in values):
        raise InputError(f"{name} must be a number or a list of numbers, not {given!r}.")
    return list(map(float, values))


def _listed(given: Any) -> list[Any]:
    return list(dict.fromkeys(np.ravel(np.asarray(given, dtype=object))))
