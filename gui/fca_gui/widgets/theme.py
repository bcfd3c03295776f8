"""Light and dark colours. Hues are Okabe and Ito's, which colour-blind readers can tell apart."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QGuiApplication, QIcon, QPainter, QPalette, QPen, QPixmap
from PySide6.QtWidgets import QApplication

_COUPLERS = ("#E69F00", "#56B4E9", "#CC79A7", "#2DBE96", "#F0E442", "#F07F3C", "#BBBBBB")
INK = "#14181D"  # on a coupler's colour, in both themes
STOP_RED = "#C62D1B"


@dataclass(frozen=True)
class Theme:
    window: str
    card: str
    control: str
    border: str
    grid: str
    text: str
    muted: str
    disabled: str
    accent: str  # also the twin's predictions
    on_accent: str
    measured: str
    pinned: str
    error: str
    warning: str
    tint: str  # behind a selection or a notice
    error_tint: str
    warning_tint: str


LIGHT = Theme(
    window="#EDF0F3", card="#FFFFFF", control="#FFFFFF", border="#CBD2DA", grid="#E1E5EA",
    text="#1B222A", muted="#56616E", disabled="#A0A9B4", accent="#0072B2", on_accent="#FFFFFF",
    measured="#C25400", pinned="#00825F", error="#B42318", warning="#855600",
    tint="#DCECF7", error_tint="#FCE4E1", warning_tint="#FDF0CF",
)  # fmt: skip
DARK = Theme(
    window="#14181D", card="#1E242B", control="#2A323B", border="#3A444F", grid="#313A44",
    text="#E8ECF0", muted="#A3AEBA", disabled="#66717D", accent="#56B4E9", on_accent=INK,
    measured="#F0A030", pinned="#2DBE96", error="#FF9A8C", warning="#F2C94C",
    tint="#1F3A4D", error_tint="#4A211D", warning_tint="#433816",
)  # fmt: skip
_active = LIGHT


def choose(name: str) -> Theme:
    """The theme called "light" or "dark"; for any other name, the desktop's."""
    dark_desktop = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    return {"light": LIGHT, "dark": DARK}.get(name, DARK if dark_desktop else LIGHT)


def active() -> Theme:
    """The theme that `apply` set last."""
    return _active


def apply(theme: Theme) -> None:
    """Colour the whole application."""
    global _active
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    _active, sheet = theme, style_sheet(theme)
    if application.styleSheet() != sheet:
        if not application.styleSheet():
            application.setStyle("Fusion")  # the one style that follows a palette everywhere
        application.setPalette(palette(theme))
        application.setStyleSheet(sheet)


def coupler_colour(index: int) -> str:
    """Of the coupler with this index from 0."""
    return _COUPLERS[index % len(_COUPLERS)]


def faded(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def pen(
    colour: str | QColor, width: float = 1.0, style: Qt.PenStyle = Qt.PenStyle.SolidLine
) -> QPen:
    """Round ends and corners are slow to draw, so only lines wide enough to show them get them."""
    if width < 3:
        return QPen(QColor(colour), width, style)
    return QPen(QColor(colour), width, style, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin)


def font(scale: float = 1.0, bold: bool = False) -> QFont:
    result = QApplication.font()
    result.setPointSizeF(result.pointSizeF() * scale)
    result.setBold(bold)
    return result


def icon() -> QIcon:
    """The active antenna, two reflectors and the beam."""
    pixmap = QPixmap(64, 64)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(DARK.card))
        painter.drawRoundedRect(0, 0, 64, 64, 14, 14)
        for colour, box in (
            (DARK.accent, (24, 20, 36, 24)),
            (DARK.text, (18, 26, 12, 12)),
            (_COUPLERS[0], (7, 11, 12, 12)),
            (_COUPLERS[2], (7, 41, 12, 12)),
        ):
            painter.setBrush(QColor(colour))
            painter.drawEllipse(*box)
    return QIcon(pixmap)


def palette(theme: Theme) -> QPalette:
    result = QPalette(QColor(theme.control), QColor(theme.window))
    role = QPalette.ColorRole
    for roles, colour in {
        (role.WindowText, role.Text, role.ButtonText, role.ToolTipText): theme.text,
        (role.Base, role.ToolTipBase): theme.card,
        (role.AlternateBase,): theme.window,
        (role.Highlight, role.Link, role.Accent): theme.accent,
        (role.HighlightedText,): theme.on_accent,
        (role.PlaceholderText,): theme.muted,
    }.items():
        for each in roles:
            result.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        result.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.disabled))
    return result


def style_sheet(t: Theme) -> str:
    """Widgets pick their look by the property `look`."""
    return f"""
QFrame[look=card] {{ background: {t.card}; border: 1px solid {t.border}; border-radius: 6px; }}
QFrame[look=info], QFrame[look=warning], QFrame[look=error] {{ border-radius: 6px; }}
QFrame[look=info] {{ background: {t.tint}; border: 1px solid {t.accent}; }}
QFrame[look=warning] {{ background: {t.warning_tint}; border: 1px solid {t.warning}; }}
QFrame[look=error] {{ background: {t.error_tint}; border: 1px solid {t.error}; }}
QLabel[look=muted] {{ color: {t.muted}; }}
QLabel[look=caution] {{ color: {t.warning}; }}
QLabel[look=good] {{ color: {t.pinned}; }}
QLabel[look=problem] {{ color: {t.error}; }}
QLabel[look=simulated], QLabel[look=hardware], QLabel[look=replay] {{ border-radius: 6px; }}
QLabel[look=simulated] {{ background: #0072B2; color: white; }}
QLabel[look=hardware] {{ background: #F5C400; color: black; border: 3px dashed black; }}
QLabel[look=replay] {{ background: #56616E; color: white; }}
QPushButton {{
    background: {t.control}; color: {t.text}; border: 1px solid {t.border}; border-radius: 5px;
    padding: 5px 10px;
}}
QPushButton:hover, QPushButton:focus {{ border-color: {t.accent}; }}
QPushButton:pressed, QPushButton:checked {{ background: {t.tint}; border-color: {t.accent}; }}
QPushButton[look=primary] {{
    background: {t.accent}; color: {t.on_accent}; border-color: {t.accent}; font-weight: bold;
}}
QPushButton[look=primary]:hover, QPushButton[look=primary]:focus {{ border-color: {t.text}; }}
QPushButton[look=small] {{ padding: 2px 8px; }}
QPushButton[look=tight] {{ padding: 2px 2px; }}
QPushButton:disabled {{ background: transparent; color: {t.disabled}; border-color: {t.border}; }}
QPushButton[look=stop] {{ background: {STOP_RED}; color: white; border: 2px solid #8E1B0E; }}
QPushButton[look=stop]:pressed {{ background: #8E1B0E; }}
QLineEdit, QComboBox[look=flat], QSpinBox {{
    background: {t.control}; border: 1px solid {t.border}; border-radius: 5px; padding: 2px 6px;
}}
QLineEdit:focus, QComboBox[look=flat]:focus, QSpinBox:focus {{ border-color: {t.accent}; }}
QLineEdit[look=problem] {{ background: {t.error_tint}; border-color: {t.error}; }}
QComboBox QLineEdit {{ border: none; padding: 0; background: transparent; }}
QLineEdit:disabled {{ background: transparent; color: {t.disabled}; }}
QTableView QLineEdit {{ border-radius: 0; padding: 0; }}
QComboBox[look=flat]:disabled {{ background: transparent; }}
QComboBox[look=flat]::drop-down {{ border: none; width: 16px; }}
QComboBox QAbstractItemView {{
    background: {t.card}; color: {t.text}; border: 1px solid {t.border}; outline: none;
    selection-background-color: {t.accent}; selection-color: {t.on_accent};
}}
QComboBox[look=flat] {{ combobox-popup: 0; }}
QStatusBar::item {{ border: none; }}
QCheckBox::indicator {{
    width: 12px; height: 12px; border: 1px solid {t.muted}; border-radius: 3px;
}}
QCheckBox::indicator:checked {{ background: {t.accent}; border-color: {t.accent}; }}
QCheckBox::indicator:disabled {{ background: transparent; border-color: {t.disabled}; }}
QMenu {{ background: {t.card}; border: 1px solid {t.border}; padding: 4px; }}
QMenu::item {{ padding: 4px 22px 4px 14px; border-radius: 4px; }}
QMenu::item:selected {{ background: {t.tint}; color: {t.text}; }}
QMenu::item:disabled {{ color: {t.disabled}; }}
QMenu::separator {{ height: 1px; background: {t.grid}; margin: 4px; }}
QSlider::groove {{ height: 6px; border-radius: 3px; background: {t.border}; }}
QSlider::sub-page {{ border-radius: 3px; background: {t.accent}; }}
QSlider::handle {{ width: 16px; margin: -5px 0; border-radius: 8px; background: {t.text}; }}
QProgressBar {{ background: {t.border}; border: none; border-radius: 3px; }}
QProgressBar::chunk {{ background: {t.accent}; border-radius: 3px; }}
QTabBar::tab {{
    background: transparent; color: {t.muted}; padding: 5px 9px;
    border-bottom: 2px solid transparent;
}}
QTabBar::tab:selected {{ color: {t.text}; border-bottom-color: {t.accent}; }}
QHeaderView {{ background: {t.card}; }}
QHeaderView::section, QTableCornerButton::section {{
    background: {t.card}; color: {t.muted}; border: none; padding: 1px 0;
}}
QHeaderView::section:vertical {{ padding: 1px 4px; }}
QTableView {{
    border: none; gridline-color: {t.grid};
    selection-background-color: {t.tint}; selection-color: {t.text};
}}
QListWidget[look=pages] {{ border: none; background: transparent; outline: none; }}
QListWidget[look=pages]::item {{ padding: 7px 10px; border-radius: 5px; }}
QListWidget[look=pages]::item:selected {{ background: {t.accent}; color: {t.on_accent}; }}
QListWidget[look=pages]::item:disabled {{ color: {t.disabled}; }}
QAbstractScrollArea::corner {{ background: transparent; }}
QFileDialog QToolButton {{ background: {LIGHT.border}; border-radius: 4px; padding: 3px; }}
QSplitter::handle {{ background: transparent; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{
    background: {t.border}; border-radius: 3px; margin: 2px; min-height: 24px; min-width: 6px;
}}
QScrollBar::handle:hover {{ background: {t.muted}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
"""
