//! The whole console as a state machine: events and reports go in, requests and frames come out.

use crossterm::event::{Event, KeyEvent, KeyEventKind, MouseButton, MouseEvent, MouseEventKind};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Position, Rect};

use crate::bars::Bars;
use crate::command::{Command, CommandLine};
use crate::dialog::{Dialog, Help, Outcome, Picker, Response};
use crate::history::History;
use crate::keys::{self, Action, Context, Tab};
use crate::query::starter;
use crate::screens::{Cluster, Live, Screen, Shards, Workbench};
use crate::session::{Effect, Session};
use crate::widgets::{Typed, placard};
use crate::work::{Feed, Polled, Report, Request};
use crate::{Example, Options, theme};

/// Below this, in cells, nothing useful can be laid out.
const LEAST_SIZE: (u16, u16) = (50, 16);
const ROWS_A_NOTCH: usize = 3;

pub(crate) struct App {
    session: Session,
    tab: Tab,
    workbench: Workbench,
    live: Live,
    shards: Shards,
    cluster: Cluster,
    bars: Bars,
    /// While it is open it has the keyboard, and stands in place of the hint bar.
    command_line: Option<CommandLine>,
    has_colour: bool,
    has_quit: bool,
}

impl App {
    pub(crate) fn new(options: Options, has_colour: bool) -> Self {
        Self {
            session: Session::new(History::load(options.history), options.examples),
            tab: Tab::Query,
            workbench: Workbench::new(),
            live: Live::new(),
            shards: Shards::default(),
            cluster: Cluster::default(),
            bars: Bars::new(options.title),
            command_line: None,
            has_colour,
            has_quit: false,
        }
    }

    pub(crate) fn has_quit(&self) -> bool {
        self.has_quit
    }

    pub(crate) fn take_requests(&mut self) -> Vec<Request> {
        std::mem::take(&mut self.session.requests)
    }

    pub(crate) fn take_effects(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.session.effects)
    }

    /// Takes the query's text back from the user's own editor.
    pub(crate) fn edited(&mut self, text: std::io::Result<String>) {
        match text {
            Ok(text) => self.workbench.resume(Response::Edited(text), &mut self.session),
            Err(error) => self.session.notify(format!("✗ {error}"), theme::BAD),
        }
    }

    fn screen(&mut self) -> (&mut dyn Screen, &mut Session) {
        let screen: &mut dyn Screen = match self.tab {
            Tab::Query => &mut self.workbench,
            Tab::Live => &mut self.live,
            Tab::Shards => &mut self.shards,
            Tab::Cluster => &mut self.cluster,
        };
        (screen, &mut self.session)
    }

    fn contexts(&mut self) -> Vec<Context> {
        if self.command_line.is_some() {
            return vec![Context::Command, Context::Anywhere];
        }
        let (screen, session) = self.screen();
        let mut contexts = session.dialog.as_ref().map_or_else(|| screen.contexts(), Dialog::contexts);
        contexts.push(Context::Anywhere);
        contexts
    }

    /// Moves the clock to `now`, in milliseconds since 1970, and asks for whatever is due.
    pub(crate) fn tick(&mut self, now: i64) {
        let (screen, session) = self.screen();
        session.now = now;
        session.notice.take_if(|notice| notice.until <= now);
        [Feed::Cluster, Feed::Catalog].iter().chain(screen.feeds()).for_each(|feed| session.poll(*feed));
    }

    pub(crate) fn handle(&mut self, event: Event) {
        match event {
            Event::Key(key) if key.kind != KeyEventKind::Release => self.press(key),
            Event::Paste(text) => self.write(Typed::Paste(text)),
            Event::Mouse(mouse) => self.mouse(mouse),
            _ => {}
        }
        if let Some(example) = self.session.handover.take() {
            self.open(example, true);
        }
    }

    fn press(&mut self, key: KeyEvent) {
        self.session.notice = None;
        match keys::lookup(&self.contexts(), &keys::name(key)) {
            Some(binding) => self.act(binding.action),
            None => self.write(Typed::Key(key)),
        }
    }

    fn write(&mut self, typed: Typed) {
        if let Some(line) = &mut self.command_line {
            return line.write(typed);
        }
        let (screen, session) = self.screen();
        match &mut session.dialog {
            Some(dialog) => dialog.write(typed),
            None => screen.write(typed, session),
        }
    }

    fn mouse(&mut self, mouse: MouseEvent) {
        let position = Position::new(mouse.column, mouse.row);
        let (action, times) = match mouse.kind {
            MouseEventKind::Down(MouseButton::Left) => return self.click(position),
            MouseEventKind::ScrollUp => (Action::Up, ROWS_A_NOTCH),
            MouseEventKind::ScrollDown => (Action::Down, ROWS_A_NOTCH),
            MouseEventKind::ScrollLeft => (Action::Left, 1),
            MouseEventKind::ScrollRight => (Action::Right, 1),
            _ => return,
        };
        if self.session.dialog.is_none() {
            self.screen().0.point(position);
        }
        (0..times).for_each(|_| self.act(action));
    }

    fn click(&mut self, position: Position) {
        self.command_line = None;
        let button = self.bars.button_at(position);
        let (screen, session) = self.screen();
        let action = match (button, &mut session.dialog) {
            (Some(action), _) => Some(action),
            (None, Some(dialog)) => dialog.click(position),
            (None, None) => return screen.click(position, session),
        };
        action.into_iter().for_each(|action| self.act(action));
    }

    fn act(&mut self, action: Action) {
        match (self.command_line.take(), action) {
            (Some(mut line), Action::Complete) => {
                line.complete();
                self.command_line = Some(line);
            }
            (Some(line), Action::Accept) => self.obey(&line),
            (Some(_), Action::Back) => {}
            _ => self.dispatch(action),
        }
    }

    fn obey(&mut self, line: &CommandLine) {
        match line.parse() {
            Ok(None) => {}
            Ok(Some(Command::Act(action))) => self.dispatch(action),
            Ok(Some(Command::Shards(filter))) => {
                self.show(Tab::Shards);
                self.shards.filter_by(&filter);
            }
            Ok(Some(Command::Cluster(pane))) => {
                self.show(Tab::Cluster);
                self.cluster.focus = pane;
            }
            Ok(Some(Command::Drain(node))) => {
                self.show(Tab::Cluster);
                self.cluster.offer_to_drain(node, &mut self.session);
            }
            Err(error) => self.session.notify(format!("✗ {error}"), theme::BAD),
        }
    }

    fn dispatch(&mut self, action: Action) {
        match action {
            Action::Command => self.command_line = Some(CommandLine::default()),
            Action::Quit => self.has_quit = true,
            Action::Show(tab) => self.show(tab),
            Action::Help => self.session.dialog = Some(Dialog::Help(Help::new(&self.contexts()))),
            Action::Examples => self.session.dialog = Some(Dialog::Picker(Picker::examples(self.examples()))),
            Action::History => self.session.dialog = Some(Dialog::Picker(Picker::history(&self.session.history))),
            _ => {
                let (screen, session) = self.screen();
                let Some(dialog) = &mut session.dialog else { return screen.act(action, session) };
                let Some(outcome) = dialog.act(action) else { return };
                session.dialog = None;
                match outcome {
                    Outcome::Nothing => {}
                    Outcome::Response(response) => self.workbench.resume(response, &mut self.session),
                    Outcome::Request(request) => session.requests.push(*request),
                    Outcome::Query(example, runs) => self.open(example, runs),
                }
            }
        }
    }

    fn show(&mut self, tab: Tab) {
        (self.tab, self.session.dialog) = (tab, None);
        if tab == Tab::Live {
            self.live.greet(&self.workbench.query(), &mut self.session);
        }
    }

    /// Those that came with the data, or else some on what is being queried.
    fn examples(&self) -> Vec<Example> {
        let query = self.workbench.query();
        if self.session.examples.is_empty() && !query.name.is_empty() {
            return starter::examples(&self.session.catalog, &query.app, &query.name);
        }
        self.session.examples.clone()
    }

    fn open(&mut self, example: Example, runs: bool) {
        if example.query.is_live() {
            self.tab = Tab::Live;
            self.live.open(example, runs, &mut self.session);
        } else {
            self.tab = Tab::Query;
            self.workbench.open(example, runs, &mut self.session);
        }
    }

    pub(crate) fn receive(&mut self, report: Report) {
        let session = &mut self.session;
        match report {
            Report::Polled(feed, polled) => {
                let failure = polled.map(|polled| self.learn(polled)).err();
                self.session.polled(feed, failure);
            }
            Report::Answer(ticket, answer) => self.workbench.answer(ticket, answer, session),
            Report::Sampled(app, name, leaves) => _ = session.catalog.samples.insert((app, name), leaves),
            Report::Window(ticket, window) => self.live.window(ticket, window, session.now),
            Report::Ended(ticket, outcome) => self.live.ended(ticket, outcome),
            Report::Done(Ok(text)) => {
                session.notify(format!("✓ {text}"), theme::GOOD);
                session.refresh();
            }
            Report::Done(Err(error)) => session.notify(format!("✗ {error}"), theme::BAD),
        }
    }

    fn learn(&mut self, polled: Polled) {
        let session = &mut self.session;
        match polled {
            Polled::Cluster(cluster, address) => {
                if let Some(left) = self.bars.address.replace(address.clone()).filter(|left| *left != address) {
                    session.notify(format!("{left} stopped answering; the console moved to {address}"), theme::WARNING);
                }
                session.cluster = cluster.status.clone();
                self.cluster.record(cluster, session.now);
            }
            Polled::Catalog(apps) => {
                session.catalog.apps = Some(apps);
                self.workbench.greet(session);
            }
            Polled::Shards(shards) => self.shards.update(shards),
            Polled::Queries(queries) => self.cluster.update_queries(queries),
            Polled::Tasks(tasks) => self.cluster.tasks = tasks,
        }
    }

    pub(crate) fn draw(&mut self, frame: &mut Frame) {
        let area = frame.area();
        if area.width < LEAST_SIZE.0 || area.height < LEAST_SIZE.1 {
            let text = format!("The console needs {}×{} cells or more.", LEAST_SIZE.0, LEAST_SIZE.1);
            return placard(frame, area, &[(&text, theme::PLAIN)]);
        }
        let rows = [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1)];
        let [title, body, hints]: [Rect; 3] = area.layout(&Layout::vertical(rows));
        let (screen, session) = self.screen();
        screen.draw(frame, body, session);
        session.dialog.iter_mut().for_each(|dialog| dialog.draw(frame, body));
        let contexts = self.contexts();
        self.bars.draw(frame, [title, hints], self.tab, &contexts, &self.session);
        self.command_line.iter_mut().for_each(|line| line.draw(frame, hints));
        if !self.has_colour {
            theme::remove_colour(frame.buffer_mut());
        }
    }
}
