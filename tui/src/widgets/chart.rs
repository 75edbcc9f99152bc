//! Bars, and lines over time.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Chart, Dataset, GraphType};
use volans_shared::time::{self, DAY, HOUR};

use crate::{format, theme};

/// A bar of this share of the width. A negative share has another texture.
pub(crate) fn bar(share: f64, width: u16) -> Span<'static> {
    let eighths = (share.abs().min(1.0) * f64::from(width) * 8.0).ceil() as usize;
    if share < 0.0 {
        return Span::styled("▒".repeat(eighths.div_ceil(8)), theme::WARNING);
    }
    Span::styled("█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8], theme::ACCENT)
}

/// The lines of a chart, each a name and its points of milliseconds and value.
#[derive(Debug, Default)]
pub(crate) struct Timeline {
    series: Vec<(String, Vec<(f64, f64)>)>,
    /// How many lines were left out for want of colours.
    hidden: usize,
}

impl Timeline {
    /// Keeps the names with the greatest sums, in the order of the alphabet, so that each holds on to its colour.
    pub(crate) fn new(points: impl IntoIterator<Item = (String, i64, f64)>) -> Self {
        let mut named = std::collections::BTreeMap::<String, Vec<(f64, f64)>>::new();
        for (name, millis, value) in points.into_iter().filter(|point| point.2.is_finite()) {
            named.entry(name).or_default().push((millis as f64, value));
        }
        let weigh = |line: (String, Vec<(f64, f64)>)| (line.1.iter().map(|point| point.1.abs()).sum::<f64>(), line);
        let mut weighed: Vec<_> = named.into_iter().map(weigh).collect();
        weighed.sort_by(|left, right| right.0.total_cmp(&left.0));
        let hidden = weighed.len().saturating_sub(theme::SERIES.len());
        let mut series: Vec<_> = weighed.into_iter().take(theme::SERIES.len()).map(|(_, line)| line).collect();
        series.sort_by(|left, right| left.0.cmp(&right.0));
        series.iter_mut().for_each(|(_, points)| points.sort_by(|left, right| left.0.total_cmp(&right.0)));
        Self { series, hidden }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// `moment` gets a vertical line.
    pub(crate) fn draw(&self, frame: &mut Frame, area: Rect, moment: Option<i64>) {
        let points = || self.series.iter().flat_map(|(_, points)| points);
        let widen = |(least, most): (f64, f64), value: f64| (least.min(value), most.max(value));
        let (first, last) = points().map(|point| point.0).fold((f64::MAX, f64::MIN), widen);
        let (least, most) = points().map(|point| point.1).fold((0.0, 0.0), widen);
        let (least, most) = (0.0 - round_up(-least), if least == most { 1.0 } else { round_up(most) });
        let last = last.max(first + 1.0);

        let rule: Vec<_> = moment.into_iter().flat_map(|at| [(at as f64, least), (at as f64, most)]).collect();
        let line = |points, style| {
            Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).style(style).data(points)
        };
        let mut lines = vec![line(&rule[..], theme::FAINT)];
        lines.extend(self.series.iter().zip(theme::SERIES).map(|((_, points), style)| line(points, style)));
        let axis = |from: f64, to: f64, label: &dyn Fn(f64) -> String| {
            Axis::default()
                .style(theme::FAINT)
                .bounds([from, to])
                .labels([from, f64::midpoint(from, to), to].map(label))
        };
        let chart = Chart::new(lines)
            .x_axis(axis(first, last, &|at| moment_label(at as i64, (last - first) as i64)))
            .y_axis(axis(least, most, &format::compact));
        let [legend, plot] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        let [plot, margin] = Layout::horizontal([Constraint::Fill(1), Constraint::Length(1)]).areas(plot);
        frame.render_widget(self.legend(area.width), legend);
        frame.render_widget(chart, plot);

        // Each line ends in the mark that the legend gives it. The axis and its labels take the two lowest rows.
        let rows = f64::from(plot.height.saturating_sub(2));
        for (((_, points), style), mark) in self.series.iter().zip(theme::SERIES).zip(theme::SERIES_MARKS) {
            let depth = points.last().map_or(0.0, |point| (most - point.1) / (most - least) * (rows - 0.25));
            let cell = Rect { y: margin.y + depth as u16, height: 1, ..margin };
            frame.render_widget(Span::styled(mark, style), cell.intersection(margin));
        }
    }

    fn legend(&self, width: u16) -> Line<'static> {
        let room = (usize::from(width).saturating_sub(if self.hidden > 0 { 5 } else { 0 }) / self.series.len().max(1))
            .saturating_sub(4)
            .max(3);
        let entries = self.series.iter().zip(theme::SERIES).zip(theme::SERIES_MARKS);
        let entry = |(((name, _), style), mark): ((&(String, _), _), &str)| {
            Span::styled(format!("  {mark} {}", format::fit(name, room)), style)
        };
        let more = (self.hidden > 0).then(|| Span::styled(format!("  +{}", self.hidden), theme::FAINT));
        Line::from_iter(entries.map(entry).chain(more)).right_aligned()
    }
}

/// The next number that is round, and whose half is too.
fn round_up(number: f64) -> f64 {
    let power = 10_f64.powf(number.log10().floor());
    let round = [1.0, 1.2, 1.6, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0].map(|digits| digits * power);
    round.into_iter().find(|round| *round >= number).unwrap_or(0.0)
}

/// As much of a timestamp as tells the ends of this span apart.
fn moment_label(millis: i64, span: i64) -> String {
    let text = time::format(millis);
    let shown = match span {
        _ if span >= 3 * DAY => 0..10,
        _ if span >= 6 * HOUR => 5..16,
        _ => 11..19,
    };
    text.get(shown).unwrap_or(&text).to_owned()
}
