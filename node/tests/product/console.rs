//! The console and the demo, as a user at a terminal meets them.

use std::io::{Read, Write};
use std::process::Child;
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use pty_process::Size;
use pty_process::blocking::{Command, Pty};

use crate::harness::{Output, eventually, volans};

/// The binary in a pseudo-terminal of 80×24, and what an emulator makes of its output.
struct Terminal {
    child: Child,
    pty: Arc<Pty>,
    emulator: Arc<Mutex<vt100::Parser>>,
}

impl Terminal {
    fn open(arguments: &[&str]) -> Self {
        let (pty, far_end) = pty_process::blocking::open().expect("a pseudo-terminal");
        pty.resize(Size::new(24, 80)).expect("a size");
        let child = Command::new(env!("CARGO_BIN_EXE_volans")).args(arguments).spawn(far_end).expect("the binary");
        let (pty, emulator) = (Arc::new(pty), Arc::new(Mutex::new(vt100::Parser::new(24, 80, 0))));
        let (output, screen) = (pty.clone(), emulator.clone());
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = (&*output).read(&mut bytes) {
                screen.lock().process(&bytes[..length]);
            }
        });
        Self { child, pty, emulator }
    }

    fn screen(&self) -> vt100::Screen {
        self.emulator.lock().screen().clone()
    }

    /// Types, and waits for the text to show.
    fn type_until(&self, keys: &str, text: &str) {
        (&*self.pty).write_all(keys.as_bytes()).expect("an open terminal");
        eventually(text, || self.screen().contents().contains(text).then_some(()));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}", self.screen().contents());
        }
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[test]
fn the_demo_leads_to_results_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut terminal = Terminal::open(&["demo", "--messages", "2345", "--data", folder.path().to_str().unwrap()]);
    terminal.type_until("", "● count");
    // A new tab, and a query typed into it.
    terminal.type_until("\x14SELECT count(*) + 10000 AS total FROM Message\r", "12345");
    terminal.type_until("\x0fa join\r", "Lisbon");
    terminal.type_until("\x0fwho writes\r", "2,345 objects · 12 shards");
    terminal.type_until("\r", "› Sales");
    terminal.type_until("\r", "@menagerie.example");
    // From the editor's first box down to the metrics.
    terminal.type_until("/\x15\x1b[BCOUNT(*) * 1000\r", "2,345,000");
    terminal.type_until("\t2", "● Lisbon");
    terminal.type_until("3", "12 shards ·");
    terminal.type_until("4", "bullet live");

    (&*terminal.pty).write_all(b"q").unwrap();
    assert!(eventually("the end", || terminal.child.try_wait().unwrap()).success());
    eventually("the terminal to be restored", || {
        let screen = terminal.screen();
        let has_mouse = screen.mouse_protocol_mode() != vt100::MouseProtocolMode::None;
        (!(screen.alternate_screen() || screen.bracketed_paste() || screen.hide_cursor() || has_mouse)).then_some(())
    });
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn files_open_as_tables_and_results_export_as_parquet() {
    let folder = tempfile::tempdir().unwrap();
    let (csv, parquet) = (folder.path().join("bells.csv"), folder.path().join("out.parquet"));
    let rows: String = (0..3052).map(|number| format!("{number},brass\n")).collect();
    std::fs::write(&csv, format!("n,metal\n{rows}")).unwrap();
    let terminal = Terminal::open(&["console", csv.to_str().unwrap()]);
    terminal.type_until("", "first rows");
    terminal.type_until(&format!("\t\tw{}\r", parquet.display()), "Wrote 3,052 rows");
    let count = Output::of(volans().args(["sql", &format!("SELECT count(*) FROM '{}'", parquet.display())]));
    assert!(count.stdout.contains("3052"), "{}{}", count.stdout, count.stderr);
}

#[test]
fn without_a_terminal_the_demo_prints_a_result_in_each_language() {
    let output = Output::of(volans().args(["demo", "--messages", "500"]));
    assert!(output.success, "{}", output.stderr);
    for text in
        ["SQL on", "Lisbon", "DQL on", "Engineering", "JQL on", "JX on", "normal", "Bullet on", "for Orion", "QBJ on"]
    {
        assert!(output.stdout.contains(text), "no {text} in\n{}", output.stdout);
    }
}

#[test]
fn without_a_terminal_the_console_says_what_to_use() {
    let output = Output::of(volans().arg("console"));
    assert!(!output.success && output.stderr.contains("volans query"), "{}", output.stderr);
}
