"""Figures with fixed margins, on machines whose numbers are long."""

from dataclasses import replace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from benchmarks.commands import write_campaign
from campaigns import calibrate
from campaigns.document.figures import house_style
from campaigns.report.campaign_figures import layout_figure, residuals_figure
from campaigns.report.volume_figures import error_maps_figure
from tests.campaigns.conftest import LINEAR


@pytest.mark.parametrize(
    ("travel_mm", "step_mm", "error_factor"),
    [(((-24_000, 0), (-12_000, 0), (-5000, 0)), 2000, 10), (((0, 200), (0, 700), (-900, 0)), 100, 1e-3)],
    ids=["vast", "narrow"],
)
def test_no_label_is_cut_off_or_under_the_legend(travel_mm, step_mm, error_factor, tmp_path):
    result = calibrate(write_campaign(tmp_path / "campaign", travel_mm, step_mm), monte_carlo=LINEAR)
    error_map = replace(result.error_map, values=error_factor * result.error_map.values)
    for figure in (error_maps_figure(error_map, result.offset_mm), layout_figure(result), residuals_figure(result)):
        with house_style():
            FigureCanvasAgg(figure).draw()
            boxes = [axes.get_tightbbox() for axes in figure.axes]
            legends = [legend.get_window_extent() for legend in figure.legends]
        for box in boxes:
            assert figure.bbox.count_contains(box.corners()) == 4
            assert not box.count_overlaps(legends)
