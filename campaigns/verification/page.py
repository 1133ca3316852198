"""A verification as files: a table, and a page with its figure."""

from pathlib import Path

from campaigns.document import Block, Callout, Document, Paragraph, Picture, TableBlock, render_html
from campaigns.document.figures import svg
from campaigns.files.output import PathLike, write_files
from campaigns.verification.result import Verification


def write_verification(result: Verification, out: PathLike) -> list[Path]:
    """Write ``verification.csv`` and ``verification.html`` to a folder.

    Parameters
    ----------
    result : from one of the ``verify_`` calls.
    out : the folder to write into.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if they cannot be written.
    """
    blocks: list[Block] = [Callout(result.conclusion, warning=result.verdict not in (None, "conforms"))]
    if result.calibration_name:
        blocks.append(Paragraph(f"Calibration: {result.calibration_name}."))
    blocks += map(Paragraph, result.statements)
    if result.findings:
        blocks.append(Callout("Needs attention", [finding.message for finding in result.findings], warning=True))
    blocks += [Picture(svg(result.plot()), f"{result.title}."), TableBlock(*result.table(), labels=2)]
    page = render_html(
        Document(
            title=result.title,
            subtitle=result.machine_name or "Machine not named",
            simulated=result.simulated,
            blocks=blocks,
        )
    )
    files = {Path(out) / "verification.csv": result.csv(), Path(out) / "verification.html": page}
    return write_files(files, inputs=result.inputs)
