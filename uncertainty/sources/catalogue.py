"""Every source of uncertainty in plain words, with what would lower it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

EvaluationType = Literal["A", "B"]


class Description(NamedTuple):
    """How a budget presents a source."""

    words: str
    cure: str  # completes the sentence "To lower it, ..."


@dataclass(frozen=True, slots=True, kw_only=True)
class InputQuantity:
    """A source of one calibration, or one of its parts, as the GUM lists it.

    Attributes
    ----------
    source : its name among the shares of a ``BudgetLine``.
    words : what it is.
    value : its standard uncertainty; None if it has no single one.
    unit : of that value.
    type : ``"A"`` if the size was estimated from the measurements, and else ``"B"``.
    distribution : ``"normal"`` or ``"rectangular"``.
    degrees_of_freedom : of the size; None stands for infinitely many.
    share : of the source's variance, where it has several parts.
    """

    source: str
    words: str
    value: float | None = None
    unit: str = ""
    type: EvaluationType = "B"
    distribution: str = "normal"
    degrees_of_freedom: float | None = None
    share: float = 1.0

    @classmethod
    def of(cls, source: str, value: float | None = None, unit: str = "", *, checks: float = 0.0) -> "InputQuantity":
        """Return a source that has one part.

        Parameters
        ----------
        source : its name.
        value : its standard uncertainty, if it has a single one.
        unit : of that value.
        checks : the redundancy of the fit whose residuals gave its size; zero if that was not estimated.

        Returns
        -------
        The input, with a normal distribution.
        """
        return cls(
            source=source,
            words=SOURCES[source].words,
            value=value,
            unit=unit,
            type="A" if checks else "B",
            degrees_of_freedom=float(round(checks)) if checks else None,
        )


_MORE_LENGTHS = "measure more lengths"
SOURCES = {
    "interferometer": Description("noise of the interferometer", f"{_MORE_LENGTHS}, or use shorter beams"),
    "repositioning": Description("scatter of the machine's stops", "log the controller's positions"),
    "scale reading": Description("noise of the scale readings", _MORE_LENGTHS),
    "reflector mounting": Description(
        "mounting of the reflector", "measure the reflector's offsets better, and declare that"
    ),
    "wavelength": Description(
        "wavelength and index of the air", "use a better weather station; more lengths would not help"
    ),
    "scale temperature": Description(
        "temperature of the scales", "use better thermometers on the scales; more lengths would not help"
    ),
    "scale expansion": Description(
        "expansion coefficient of the scales", "measure nearer to 20 °C; more lengths would not help"
    ),
    "repeatability": Description("repeatability that the scales do not see", _MORE_LENGTHS),
    "drift": Description("drift during a run", "let the instrument warm up, or go over each path twice"),
    "excess residuals": Description(
        "scatter beyond the declared noise", f"find its cause in the residuals, or {_MORE_LENGTHS}"
    ),
    "tracker": Description("noise of the laser tracker", "measure more points, or use an interferometer"),
    "rotary reading": Description("noise of the rotary axes' readings", "measure more poses"),
    "air wander": Description("slow changes of the air", "still the air, or put a weather sensor beside the beam"),
    "position wander": Description(
        "slow drift of the tool against the station", "let the machine warm up, or add runs"
    ),
    "scale wander": Description(
        "slow changes of the scales' temperature", "steady the room, or log the scales' temperatures"
    ),
    "dead-path wander": Description("slow drift of the dead path", "let the instrument warm up"),
    "reflector form": Description("form of the reflector", "use a better reflector, or add runs"),
    "ripple": Description("ripple between the nodes", "measure more points between the nodes, and set finer nodes"),
    "misfit": Description(
        "motion that the model does not describe", "check the chain of axes and the reflector's offsets"
    ),
    "play": Description("play that the paths leave open", "measure more lines in both directions"),
    "bending": Description(
        "bending that the runs leave open", "add runs with other offsets of the reflector, over the whole volume"
    ),
    "smoothness": Description("shape of the profiles between the points", "measure at more positions of each axis"),
    "spindle": Description("angles that the spindle reached", "turn the spindle to more angles"),
}
