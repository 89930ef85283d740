"""The list of methods: grouped by purpose, each with a line on when to use it."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QRect, QSize, Qt
from qtpy.QtGui import QFont, QFontMetrics, QPalette
from qtpy.QtWidgets import QListView, QStyle, QStyledItemDelegate

from ..methods.catalogue import CATALOGUE, lookup
from ..methods.method import Method
from .parts import Dropdown

_WIDTH, _MARGIN = 400, 6
_WRAPPED = Qt.TextFlag.TextWordWrap.value


def method_dropdown(offered: Callable[[type[Method]], bool]) -> Dropdown:
    """Its values are the methods' names, so the headings are only painted."""
    kinds = list(filter(offered, CATALOGUE.values()))
    purposes = list(dict.fromkeys(kind.purpose for kind in kinds))
    names = [kind.name for kind in sorted(kinds, key=lambda kind: purposes.index(kind.purpose))]
    box = Dropdown("method", "How to tell signal from noise. Start with auto.", names)
    view = QListView()
    view.setMinimumWidth(_WIDTH + 20)
    view.setVerticalScrollMode(QListView.ScrollMode.ScrollPerPixel)
    box.native.setView(view)
    box.native.setItemDelegate(_Entry(view))
    return box


def heading_above(index: Any) -> str:
    """The purpose of the method at a model index, if it is the first of its group."""
    purpose, above = lookup(index.data()).purpose, index.siblingAtRow(index.row() - 1)
    return "" if above.isValid() and lookup(above.data()).purpose == purpose else purpose


class _Entry(QStyledItemDelegate):
    def sizeHint(self, option: Any, index: Any) -> QSize:
        metrics = QFontMetrics(option.font)
        room = QRect(0, 0, _WIDTH - 3 * _MARGIN, 1000)
        summary = metrics.boundingRect(room, _WRAPPED, lookup(index.data()).summary)
        heading = (metrics.height() + _MARGIN) * bool(heading_above(index))
        return QSize(_WIDTH, heading + metrics.height() + summary.height() + _MARGIN)

    def paint(self, painter: Any, option: Any, index: Any) -> None:
        line, area = QFontMetrics(option.font).height(), QRect(option.rect)
        ink = option.palette.color(QPalette.ColorRole.Text)
        shade = option.palette.color(QPalette.ColorRole.Text)
        bold = QFont(option.font)
        bold.setBold(True)
        painter.save()
        painter.setPen(ink)
        if heading := heading_above(index):
            shade.setAlpha(50)
            painter.fillRect(area.x(), area.y(), area.width(), line + _MARGIN, shade)
            painter.setFont(option.font)
            painter.drawText(area.adjusted(_MARGIN, _MARGIN // 2, 0, 0), 0, heading.upper())
            area.setTop(area.top() + line + _MARGIN)
        if option.state & QStyle.StateFlag.State_Selected:
            shade.setAlpha(25)
            painter.fillRect(area, shade)
        area.adjust(2 * _MARGIN, _MARGIN // 2, -_MARGIN, 0)
        painter.setFont(bold)
        painter.drawText(area, 0, index.data())
        painter.setFont(option.font)
        painter.drawText(area.adjusted(0, line, 0, 0), _WRAPPED, lookup(index.data()).summary)
        painter.restore()
