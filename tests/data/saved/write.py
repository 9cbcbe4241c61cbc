"""Write a model of each kind in the current format, and what each must predict when it is opened.

Run it once for a new version of the format. The files of a released version are never rewritten.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import triogram as tg
from triogram._io.archive import VERSION


def sample():
    rng, data = np.random.default_rng(5), tg.datasets.make_ridge(60, seed=3)
    data["w"], data["u"] = rng.normal(size=60), rng.uniform(0, 3, 60)
    data["zone"], data["lot"] = np.tile(["farm", "home"], 30), np.arange(60) % 7
    return data


def models(data):
    def quantreg(right):
        return tg.quantreg(f"z ~ {right}", data)

    heights = np.abs(np.indices((17, 17)).sum(axis=0) - 12.0)
    return {
        "quantreg": quantreg("tri(x, y, collar=True) + tv(u, knots=6) + zone").fit(),
        "quantiles": quantreg("tri(x, y) + scale(w)").fit([0.25, 0.75], 0.3),
        "by": quantreg("tri(x, y, by=zone) + tv(u, by=w, knots=5) + offset(u)").fit(0.4, 1),
        "ols": tg.ols("z ~ tv(u, period=2) + re(lot) + w", data).fit(1),
        "rqss": tg.rqss("z ~ qss(cbind(x, y)) + qss(u) + w", 0.4, data, method="lasso"),
        "rq": tg.rq("z ~ w + u", [0.3, 0.6], data, R=[[0, 1, 0]], r=[0.5], method="fnc"),
        "gam": tg.gam("z ~ tri(x, y) + tv(u, knots=6) + w", data).fit([0.2, 0.5]),
        "warped": tg.gam("exp(z) ~ tri(x, y) + w + re(lot)", data, warp=True).fit(0.7),
        "revisits": tg.gam("z ~ tri(x, y)", data.assign(x=data["lot"], y=data["lot"] ** 2)).fit(),
        "counts": tg.gam("lot ~ tri(x, y) + re(zone)", data, "poisson").fit(),
        "tweedie": tg.gam("I(lot * u) ~ tri(x, y)", data, "tweedie").fit(),
        "delta": tg.gam("I(lot * u) ~ tri(x, y) + w", data, "delta_gamma").fit(),
        "censored": tg.gam("censored(z, below=w > 1) ~ tri(x, y)", data, "gaussian").fit(),
        "floor": tg.gam("I(u * (w > 0)) ~ tri(x, y) + w", data).fit(0.8),
        "non-detects": tg.gam("censored(z, below=w > 1) ~ tri(x, y)", data).fit(0.3),
        "changing": tg.gam("z ~ tri(x, y, over=lot, knots=3, vertices=8)", data).fit(),
        "globe": tg.ols("z ~ tri(I(300 * x), I(80 * y), coords='sphere')", data).fit(0.5),
        "density": tg.density("~ tri(x, y, vertices=12)", data).fit(0.5),
        "adaptive": tg.adaptive("z ~ tri(x, y) + w", data, max_vertices=6).fit(),
        "pooled": tg.adaptive("z + w ~ tri(x, y)", data, max_vertices=5).fit(),
        "terrain": tg.fit_terrain(heights, cell=4),
    }


def main():
    folder, data = Path(__file__).with_name(f"v{VERSION}"), sample()
    folder.mkdir(exist_ok=True)
    new, expected = data.head(3).to_dict("list"), {}
    with warnings.catch_warnings(action="ignore", category=tg.TriogramWarning):
        fitted = models(data)
    for name, res in fitted.items():
        res.save(folder / f"{name}.triogram")
        found = res.to_array()[5, :3] if name == "terrain" else res.predict(new)
        expected[name] = {"predictions": np.ravel(found).tolist()}
        if hasattr(res, "bse"):
            expected[name]["bse"] = np.ravel(res.bse).tolist()
    (folder / "expected.json").write_text(json.dumps({"new": new, "models": expected}, indent=1))


if __name__ == "__main__":
    main()
