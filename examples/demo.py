"""Fit `quantreg` and `gam` to real data, print their summaries, and write their pictures."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import triogram as tg

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")


def heading(text: str) -> None:
    """Say what the next fit is."""
    print(f"\n\n### {text}\n")


def write(name: str) -> None:
    """Write the picture that was drawn last."""
    plt.savefig(path := FOLDER / f"{name}.png", dpi=130, bbox_inches="tight")
    plt.close()
    print(f"Wrote {path}")


def ore() -> None:
    """Fit the small example of Koenker and Mizera."""
    heading("quantreg: the median width of an ore layer at Cobar, at a given λ")
    res = tg.quantreg("z ~ tri(x, y, dummies=388)", tg.datasets.load_cobar()).fit(lam=0.088)
    print(res.summary())
    for kind in "contour", "surface", "mesh":
        res.plot(kind)
        write(f"cobar-{kind}")


def house_prices() -> None:
    """Fit both estimators to the same sales, and score them on other sales."""
    toledo = tg.datasets.load_lucas().query("500e3 < x < 520e3 and y > 213e3")
    houses = toledo.sample(6000, random_state=0)
    train, test = houses[:4000], houses[4000:]
    formula = "log(price) ~ tri(x, y, collar=True) + log(parcel_size)"

    heading("quantreg: the median price of a house around Toledo, with λ chosen from the data")
    median = tg.quantreg(formula, train).fit(q=0.5)
    print(median.summary())
    median.plot(scale="original", points=False)
    write("lucas-quantreg")
    median.plot("path")
    write("lucas-path")

    heading("gam: the same sales, with a 90% band of prices")
    band = tg.gam(formula, train).fit(q=[0.05, 0.5, 0.95])
    print(band.summary())
    band.plot(scale="original", points=False)
    write("lucas-gam")

    heading(f"Both, on {len(test):,} sales that they have not seen")
    for name, res in {"quantreg": median, "gam": band[0.5]}.items():
        errors = test["price"] - res.predict(test, extrapolate="nearest", scale="original")
        print(f"The mean absolute error of {name} is ${errors.abs().mean():,.0f}.")
    limits = band.predict(test, extrapolate="nearest", scale="original")
    inside = test["price"].between(limits[0.05], limits[0.95])
    print(f"The 90% band of gam holds {inside.mean():.1%} of the prices.")


def report() -> None:
    """Go from a table to a page for a browser, as `triogram map` does."""
    if not importlib.util.find_spec("plotly"):
        print('\nThe report is left out, since it needs the extra geo: pip install ".[geo]"')
        return
    heading("triogram map: from a table of sales to rasters and a report")
    toledo = tg.datasets.load_lucas().query("500e3 < x < 520e3 and y > 213e3")
    toledo.sample(2000, random_state=0).to_csv(table := FOLDER / "sales.csv", index=False)
    options = ["--crs", "EPSG:2834", "--above", "100000", "--output", FOLDER / "prices"]
    sys.stdout.flush()
    subprocess.run([sys.executable, "-m", "triogram", "map", table, "price", *options], check=True)
    print(f"Open {FOLDER / 'prices' / 'report.html'} in a browser.")


def land_values() -> None:
    """Fit the paper's model of land values, if its data have been downloaded."""
    try:
        land = tg.datasets.load_chicago(download=False)
    except FileNotFoundError as error:
        print(f"\nChicago is left out. {error}")
        return
    heading("quantreg: the median price of land in Chicago, at the paper's λ")
    res = tg.quantreg("z ~ tri(x, y, dummies=388) + parcel_size", land).fit(q=0.5, lam=0.25)
    print(res.summary())
    for kind in "contour", "surface":
        res.plot(kind)
        write(f"chicago-{kind}")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    ore()
    house_prices()
    land_values()
    report()
