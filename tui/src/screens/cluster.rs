//! The Cluster screen: load, nodes, Raft groups, running queries and tasks.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::text::Span;
use volans_shared::api::{ClusterReport, ClusterStatus, GroupStatus, NodeStatus, RunningQuery};

use super::load::Load;
use super::{Screen, cycle, replication, staleness};
use crate::backend::{Change, Task};
use crate::dialog::Dialog;
use crate::keys::{Action, Context};
use crate::session::Session;
use crate::widgets::Heading::{Left, Right};
use crate::widgets::{Cursor, Listing, framed, placard};
use crate::work::{Feed, Request};
use crate::{format, theme};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Pane {
    Nodes,
    Groups,
    #[default]
    Queries,
    Tasks,
}

const PANES: [Pane; 4] = [Pane::Nodes, Pane::Groups, Pane::Queries, Pane::Tasks];

#[derive(Default)]
pub(crate) struct Cluster {
    pub tasks: Vec<Task>,
    pub focus: Pane,
    queries: Vec<RunningQuery>,
    report: ClusterReport,
    load: Load,
    cursors: [Cursor; PANES.len()],
    areas: [Rect; PANES.len()],
}

impl Cluster {
    pub(crate) fn record(&mut self, report: ClusterReport, now: i64) {
        self.load.record(&report.status, now);
        self.report = report;
    }

    pub(crate) fn offer_to_drain(&self, id: u64, session: &mut Session) {
        let (nodes, wanted) = (&self.report.status.nodes, self.report.replicas);
        let Some(node) = nodes.iter().find(|node| node.id == id) else {
            return session.notify(format!("✗ The cluster has no node {id}"), theme::BAD);
        };
        let left = nodes.iter().filter(|node| node.id != id && !node.draining).count();
        if left == 0 {
            return session.notify(format!("✗ Node {id} is the last, so its data has nowhere to go"), theme::BAD);
        }
        let mut question = format!("Move all data off node {id} ({}), and remove it from the cluster?", node.http);
        if left < wanted {
            question += &format!(" That leaves {left} of the {wanted} copies that --replicas asks for.");
        }
        session.dialog = Some(Dialog::confirm("Drain the node", question, Change::Drain(id)));
    }

    /// The longest-running come first, and the cursor stays on its query.
    pub(crate) fn update_queries(&mut self, mut queries: Vec<RunningQuery>) {
        queries.sort_by_key(|query| std::cmp::Reverse(query.elapsed_ms));
        let cursor = &mut self.cursors[Pane::Queries as usize];
        let chosen = self.queries.get(cursor.at).map(|query| &query.id);
        cursor.at = queries.iter().position(|query| Some(&query.id) == chosen).unwrap_or(cursor.at);
        self.queries = queries;
    }

    fn draw_pane<const N: usize>(&mut self, frame: &mut Frame, pane: Pane, listing: Listing<N>, session: &Session) {
        let (title, feed, nothing) = match pane {
            Pane::Nodes => ("Nodes", Feed::Cluster, "Asking…"),
            Pane::Groups => ("Groups", Feed::Cluster, "Asking…"),
            Pane::Queries => ("Running queries", Feed::Queries, "None is running."),
            Pane::Tasks => ("Tasks", Feed::Tasks, "None. A shard with an expiry brings one."),
        };
        let (area, focused) = (self.areas[pane as usize], self.focus == pane);
        let inside =
            framed(frame, theme::pane(title, focused).title_bottom(staleness(session, feed, area.width)), area);
        if listing.rows.is_empty() {
            placard(frame, inside, &[(nothing, theme::FAINT)]);
        } else {
            listing.draw(frame, inside, &mut self.cursors[pane as usize], focused);
        }
    }
}

fn nodes(report: &ClusterReport, session: &Session) -> Listing<6> {
    let cluster = &session.cluster;
    let row = |node: &NodeStatus| {
        let state = match (node.up, node.draining) {
            _ if session.failure(Feed::Cluster).is_some() => Span::styled("? silent", theme::BAD),
            (false, _) => Span::styled("✗ down", theme::BAD),
            (true, true) => Span::styled("◐ draining", theme::WARNING),
            (true, false) => Span::styled("● up", theme::GOOD),
        };
        let id = format!("{}{}", node.id, if node.id == cluster.node { "*" } else { "" });
        let sizes = node.load.as_ref().map(|load| [load.memory_bytes, load.disk_bytes].map(format::bytes));
        let [memory, disk] = sizes.unwrap_or_default();
        let zone = report.zones.get(&node.id.to_string()).cloned().unwrap_or_default();
        [id.into(), state, zone.into(), node.http.clone().into(), memory.into(), disk.into()]
    };
    let zone = Left(if report.zones.is_empty() { "" } else { "ZONE" });
    let headings = [Left("ID"), Left("STATE"), zone, Left("ADDRESS"), Right("MEMORY"), Right("DISK")];
    Listing { headings, rows: cluster.nodes.iter().map(row).collect() }
}

fn groups(cluster: &ClusterStatus) -> Listing<3> {
    let row = |group: &GroupStatus| {
        let [leader, replicas] = replication(cluster, group);
        [if group.id == 0 { "catalog".into() } else { group.id.to_string().into() }, leader, replicas]
    };
    Listing {
        headings: [Left("GROUP"), Left("LEADER"), Left("REPLICAS")],
        rows: cluster.groups.iter().map(row).collect(),
    }
}

fn queries(queries: &[RunningQuery]) -> Listing<5> {
    let row = |query: &RunningQuery| {
        let language = format!("{}{}", query.language, if query.live { " live" } else { "" });
        let text = query.text.split_whitespace().collect::<Vec<_>>().join(" ");
        [format::duration(query.elapsed_ms as f64), query.node.to_string(), query.app.clone(), language, text]
            .map(Span::raw)
    };
    let headings = [Right("FOR"), Left("NODE"), Left("APP"), Left("LANGUAGE"), Left("QUERY")];
    Listing { headings, rows: queries.iter().map(row).collect() }
}

fn tasks(tasks: &[Task]) -> Listing<4> {
    let row = |task: &Task| {
        let state = match task.state.as_str() {
            "Undefined" => Span::styled("not yet run", theme::FAINT),
            "Failed" => Span::styled("failed", theme::BAD),
            state => Span::raw(state.to_lowercase()),
        };
        [task.name.clone().into(), task.schedule.clone().into(), state, task.last_finished_time.clone().into()]
    };
    let headings = [Left("TASK"), Left("SCHEDULE"), Left("STATE"), Left("LAST FINISHED")];
    Listing { headings, rows: tasks.iter().map(row).collect() }
}

impl Screen for Cluster {
    fn contexts(&self) -> Vec<Context> {
        let inner = match self.focus {
            Pane::Nodes => Some(Context::Nodes),
            Pane::Queries if !self.queries.is_empty() => Some(Context::Queries),
            Pane::Tasks if !self.tasks.is_empty() => Some(Context::Tasks),
            _ => None,
        };
        inner.into_iter().chain([Context::Cluster, Context::List, Context::Browsing]).collect()
    }

    fn feeds(&self) -> &'static [Feed] {
        &[Feed::Queries, Feed::Tasks]
    }

    fn act(&mut self, action: Action, session: &mut Session) {
        let lengths = [session.cluster.nodes.len(), session.cluster.groups.len(), self.queries.len(), self.tasks.len()];
        let cursor = &mut self.cursors[self.focus as usize];
        cursor.step(action, lengths[self.focus as usize]);
        let change = match action {
            Action::NextPane | Action::PreviousPane => {
                self.focus = cycle(&PANES, self.focus, action == Action::NextPane);
                None
            }
            Action::Delete => {
                let chosen = session.cluster.nodes.get(cursor.at).map(|node| node.id);
                chosen.into_iter().for_each(|id| self.offer_to_drain(id, session));
                None
            }
            Action::Cancel => self.queries.get(cursor.at).map(|query| Change::Cancel(query.id.clone())),
            Action::Run => self.tasks.get(cursor.at).map(|task| Change::Start(task.name.clone())),
            _ => None,
        };
        session.requests.extend(change.map(Request::Change));
    }

    fn point(&mut self, position: Position) {
        self.focus = PANES.into_iter().find(|pane| self.areas[*pane as usize].contains(position)).unwrap_or(self.focus);
    }

    fn click(&mut self, position: Position, _: &mut Session) {
        self.point(position);
        self.cursors[self.focus as usize].click(position);
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, session: &Session) {
        let cluster = &session.cluster;
        // A pane's frame and headings take three lines.
        let fitting = |rows: usize, most: u16| Constraint::Length((rows.clamp(1, 100) as u16 + 3).min(most.max(4)));
        let [load, members, running, scheduled] = area.layout(&Layout::vertical([
            Constraint::Length((area.height / 5).min(8)),
            fitting(cluster.nodes.len().max(cluster.groups.len()), area.height * 2 / 5),
            Constraint::Fill(1),
            fitting(self.tasks.len(), area.height / 5),
        ]));
        let [left, right] = members.layout(&Layout::horizontal([Constraint::Fill(5), Constraint::Fill(3)]));
        self.areas = [left, right, running, scheduled];

        self.load.draw(frame, load);
        self.draw_pane(frame, Pane::Nodes, nodes(&self.report, session), session);
        self.draw_pane(frame, Pane::Groups, groups(cluster), session);
        self.draw_pane(frame, Pane::Queries, queries(&self.queries), session);
        self.draw_pane(frame, Pane::Tasks, tasks(&self.tasks), session);
    }
}
