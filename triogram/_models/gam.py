"""The estimator `gam`: quantiles and means whose smoothing is estimated. `_gam` has the method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from triogram._design import Design, design_of
from triogram._errors import ConvergenceWarning, InferenceWarning, InputError, warn
from triogram._formula import ModelFrame, caller_scope
from triogram._models.additive import QUANTILE, Additive, AnyResults
from triogram._models.quantile import read_quantiles
from triogram._models.tiled import read_tiling
from triogram._results.gam.report import beyond_the_sample, cautions, failures
from triogram._results.specification import Model, model_of
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.blas import one_blas_thread
from triogram._support.habits import with_our_spelling
from triogram._support.progress import counting_rounds
from triogram._support.threads import thread_limit

_WIDEST_SMOOTHING = 1e6
"""The limit on `smoothing` and on its reciprocal. Beyond it, either the data or the penalties would
be lost in rounding beside the other."""


class Gam(Additive, kind="gam"):
    """The specification of `GAM`."""

    def model(self) -> GAM:
        """Return the model that users see."""
        return model_of(GAM, self)


class GAM(Model[Gam]):
    """An additive model for prediction and maps that is ready to be fitted.

    `gam` returns one, and describes the model.

    Parameters
    ----------
    formula : str
        The response and the terms, such as `"z ~ tri(x, y) + size"`.
    data : DataFrame or dict, optional
        The table that holds the columns of the formula.
    family : str, default "quantile"
        Whether to fit quantiles, or the mean of one of the distributions that `gam` lists.
    weights : str or array_like, optional
        The weight of each row, or the name of a column of weights.
    subset : str or array_like, optional
        The rows to use: a condition, a boolean mask or index labels.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.
    warp : {"auto", True, False}, default "auto"
        Whether the default family is fitted on a transformed scale. `"auto"` does so if that
        predicts better, as it usually does for a skewed response. Every result stays in the units
        of the response.

    See Also
    --------
    gam : The usual way to make this model, with each argument in full.

    Examples
    --------
    >>> import triogram as tg
    >>> model = tg.GAM("z ~ tri(x, y)", tg.datasets.load_cobar(), family="gaussian")
    >>> model.family, model.nobs
    ('gaussian', 38)
    """

    def __init__(
        self,
        formula: str,
        data: Any = None,
        family: str = QUANTILE,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        warp: bool | str = "auto",
    ) -> None:
        frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
        super().__init__(Gam.of(frame, family, warp))

    @property
    def family(self) -> str:
        """The name of the family, such as `"quantile"` or `"negative_binomial"`."""
        return self._specification.family.name

    @property
    def endog(self) -> Floats:
        """The response, as an array with a value for each row that is used in the fit.

        A binomial response of two classes is given as zeros and ones, and a multinomial one as
        positions among the classes.
        """
        return self._specification.outcome.y.copy()

    @property
    def weights(self) -> Floats:
        """The weight of each row that is used in the fit, as an array. By default all are one."""
        return self._specification.frame.weights.copy()

    @cached_property
    def design(self) -> Design:
        """The model's sparse design and penalty matrices, as a `Design`.

        A surface has six penalties: one for bending, one for its slope along each of four
        directions, and the pull. In the default family these are the matrices of the centre.
        """
        return design_of(self._specification.program)

    @with_our_spelling
    def fit(
        self,
        q: float | Sequence[float] | None = None,
        smoothing: float = 1.0,
        *,
        tau: float | Sequence[float] | None = None,
        noncrossing: bool = True,
        tiles: Any = None,
        overlap: int | None = None,
        client: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        lam: None = None,
    ) -> AnyResults:
        """Fit the model, and estimate how much to smooth each term.

        The weights of all the penalties are chosen together, by marginal likelihood.

        Parameters
        ----------
        q : float or list of float, optional
            The quantile, strictly between 0 and 1, or a list of different quantiles. The default is
            0.5, the median. Only the family `"quantile"` takes it. A list costs no more than one
            quantile, because they are all read from one fit.
        smoothing : float, default 1.0
            A factor, from 1e-6 to 1e6, that multiplies every estimated weight. Use a value above
            one for a smoother picture, and below one for a rougher.
        tau : float or list of float, optional
            R's name for `q`. Give one or the other.
        noncrossing : bool, default True
            Whether the predictions of several quantiles are sorted at each point. They can cross
            only after `calibrate` has shifted them.
        tiles : int or (int, int), optional
            Fit one very large surface in this many overlapping pieces along x and along y. It is
            for the default family, and a model whose only smooth is a `tri` on a plane, without
            `by` or `over`. The warp and the smoothing come from a pilot fit to patches of the data.
            The tiles share those, the linear coefficients and the distribution of the errors.
        overlap : int, optional
            How far each tile reaches into its neighbours, in typical spacings between sites. The
            default is 16, or more if the surface is smooth.
        client : distributed.Client, optional
            A Dask client on which to solve the tiles. By default they are solved on this machine.
        n_jobs : int, optional
            The number of cores for a large fit, or -1 for all of them, which is the default.
        progress : bool, optional
            Whether to count the rounds of the search, and any tiles, as they are done. By default
            they are shown only for slow work.
        lam : None
            Any other value is an error, because `gam` estimates its own weights. To fix λ, use
            `quantreg` or `ols`.

        Returns
        -------
        GAMResults, GAMQuantileResults or GAMClassResults
            The fit. For a list of quantiles it is a `GAMQuantileResults`, which maps each quantile
            to its `GAMResults`. For the multinomial family it is a `GAMClassResults`.

        Raises
        ------
        InputError
            If an argument cannot be used, or if there are too few distinct rows to estimate the
            noise.

        Warns
        -----
        ConvergenceWarning
            If the iterations did not settle, or if the likelihood has no finite maximum.
        InferenceWarning
            If fewer than five observations would lie beyond a quantile in a tail.
        SeamWarning
            If tiles disagree where they meet.
        TriogramWarning
            If a code such as -9999, or a site such as (0, 0), was treated as missing, or if the
            data vary more than the Poisson or binomial family allows.

        Examples
        --------
        The leave-one-out loss measures how well a fit predicts. Here it rises if the surface is
        made smoother than the data ask for.

        >>> import triogram as tg
        >>> model = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(100), family="gaussian")
        >>> [round(model.fit(smoothing=factor).loo_loss, 1) for factor in (1, 100)]
        [1.7, 5.3]
        """
        specification = self._specification
        if lam is not None:
            raise InputError(
                "gam estimates the weight of every penalty, so it takes no lam=. To fix λ, use "
                "tg.quantreg. For a smoother or rougher fit, use smoothing=."
            )
        if not specification.family.fits_quantiles and (q is not None or tau is not None):
            raise InputError(
                f"family={self.family!r} fits the mean, so it takes no q. Leave q out, or use "
                "family='quantile'."
            )
        qs, is_a_list = read_quantiles(q, tau)
        noncrossing = checks.flag("noncrossing", noncrossing)
        if not (
            checks.is_number(smoothing) and 1 / _WIDEST_SMOOTHING <= smoothing <= _WIDEST_SMOOTHING
        ):
            raise InputError(f"smoothing must be a number from 1e-6 to 1e6, not {smoothing!r}.")
        tiling = read_tiling(tiles, overlap, client, n_jobs, progress)
        with thread_limit(n_jobs), one_blas_thread(), counting_rounds("Fitting", progress):
            fits = specification.fits(qs, float(smoothing), tiling)
        for failure in failures(fits[0]):
            warn(failure, ConvergenceWarning)
        for caution in cautions(fits[0]):
            warn(caution)
        if thin := beyond_the_sample(fits[0], qs):
            warn(thin, InferenceWarning)
        return specification.results(self, fits, noncrossing if is_a_list else None)


@with_our_spelling
def gam(
    formula: str,
    data: Any = None,
    family: str = QUANTILE,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    warp: bool | str = "auto",
) -> GAM:
    """Set up an additive model for prediction and maps.

    Its surfaces bend smoothly, and level off where there are no data. The amount of smoothing is
    estimated, so there is nothing to tune. It fits the whole distribution of a new observation,
    which allows for the error of the fit as well as for the noise. It can also fit means,
    probabilities and counts. Call `fit` on the model to estimate it.

    Use `quantreg` instead for sharp creases, for shape constraints, for a λ of your own, and for
    R's numbers.

    Parameters
    ----------
    formula : str
        The response, a `~`, and a sum of `tri`, `tv`, `re`, `covariates`, `offset` and linear
        terms, written as for `quantreg`. The terms cannot take `lam`, `constraint`, `boundary` or
        `order=0`. A formula is code: never take one from someone you do not trust.
    data : DataFrame or dict, optional
        A pandas or Polars DataFrame, a GeoDataFrame, or a dict of arrays.
    family : str, default "quantile"
        What is fitted.

        - `"quantile"`: the quantiles that `fit` is given, of any numeric response.
        - `"gaussian"`: the mean of any numeric response. In both, it may be `censored`.
        - `"binomial"`: a probability, with coefficients on the scale of the log odds. The response
          is zeros and ones, two labels of which the second is the event, shares from 0 to 1, or
          `cbind(successes, failures)`.
        - `"beta_binomial"`: the same, for successes that vary more than the binomial's.
        - `"beta"` or `"betar"`: the same, for shares that have no number of trials.
        - `"poisson"`: an expected count, with coefficients on the scale of its logarithm. If
          exposures differ, add `offset(log(exposure))` to the formula.
        - `"negative_binomial"` or `"nb"`: the same, for counts that vary more than Poisson's.
        - `"gamma"` or `"Gamma"`: the same, for positive amounts.
        - `"tweedie"` or `"tw"`: the same, for amounts with many zeros.
        - `"delta_gamma"`: amounts with many zeros, as a binomial model of being above zero and a
          gamma model of the amount if so. Both have the same terms, but an offset is in the amount
          alone. `predict` is their product, and `params` has the levels `"presence"` and
          `"amount"`.
        - `"multinomial"`: the probability of each of several classes, which are labels or whole
          numbers. A weight is the number of rows that a row stands for.

    weights : str or array_like, optional
        A weight for each row, or the name of a column of weights. In the default family it says how
        much the row counts, and nothing of how noisy it is. In the Gaussian, gamma and Tweedie
        families a row's variance is inversely proportional to it, and for the shares of the two
        binomials it is the number of trials. Rows of weight zero are left out.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask or index labels.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.
    warp : {"auto", True, False}, default "auto"
        Whether the default family is fitted on a transformed scale. `"auto"` does so if that
        predicts better, as it usually does for a skewed response. Every result stays in the units
        of the response.

    Returns
    -------
    GAM
        The model, with its meshes built. `GAM.fit` takes the quantiles.

    Raises
    ------
    InputError
        If the formula or the data cannot be used, or if a term has an option that only `quantreg`
        and `ols` take.

    See Also
    --------
    quantreg : The exact penalized quantile fit.
    tri : The options of a surface.
    tv : The options of a curve.
    covariates : One function of many columns.

    Notes
    -----
    A surface is penalized for its squared bending and for its squared slope, which is called
    tension. Tension stops a slope from running on into a gap in the data, and it may differ by
    direction. The weights of the penalties maximise Laplace's approximation to the marginal
    likelihood.

    The default family takes the response, after any warp, to be a centre plus a spread times an
    error. The centre is a robust fit. The spread is fitted to the sizes of its leave-one-out
    errors, and depends on every term. The distribution of the error is that of those errors, each
    divided by its spread. No quantile goes below a floor, which is a minimum at which many
    responses are tied, or zero if the response is never negative and is skewed to the right. The
    rows at a floor are fitted as censored.

    A family's own parameters, such as Tweedie's power, are estimated together with the weights of
    the penalties. They are in the result's `family_params`.

    References
    ----------
    Gilmour, A. R., Thompson, R. and Cullis, B. R. (1995). Average information REML. Biometrics, 51,
    1440–1450.

    Wood, S. N. and Fasiolo, M. (2017). A generalized Fellner–Schall method for smoothing parameter
    optimization with application to Tweedie location, scale and shape models. Biometrics, 73,
    1071–1081.

    Examples
    --------
    Fit the median and an 80% band for new observations, and map the median.

    >>> import triogram as tg
    >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(200)).fit(q=[0.1, 0.5, 0.9])
    >>> res.predict({"x": [0.5], "y": [0.5]}).round()
    q  0.1  0.5  0.9
    0  5.0  7.0  8.0
    >>> ax = res[0.5].plot()
    """
    return GAM(formula, data, family, weights, subset, missing, warp)
