//! The parts that screens are made of. They keep their own cursors, and know nothing of the network.

pub(crate) mod chart;
mod cursor;
mod editor;
mod grid;
mod input;
mod listing;

use ratatui::Frame;
use ratatui::layout::{Constraint, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Text};
use ratatui::widgets::Block;

pub(crate) use cursor::{Click, Cursor};
pub(crate) use editor::Editor;
pub(crate) use grid::{Grid, is_number};
pub(crate) use input::{Input, Typed};
pub(crate) use listing::{Heading, Listing};

use crate::format;

/// Draws a frame, and gives the area inside it.
pub(crate) fn framed(frame: &mut Frame, block: Block, area: Rect) -> Rect {
    let inside = block.inner(area);
    frame.render_widget(block, area);
    inside
}

pub(crate) fn wrapped(text: &str, style: Style, width: u16) -> impl Iterator<Item = Line<'static>> + use<> {
    format::wrap(text, width.into()).into_iter().map(move |line| Line::styled(line, style))
}

/// Paragraphs in the middle of an area that has nothing else to show.
pub(crate) fn placard(frame: &mut Frame, area: Rect, paragraphs: &[(&str, Style)]) {
    let text: Text = paragraphs.iter().flat_map(|(text, style)| wrapped(text, *style, area.width)).collect();
    let area = area.centered(Constraint::Length(text.width() as u16), Constraint::Length(text.height() as u16));
    frame.render_widget(text, area);
}

pub(crate) fn spinner(now: i64) -> char {
    ['⠋', '⠙', '⠹', '⠸', '⠼', '⠴', '⠦', '⠧', '⠇', '⠏'][(now / 100).rem_euclid(10) as usize]
}
