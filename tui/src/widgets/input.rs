//! A box of text. `TextArea` does the editing and the undoing; the wrapping and drawing are here, so that each
//! character can have a style of its own and a control character can be spelled out.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::{Modifier, Style};
use ratatui::text::Span;
use ratatui_textarea::{CursorMove, DataCursor, TextArea};
use unicode_width::UnicodeWidthStr;
use volans_shared::render::printable;

use crate::theme;

/// What reaches a box because no binding took it.
pub(crate) enum Typed {
    Key(KeyEvent),
    Paste(String),
}

#[derive(Default)]
pub(crate) struct Input {
    editing: Box<TextArea<'static>>,
    /// Whether it takes line breaks.
    is_tall: bool,
    area: Rect,
    /// The first wrapped line in view.
    top: usize,
}

/// Where a character is drawn: its wrapped line, and its cell in that.
type Spot = (usize, usize);

impl Input {
    pub(crate) fn new(text: &str, is_tall: bool) -> Self {
        let mut editing = Box::new(TextArea::from(text.split('\n')));
        editing.move_cursor(CursorMove::Bottom);
        editing.move_cursor(CursorMove::End);
        Self { editing, is_tall, ..Self::default() }
    }

    /// One line whose text is selected, so that typing replaces it and an arrow key keeps it.
    pub(crate) fn suggesting(text: &str) -> Self {
        let mut input = Self::new(text, false);
        if !text.is_empty() {
            input.editing.select_all();
        }
        input
    }

    pub(crate) fn text(&self) -> String {
        self.editing.lines().join("\n")
    }

    pub(crate) fn before_cursor(&self) -> String {
        self.text().chars().take(self.cursor()).collect()
    }

    pub(crate) fn area(&self) -> Rect {
        self.area
    }

    /// Gives whether the text changed.
    pub(crate) fn write(&mut self, typed: Typed) -> bool {
        let key = match typed {
            Typed::Key(key) => key,
            Typed::Paste(text) => {
                let text = text.replace("\r\n", "\n").replace('\r', "\n").replace('\t', "  ");
                let text = text.trim_end_matches('\n');
                return self.editing.insert_str(text.replace('\n', if self.is_tall { "\n" } else { " " }));
            }
        };
        // These follow the shell's habits where `TextArea` has others.
        match (key.code, key.modifiers == KeyModifiers::CONTROL) {
            (KeyCode::Char('u'), true) => self.editing.delete_line_by_head(),
            (KeyCode::Char('z'), true) => self.editing.undo(),
            (KeyCode::Enter | KeyCode::Tab | KeyCode::BackTab, _) | (KeyCode::Char('m'), true) => false,
            _ => self.editing.input(key),
        }
    }

    pub(crate) fn break_line(&mut self) {
        if self.is_tall {
            self.editing.insert_newline();
        }
    }

    /// Puts a word in the place of `typed`, which stands before the cursor.
    pub(crate) fn replace(&mut self, typed: &str, word: &str) {
        typed.chars().for_each(|_| _ = self.editing.delete_char());
        self.editing.insert_str(word);
    }

    /// In characters from the start, as errors count.
    fn cursor(&self) -> usize {
        let DataCursor(row, column) = self.editing.cursor();
        self.offset((row, column))
    }

    fn offset(&self, (row, column): (usize, usize)) -> usize {
        self.editing.lines()[..row].iter().map(|line| line.chars().count() + 1).sum::<usize>() + column
    }

    pub(crate) fn move_to(&mut self, offset: usize) {
        let before: String = self.text().chars().take(offset).collect();
        let (row, column) = (before.matches('\n').count(), before.chars().rev().take_while(|&c| c != '\n').count());
        let clamped = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
        self.editing.cancel_selection();
        self.editing.move_cursor(CursorMove::Jump(clamped(row), clamped(column)));
    }

    /// Moves a wrapped line down or up. False if there is none.
    pub(crate) fn move_line(&mut self, down: bool) -> bool {
        let spots = self.spots(self.area.width);
        let (line, cell) = spots[self.cursor()];
        let line = line.checked_add_signed(if down { 1 } else { -1 });
        let exists = |line: &usize| spots.last().is_some_and(|last| *line <= last.0);
        line.filter(exists).map(|line| self.move_to_spot(&spots, (line, cell))).is_some()
    }

    pub(crate) fn click(&mut self, position: Position) {
        let line = self.top + usize::from(position.y.saturating_sub(self.area.y));
        self.move_to_spot(&self.spots(self.area.width), (line, position.x.saturating_sub(self.area.x).into()));
    }

    fn move_to_spot(&mut self, spots: &[Spot], spot: Spot) {
        self.move_to(spots.partition_point(|other| *other <= spot).saturating_sub(1));
    }

    /// The spot of each character, and of the end of the text. A word that does not fit moves down whole.
    fn spots(&self, width: u16) -> Vec<Spot> {
        let width = if width == 0 { usize::MAX } else { width.into() };
        let (mut spots, mut next, mut word) = (Vec::<Spot>::new(), (0, 0), 0);
        for character in self.text().chars().chain(['\n']) {
            let cells = glyph(character).width();
            if next.1 + cells > width {
                let indent = spots.get(word).map(|start| start.1).filter(|indent| *indent > 0).unwrap_or(next.1);
                let moved = if indent < next.1 { &mut spots[word..] } else { &mut [] };
                moved.iter_mut().for_each(|spot| *spot = (spot.0 + 1, spot.1 - indent));
                next = (next.0 + 1, next.1 - indent);
                word = spots.len() - spots.iter().rev().take_while(|spot| spot.0 == next.0).count();
            }
            spots.push(next);
            next = if character == '\n' { (next.0 + 1, 0) } else { (next.0, next.1 + cells) };
            if character.is_whitespace() {
                word = spots.len();
            }
        }
        spots
    }

    pub(crate) fn height(&self, width: u16) -> u16 {
        self.spots(width).last().map_or(1, |last| u16::try_from(last.0 + 1).unwrap_or(u16::MAX))
    }

    /// `styles` go by character, and may run one past the text. With the focus it shows the terminal's cursor, and
    /// gives where; without, it shows the start of its text.
    pub(crate) fn draw(
        &mut self,
        frame: &mut Frame,
        area: Rect,
        styles: &[Style],
        placeholder: &str,
        focused: bool,
    ) -> Option<Position> {
        let (text, spots, height) = (self.text(), self.spots(area.width), usize::from(area.height).max(1));
        let cursor = spots[if focused { self.cursor() } else { 0 }];
        let lowest_top = usize::from(self.height(area.width)).saturating_sub(height);
        self.top = self.top.min(lowest_top).clamp((cursor.0 + 1).saturating_sub(height), cursor.0);
        self.area = area;
        let place = |(line, cell): Spot| Position::new(area.x + cell as u16, area.y + (line - self.top) as u16);
        let selection = self.editing.selection_range().map_or(0..0, |(from, to)| self.offset(from)..self.offset(to));

        let (mut pen, mut cluster) = (cursor, String::new());
        for (at, (character, &spot)) in text.chars().chain(['\n']).zip(&spots).enumerate() {
            if !(self.top..self.top + height).contains(&spot.0) {
                continue;
            }
            let glyph = glyph(character);
            // A combining mark is drawn with the character before it.
            if glyph.width() > 0 {
                (pen, cluster) = (spot, String::new());
            }
            cluster += &glyph;
            let mut style = styles.get(at).copied().unwrap_or_default();
            if selection.contains(&at) {
                style = style.add_modifier(Modifier::REVERSED);
            }
            let cells = Rect { x: place(pen).x, y: place(pen).y, width: cluster.width() as u16, height: 1 };
            frame.render_widget(Span::styled(cluster.as_str(), style), cells.intersection(area));
        }
        if text.is_empty() {
            frame.render_widget(Span::styled(placeholder, theme::FAINT.add_modifier(Modifier::ITALIC)), area);
        }
        focused.then(|| place(cursor)).inspect(|caret| frame.set_cursor_position(*caret))
    }
}

/// A line's end takes a cell, for the cursor to stand on.
fn glyph(character: char) -> String {
    if character == '\n' { " ".to_owned() } else { printable(&character.to_string()).into_owned() }
}
