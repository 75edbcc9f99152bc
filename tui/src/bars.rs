//! The title bar, with the screens and the cluster's health, and the hint bar, with the keys that work now.

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Modifier;
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::Clear;

use crate::keys::{self, Action, Binding, Context, Tab};
use crate::session::Session;
use crate::widgets::wrapped;
use crate::work::Feed;
use crate::{format, theme};

const MOST_NOTICE_LINES: usize = 4;

pub(crate) struct Bars {
    /// The node that last answered.
    pub address: Option<String>,
    title: Option<String>,
    /// What a click does, where, as last drawn.
    buttons: Vec<(Rect, Action)>,
}

impl Bars {
    pub(crate) fn new(title: Option<String>) -> Self {
        Self { address: None, title, buttons: Vec::new() }
    }

    pub(crate) fn button_at(&self, position: Position) -> Option<Action> {
        self.buttons.iter().find(|(area, _)| area.contains(position)).map(|(_, action)| *action)
    }

    pub(crate) fn draw(
        &mut self,
        frame: &mut Frame,
        [top, bottom]: [Rect; 2],
        tab: Tab,
        contexts: &[Context],
        session: &Session,
    ) {
        self.buttons.clear();
        self.draw_title(frame, top, tab, session);
        let Some(notice) = &session.notice else { return self.draw_hints(frame, bottom, contexts) };
        let text: Text = wrapped(&notice.text, notice.style, bottom.width - 2).take(MOST_NOTICE_LINES).collect();
        let height = text.height() as u16;
        let area = Rect { y: bottom.bottom() - height, height, ..bottom };
        frame.render_widget(Clear, area);
        frame.render_widget(text, Rect { x: area.x + 1, width: area.width - 1, ..area });
    }

    /// Draws at the left end of `room`, and takes that from it.
    fn button(&mut self, frame: &mut Frame, room: &mut Rect, label: Line, action: Action) {
        let area = Rect { width: room.width.min(label.width() as u16), ..*room };
        frame.render_widget(label, area);
        self.buttons.push((area, action));
        (room.x, room.width) = (area.right(), room.width - area.width);
    }

    fn draw_title(&mut self, frame: &mut Frame, mut room: Rect, current: Tab, session: &Session) {
        self.button(frame, &mut room, Line::styled(" Volans ", theme::HEADING), Action::Help);
        for (number, tab) in (1..).zip([Tab::Query, Tab::Live, Tab::Shards, Tab::Cluster]) {
            let label = if tab == current {
                Line::styled(format!(" {number} {tab:?} "), theme::SELECTED.add_modifier(Modifier::BOLD))
            } else {
                Line::from_iter([Span::styled(format!(" {number} "), theme::FAINT), format!("{tab:?} ").into()])
            };
            self.button(frame, &mut room, label, Action::Show(tab));
        }
        let health = health(session);
        let place = self.title.as_ref().or(self.address.as_ref()).map_or("", String::as_str);
        let place = format::fit(place, usize::from(room.width).saturating_sub(health.width() + 3));
        let status = [Span::styled(place, theme::FAINT), " ".into(), health, " ".into()];
        frame.render_widget(Line::from_iter(status).right_aligned(), room);
    }

    /// The ways to the examples and to help are kept to the right; the rest gives way to them.
    fn draw_hints(&mut self, frame: &mut Frame, mut room: Rect, contexts: &[Context]) {
        let works = |binding: &&Binding| {
            keys::lookup(contexts, binding.first_key()).is_some_and(|found| found.help == binding.help)
        };
        let hinted = keys::in_force(contexts).filter(|binding| !binding.hint.is_empty()).filter(works);
        let (mut pinned, mut rest): (Vec<_>, Vec<_>) =
            hinted.partition(|binding| matches!(binding.action, Action::Examples | Action::Help));
        // Outside text both have a plain key, and then their other keys need no hint.
        pinned.truncate(if contexts.iter().any(|context| context.is_dialog()) { 0 } else { 2 });
        let label = |binding: &Binding| {
            let key = Span::styled(format!(" {} ", binding.first_key()), theme::HEADING);
            Line::from_iter([key, Span::styled(format!("{} ", binding.hint), theme::FAINT)])
        };
        let width = |bindings: &[&Binding]| bindings.iter().map(|binding| label(binding).width() as u16).sum::<u16>();
        while width(&rest) + width(&pinned) > room.width && rest.pop().is_some() {}
        let gap = room.width.saturating_sub(width(&rest) + width(&pinned));
        rest.iter().for_each(|binding| self.button(frame, &mut room, label(binding), binding.action));
        (room.x, room.width) = (room.x + gap, room.width - gap);
        pinned.iter().for_each(|binding| self.button(frame, &mut room, label(binding), binding.action));
    }
}

fn health(session: &Session) -> Span<'static> {
    let nodes = &session.cluster.nodes;
    let down = nodes.iter().filter(|node| !node.up).count();
    match nodes.len() {
        _ if session.failure(Feed::Cluster).is_some() => Span::styled("✗ no answer", theme::BAD),
        0 => Span::styled("connecting", theme::FAINT),
        all if down > 0 => Span::styled(format!("✗ {down} of {all} down"), theme::BAD),
        _ if !session.cluster.settled => Span::styled("◐ settling", theme::WARNING),
        all => Span::styled(format!("● {}", format::count(all as u64, "node")), theme::GOOD),
    }
}
