"""All that an adaptive model is before its search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import pandas as pd

from triogram._adaptive.addition import Addition
from triogram._adaptive.families import SearchLikelihood
from triogram._adaptive.families.hazard import HazardInTime
from triogram._adaptive.samples import SearchSample, likelihoods
from triogram._adaptive.search import Rules
from triogram._formula import ModelFrame
from triogram._formula.stored import frame_state, restore_frame
from triogram._mesh import Mesh, Projection
from triogram._results.specification import Specification
from triogram._support.arrays import State


class Setup(Specification):
    """The data as a sample for each response or group, the starting meshes, and the rules."""

    def __init__(
        self,
        frame: ModelFrame,
        family: str,
        groups: pd.Categorical | None,
        parts: Mapping[Any, SearchLikelihood],
        projections: list[Projection],
        starts: list[Mesh],
        rules: Rules,
    ) -> None:
        self.frame, self.family, self.groups, self.names = frame, family, groups, list(parts)
        self.projections, self.starts, self.rules = projections, starts, rules
        self.samples = [
            SearchSample.of(name, part, projections, starts) for name, part in parts.items()
        ]

    def state(self) -> State:
        """Return the model as plain data."""
        return {
            "frame": frame_state(self.frame),
            "family": self.family,
            "baseline_in_time": isinstance(self.samples[0].likelihood, HazardInTime),
            "groups": self.groups,
            "projections": list(map(asdict, self.projections)),
            "starts": [[mesh.vertices, mesh.triangles] for mesh in self.starts],
            "rules": [asdict(self.rules.addition), self.rules.deletion, self.rules.penalty],
        }

    @classmethod
    def restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        """Undo `state`."""
        frame = restore_frame(state["frame"], functions)
        addition, deletion, penalty = state["rules"]
        make = HazardInTime if state.get("baseline_in_time") else None
        return cls(
            frame,
            state["family"],
            state["groups"],
            likelihoods(frame, state["family"], state["groups"], make),
            [Projection(**one) for one in state["projections"]],
            [Mesh(*one) for one in state["starts"]],
            Rules(Addition(**addition), deletion, penalty),
        )
