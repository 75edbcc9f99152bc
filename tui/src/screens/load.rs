//! The cluster's load over the last minutes, worked out from its nodes' counters and drawn as sparklines.

use std::collections::{HashMap, VecDeque};

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::widgets::{RenderDirection, Sparkline};
use volans_shared::api::{ClusterStatus, NodeLoad};
use volans_shared::time::SECOND;

use crate::widgets::framed;
use crate::{format, theme};

const MOST_SAMPLES: usize = 240;

type Gauge = (&'static str, fn(f64) -> String);

const GAUGES: [Gauge; 5] = [
    ("Ingest", |objects| format!("{}/s", format::compact(objects))),
    ("Queries", |queries| format!("{}/s", format::compact(queries))),
    ("Latency", |millis| if millis > 0.0 { format::duration(millis) } else { "idle".to_owned() }),
    ("Memory", |bytes| format::bytes(bytes as u64)),
    ("Disk", |bytes| format::bytes(bytes as u64)),
];

#[derive(Default)]
pub(super) struct Load {
    /// When the counters were last read, and what they were on each node.
    last: Option<(i64, HashMap<u64, NodeLoad>)>,
    /// A value for each gauge, about once a second, newest first.
    samples: VecDeque<[f64; GAUGES.len()]>,
}

impl Load {
    pub(super) fn record(&mut self, cluster: &ClusterStatus, now: i64) {
        if self.last.as_ref().is_some_and(|(then, _)| now - then < SECOND) {
            return;
        }
        let loads: HashMap<_, _> =
            cluster.nodes.iter().filter_map(|node| Some((node.id, node.load.clone()?))).collect();
        if let Some((then, before)) = &self.last {
            // A node that has just come back has no earlier reading, or a greater one.
            let growth = |counter: fn(&NodeLoad) -> f64| -> f64 {
                let grown = |(id, load)| Some((counter(load) - counter(before.get(id)?)).max(0.0));
                loads.iter().filter_map(grown).sum()
            };
            let sum = |level: fn(&NodeLoad) -> u64| loads.values().map(level).sum::<u64>() as f64;
            let (seconds, queries) = ((now - then) as f64 / 1000.0, growth(|load| load.queries as f64));
            self.samples.push_front([
                growth(|load| load.objects_written as f64) / seconds,
                queries / seconds,
                growth(|load| load.query_seconds) * 1000.0 / queries.max(1.0),
                sum(|load| load.memory_bytes),
                sum(|load| load.disk_bytes),
            ]);
            self.samples.truncate(MOST_SAMPLES);
        }
        self.last = Some((now, loads));
    }

    pub(super) fn draw(&self, frame: &mut Frame, area: Rect) {
        let areas = Layout::horizontal([Constraint::Fill(1); GAUGES.len()]).split(area);
        for (at, ((name, label), area)) in GAUGES.into_iter().zip(areas.iter()).enumerate() {
            let latest = self.samples.front().map(|sample| label(sample[at])).unwrap_or_default();
            let inside =
                framed(frame, theme::pane(name, false).title_bottom(theme::remark(&latest, theme::STRONG)), *area);
            let values = self.samples.iter().take(inside.width.into()).map(|sample| sample[at]);
            let peak = values.clone().fold(f64::MIN_POSITIVE, f64::max);
            // A sample of nothing still shows, as the lowest of the steps.
            let steps = u64::from(inside.height.max(1)) * 8;
            let heights = values.map(|value| 1 + (value / peak * (steps - 1) as f64) as u64);
            let line = Sparkline::default().data(heights).max(steps).direction(RenderDirection::RightToLeft);
            frame.render_widget(line.style(theme::SERIES[at]), inside);
        }
    }
}
