"""A colour for each cluster."""

import colorsys

# Strong enough for a single point on white.
_FIRST = (
    "#2f6fb7", "#ee7f1b", "#2e9e57", "#d6393f", "#8a5cc2", "#14a9bd", "#e263ae", "#a8a816",
    "#8f5a3c", "#23407a", "#e5b400", "#0d6b5c", "#9c1f5f", "#6fb1ec", "#f29580", "#7cc45a",
    "#5b2d91", "#6b7785", "#c39be0", "#5c6b14",
)  # fmt: skip
FIELD = "#aeb6c0"  # of stars, against which its groups are to stand out


def cluster_colours(count: int) -> list[str]:
    # Hues a golden angle apart stay distinct from their neighbours however many there are.
    more = (
        colorsys.hsv_to_rgb(0.618034 * i % 1, (0.8, 0.55)[i % 2], (0.85, 0.7, 0.55)[i % 3])
        for i in range(count - len(_FIRST))
    )
    return [*_FIRST, *("#" + bytes(round(255 * x) for x in rgb).hex() for rgb in more)][:count]
