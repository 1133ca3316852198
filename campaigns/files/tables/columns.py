"""The columns that a command wants, and recognising them in a header."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

from campaigns.files.tables.units import conversion, is_unit

XYZ = ("x_mm", "y_mm", "z_mm")
ANGLES = ("a_deg", "b_deg", "c_deg")
TRACKER_XYZ = tuple(f"tracker_{name}" for name in XYZ)
POLAR = ("azimuth_deg", "zenith_deg", "elevation_deg")

_READINGS = "{0} règles, {0} règle, {0} scale, {0} reading, {0} machine, {0} position, {0} pos, {0} axis, {0} achse, "
_READINGS += "{0} maßstab, {0} ist, {0} istposition, {0} actual, {0} coordinate, {0} koordinate, axe {0}, {0} mesuré, "
_READINGS += "{0} act, {0} abs, {0} absolute, act pos {0}, {0} actual position, "
_READINGS += (
    "asse {0}, eje {0}, {0} macchina, {0} máquina, quota {0}, {0} posizione, {0} posición, {0} misurato, {0} medido"
)
_NOMINAL = "{0} nominal, {0} consigne, {0} soll, {0} sollposition, {0} commanded, {0} target, {0} nominale"
_DEVIATIONS = "dev, error, position error, positioning error, positional deviation, position deviation, écart, erreur, "
_DEVIATIONS += "abweichung, positionsabweichung, fehler, errore, scostamento, deviazione, desviación"
_ALIASES = {
    **{f"{axis}_mm": _READINGS.format(axis) for axis in "xyz"},
    **{f"nominal_{axis}_mm": _NOMINAL.format(axis) for axis in "xyz"},
    **{f"{axis}_deg": f"{_READINGS}, {{0}} angle, {{0}} winkel".format(axis) for axis in "abc"},
    **{f"tracker_{axis}_mm": f"{axis} tracker, {axis} lt, {axis} laser tracker, {axis} smr" for axis in "xyz"},
    "spindle_deg": "spindle angle, spindel, spindelwinkel, broche, angle broche, mandrino, husillo",
    "azimuth_deg": (
        "az, azimut, acimut, hz, ha, theta, θ, ϑ, horizontal angle, horizontalwinkel, angle horizontal, tracker azimuth"
    ),
    "zenith_deg": "zenit, cenit, zenith angle, zenitwinkel, angle zénithal, tracker zenith, v, vz, va, phi, φ, "
    "vertical angle, vertikalwinkel, angle vertical",
    "elevation_deg": "el, elevation angle, höhenwinkel, site, elevazione, elevación, tracker elevation",
    "length_mm": "d, l, distance, dist, range, longueur, länge, laenge, abstand, strecke, distanz, entfernung, "
    "d interféro, d interféromètre, interferometer, relative length, longueur mesurée, radial distance, "
    "tracker distance, lunghezza, distanza, longitud, distancia",
    "station": "instrument, standpunkt, standort, tracker, tracer, poste, stazione, estación",
    "point": "target, cible, punkt, ziel, zielpunkt, point name, point id, target name, punktname, punto",
    "run": "lauf, messlauf, série, passe, run number, run no, run id, corsa, serie, pasada",
    "name": "nom, id, bezeichnung, punkt, point name, nome, nombre, punto",
    "kind": "type, typ, art, tipo",
    "sigma_mm": "sd, std, standard deviation, écart type, standardabweichung, scarto tipo, desviación típica",
    "time_s": (
        "t, temps, zeit, timestamp, heure, uhrzeit, date time, elapsed time, zeitstempel, tempo, tiempo, ora, hora"
    ),
    "air_temperature_c": "air temp, t air, température air, température de l'air, lufttemperatur, "
    "temperatura aria, temperatura dell'aria, temperatura aire, temperatura del aire",
    "air_pressure_hpa": "pressure, pression, pression air, luftdruck, druck, pressione, presión",
    "air_humidity_percent": "humidity, rh, relative humidity, humidité, hygrométrie, luftfeuchte, luftfeuchtigkeit, "
    "umidità, umidità relativa, humedad, humedad relativa",
    "scale_temperature_c": "scale temp, t scale, température règles, maßstabstemperatur, temperatura righe, "
    "temperatura reglas",
    "direction": "dir, sens, richtung, approach, anfahrrichtung, direzione, verso, dirección, sentido",
    "deviation_um": _DEVIATIONS,
    "deviation_mm": _DEVIATIONS,
    "deviation_arcsec": _DEVIATIONS,
    "position_mm": "pos, posizione, posición",
    "angle_deg": "winkel, angolo, ángulo",
    "tool": "outil, werkzeug, utensile, herramienta",
}
_TIME_WORD = re.compile(r"time|zeit|temps|tiempo|stamp|clock|epoch|tick", re.IGNORECASE)
_ANGLE_WORD = re.compile(r"angle|winkel|angolo|ángulo|azim|zenit|elevat", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in |en )?([^()\[\]]*?)\s*[)\]]\W*", re.DOTALL)
_MARKED = re.compile(r"([^\"'\u201c\u201d]+?)[\s_/,:]*([\"'\u2032\u2033\u201d\u2019°%]+)", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?)(?:\s+(?:in|en)\s+|\s*[/,:]\s*|[\s_.-]+)([^\s_.,:-]+)", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """A column by its name, whose suffix is its unit."""

    name: str
    kind: Literal["number", "text"] = "number"
    required: bool = True
    aliases: tuple[str, ...] = ()
    last_resort: tuple[str, ...] = ()  # aliases that count only where no other header names the column
    allow_empty: bool = False
    numbers_only: bool = False  # a column that happens to have this name, and holds text, counts as absent
    lost_as_words: bool = False  # a word such as ERR stands for a value that was lost, and counts as an empty cell

    @cached_property
    def unit(self) -> str | None:
        """The unit in which the values are returned."""
        stem, _, suffix = self.name.rpartition("_")
        return suffix if stem and self.kind == "number" and is_unit(suffix) else None

    @cached_property
    def _ranks(self) -> dict[str, int]:
        aliases = [*self.aliases, *filter(None, _ALIASES.get(self.name, "").split(", "))]
        ranks = {_key(words): 2 for alias in aliases for words in (alias, " ".join(alias.split()[::-1]))}
        return (
            {_key(alias): 3 for alias in self.last_resort} | ranks | {_key(self.name.removesuffix(f"_{self.unit}")): 1}
        )

    def match(self, header: str) -> tuple[int, str | None] | None:
        """Return how well a header names this column (lower is better) and the unit that it states."""
        if header.strip().lower() == self.name:
            return 0, self.unit
        for stem, unit in readings(header[:200]) if self.unit else [(header, None)]:
            # V may head a voltage or a speed as well as an angle.
            other_kind = self.name in POLAR and unit is not None and len(stem) < 3 and not conversion(unit, "deg")
            if _key(stem) in self._ranks and not other_kind:
                return self._ranks[_key(stem)], unit
        return None


def looks_like_time(header: str) -> bool:
    """Whether a header has a word or a unit of time."""
    return _has_unit_of(header, "s") or bool(_TIME_WORD.search(header))


def looks_like_angle(header: str) -> bool:
    """Whether a header has a word or a unit of angles; µrad and the like are those of errors, and do not count."""
    return _has_unit_of(header, "deg", least=0.5) or bool(_ANGLE_WORD.search(header))


def _has_unit_of(header: str, wanted: str, least: float = 0.0) -> bool:
    found = (conversion(unit, wanted) for _, unit in readings(header[:200]) if unit)
    return any(one is not None and one[0] > least for one in found)


@lru_cache(maxsize=1024)
def readings(header: str) -> list[tuple[str, str | None]]:
    """Return the ways to read a header as a name and a unit."""
    ways: list[tuple[str, str | None]] = []
    if bracketed := _BRACKETED.fullmatch(header):
        ways.append((bracketed[1], bracketed[2]))
    elif marked := _MARKED.fullmatch(header):
        ways.append((marked[1], marked[2]))
    elif (suffixed := _SUFFIXED.fullmatch(header)) and is_unit(suffixed[2]):
        ways.append((suffixed[1], suffixed[2]))
    if ways and ways[0][1] not in ("", "-") and not _key(str(ways[0][1])):
        return ways  # a mark is a unit, known or not; names are compared without their punctuation
    # A known unit is never mistaken for part of a name, nor a name's second half for a unit.
    return [*ways, (header, None)] if ways and is_unit(str(ways[0][1])) else [(header, None), *ways]


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    """Ignore case, accents, spacing and punctuation; a delta or a sign would change the meaning, so they stay."""
    return "".join(char for char in unicodedata.normalize("NFKD", name.casefold()) if char.isalnum() or char in "±+")
