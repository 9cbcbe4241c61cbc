"""Fit the three example data sets, print their summaries, and write their pictures."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import triogram as tg

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")


def show(name: str, res: tg.Results | tg.QuantileResults, *kinds: str) -> None:
    """Print a fit, and write one picture of each kind."""
    print(f"\n{res.summary()}")
    for kind in kinds:
        res.plot(kind)
        plt.savefig(path := FOLDER / f"{name}-{kind}.png", dpi=130, bbox_inches="tight")
        plt.close()
        print(f"Wrote {path}")


FOLDER.mkdir(exist_ok=True)

ore = tg.datasets.load_cobar()
res = tg.quantreg("z ~ tri(x, y, dummies=388)", ore).fit(q=0.5, lam=0.088)
show("cobar", res, "contour", "surface", "mesh")

houses = tg.datasets.load_lucas().sample(4000, random_state=0)
model = tg.quantreg("log(price) ~ tri(x, y, collar=True) + log(parcel_size)", houses)
show("lucas", model.fit(q=0.5), "contour", "path")

try:
    land = tg.datasets.load_chicago(download=False)
except FileNotFoundError as error:
    print(f"\nLeaving out Chicago. {error}")
else:
    res = tg.quantreg("z ~ tri(x, y, dummies=388) + parcel_size", land).fit(q=0.5, lam=0.25)
    show("chicago", res, "contour", "surface")
    quartiles = tg.quantreg("z ~ tri(x, y)", land).fit(q=[0.25, 0.5, 0.75], lam=0.25)
    show("chicago-quartiles", quartiles, "contour")
