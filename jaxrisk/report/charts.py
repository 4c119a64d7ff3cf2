"""Small charts as inline SVG, so that a report needs no script and no plotting library."""

import html
import math
from collections.abc import Callable, Iterable

import numpy as np

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 760, 360, 96, 40, 14, 48


class Chart:
    """Marks on two axes. The horizontal one may be a probability, logarithmic and falling."""

    def __init__(self, xs: Iterable[float], ys: Iterable[float], *, rarity: bool = False) -> None:
        self._rarity, self._marks = rarity, list[str]()
        self._xs, self._ys = _extent(self._along(np.array(list(xs)))), _extent(np.array(list(ys)))

    def line(self, xs: np.ndarray, ys: np.ndarray, style: str) -> None:
        """A line through the points; the style "band" fills it."""
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in self._places(xs, ys))
        self._marks.append(f'<polyline class="{style}" points="{points}"/>')

    def dots(self, xs: np.ndarray, ys: np.ndarray) -> None:
        self._marks += [
            f'<circle class="data" cx="{x:.1f}" cy="{y:.1f}" r="2.5"/>'
            for x, y in self._places(xs, ys)
        ]

    def svg(self, across: str, up: str) -> str:
        parts, bottom = [], _HEIGHT - _BOTTOM
        powers = range(math.ceil(self._xs[0]), math.floor(self._xs[1]) + 1) if self._rarity else ()
        for tick in powers or _ticks(*self._xs):
            x, label = (
                self._x(tick),
                f"{100 * 10.0**-tick:.3g}%" if self._rarity else f"{tick:,.10g}",
            )
            parts.append(f'<path class="grid" d="M{x:.1f} {_TOP}V{bottom}"/>')
            parts.append(_text(x, bottom + 18, label, "middle"))
        for tick in _ticks(*self._ys):
            y = self._y(tick)
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
            parts.append(_text(_LEFT - 8, y + 4, f"{tick:,.10g}", "end"))
        parts.append(_text((_LEFT + _WIDTH - _RIGHT) / 2, _HEIGHT - 6, across, "middle"))
        parts.append(f'<g transform="rotate(-90)">{_text(-bottom / 2, 12, up, "middle")}</g>')
        return _svg(_HEIGHT, f"{up} by {across}", [*parts, *self._marks])

    def _along(self, xs: np.ndarray) -> np.ndarray:
        return -np.log10(xs) if self._rarity else xs

    def _x(self, x: float) -> float:
        return _linear(self._xs, (_LEFT, _WIDTH - _RIGHT))(x)

    def _y(self, y: float) -> float:
        return _linear(self._ys, (_HEIGHT - _BOTTOM, _TOP))(y)

    def _places(self, xs: np.ndarray, ys: np.ndarray) -> list[tuple[float, float]]:
        pairs = zip(self._along(xs), ys, strict=True)
        return [(self._x(x), self._y(y)) for x, y in pairs if math.isfinite(x + y)]


def bars(labels: list[str], values: list[float], title: str) -> str:
    """A horizontal bar for each label, to either side of zero."""
    place, parts = _linear(_extent(np.array([0, *values])), (210, _WIDTH - _RIGHT)), []
    for row, (label, value) in enumerate(zip(labels, np.nan_to_num(values), strict=True)):
        start, end = sorted((place(0), place(value)))
        parts.append(
            _text(200, 20 * row + 15, label if len(label) < 30 else label[:28] + "…", "end")
        )
        style = "bar" if value >= 0 else "data"
        parts.append(
            f'<path class="{style}" d="M{start:.1f} {20 * row + 4}H{end:.1f}v14H{start:.1f}z"/>'
        )
    return _svg(20 * len(labels) + 4, title, parts)


def _svg(height: int, title: str, parts: list[str]) -> str:
    head = f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{html.escape(title)}">'
    return head + "".join(parts) + "</svg>"


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _linear(source: tuple[float, float], target: tuple[float, float]) -> Callable[[float], float]:
    return lambda value: float(np.interp(value, source, target))


def _extent(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    margin = max(0.03 * (high - low), 1e-6 * abs(high)) or 1
    return low - margin, high + margin


def _ticks(low: float, high: float) -> list[float]:
    """At most seven round numbers."""
    power = 10 ** math.floor(math.log10((high - low) / 7))
    step = next(power * size for size in (1, 2, 5, 10, 20) if (high - low) / (power * size) < 7)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
