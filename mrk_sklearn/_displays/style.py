"""What the pictures share."""

from typing import Any

from .._utils.messages import brief

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
GREY = "#777777"

# A column called "$ per $" is text, not mathematics.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def class_color(k: int) -> str:
    return _COLORS[k % len(_COLORS)]


def class_marker(k: int) -> str:
    return _MARKERS[k % len(_MARKERS)]


def class_label(k: int, share: float) -> str:
    return f"class {k} ({100 * share:.2g}%)" if share < 0.1 else f"class {k} ({share:.0%})"


class Display:
    """After `plot`, `ax_` and `figure_` hold the axes and the figure."""

    def _new_axes(self, height: float, n_panels: int = 1) -> Any:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError(
                f"{type(self).__name__} needs matplotlib. Install it, or the 'plot' extra."
            ) from error
        size = 2.8 + 3.6 * n_panels, height
        return plt.subplots(1, n_panels, figsize=size, layout="constrained")[1]

    def _take_axes(self, ax: Any, x_label: str, y_label: str, height: float = 4.5) -> Any:
        if ax is None:
            ax = self._new_axes(height)
        elif not hasattr(ax, "set_xlabel"):
            raise ValueError(f"ax must be a matplotlib Axes or None; got {brief(ax)}.")
        ax.set_xlabel(x_label, **PLAIN_TEXT)
        ax.set_ylabel(y_label, **PLAIN_TEXT)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def whole_number_ticks(ax: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
