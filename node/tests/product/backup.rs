//! `volans backup`, `volans restore` and `volans check`.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::thread;

use crate::harness::{Output, Server, volans};

/// A table in `Farm`, with one batch merged and one not, and a collection in `Notes`.
fn stocked() -> Server {
    let server = Server::start();
    server
        .send("POST", "/_applications", r#"{"Farm": {"tables": {"Hen": {"fields": {"eggs": {"type": "integer"}}}}}}"#)
        .ok();
    let add = |id: &str, eggs: u8| {
        let batch =
            format!(r#"{{"batch": {{"docs": [{{"doc": {{"_table": "Hen", "_ID": "{id}", "eggs": {eggs}}}}}]}}}}"#);
        server.send("POST", "/Farm/coop", batch).ok();
    };
    add("a", 3);
    server.send("POST", "/Farm/_shards/coop", "").ok();
    add("b", 4);
    server.send("POST", "/_jql/Notes/todo", r#"{"task": "mend the fence"}"#).ok();
    server
}

fn run(folder: &Path, args: &[&str]) -> Output {
    Output::of(volans().current_dir(folder).args(args))
}

fn eggs(folder: &Path, place: [&str; 2]) -> String {
    let output = run(folder, &["query", "Farm.Hen", "-m", "SUM(eggs)", "--format", "csv", place[0], place[1]]);
    output.stdout.lines().last().unwrap_or(&output.stderr).to_owned()
}

#[test]
fn a_running_node_is_restored_into_a_folder_and_into_another_node() {
    let (source, scratch) = (stocked(), tempfile::tempdir().unwrap());
    let here = scratch.path();
    assert!(run(here, &["backup", "all", "--url", source.url()]).stdout.starts_with("Wrote "));
    assert_eq!(run(here, &["restore", "all", "--data", "copy", "--app", "Farm"]).stdout, "Restored Farm.\n");
    assert_eq!(eggs(here, ["--data", "copy"]), "3");
    assert!(run(here, &["check", "--data", "copy"]).stdout.ends_with("Segments and batches: 2.\n"));

    let other = Server::start();
    let piped =
        Output::of(volans().args(["restore", "-", "--url", other.url()]).stdin(File::open(here.join("all")).unwrap()));
    assert_eq!(piped.stdout, "Restored Farm, Notes.\n", "{}", piped.stderr);
    other.send("POST", "/Farm/_shards/coop", "").ok();
    assert_eq!(eggs(here, ["--url", other.url()]), "7");
    assert!(other.send("GET", "/_jql/Notes/todo/1", "").ok().text().contains("mend the fence"));
    assert_eq!(other.send("POST", "/_jql/Notes/todo", "{}").ok().text().trim(), "2", "ids count on");
    assert!(run(here, &["restore", "all", "--url", other.url()]).stderr.contains("application Farm exists already"));
}

#[test]
fn a_folder_of_backups_shares_its_files_and_restores_beside_the_original() {
    let (source, scratch) = (stocked(), tempfile::tempdir().unwrap());
    let at_source = |args: &[&str]| run(scratch.path(), &[args, &["--url", source.url()]].concat());
    let (first, second) = (at_source(&["backup", "nightly/"]), at_source(&["backup", "nightly"]));
    assert!(first.stdout.contains(" and 0 B was in the folder already"), "{}{}", first.stdout, first.stderr);
    assert!(second.success && !second.stdout.contains(" and 0 B "), "{}{}", second.stdout, second.stderr);
    let verify = || run(scratch.path(), &["restore", "nightly", "--verify"]);
    assert!(verify().stdout.starts_with("Farm: 1 table(s) with 1 row(s) in 1 shard(s)"), "{}", verify().stderr);

    assert_eq!(at_source(&["restore", "nightly", "--app", "Farm", "--as", "Before"]).stdout, "Restored Before.\n");
    assert!(at_source(&["query", "Before.Hen", "-m", "SUM(eggs)", "--format", "csv"]).stdout.ends_with("\n3\n"));
    assert!(!at_source(&["restore", "nightly", "--app", "Farm", "--as", "no/name"]).success);

    for file in fs::read_dir(scratch.path().join("nightly/files")).unwrap() {
        fs::write(file.unwrap().path(), "not what was written").unwrap();
    }
    assert!(verify().stderr.contains(" is damaged"), "{}", verify().stderr);
}

#[test]
fn a_cut_off_backup_is_refused_before_anything_changes() {
    let (source, scratch) = (stocked(), tempfile::tempdir().unwrap());
    let whole = source.send("GET", "/_backup", "").ok().body;
    let cut = &whole[..whole.len() - 3];
    fs::write(scratch.path().join("cut"), cut).unwrap();
    let refused = run(scratch.path(), &["restore", "cut", "--data", "copy"]);
    assert!(!refused.success && refused.stderr.contains("cut: the backup is cut off"), "{}", refused.stderr);
    assert!(!scratch.path().join("copy").exists());

    let other = Server::start();
    assert_eq!(other.send("POST", "/_restore", cut).status, 400);
    assert_eq!(other.client().catalog().unwrap(), []);
}

#[test]
fn a_failed_backup_leaves_the_last_one() {
    let (source, scratch) = (stocked(), tempfile::tempdir().unwrap());
    fs::write(scratch.path().join("last"), "precious").unwrap();
    for (args, cause) in
        [(["--app", "Fram", "--url", source.url()], "Farm"), (["--app", "Farm", "--data", "typo"], "holds no data")]
    {
        let failed = run(scratch.path(), &[&["backup", "last"], &args[..]].concat());
        assert!(!failed.success && failed.stderr.contains(cause), "{}", failed.stderr);
    }
    assert_eq!(fs::read_to_string(scratch.path().join("last")).unwrap(), "precious");
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 1);
}

#[test]
fn a_backup_goes_into_a_named_pipe_and_leaves_it_one() {
    let (source, scratch) = (stocked(), tempfile::tempdir().unwrap());
    let pipe = scratch.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let reader = thread::spawn(move || fs::read(pipe).unwrap());
    assert!(run(scratch.path(), &["backup", "pipe", "--url", source.url()]).success);
    assert!(!scratch.path().join("pipe").is_file());
    Server::start().send("POST", "/_restore", reader.join().unwrap()).ok();
}

#[test]
fn a_check_names_the_damaged_shard() {
    let mut server = stocked();
    let check = |server: &Server| run(server.data(), &["check", "--data", "."]);
    assert!(check(&server).stderr.contains("stop it first"));
    server.stop();
    assert!(check(&server).success);
    for file in fs::read_dir(server.data().join("groups/1/data")).unwrap() {
        fs::write(file.unwrap().path(), "not what was written").unwrap();
    }
    let damaged = check(&server);
    assert!(!damaged.success);
    assert_eq!(damaged.stdout.matches("shard coop of Farm: ").count(), 2, "{}", damaged.stdout);
}
