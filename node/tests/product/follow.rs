//! `volans import --follow`, and requests to `POST /_import` that are sent twice.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Server, eventually, volans};

/// Is killed when it is dropped.
struct Follower(Child);

impl Drop for Follower {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).expect("the follower ends");
    }
}

struct Bench {
    server: Server,
    folder: TempDir,
}

impl Bench {
    fn new() -> Self {
        Self { server: Server::start(), folder: tempfile::tempdir().expect("a temporary folder") }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn follow(&self, file: &str) -> Follower {
        let mut command = volans();
        command
            .current_dir(self.folder.path())
            .args(["import", "--follow", file, "--into", "A.T", "--data"])
            .arg(self.server.data());
        Follower(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().expect("the command starts"))
    }

    /// In the order in which they were stored.
    fn values(&self, field: &str) -> Vec<Value> {
        let query = json!({"app": "A", "query": {"table": "T", "fields": field, "limit": 0}});
        let reply = self.server.send("POST", "/_query", query.to_string()).json();
        reply["rows"].as_array().into_iter().flatten().map(|row| row[1].clone()).collect()
    }

    /// Waits for the last of the numbers from 0, and checks that each is there once.
    #[track_caller]
    fn expect_numbers(&self, count: u64) {
        let stored =
            eventually("the last line", || Some(self.values("n")).filter(|stored| stored.contains(&json!(count - 1))));
        assert_eq!(stored, Vec::from_iter((0..count).map(Value::from)));
    }
}

fn append(path: &Path, text: &str) {
    File::options()
        .create(true)
        .append(true)
        .open(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .expect("a write");
}

fn lines(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|n| format!("n={n} msg=\"a line\"\n")).collect()
}

#[test]
fn half_a_line_waits_and_new_keys_add_columns() {
    let bench = Bench::new();
    let _follower = bench.follow("a.ndjson");
    append(&bench.path("a.ndjson"), "{\"n\": 0, \"late\": null}\n{\"n\": 1");
    bench.expect_numbers(1);
    append(&bench.path("a.ndjson"), ", \"late\": 7}\n{\"n\": \"many\"}\n{\"n\": 2}\n");
    bench.expect_numbers(3);
    assert_eq!(bench.values("late"), [json!(null), json!(7), json!(null)]);
    let set_aside = || fs::read_to_string(bench.path("T-bad-rows.txt")).ok().filter(|text| !text.is_empty());
    assert_eq!(eventually("the bad row", set_aside), "{\"n\": \"many\"}\n");
}

#[test]
fn rotation_and_truncation_are_followed() {
    let bench = Bench::new();
    let (log, _follower) = (bench.path("a.csv"), bench.follow("a.csv"));
    append(&log, "n,text\n0,a\n");
    bench.expect_numbers(1);
    fs::rename(&log, bench.path("a.csv.1")).unwrap();
    append(&bench.path("a.csv.1"), "1,late\n2,unfinished");
    append(&log, "text,n\nb,3\n");
    bench.expect_numbers(4);
    fs::write(&log, "text,n\nthe file is longer than it was,4\n").unwrap();
    bench.expect_numbers(5);
}

#[test]
fn files_that_were_rotated_while_it_was_down_are_read_in_order() {
    let bench = Bench::new();
    let (log, follower) = (bench.path("a.log"), bench.follow("a.log"));
    append(&log, &lines(0..2));
    bench.expect_numbers(2);
    drop(follower);
    let mut packed = flate2::write::GzEncoder::new(File::create(bench.path("a.log.2.gz")).unwrap(), Default::default());
    packed.write_all(lines(0..4).as_bytes()).unwrap();
    packed.finish().unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    append(&bench.path("a.log.1"), &lines(4..6));
    append(&bench.path("a-2.log"), &lines(90..91));
    fs::write(&log, lines(6..8)).unwrap();
    let _follower = bench.follow("a.log");
    bench.expect_numbers(8);
}

#[test]
fn each_line_is_stored_once_across_kills_of_the_follower_and_the_node() {
    let (mut bench, mut random, mut written) = (Bench::new(), fastrand::Rng::with_seed(5), 0);
    let mut follower = bench.follow("a.log");
    for round in 0..6 {
        let before = bench.values("n").len();
        // The lines go on coming until some of them are stored, so that the kill falls among writes.
        eventually("some lines", || {
            let count = random.u64(1..30);
            append(&bench.path("a.log"), &lines(written..written + count));
            written += count;
            (bench.values("n").len() > before).then_some(())
        });
        if round % 2 == 0 {
            drop(follower);
            follower = bench.follow("a.log");
        } else {
            bench.server.kill();
            bench.server.restart();
        }
    }
    bench.expect_numbers(written);
}

#[test]
fn standard_input_is_stored_before_it_ends() {
    let bench = Bench::new();
    let mut follower = bench.follow("-");
    let mut pipe = follower.0.stdin.take().unwrap();
    write!(pipe, "{}n=2 msg=unfinished", lines(0..2)).unwrap();
    bench.expect_numbers(2);
    drop(pipe);
    assert!(follower.0.wait().unwrap().success());
    bench.expect_numbers(3);
}

#[test]
fn a_request_with_a_key_or_a_position_is_stored_once() {
    let bench = Bench::new();
    let keyed = |key, body| bench.server.send_with("POST", "/_import/A/T", &[("Idempotency-Key", key)], body);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!(keyed("first", "n\n0\n1\n").ok().json()["rows"], 2));
        }
    });
    assert_eq!(keyed("first", "n\n9\n").status, 409);
    keyed("second", "n\n2\n").ok();
    let placed =
        |parameters, body| bench.server.send("POST", &format!("/_import/A/T?source=queue&{parameters}"), body).status;
    let statuses = [("position=a", "n\n3\n"), ("position=a", "n\n3\n"), ("after=a&position=b", "n\n4\n")];
    assert_eq!(statuses.map(|(parameters, body)| placed(parameters, body)), [200, 409, 200]);
    assert_eq!(bench.server.send("GET", "/_import/A/T?source=queue", "").json(), json!({"position": "b"}));
    bench.expect_numbers(5);
}
