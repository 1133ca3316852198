"""What the terms of the final model say: as findings, and as courses in time or along an axis."""

from collections.abc import Iterator
from dataclasses import dataclass

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.screening.search import Screened
from mmt.identification.terms.between_nodes import Ripple
from mmt.identification.terms.play import reversal_findings
from mmt.identification.terms.room import Disturbance
from mmt.identification.terms.term import Found
from mmt.measurements.disturbances import RIPPLES
from multilat.arrays import Floats
from multilat.errors import Finding
from multilat.reprs import short_repr


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Course:
    """The estimated values of one disturbance.

    Attributes
    ----------
    name : that of its size in ``Disturbances``, whose unit the values have.
    places : (k,) seconds since the campaign began; for ripple, positions of the axis in mm.
    values : (d, k) for one process, or for three along X, Y and Z.
    """

    name: str
    places: Floats
    values: Floats


def courses(fit: GlobalFit) -> tuple[Course, ...]:
    """Return the course of each disturbance that has one in time, or along an axis."""
    fit, result = fit.screened_by or fit, []
    for term, one in fit.equations.shared.components.items() if fit.equations.shared else ():
        if one.places is not None and isinstance(term, Disturbance | Ripple):
            name = term.key if isinstance(term, Disturbance) else RIPPLES[term.axis]
            values = fit.disturbance_values[term].reshape(-1, len(one.places))
            result.append(Course(name=name, places=one.places, values=values))
    return tuple(result)


def term_findings(screened: Screened, *, reversal_expected: bool) -> Iterator[Finding]:
    """Yield what the data shows beyond the declared terms, and the reversal wherever it was estimated or asked for."""
    fit = screened.fit
    found, shown = (
        Found(error_map=fit.error_map, sizes=fit.sizes, estimates=fit.estimates),
        screened.candidates.shown(fit),
    )
    if screened.misfit:
        yield screened.misfit.finding()
        shown = [term for term in shown if not term.flexible]
    yield from dict.fromkeys(filter(None, (term.finding(found) for term in shown)))
    if reversal_expected or any(term.kind == "play" for term in fit.error_map.terms):
        yield from reversal_findings(found, expected=reversal_expected)
