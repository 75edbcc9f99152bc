//! `volans serve`: its settings, its folder, and how commands find it.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;

use serde_json::json;
use volans_shared::client::Method;

use super::{file, stock, sum_by_item};
use crate::harness::{Output, Server, volans};

fn mode(path: &Path) -> u32 {
    path.metadata().expect("the path exists").permissions().mode() & 0o777
}

#[test]
fn sigterm_ends_it_cleanly_and_its_data_stays() {
    let mut server = Server::with(&["--log-format", "json"]);
    stock(&server, &[]);
    assert!(server.stop().success());
    let lines: Vec<serde_json::Value> = server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["message"] == "serving" && line["url"] == server.url()), "{lines:?}");
    server.restart();
    assert_eq!(
        server.send("POST", "/_query", sum_by_item().to_string()).json()["rows"],
        json!([["jam", 5], ["tea", 7]])
    );
}

#[test]
fn a_folder_is_private_and_serves_one_node() {
    let server = Server::start();
    assert_eq!((mode(server.data()), mode(&server.data().join("listening.json"))), (0o700, 0o600));
    let second = Output::of(volans().args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(server.data()));
    assert!(!second.success && second.stderr.contains(server.data().to_str().unwrap()), "{second:?}");
    server.send("GET", "/_health", "").ok();
}

#[test]
fn the_data_is_private_in_a_folder_that_is_not() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    assert!(Output::of(volans().args(["cluster", "status", "--data"]).arg(folder.path())).success);
    assert_eq!(["groups", "identity"].map(|name| mode(&folder.path().join(name))), [0o700, 0o600]);
}

#[test]
fn a_folder_of_a_newer_release_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    file(folder.path(), "volans.json", r#"{"format": 3}"#);
    for command in [&["serve", "--listen=127.0.0.1:0"][..], &["check"], &["cluster", "status"]] {
        let output = Output::of(volans().args(command).arg("--data").arg(folder.path()));
        assert!(!output.success && output.stderr.contains("upgrade Volans"), "{output:?}");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}

#[test]
fn a_command_finds_the_node_that_holds_its_folder_or_starts_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Server::with(&["--token-file", &file(folder.path(), "token", "sesame")]);
    let status = |server: &Server| {
        let mut command = volans();
        Output::of(command.args(["cluster", "status", "--data"]).arg(server.data()).env("VOLANS_URL", "overruled"))
    };
    assert!(status(&server).stdout.contains(server.address()));
    // It leaves its notice behind.
    server.kill();
    let alone = status(&server);
    assert!(alone.stdout.contains("Nodes up: 1 of 1") && alone.stderr.is_empty(), "{alone:?}");
}

#[test]
fn commands_that_start_together_share_one_node() {
    let folder = tempfile::tempdir().unwrap();
    let start = |_| {
        let mut command = volans();
        command.args(["cluster", "status", "--data"]).arg(folder.path()).stdout(Stdio::null()).spawn().unwrap()
    };
    let commands: Vec<_> = (0..4).map(start).collect();
    assert!(commands.into_iter().all(|mut command| command.wait().unwrap().success()));
}

#[test]
fn a_flag_wins_over_a_variable_and_that_over_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let config = file(folder.path(), "node.toml", "token_file = 'from-file'\nno-auth = false");
    let refusal = |variable: Option<&str>, flag: Option<&str>| {
        let mut command = volans();
        command.current_dir(&folder).args(["serve", "--data=data", "--listen=127.0.0.1:0", "--config", &config]);
        Output::of(command.envs(variable.map(|value| ("VOLANS_TOKEN_FILE", value))).args(flag)).stderr
    };
    assert!(refusal(None, None).contains("cannot read from-file"));
    assert!(refusal(Some("from-variable"), None).contains("cannot read from-variable"));
    assert!(refusal(Some("from-variable"), Some("--token-file=from-flag")).contains("cannot read from-flag"));
    assert!(!folder.path().join("data").exists());
}

#[test]
fn a_fault_in_the_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    for (text, cause) in [("memroy = '1GB'", "memory"), ("memory = 'lots'", "'lots'"), ("\nmemory = ", "line 2")] {
        let config = file(folder.path(), "node.toml", text);
        let mut command = volans();
        let output = Output::of(
            command.args(["serve", "--listen=127.0.0.1:0", "--config", &config, "--data"]).arg(folder.path()),
        );
        assert!(!output.success && output.stderr.contains("node.toml") && output.stderr.contains(cause), "{output:?}");
    }
}

#[test]
fn a_port_that_is_taken_is_named() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, folder) = (taken.local_addr().unwrap().to_string(), tempfile::tempdir().unwrap());
    let output = Output::of(volans().args(["serve", "--listen", &address, "--data"]).arg(folder.path()));
    assert!(!output.success && output.stderr.contains(&address) && output.stderr.contains("--listen"), "{output:?}");
}

#[test]
fn a_secret_that_is_sent_to_a_file_is_private() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("secret");
    assert!(volans().args(["cluster", "secret"]).stdout(File::create(&path).unwrap()).status().unwrap().success());
    assert_eq!((mode(&path), fs::read_to_string(&path).unwrap().trim().len()), (0o600, 64));
}

#[test]
fn completions_know_the_flags() {
    assert!(Output::of(volans().args(["completions", "bash"])).stdout.contains("--peer-listen"));
}

#[test]
fn a_client_of_several_nodes_turns_to_one_that_answers() {
    let (mut first, mut second) = (Server::start(), Server::start());
    stock(&second, &[]);
    let urls = format!("{},{}", first.url(), second.address());
    let client = first.client().at(&urls);
    assert!(client.catalog().unwrap().is_empty());
    first.kill();
    // A write is sent again too, since the first node cannot have seen it.
    let add = client.call(Method::POST, "/_jql/Shop/notes").send_bytes("application/json", b"{}");
    assert_eq!((add.unwrap().text().unwrap().as_str(), client.url()), ("1", second.url()));
    let status = || Output::of(volans().args(["cluster", "status", "--url", &urls]));
    assert!(status().stdout.contains(second.address()));
    second.kill();
    assert!([first.address(), second.address()].iter().all(|address| status().stderr.contains(address)));
}
