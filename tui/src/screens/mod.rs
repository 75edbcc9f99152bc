//! The four screens, and what the application needs of each.

mod cluster;
mod live;
mod load;
mod shards;
mod workbench;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::text::Span;
use volans_shared::api::{ClusterStatus, GroupStatus};

pub(crate) use cluster::{Cluster, Pane};
pub(crate) use live::Live;
pub(crate) use shards::Shards;
pub(crate) use workbench::Workbench;

use crate::keys::{Action, Context};
use crate::session::Session;
use crate::widgets::Typed;
use crate::work::Feed;
use crate::{format, theme};

pub(crate) trait Screen {
    /// Where its keys are looked up now, innermost first.
    fn contexts(&self) -> Vec<Context>;
    /// What must be kept fresh while it is on show.
    fn feeds(&self) -> &'static [Feed] {
        &[]
    }
    fn act(&mut self, action: Action, session: &mut Session);
    fn write(&mut self, _typed: Typed, _session: &mut Session) {}
    /// Gives the keyboard to the pane under the mouse, before the wheel scrolls it.
    fn point(&mut self, _position: Position) {}
    fn click(&mut self, position: Position, session: &mut Session);
    fn draw(&mut self, frame: &mut Frame, area: Rect, session: &Session);
}

/// The item after or before `current`, round and round.
fn cycle<T: Copy + PartialEq>(items: &[T], current: T, forward: bool) -> T {
    let at = items.iter().position(|item| *item == current).unwrap_or(0);
    items[(at + if forward { 1 } else { items.len() - 1 }) % items.len()]
}

/// A group's leader, and its replicas: `1 2+40 3✗` has node 2 forty entries behind and node 3 silent.
fn replication(cluster: &ClusterStatus, group: &GroupStatus) -> [Span<'static>; 2] {
    let is_up = |id: u64| cluster.nodes.iter().any(|node| node.id == id && node.up);
    let lags: Vec<_> =
        group.replicas.iter().map(|replica| (replica.node, replica.lag.filter(|_| is_up(replica.node)))).collect();
    let shown = lags.iter().map(|(node, lag)| match lag {
        Some(0) => node.to_string(),
        Some(lag) => format!("{node}+{}", format::compact(*lag as f64)),
        None => format!("{node}✗"),
    });
    let health = match lags.iter().map(|(_, lag)| lag.map(|lag| lag == 0)).min() {
        Some(Some(true)) => theme::PLAIN,
        Some(Some(false)) => theme::WARNING,
        _ => theme::BAD,
    };
    let leader = group.leader.filter(|leader| is_up(*leader));
    let leader = leader.map_or(Span::styled("none", theme::BAD), |leader| Span::raw(leader.to_string()));
    [leader, Span::styled(shown.collect::<Vec<_>>().join(" "), health)]
}

/// Says on a pane's lower border that what it shows is out of date, and why.
fn staleness(session: &Session, feed: Feed, width: u16) -> ratatui::text::Line<'static> {
    let text =
        session.failure(feed).map(|error| format::fit(&format!("✗ {error}"), usize::from(width).saturating_sub(4)));
    theme::remark(&text.unwrap_or_default(), theme::BAD)
}
