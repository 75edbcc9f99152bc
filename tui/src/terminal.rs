//! The real terminal: taking it, giving it back whatever happens, and the loop that feeds the [`App`].

use std::io::{self, BufWriter, Write};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, fs, panic, thread};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use crossterm::event::{self, DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use signal_hook::consts::TERM_SIGNALS;
use volans_shared::Error;

use crate::app::App;
use crate::backend::Backend;
use crate::session::Effect;
use crate::work::Report;
use crate::{Part, Query};

/// How often clocks and spinners move while nothing else happens.
const TICK: Duration = Duration::from_millis(100);
/// A flood of events must not keep the screen from being drawn.
const MOST_EVENTS_A_FRAME: usize = 256;

enum Event {
    Terminal(io::Result<event::Event>),
    Report(Report),
}

pub(crate) fn run(mut app: App, backend: Arc<dyn Backend>) -> io::Result<()> {
    let (sender, events) = mpsc::channel();
    let signalled = watch_signals()?;
    catch_panics(sender.clone());
    let _taken = Taken::take()?;
    let mut terminal = Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(1 << 16, io::stdout())))?;
    let keyboard = Keyboard::start(sender.clone())?;

    while !app.has_quit() && !signalled.load(Ordering::Relaxed) {
        app.tick(jiff::Timestamp::now().as_millisecond());
        for request in app.take_requests() {
            let (backend, sender) = (backend.clone(), sender.clone());
            // Sending fails only once the console has quit.
            let report = move |report| drop(sender.send(Event::Report(report)));
            thread::Builder::new().spawn(move || request.perform(&*backend, &report))?;
        }
        for effect in app.take_effects() {
            match effect {
                // OSC 52 asks the terminal to set the clipboard, which also works over SSH.
                Effect::Copy(text) => write!(terminal.backend_mut(), "\x1b]52;c;{}\x07", BASE64_STANDARD.encode(text))?,
                Effect::Edit(query) => {
                    restore(&mut io::stdout());
                    let edited = keyboard.lend(|| edit(&query));
                    enter_console_modes()?;
                    terminal.resize(terminal.size()?.into())?;
                    app.edited(edited);
                }
            }
        }
        terminal.draw(|frame| app.draw(frame))?;
        for event in events.recv_timeout(TICK).into_iter().chain(events.try_iter().take(MOST_EVENTS_A_FRAME)) {
            match event {
                Event::Terminal(event) => app.handle(event?),
                Event::Report(report) => app.receive(report),
            }
        }
    }
    Ok(())
}

/// The thread that reads the terminal's events.
#[derive(Default)]
struct Keyboard {
    is_lent: AtomicBool,
    /// Held during each read.
    reading: Mutex<()>,
}

impl Keyboard {
    fn start(sender: Sender<Event>) -> io::Result<Arc<Self>> {
        let keyboard = Arc::new(Self::default());
        let shared = keyboard.clone();
        thread::Builder::new().spawn(move || {
            while shared.read().transpose().is_none_or(|event| sender.send(Event::Terminal(event)).is_ok()) {}
        })?;
        Ok(keyboard)
    }

    /// Waits a tick at most.
    fn read(&self) -> io::Result<Option<event::Event>> {
        if self.is_lent.load(Ordering::Relaxed) {
            thread::sleep(TICK);
            return Ok(None);
        }
        let _reading = self.reading.lock();
        event::poll(TICK)?.then(event::read).transpose()
    }

    /// Leaves the keys to another program while `run` lasts.
    fn lend<T>(&self, run: impl FnOnce() -> T) -> T {
        self.is_lent.store(true, Ordering::Relaxed);
        let _reading = self.reading.lock();
        let outcome = run();
        self.is_lent.store(false, Ordering::Relaxed);
        outcome
    }
}

/// Gives the query's text as the user leaves it in their editor.
fn edit(query: &Query) -> io::Result<String> {
    let file = tempfile::Builder::new().prefix("volans-").suffix(&format!(".{}", query.language.name())).tempfile()?;
    fs::write(&file, query.get(Part::Text))?;
    let chosen =
        ["VISUAL", "EDITOR"].into_iter().find_map(|name| env::var(name).ok().filter(|value| !value.is_empty()));
    let editor = chosen.unwrap_or_else(|| "vi".to_owned());
    // The variable may hold arguments, as in `code --wait`.
    let status = Command::new("sh").args(["-c", &format!("{editor} \"$0\"")]).arg(file.path()).status()?;
    if !status.success() {
        return Err(io::Error::other(format!("{editor} ended with {status}")));
    }
    Ok(fs::read_to_string(&file)?.trim_end().to_owned())
}

fn enter_console_modes() -> io::Result<()> {
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen, EnableMouseCapture, EnableBracketedPaste)
}

/// The terminal in the console's modes, until this is dropped.
struct Taken;

impl Taken {
    fn take() -> io::Result<Self> {
        let taken = Self;
        enter_console_modes()?;
        Ok(taken)
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        // The panic hook has done it, and leaving the alternate screen again would move the cursor over its message.
        if !thread::panicking() {
            restore(&mut io::stdout());
        }
    }
}

/// If this fails, the terminal is gone and there is nobody to tell.
fn restore(out: &mut impl Write) {
    let _ = execute!(out, DisableBracketedPaste, DisableMouseCapture, LeaveAlternateScreen, cursor::Show);
    let _ = disable_raw_mode();
}

/// A panic of the drawing thread restores the terminal before it is printed. The console outlives any other
/// thread's, and shows it as an error.
fn catch_panics(sender: Sender<Event>) {
    let (console, print) = (thread::current().id(), panic::take_hook());
    panic::set_hook(Box::new(move |panic| {
        if thread::current().id() == console {
            restore(&mut io::stdout());
        } else if sender.send(Event::Report(Report::Done(Err(Error::internal(panic))))).is_ok() {
            return;
        }
        print(panic);
    }));
}

/// A flag that is raised when the process is asked to end, so that it can tidy up first.
fn watch_signals() -> io::Result<Arc<AtomicBool>> {
    let signalled = Arc::new(AtomicBool::new(false));
    for &signal in TERM_SIGNALS {
        signal_hook::flag::register(signal, signalled.clone())?;
    }
    #[cfg(unix)]
    signal_hook::flag::register(signal_hook::consts::SIGHUP, signalled.clone())?;
    Ok(signalled)
}
