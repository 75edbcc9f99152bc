//! The whole console, driven by keys and clicks against a sample backend. The screens are in `snapshots/`.

mod operations;
pub(crate) mod sample;
mod sql;
mod workbench;

use std::cell::RefCell;

use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use unicode_width::UnicodeWidthStr;
use volans_shared::api::{QueryReply, QueryRequest};

use self::sample::Sample;
use crate::app::App;
use crate::work::Request;
use crate::{Options, keys};

struct Console {
    app: App,
    backend: Sample,
    terminal: Terminal<TestBackend>,
    now: i64,
    /// Whether queries wait in `held`, as live ones always do, for the test to answer them.
    is_slow: bool,
    held: Vec<Request>,
}

impl Console {
    /// At 80×24, showing the first table's rows.
    fn new() -> Self {
        Self::with(Sample::filled(), Options::default(), true)
    }

    fn with(backend: Sample, options: Options, has_colour: bool) -> Self {
        backend.state().replies.push_back(Ok(sample::messages()));
        let (app, terminal) = (App::new(options, has_colour), Terminal::new(TestBackend::new(80, 24)).unwrap());
        let mut console = Self { app, backend, terminal, now: sample::START, is_slow: false, held: Vec::new() };
        console.wait(0);
        console
    }

    /// Moves the clock on, and does what the console asks for until it asks no more.
    fn wait(&mut self, millis: i64) -> &mut Self {
        self.now += millis;
        loop {
            self.app.tick(self.now);
            let (requests, reports) = (self.app.take_requests(), RefCell::new(Vec::new()));
            if requests.is_empty() {
                break;
            }
            for request in requests {
                match request {
                    Request::Follow(..) => self.held.push(request),
                    Request::Run(..) if self.is_slow => self.held.push(request),
                    _ => request.perform(&self.backend, &|report| reports.borrow_mut().push(report)),
                }
            }
            reports.into_inner().into_iter().for_each(|report| self.app.receive(report));
        }
        self.terminal.draw(|frame| self.app.draw(frame)).unwrap();
        self
    }

    fn send(&mut self, event: Event) -> &mut Self {
        self.app.handle(event);
        self.wait(0)
    }

    /// Keys by their names in the key table, with spaces between.
    fn press(&mut self, names: &str) -> &mut Self {
        use KeyCode::{BackTab, Backspace, Char, Down, End, Enter, Esc, F, Home, Left, PageDown, Right, Tab, Up};
        let codes = [Enter, Esc, Tab, BackTab, Backspace, Up, Down, Left, Right, PageDown, Home, End, F(1), F(5)];
        for name in names.split(' ') {
            let codes = codes.into_iter().chain((' '..='~').map(Char));
            let mut all = codes
                .flat_map(|code| [KeyModifiers::NONE, KeyModifiers::CONTROL].map(|held| KeyEvent::new(code, held)));
            self.send(Event::Key(all.find(|key| keys::name(*key) == name).unwrap()));
        }
        self
    }

    fn write(&mut self, text: &str) -> &mut Self {
        text.chars().fold(self, |console, character| console.send(Event::Key(KeyCode::Char(character).into())))
    }

    /// The column and row where the text is first seen.
    fn find(&self, text: &str) -> (u16, u16) {
        let screen = self.screen();
        let place =
            screen.lines().zip(0..).find_map(|(line, row)| Some((line[..line.find(text)?].width() as u16, row)));
        place.unwrap_or_else(|| panic!("no {text:?} in\n{screen}"))
    }

    fn click(&mut self, text: &str) -> &mut Self {
        let ((column, row), kind) = (self.find(text), MouseEventKind::Down(MouseButton::Left));
        self.send(Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE }))
    }

    fn expect(&mut self, reply: QueryReply) -> &mut Self {
        self.backend.state().replies.push_back(Ok(reply));
        self
    }

    fn last_asked(&self) -> QueryRequest {
        self.backend.state().asked.last().unwrap().clone()
    }

    fn buffer(&self) -> &Buffer {
        self.terminal.backend().buffer()
    }

    fn screen(&self) -> String {
        let line = |cells: &[ratatui::buffer::Cell]| {
            let (mut line, mut at) = (String::new(), 0);
            while let Some(cell) = cells.get(at) {
                line += cell.symbol();
                at += cell.symbol().width().max(1);
            }
            line.trim_end().to_owned()
        };
        self.buffer().content.chunks(self.buffer().area.width.into()).map(line).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        self.find(text);
        self
    }
}

#[test]
fn help_starts_with_the_keys_of_the_pane_in_use() {
    insta::assert_snapshot!(Console::new().press("?").screen());
}

#[test]
fn without_colour_the_cursor_still_shows() {
    let console = Console::with(Sample::filled(), Options::default(), false);
    assert!(console.buffer().content.iter().all(|cell| (cell.fg, cell.bg) == Default::default()));
    assert!(console.buffer()[console.find("▾ Message")].modifier.contains(ratatui::style::Modifier::REVERSED));
}

#[test]
fn no_keys_clicks_or_sizes_make_it_panic_or_pass_on_a_control() {
    let names: Vec<_> =
        "enter enter enter esc tab tab ↑ ↓ ↓ ← → pgdn end home backspace space ctrl+l ctrl+space ctrl+j \
        ctrl+o ctrl+r ctrl+z ctrl+u ctrl+t ctrl+n ctrl+s f n Y ' f1 f5 1 1 2 3 4 / s c z x d y m S . ( \""
            .split(' ')
            .collect();
    let (mut console, mut rng) = (Console::new(), fastrand::Rng::with_seed(8));
    for _ in 0..500 {
        let replies = [sample::messages(), sample::departments(), workbench::months(), QueryReply::default()];
        console.backend.state().replies = rng.choice(replies).map(Ok).into_iter().collect();
        let (column, row) = (rng.u16(..70), rng.u16(..24));
        let kind = rng.choice([MouseEventKind::Down(MouseButton::Left), MouseEventKind::ScrollDown]).unwrap();
        match rng.u8(..20) {
            0 => console.terminal.backend_mut().resize(rng.u16(45..90), rng.u16(14..30)),
            1 => _ = console.send(Event::Paste("表\u{301} \u{1b}[1m\r\n".repeat(rng.usize(..30)))),
            2..5 => _ = console.send(Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE })),
            _ => _ = console.press(rng.choice(&names).unwrap()),
        }
        assert!(console.buffer().content.iter().all(|cell| !cell.symbol().contains(char::is_control)));
    }
}
