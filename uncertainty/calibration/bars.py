"""A bar chart of uncertainties, for a look at an evaluation without any file."""

from collections.abc import Mapping

from matplotlib.figure import Figure


def bar_figure(uncertainties: Mapping[str, float], title: str) -> Figure:
    """Return a bar for each name. The figure belongs to no window, and a NaN gets no bar."""
    figure = Figure(figsize=(7.0, 3.0), layout="constrained")
    axes = figure.subplots()
    axes.bar(list(uncertainties), list(uncertainties.values()))
    axes.set(title=title, ylabel="mean U (95 %), µm or µrad")
    axes.tick_params(axis="x", labelrotation=90)
    return figure
