"""A comparison as files: a table, and a page with its figures."""

from pathlib import Path

import numpy as np

from campaigns.document import Block, Callout, Document, Facts, Paragraph, Picture, TableBlock, render_html
from campaigns.document.figures import svg
from campaigns.files.output import PathLike, write_files
from campaigns.verification.comparison import Comparison
from campaigns.verification.figures import differences_figure, en_figure
from mmt.model.names import Naming, is_profile
from multilat.arguments import checked


@checked
def write_comparison(comparison: Comparison, out: PathLike, *, names: Naming = "vdi") -> list[Path]:
    """Write ``comparison.csv`` and ``comparison.html`` to a folder.

    Parameters
    ----------
    comparison : from ``compare``.
    out : the folder to write into.
    names : ``"vdi"`` or ``"iso"``, for the names of the errors.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if they cannot be written.
    """
    result = comparison.differences
    blocks: list[Block] = [
        Callout(comparison.conclusion(names), warning=bool(result.changed or comparison.unmatched)),
        Facts(list(zip(("First", "Second"), comparison.labels, strict=True))),
        *map(Paragraph, comparison.statements(names)),
    ]
    if comparison.findings:
        blocks.append(Callout("Needs attention", [finding.message for finding in comparison.findings], warning=True))
    if np.isfinite(result.en).any():
        blocks.append(Picture(svg(en_figure(result, names)), "The largest normalised error of each error."))
    blocks.append(
        TableBlock(*comparison.table(names), caption="Each error where the maps differ most clearly.", labels=2)
    )
    if any(map(is_profile, result.compared)):
        blocks.append(Picture(svg(differences_figure(result, names)), "The profiles in the common gauge."))
    page = render_html(
        Document(
            title="Comparison of two error maps",
            subtitle=comparison.machine_name or "Machine not named",
            simulated=comparison.simulated,
            blocks=blocks,
        )
    )
    files = {Path(out) / "comparison.csv": comparison.csv(names), Path(out) / "comparison.html": page}
    return write_files(files, inputs=comparison.inputs)
