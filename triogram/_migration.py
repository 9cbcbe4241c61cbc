"""Bringing the state of a model that an earlier release saved up to the current format."""

from __future__ import annotations

import numpy as np

from triogram._formula.stored import places_of_calls
from triogram._losses.links import IDENTITY, LOG, LOGIT
from triogram._support.arrays import Floats, State


def migrate(version: int, kind: str, state: State) -> tuple[str, State]:
    """Return the kind and the state of a model, as this release would have saved them."""
    for step in _STEPS[version - 1 :]:
        kind, state = step(kind, state)
    return kind, state


def _from_version_1(kind: str, state: State) -> tuple[str, State]:
    if kind == "terrain":
        return kind, state
    # Version 1 did not record which columns were dates.
    frame = state["model"]["frame"] | {"dates": {}}
    state = state | {"model": state["model"] | {"frame": frame}}
    if kind in ("quantreg", "ols"):
        return "rqss" if state["model"]["like_r"] else kind, _regression(state)
    if kind == "density":
        surface = _without(_space(state["model"]["surface"] | {"kind": "surface"}), "kind")
        return kind, state | {"model": state["model"] | {"surface": surface}}
    model = _without(state["model"], "frames") | {"projections": state["model"]["frames"]}
    model["baseline_in_time"] = model["family"] == "hazard"
    return kind, _without(state, "outcomes") | {"model": model, "estimates": state["outcomes"]}


def _regression(state: State) -> State:
    """Version 1 kept the lasso apart from the terms."""
    model, fits = state["model"], [_with_its_loss(fit) for fit in state["fits"]]
    terms = [
        {"space": _space(space), "lam": lam, "default_lam": default_lam}
        for space, (lam, default_lam) in zip(model["spaces"], model["lams"], strict=True)
    ]
    if model["lasso"].any():
        lasso = {"kind": "lasso", "lams": model["lasso"]}
        terms.append({"space": lasso, "lam": None, "default_lam": None})
        fits = [fit | {"values": [*fit["values"], np.empty(0)]} for fit in fits]
    model = _without(model, "spaces", "lams", "lasso", "like_r") | {"terms": terms}
    return state | {"model": model, "fits": fits}


def _space(space: State) -> State:
    """Version 1 marked R's terms with a flag, and called a projection a frame."""
    renamed = _without(space, "like_r", "frame")
    if "frame" in space:
        renamed["projection"] = space["frame"]
    if space.get("order") == 0:
        renamed["integrates_squares"] = False
    if space.get("like_r"):
        renamed["kind"] = f"qss {space['kind']}"
    return renamed


def _with_its_loss(fit: State) -> State:
    """Version 1 marked a mean by having no quantile, and kept the norm as a flag."""
    loss = {"kind": "squared"} if fit["q"] is None else {"kind": "check", "q": fit["q"]}
    style = "l1" if fit["absolute"] else "l2"
    return _without(fit, "q", "absolute") | {"loss": loss, "style": style}


def _without(state: State, *names: str) -> State:
    return {name: value for name, value in state.items() if name not in names}


def _from_version_2(kind: str, state: State) -> tuple[str, State]:
    """Version 2 had a CRS for each term, and kept a fit of `gam` as it does one of `quantreg`."""
    if "model" in state:
        frame = state["model"]["frame"]
        frame = _without(frame, "crs") | {"places": places_of_calls(frame)}
        state = state | {"model": state["model"] | {"frame": frame}}
    if kind != "gam":
        return kind, state
    model, fits = state["model"] | {"warp": "auto", "screened": []}, state["fits"]
    link = {"binomial": LOGIT, "poisson": LOG}.get(model["family"], IDENTITY)
    fitted = link.mean(fits[0]["eta"] + fits[0]["shift"])
    state = _without(state, "fits") | {"model": model, "fitted": fitted}
    if model["family"] != "quantile":
        return kind, state | {"mean": _mean(fits[0], model)}
    each = [
        {
            "q": fit["loss"]["q"],
            "shift": fit["shift"],
            "share": fit["calibrated_share"],
            "optimum": _coefficients(fit, model),
            "left_out": fit["left_out"],
            "account": _account(fit),
        }
        for fit in fits
    ]
    return kind, state | {"fits": each, "smoothing": fits[0]["curvatures"]["smoothing"]}


def _mean(fit: State, model: State) -> State:
    """Version 2 did not record which rows it merged as copies, so each is now an observation."""
    weights, saved = model["frame"]["weights"], fit["curvatures"]
    rows, curvature = np.arange(len(weights)), saved["centre"]
    if model["family"] == "gaussian":
        curvature = weights * saved["unit"] ** 2 / fit["dispersion"]
    return {
        "observations": {"rows": rows, "weights": weights, "of_row": rows},
        "predictor": {
            "coefficients": _coefficients(fit, model),
            "lams": saved["lams"],
            "curvature": curvature,
            "smoothing": 1.0,
        },
        "stations": None,
        "excess": 1.0,
        "dispersion": fit["dispersion"],
        "own_pull": fit["eta"] - fit["left_out"],
        "left_out_variances": None,
        "values": {},
        "account": _account(fit),
    }


def _coefficients(fit: State, model: State) -> Floats:
    """Return each term's values, the constant before any calibration, and the other columns'."""
    has_intercept = model["frame"]["labels"][:1] == ["Intercept"]
    linear = np.array(fit["params"]) if has_intercept else np.append(0, fit["params"])
    linear[0] -= fit["shift"]
    return np.concatenate([*fit["values"], linear])


def _account(fit: State) -> State:
    same = "lams", "penalties", "table", "dimension", "iterations", "gap", "alone"
    renamed = {"objective": fit["first_objective"], "failure": fit["doubt"]}
    return {name: fit[name] for name in same} | renamed


def _from_version_3(kind: str, state: State) -> tuple[str, State]:
    """Version 3 saved a mean and the default family each in its own way, and kept no outliers."""
    if kind != "gam":
        return kind, state
    model, labels = state["model"] | {"outliers": None}, state["model"]["frame"]["labels"]
    linear = len(labels) + (labels[:1] != ["Intercept"])
    fits = state.get("fits", [{"q": None, "shift": 0.0, "share": None}])
    if "mean" in state:
        fitted = _likelihood(state["mean"], model["family"], linear)
    elif "distribution" in state:
        fitted = _location_scale(state["distribution"], linear)
    else:
        fitted = _separate_quantiles(fits, state["smoothing"])
    fits = [{name: fit[name] for name in ("q", "shift", "share")} for fit in fits]
    rest = _without(state, "mean", "distribution", "smoothing")
    return kind, rest | {"model": model, "fitted model": fitted, "fits": fits}


def _predictor(saved: State, stations: State | None, linear: int) -> State:
    """Put the effects of any revisited sites before the `linear` last coefficients."""
    coefficients, effects = saved["coefficients"], stations["effects"] if stations else []
    joined = np.insert(coefficients, len(coefficients) - linear, effects)
    return _without(saved, "smoothing") | {"coefficients": joined}


def _likelihood(mean: State, family: str, linear: int) -> State:
    """Convert a mean, which had no pull, and only the mode of its coefficients."""
    is_censored = family == "gaussian" and bool(mean["values"])
    dispersion = {"dispersion": mean["dispersion"]} if family == "gaussian" else {}
    left_out = {"influence": mean["own_pull"], "left_out_variances": mean["left_out_variances"]}
    return {
        "kind": "tobit" if is_censored else family,
        "family": {"values": mean["values"] | dispersion, "overdispersion": mean["excess"]},
        "style": "tension",
        "observations": mean["observations"],
        "predictors": {"mean": _predictor(mean["predictor"], mean["stations"], linear) | left_out},
        "diagnostics": mean["account"],
        "smoothing": mean["predictor"]["smoothing"],
    }


def _location_scale(saved: State, linear: int) -> State:
    """Convert the default family, which had a hurdle if the response had a floor."""
    same = "noise", "within_sites", "level", "gaps", "errors", "unwarp", "limits", "left_out"
    names = {"at_nodes": "roots", "alone": "unscaled"}
    variance = {names.get(name, name): value for name, value in saved["uncertainty"].items()}
    family = {name: saved[name] for name in same}
    family |= {"variance": variance, "has_warp": saved["is_warped"]}
    hurdle = {"hurdle": saved["hurdle"]} if saved.get("hurdle") else {}
    return {
        "kind": "location and scale" + ", with a hurdle" * bool(hurdle),
        "family": family | hurdle,
        "style": "pulled",
        "observations": saved["observations"],
        "predictors": {
            "centre": _predictor(saved["centre"], saved["stations"], linear),
            "spread": _without(saved["factor"], "smoothing"),
        },
        "diagnostics": saved["account"],
        "smoothing": saved["centre"]["smoothing"],
    }


def _separate_quantiles(fits: list[State], smoothing: float) -> State:
    """Convert quantiles that were first saved in version 2."""
    names = {"q": "q", "coefficients": "optimum", "left_out": "left_out", "diagnostics": "account"}
    quantiles = [{new: fit[old] for new, old in names.items()} for fit in fits]
    return {
        "kind": "separate quantiles",
        "family": {"quantiles": quantiles},
        "style": "tension",
        "observations": None,
        "predictors": {},
        "diagnostics": fits[0]["account"],
        "smoothing": smoothing,
    }


_STEPS = [_from_version_1, _from_version_2, _from_version_3]
