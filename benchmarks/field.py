"""The field data on which interpolation methods are compared, split into training and test rows.

They are read from `field/` in the folder that TRIOGRAM_DATA names. Each is a CSV file with
planar `x` and `y`, the response `z`, and `test` if it has an official split.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import triogram as tg

_ELEVEN = {
    "meuse": "R's sp",
    "co_tmax": "R's fields",
    "aral": "R's gamair",
    "na_rainfall": "R's fields",
    "jura_cd": "R's gstat",
    "california": "Pace and Barry (1997), on GitHub in ageron/handson-ml2",
    "king_county": "King County's sales of 2014 and 2015, on GitHub in Sumeet1203/KC_House",
    "baja_bathymetry": "GitHub, in fatiando/verde",
    "heaton_satellite": "Heaton et al. (2019), on GitHub in finnlindgren/heatoncomparison",
}
"""The other two, the sales of Lucas County and of Chicago, are in `tg.datasets`."""
_SIXTEEN = {
    "bartlett_biomass": "R's spBayes",
    "boston_price": "R's spData",
    "ca20_soil": "R's geoR",
    "california_gps": "GitHub, in fatiando/verde",
    "coalash": "R's gstat",
    "dogfish_trawl": "R's sdmTMB",
    "galicia_lead": "R's PrevMap",
    "gartner_yield": "R's agridat",
    "lasrosas_yield": "R's agridat",
    "longleaf_dbh": "R's spatstat.data",
    "parana_rain": "R's geoR",
    "rio_magnetic": "GitHub, in fatiando/verde",
    "safrica_gravity": "GitHub, in fatiando/harmonica",
    "texas_temp": "GitHub, in fatiando/verde",
    "usgs_lead": "R's GSIF",
    "wolfcamp_head": "R's geoR",
}
_AS_MEASURED = {
    "meuse": np.exp,
    "usgs_lead": np.exp,
    "dogfish_trawl": np.expm1,
    "counts/pcod_density": np.positive,
    "counts/mackerel_eggs": np.positive,
}
"""The skewed sets, each with the function that undoes any logarithm in its file."""
WITH_COVARIATES = {
    "covariates/croatia_temp": "GitHub, in AleksandarSekulic/RFSI",
    "covariates/berne_ph": "R's geoGAM",
    "covariates/amhara_som": "GitHub, in DickBrus/sswr",
    "covariates/macedonia_soc": "GitHub, in FAO-SID/SOC-Mapping-Cookbook",
    "covariates/carson_clay": "GitHub, in thengl/GeoMLA",
    "covariates/lime_bb250_soc": "GitHub, in JonasSchmidinger/LimeSoDa",
    "covariates/lime_b204_clay": "GitHub, in JonasSchmidinger/LimeSoDa",
    "covariates/sic97_rain": "GitHub, in thengl/GeoMLA",
    "covariates/europe_no2": "GitHub, in mengluchu/APMtools",
    "covariates/bartlett_landsat": "R's spBayes",
    "covariates/ecoregion_richness": "R's spatialRF",
    "covariates/eberg_sand": "R's plotKML",
    "covariates/swiss_tree_presence": "R's disdat",
    "covariates/hemlock_presence": "R's spNNGP",
}
OF_CLASSES = {
    "classes/jura_rock": "R's gstat",
    "classes/berne_drainage": "R's geoGAM",
    "classes/eberg_soiltype": "R's plotKML",
}
"""In both, every column but `x`, `y`, `z` and `test` is a covariate."""
SOURCES = {
    **WITH_COVARIATES,
    **OF_CLASSES,
    **_ELEVEN,
    **_SIXTEEN,
    "jura_metals": "R's gstat",
    "horseshoe": "R's mgcv",
    "counts/pcod_density": "R's sdmTMB",
    "counts/mackerel_eggs": "R's gamair",
    "counts/rongelap": "R's geoR",
    "counts/loaloa": "R's PrevMap",
    "layers/ozone_midwest": "R's fields",
    "layers/pm10_germany": "R's gstat",
    "layers/irish_wind": "R's gstat",
    "layers/noaa_tmax": "R's STRbook",
    "layers/ny_ozone": "R's spTimer",
    "layers/pcod_years": "R's sdmTMB",
    "layers/cookfarm_ph": "R's GSIF",
    "layers/edgeroi_carbon": "R's GSIF",
    "globe/argo_temp100": "R's GpGp",
    "globe/jason3_wind": "R's GpGp",
    "globe/station_temp_1967": "R's SpherWave",
}
_TRAIN, _TEST, _OFFICIAL_TEST, _LARGE = 1500, 1400, 3000, 2500
"""A large set is sampled, since kriging is cubic in its rows."""
TUNING_SEED, FRESH_SEED = 1, 2
"""The constants of `gam` were chosen on the splits of the first seed, and never on the second."""


def path(name):
    """Return where a file of the field data should be."""
    return Path(os.environ.get("TRIOGRAM_DATA", ".")) / "field" / name


def read(name):
    """Return a set; or None, with a message, if it is absent."""
    if not path(f"{name}.csv").exists():
        print(f"field/{name}.csv is absent, and is left out. It is published in {SOURCES[name]}.")
        return None
    return pd.read_csv(path(f"{name}.csv"))


def present(names):
    """Return the sets that are there, by name."""
    found = {name: read(name) for name in names}
    return {name: data for name, data in found.items() if data is not None}


def _tables(data, pairs):
    """Return the rows at pairs of positions, with the sites scaled to a spread of one."""
    sites = data[["x", "y"]] - data[["x", "y"]].mean()
    table = (sites / np.sqrt((sites**2).sum(axis=1).mean())).assign(z=data["z"])
    return [(table.iloc[train], table.iloc[test]) for train, test in pairs]


def splits(data, seed=TUNING_SEED, folds=5):
    """Return (train, test) pairs: the official split, or folds, or a sample of a large set."""
    order = np.random.default_rng(seed).permutation(len(data))
    if "test" in data:
        is_held = data["test"].to_numpy()[order] == 1
        pairs = [(order[~is_held][:_TRAIN], order[is_held][:_OFFICIAL_TEST])]
    elif len(data) > _LARGE:
        pairs = [(order[:_TRAIN], order[-_TEST:])]
    else:
        parts = np.array_split(order, folds if len(data) < 1000 else 2)
        pairs = [(np.setdiff1d(order, part), part) for part in parts]
    return _tables(data, pairs)


def blocks(data, seed=TUNING_SEED, side=6, folds=5, most=1000):
    """Return (train, test) pairs that hold out whole cells of a grid."""
    rng, sites = np.random.default_rng(seed), data[["x", "y"]].to_numpy(float)
    across = (side * (sites - sites.min(axis=0)) / np.ptp(sites, axis=0)).astype(int)
    cells = np.unique(across.clip(max=side - 1), axis=0, return_inverse=True)[1].ravel()
    fold_of = (rng.permutation(cells.max() + 1) % folds)[cells]
    order = rng.permutation(len(data))
    tested = order[:_OFFICIAL_TEST]
    pairs = [
        (order[fold_of[order] != k][:most], tested[fold_of[tested] == k]) for k in range(folds)
    ]
    return _tables(data, pairs)


def eleven(seed=TUNING_SEED):
    """Return the splits of eleven well-known sets by name, less those that are absent."""
    found = present(_ELEVEN)
    if "jura_cd" in found:
        # Its official test rows are only a hundred, so it is cross-validated like the others.
        found["jura_cd"] = found["jura_cd"].drop(columns="test")
    found["lucas"] = tg.datasets.load_lucas().eval("z = log(price)")
    try:
        found["chicago"] = tg.datasets.load_chicago(download=False).eval("z = log(z)")
    except FileNotFoundError:
        print("chiland.R is absent, and is left out. tg.datasets.load_chicago() downloads it.")
    return {name: splits(data, seed) for name, data in found.items()}


def sixteen(seed=TUNING_SEED):
    """Return the splits of sixteen more."""
    return {name: splits(data, seed) for name, data in present(_SIXTEEN).items()}


def blocked(seed=TUNING_SEED):
    """Return the same sixteen, with whole blocks of the map held out."""
    return {name: blocks(data, seed) for name, data in present(_SIXTEEN).items()}


def skewed(seed=TUNING_SEED, most=1200):
    """Return the splits of five sets as they were measured, with no logarithm taken."""
    found = {}
    for name, data in present(_AS_MEASURED).items():
        rows = data.sample(min(len(data), most), random_state=0)
        found[name] = splits(rows.assign(z=_AS_MEASURED[name](rows["z"])), seed, folds=3)
    return found


def simulated(seed=TUNING_SEED, rows=300, draws=3):
    """Return samples of rain that is mostly zero, of one hot spot, and of lognormal noise."""
    found = {"dry": [], "hot spot": [], "lognormal": []}
    for draw in range(draws):
        rng = np.random.default_rng((seed - TUNING_SEED) * draws + draw)
        x, y = rng.random((rows + _TRAIN, 2)).T
        noise, wave = rng.normal(size=len(x)), np.sin(4 * x) * np.cos(3 * y)
        peak = 200 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.008)
        responses = {
            "dry": np.maximum(10 * wave - 4 + 1.5 * noise, 0),
            "hot spot": (1 + peak) * np.exp(0.3 * noise),
            "lognormal": np.exp(2 * wave + 0.7 * noise),
        }
        for name, z in responses.items():
            table = pd.DataFrame({"x": x, "y": y, "z": z})
            found[name].append((table[:rows], table[rows:]))
    return found


TRIALS = eleven, sixteen, blocked, skewed, simulated
