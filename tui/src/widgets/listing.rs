//! A table of a few known columns, each as wide as its content.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};

use super::Cursor;
use crate::{format, theme};

/// A cell wider than this may be cut before the gaps are narrowed.
const LONG_TEXT: usize = 32;

#[derive(Clone, Copy)]
pub(crate) enum Heading {
    Left(&'static str),
    Right(&'static str),
}

pub(crate) struct Listing<const N: usize> {
    pub headings: [Heading; N],
    pub rows: Vec<[Span<'static>; N]>,
}

impl<const N: usize> Listing<N> {
    pub(crate) fn draw(self, frame: &mut Frame, area: Rect, cursor: &mut Cursor, focused: bool) {
        let titles =
            self.headings.map(|(Heading::Left(title) | Heading::Right(title))| Span::styled(title, theme::FAINT));
        let mut widths: [usize; N] = std::array::from_fn(|column| {
            let cells =
                self.rows.iter().chain([&titles]).map(|row| Span::raw(format::fit(&row[column].content, 200)).width());
            cells.max().unwrap_or(0)
        });
        // Where there is too little room, long texts give way, then the gaps, and then whichever column is widest.
        let needed = |widths: &[usize], gap: usize| widths.iter().sum::<usize>() + gap * (N - 1);
        let gap = [3, 2]
            .into_iter()
            .find(|&gap| needed(&widths.map(|width| width.min(LONG_TEXT)), gap) <= area.width.into())
            .unwrap_or(1);
        for _ in usize::from(area.width)..needed(&widths, gap) {
            widths.iter_mut().max().into_iter().for_each(|widest| *widest = widest.saturating_sub(1));
        }

        let columns = Layout::horizontal(widths.map(|width| width as u16)).spacing(gap as u16);
        let draw_row = |frame: &mut Frame, row: &[Span; N], line: Rect| {
            for ((span, heading), cell) in row.iter().zip(self.headings).zip(columns.areas::<N>(line)) {
                let text = Line::from(Span::styled(format::fit(&span.content, cell.width.into()), span.style));
                frame.render_widget(
                    if matches!(heading, Heading::Right(_)) { text.right_aligned() } else { text },
                    cell,
                );
            }
        };
        let [top, body] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        draw_row(frame, &titles, top);
        for (at, line) in cursor.view(body, self.rows.len()) {
            draw_row(frame, &self.rows[at], line);
            if focused && at == cursor.at {
                frame.buffer_mut().set_style(line, theme::SELECTED);
            }
        }
    }
}
