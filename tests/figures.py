"""Measures a figure as it is drawn."""

import warnings
from itertools import combinations

import numpy as np


def texts_of(figure):
    """All the text that a reader sees."""
    found = list(figure.texts)
    for ax in figure.axes:
        found += [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        found += [*ax.get_xticklabels(), *ax.get_yticklabels()]
        if legend := ax.get_legend():
            found += [legend.get_title(), *legend.get_texts()]
    return [text for text in found if text.get_visible() and text.get_text().strip()]


def words(text):
    """A label, whatever its line breaks."""
    return " ".join((text if isinstance(text, str) else text.get_text()).split())


def _extent(text):
    """Without the blank lines that keep the legend's place."""
    box, whole = text.get_window_extent().frozen(), text.get_text()
    box.y0 = box.y1 - box.height * (whole.rstrip().count("\n") + 1) / (whole.count("\n") + 1)
    return box.padded(-0.5)


def assert_fit_to_print(ax):
    """No text is clipped or covered, the legend is clear of the panels, and all points show."""
    figure = ax.figure
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout")
        figure.draw_without_rendering()
    assert ax.has_data()
    boxes = [(text.get_text(), _extent(text)) for text in texts_of(figure)]
    for text, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)
    legends = [legend for panel in figure.axes if (legend := panel.get_legend())]
    assert len(legends) <= 1
    for panel in figure.axes:
        assert panel.bbox.width > 0.9 * figure.dpi and panel.bbox.height > 0.3 * figure.dpi
        assert not any(legend.get_window_extent().overlaps(panel.bbox) for legend in legends)
        for line in panel.lines:
            at = line.get_transform().transform(line.get_xydata())
            assert all(panel.bbox.padded(1).contains(*xy) for xy in at[np.isfinite(at).all(axis=1)])
        for bar in panel.patches:
            assert all(
                panel.bbox.padded(1).contains(*xy) for xy in bar.get_window_extent().corners()
            )
