//! Colours and frames. The background is never painted, and the colours are mid-tones, so that they read on light and
//! dark terminals alike. Nothing is told by colour alone.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding};
use volans_shared::render::printable;

const fn ink(colour: u8) -> Style {
    Style::new().fg(Color::Indexed(colour))
}

pub(crate) const PLAIN: Style = Style::new();
pub(crate) const STRONG: Style = PLAIN.add_modifier(Modifier::BOLD);
pub(crate) const FAINT: Style = ink(244);
pub(crate) const ACCENT: Style = ink(32);
pub(crate) const HEADING: Style = ACCENT.add_modifier(Modifier::BOLD);
pub(crate) const GOOD: Style = ink(35);
pub(crate) const WARNING: Style = ink(172);
pub(crate) const BAD: Style = ink(167).add_modifier(Modifier::BOLD);
pub(crate) const FAULT: Style = BAD.add_modifier(Modifier::REVERSED);
pub(crate) const SELECTED: Style = ACCENT.add_modifier(Modifier::REVERSED);

pub(crate) const KEYWORD: Style = ink(134).add_modifier(Modifier::BOLD);
pub(crate) const STRING: Style = GOOD;
pub(crate) const NUMBER: Style = WARNING;

/// A colour for each line of a chart.
pub(crate) const SERIES: [Style; 6] = [ACCENT, WARNING, GOOD, ink(134), ink(167), ink(37)];
/// What tells those lines apart without colour.
pub(crate) const SERIES_MARKS: [&str; 6] = ["●", "▲", "■", "◆", "▼", "○"];

/// See <https://no-color.org>.
pub(crate) fn wants_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(crate) fn remove_colour(buffer: &mut Buffer) {
    for cell in &mut buffer.content {
        cell.set_fg(Color::Reset);
    }
}

/// The style of the row under a list's cursor.
pub(crate) fn cursor(focused: bool) -> Style {
    if focused { SELECTED } else { STRONG }
}

/// The frame of a pane, with no title yet.
pub(crate) fn frame(focused: bool) -> Block<'static> {
    let border = if focused { HEADING } else { FAINT };
    Block::bordered().border_type(BorderType::Rounded).border_style(border).padding(Padding::horizontal(1))
}

pub(crate) fn pane(title: &str, focused: bool) -> Block<'static> {
    let style = if focused { SELECTED } else { PLAIN.fg(Color::Reset) };
    frame(focused).title(Span::styled(format!(" {} ", printable(title)), style.add_modifier(Modifier::BOLD)))
}

/// A remark at the right end of a pane's border.
pub(crate) fn remark(text: &str, style: Style) -> Line<'static> {
    let text = if text.is_empty() { String::new() } else { format!(" {} ", printable(text)) };
    Line::from(Span::styled(text, Style::reset().patch(style))).right_aligned()
}
