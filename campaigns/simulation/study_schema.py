"""The content of a study file, format 1."""

from itertools import product
from math import prod
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, create_model

from campaigns.campaign.schema import MachineSection, UncertaintySection
from campaigns.files.toml import Section, Size, Whole
from campaigns.simulation.campaign import VIRTUAL_MACHINE
from multilat.errors import InputError

FORMAT = 1
MAX_CASES = 10_000
SHOWN = ("volumetric", "U17", "U4", "sigma_SMR")


class CaseSection(Section):
    """``[case]``: what holds unless it is swept."""

    method: Literal["global", "axis"] = "global"
    layout: str = "corners"  # or "six-stations", "optimised", or the folder of a planned campaign
    runs: Whole = 12  # of an optimised plan
    stations: Whole | None = None
    cube_points: Annotated[Whole, Field(ge=10, le=100_000)] = 68
    offset_length_mm: Annotated[Size, Field(gt=0)] = 150.0
    recalibrate: StrictBool = True
    translation_um: Size = 5.0  # size of the virtual machine's profiles
    rotation_urad: Size = 5.0
    play_um: Size = 0.0  # its mean lost motion
    bending_urad: Size = 0.0  # by how much its axes tilt under those that they carry


def _lists(section: type[Section]) -> dict[str, Any]:
    kinds = {name: field.rebuild_annotation() for name, field in section.model_fields.items()}
    return {name: (list[kind], Field(default=[], min_length=1, examples=["[1, 2, 5]"])) for name, kind in kinds.items()}  # type: ignore[valid-type]


# [sweep] takes a list for any key of [uncertainty] or [case].
SweepSection: type[Section] = create_model(
    "SweepSection", __base__=Section, **_lists(UncertaintySection), **_lists(CaseSection)
)


class StudyFile(Section):
    """The whole file."""

    format: int = FORMAT
    title: str = ""
    trials: Whole = 2000
    seed: Whole = 0
    show: tuple[str, ...] = Field(default=SHOWN, min_length=1, examples=['["volumetric", "xty"]'])
    machine: MachineSection = MachineSection.model_validate(VIRTUAL_MACHINE)
    uncertainty: UncertaintySection = UncertaintySection()  # type: ignore[valid-type]
    case: CaseSection = CaseSection()
    sweep: SweepSection = SweepSection()  # type: ignore[valid-type]

    def swept(self) -> dict[str, list[Any]]:
        """Return the lists of ``[sweep]``, the longest first."""
        lists = {name: list(dict.fromkeys(values)) for name, values in vars(self.sweep).items() if values}
        return dict(sorted(lists.items(), key=lambda item: -len(item[1])))

    def cases(self) -> list[dict[str, Any]]:
        """Return every combination of the swept values."""
        swept = self.swept()
        if (count := prod(map(len, swept.values()))) > MAX_CASES:
            raise InputError(f"[sweep] makes {count:,} cases; the limit is {MAX_CASES:,}. Split the study.")
        return [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
