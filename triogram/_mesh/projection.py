"""The map from a user's coordinates to a centred plane in which distance has meaning."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from triogram._errors import InputError, warn
from triogram._support.arrays import Floats
from triogram._support.checks import one_of

KM_PER_DEGREE = 111.195
_UNLIKE_AXES = 100
_MOST_DISTORTION = 1.5
IN_DEGREES = "lonlat", "sphere"


def is_too_wide(latitudes: Floats) -> bool:
    """Tell whether a degree of longitude varies too much in length for one flat map."""
    shrink = np.cos(np.radians(latitudes))
    return bool(shrink.max() > _MOST_DISTORTION * shrink.min())


@dataclass(frozen=True, eq=False)
class Projection:
    """A shift, and a scale for each axis.

    Longitude and latitude get the equirectangular projection about the middle of the
    sites. It is affine, so straight edges stay straight in both systems.
    """

    coords: str
    origin: Floats
    scale: Floats

    @classmethod
    def around(cls, sites: Floats, coords: str = "planar", is_affine: bool = False) -> Projection:
        """Return the projection of the kind `coords` that is centred on the sites.

        A method whose fit does not depend on the scales of the axes passes `is_affine`. If the axes
        have very different spans, they are then standardized, with no warning.
        """
        if one_of("coords", coords, ("planar", "lonlat", "sphere", "standardize")) == "sphere":
            raise InputError('Only gam, quantreg and ols take coords="sphere". Use "lonlat".')
        if coords == "lonlat":
            local = cls._in_degrees(sites, coords)
            if is_too_wide(latitude := sites[:, 1]):
                warn(
                    f"Latitudes from {latitude.min():.4g} to {latitude.max():.4g} are too far "
                    'apart for the local projection of coords="lonlat" to keep distances, so the '
                    'smoothing will be uneven. Use coords="sphere", or project the sites first, '
                    "for example with the to_crs() of a GeoDataFrame."
                )
            return local
        low, high = sites.min(axis=0), sites.max(axis=0)
        spans = high - low
        is_unlike = spans.max() > _UNLIKE_AXES * spans.min()
        if coords == "standardize" or (is_unlike and is_affine):
            return cls("standardize", (low + high) / 2, 1 / sites.std(axis=0))
        if is_unlike:
            warn(
                f"One axis spans {spans[0]:.4g} and the other {spans[1]:.4g}, but the penalty "
                "takes a unit of each to be the same length. If their units differ, use "
                'coords="standardize" in tri().'
            )
        return cls(coords, (low + high) / 2, np.ones(2))

    @classmethod
    def of_the_sphere(cls, sites: Floats) -> Projection:
        """Return how a closed mesh is drawn. A map of the world keeps the sites' own seam."""
        local = cls._in_degrees(sites, "sphere")
        if np.ptp(local.unwrap(sites)[:, 0]) <= 180:
            return local
        return replace(local, origin=np.array([180.0 * (sites[:, 0].max() > 180), 0]))

    @classmethod
    def _in_degrees(cls, sites: Floats, coords: str) -> Projection:
        longitude, latitude = sites.T
        for name, values, limit in ("longitude", longitude, 360), ("latitude", latitude, 90):
            if (worst := values[np.abs(values).argmax()]) > limit or worst < -limit:
                raise InputError(
                    f'coords="{coords}" takes longitude and then latitude, in degrees, but a '
                    f"{name} is {worst:g}. Check the order of the two columns. If they are already "
                    "projected, leave coords out."
                )
        # The sites occupy the circle of longitudes less its widest empty arc.
        around = np.unique(longitude % 360)
        gaps = np.diff(around, append=around[0] + 360)
        middle = (around[gaps.argmax()] + gaps.max() / 2) % 360 - 180
        if longitude.min() >= 0:
            middle %= 360
        origin = np.array([middle, (latitude.min() + latitude.max()) / 2])
        return cls(coords, origin, KM_PER_DEGREE * np.array([np.cos(np.radians(origin[1])), 1]))

    @property
    def is_in_degrees(self) -> bool:
        """Whether the user's coordinates are longitude and latitude."""
        return self.coords in IN_DEGREES

    @property
    def noise(self) -> float:
        """The rounding error that the origin leaves in projected coordinates."""
        return float(2 * np.spacing(np.abs(self.origin * self.scale).max()))

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return float(self.scale[1] / self.scale[0])

    def unwrap(self, points: Floats) -> Floats:
        """Move longitudes by whole turns to the side of the date line where the origin is."""
        if not self.is_in_degrees:
            return points
        return points - np.round((points - self.origin) / 360) * [360, 0]

    def forward(self, points: Floats) -> Floats:
        """Project the user's coordinates."""
        projected = np.array(self.unwrap(points), dtype=float, order="C")
        for column, origin, scale in zip(projected.T, self.origin, self.scale, strict=True):
            column -= origin  # by columns, since broadcasting over rows of two is slow
            column *= scale
        return projected

    def inverse(self, points: Floats) -> Floats:
        """Return to the user's coordinates."""
        return points / self.scale + self.origin
