//! The chosen row of a list, and the part of the list that is in view.

use ratatui::layout::{Position, Rect};

use crate::keys::Action;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cursor {
    pub at: usize,
    top: usize,
    /// The list's length and place when it was last drawn.
    length: usize,
    area: Rect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Click {
    Elsewhere,
    Chose,
    /// On the row that was chosen already, which is as good as Enter.
    Again,
}

impl Cursor {
    /// Ignores actions that are no vertical move.
    pub(crate) fn step(&mut self, action: Action, length: usize) {
        let page = usize::from(self.area.height).max(1);
        let to = match action {
            Action::Up => self.at.saturating_sub(1),
            Action::Down => self.at + 1,
            Action::PageUp => self.at.saturating_sub(page),
            Action::PageDown => self.at + page,
            Action::First => 0,
            Action::Last => length,
            _ => self.at,
        };
        self.at = to.min(length.saturating_sub(1));
    }

    pub(crate) fn click(&mut self, position: Position) -> Click {
        let row = self.top + usize::from(position.y.saturating_sub(self.area.y));
        if !self.area.contains(position) || row >= self.length {
            Click::Elsewhere
        } else if std::mem::replace(&mut self.at, row) == row {
            Click::Again
        } else {
            Click::Chose
        }
    }

    /// Scrolls to the chosen row. Gives each row in view, with its line of the area.
    pub(crate) fn view(&mut self, area: Rect, length: usize) -> Vec<(usize, Rect)> {
        let height = usize::from(area.height).max(1);
        (self.area, self.length) = (area, length);
        self.at = self.at.min(length.saturating_sub(1));
        self.top = self.top.min(length.saturating_sub(height)).clamp((self.at + 1).saturating_sub(height), self.at);
        (self.top..length).zip(area.rows()).collect()
    }
}
