"""How well a fit predicts observations that were left out of it: the one check that needs no known truth."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from mmt.identification.global_method.fit import GlobalFit
from multilat.arrays import Bools, Floats, Ints
from multilat.errors import Finding, two_digits
from multilat.residuals.distributions import chi_square_limit
from multilat.sparse_products import gram_matrix, scaled_rows, times

_FOLDS = 5
_FEWEST_STATIONS = 4  # of lengths; without one of three, the others see the machine from two directions only
# Share of a combination of left-out observations that the others must check. Below it they know it thirty times worse
# than its noise, as they do the left-out station's place; it is then fitted anew, and not predicted.
_CHECKED = 1e-3
_FEWEST_CHECKS = 10
_DISAGREE, _FALSE_ALARM = 1.5, 0.001  # a ratio of the misses that matters, and how rarely chance may give it
_FAR_TOO_WIDE = 3.0


@dataclass(frozen=True, slots=True, kw_only=True)
class UnseenCheck:
    """The rms misses of observations that were left out of the fit, each part in its turn.

    What only the left-out part shows, such as its station and dead paths, is fitted to it. The misses include the
    noise of the observations themselves.

    Attributes
    ----------
    left_out : ``"station"`` for one station's runs at a time, or ``"poses"`` for every fifth pose.
    miss_um : with the map from the other parts.
    expected_um : what the uncertainties let one expect of that.
    without_map_um : for a machine without errors.
    degrees_of_freedom : of the mean square of the misses; a few weakly checked combinations can make up most of it.
    """

    left_out: Literal["station", "poses"]
    miss_um: float
    expected_um: float
    without_map_um: float
    degrees_of_freedom: float

    @property
    def statement(self) -> str:
        """The three figures in a sentence."""
        part = "one station's runs" if self.left_out == "station" else "a fifth of the poses"
        return (
            f"With {part} left out at a time, the rest predicts them to {two_digits(self.miss_um)} µm rms. The "
            f"uncertainty expects {two_digits(self.expected_um)} µm, and without any map they are missed by "
            f"{two_digits(self.without_map_um)} µm."
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        """A warning if the misses are larger than expected, or a note if they are far smaller."""
        ratio = self.miss_um / self.expected_um
        by_chance = np.sqrt(chi_square_limit(_FALSE_ALARM, self.degrees_of_freedom) / self.degrees_of_freedom)
        if ratio > max(_DISAGREE, float(by_chance)):
            message = (
                f"Data that was left out of the fit is missed by {ratio:.1f} times what the uncertainty expects "
                f"({two_digits(self.miss_um)} against {two_digits(self.expected_um)} um rms). The runs disagree in a "
                "way that the model does not hold, so treat the stated uncertainty as too small by about that factor."
            )
            return (Finding("unseen-missed", message),)
        if ratio < 1 / _FAR_TOO_WIDE:
            message = (
                f"Data that was left out of the fit is missed by only {ratio:.2f} of what the uncertainty expects. The "
                "stated uncertainty is on the safe side; the noise in [uncertainty] may be larger than the true one."
            )
            return (Finding("unseen-close", message, "note"),)
        return ()


def unseen_check(fit: GlobalFit, station_names: list[str]) -> UnseenCheck | None:
    """Predict each part of a campaign from the others; None if these check too little of it.

    No fit is repeated. With ``e`` the residuals of a part and ``R`` its block of the redundancy matrix, the misses
    are ``R^-1 e``, and their covariance is ``R^-1``. The terms and their sizes stay as the whole campaign gave them.
    """
    observations = fit.observations
    part = np.unique(station_names, return_inverse=True)[1][observations.run]
    by_station = part.max() + 1 >= (2 if observations.mostly_coordinates else _FEWEST_STATIONS)
    if not by_station:
        part = _fifths(observations.poses(nominal=True).positions)
    squares_um2, expected_um2, spread_um4, checks = np.sum([_left_out(fit, part == one) for one in np.unique(part)], 0)
    if checks < _FEWEST_CHECKS:
        return None
    return UnseenCheck(
        left_out="station" if by_station else "poses",
        miss_um=float(np.sqrt(squares_um2 / checks)),
        expected_um=float(np.sqrt(expected_um2 / checks)),
        without_map_um=_without_map_um(fit),
        degrees_of_freedom=float(expected_um2**2 / spread_um4),
    )


def _fifths(positions: Floats) -> Ints:
    """Return each row's part. A pose that was measured several times is left out with all its repetitions."""
    _, first_rows, pose = np.unique(positions.round(1), axis=0, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first_rows))[pose] % _FOLDS)


def _left_out(fit: GlobalFit, rows: Bools) -> tuple[float, float, float, float]:
    """Return a part's sum of squared misses, its expectation, half its variance, and how many misses it counts.

    No second fit is needed: the misses are the part's residuals times the inverse of its block of the redundancy
    matrix. That block is inverted through its eigenvectors, which are combinations of the rows. One whose redundancy is
    near zero, such as the part's own station, is checked by no other row and does not count.
    """
    equations, sigmas_um = fit.equations, fit.sigmas_um[rows]
    taken = equations.whitened(equations.root)(np.flatnonzero(rows))
    if (shared := equations.shared) is not None:
        taken = np.hstack([taken, times(scaled_rows(shared.columns[rows], 1 / sigmas_um), shared.root)])
    # The fit takes up some combinations of the rows in part, and leaves all others whole.
    if len(taken) <= taken.shape[1]:
        shares, combinations = linalg.eigh(taken @ taken.T, driver="evd")
    else:
        shares, directions = linalg.eigh(taken.T @ taken, driver="evd")
        combinations = taken @ (directions / np.sqrt(shares.clip(1e-12)))
    redundancies, untouched = (1 - shares).clip(0, 1), len(taken) - len(shares)
    gains = redundancies / (redundancies**2 + _CHECKED**2)  # the inverse, fading out where nothing checks
    variances, residuals = gains**2 * redundancies, fit.residuals.normalised[rows]
    misses_um = sigmas_um * (residuals + combinations @ ((gains - 1) * (combinations.T @ residuals)))
    expected_um2 = float(sigmas_um**2 @ (1 + combinations**2 @ (variances - 1)))
    spread_um4 = (untouched + np.sum(variances**2)) * (expected_um2 / max(untouched + variances.sum(), 1e-9)) ** 2
    return float(misses_um @ misses_um), expected_um2, spread_um4, untouched + float(np.sum(redundancies > _CHECKED))


def _without_map_um(fit: GlobalFit) -> float:
    """Return the rms residual of a machine without errors, with stations, mountings and the like fitted anew."""
    equations, terms_um = fit.equations, np.zeros(len(fit.terms_um))
    anew = np.arange(equations.size) >= equations.machine.stop
    for own in equations.terms.of_map().values():
        terms_um[own], anew[equations.linear][own] = fit.terms_um[own], False
    left = (fit.misfits_um + equations.terms.matrix @ terms_um) / fit.sigmas_um
    left += equations.jacobian[:, equations.machine] @ fit.geometry.coefficients
    columns = equations.jacobian[:, anew]
    sizes = np.sqrt((normal := gram_matrix(columns)).diagonal()).clip(1e-12)
    inverse, rank = linalg.pinvh(normal / sizes / sizes[:, None], atol=1e-11, return_rank=True)
    left -= columns @ (inverse @ (columns.T @ left / sizes) / sizes)
    return float(np.sqrt(np.sum((left * fit.sigmas_um) ** 2) / max(len(left) - rank, 1)))
