//! HTTPS, with certificates made for the test.

use std::process::{Command, Stdio};

use volans_shared::client::{Client, Credentials};

use super::file;
use crate::harness::{Output, Server, eventually, issue, volans};

fn status(server: &Server, flags: &[&str]) -> Output {
    Output::of(volans().args(["cluster", "status", "--url", server.url()]).args(flags))
}

#[test]
fn a_client_checks_the_node() {
    let folder = tempfile::tempdir().unwrap();
    let [authority, certificate, key] = issue(folder.path(), "node").unwrap();
    let server = Server::with(&["--tls-cert", &certificate, "--tls-key", &key]);
    assert!(server.url().starts_with("https://"));
    assert!(status(&server, &["--ca-file", &authority]).success);
    let distrustful = status(&server, &[]);
    assert!(!distrustful.success && distrustful.stderr.contains("--ca-file"), "{distrustful:?}");
    assert!(server.client().at(&format!("http://{}", server.address())).health().is_err());
}

#[test]
fn a_node_checks_its_clients() {
    let folder = tempfile::tempdir().unwrap();
    let [authority, certificate, key] = issue(folder.path(), "node").unwrap();
    let [clients, known, known_key] = issue(folder.path(), "clients").unwrap();
    let server = Server::with(&["--tls-cert", &certificate, "--tls-key", &key, "--tls-client-ca", &clients]);
    assert!(status(&server, &["--ca-file", &authority, "--client-cert", &known, "--client-key", &known_key]).success);
    assert!(!status(&server, &["--ca-file", &authority, "--client-cert", &certificate, "--client-key", &key]).success);
    assert!(!status(&server, &["--ca-file", &authority]).success);
}

#[test]
fn a_key_that_does_not_fit_is_refused_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let ([_, certificate, _], [_, _, key]) = (issue(folder.path(), "a").unwrap(), issue(folder.path(), "b").unwrap());
    let flags = ["serve", "--listen=127.0.0.1:0", "--data=data", "--tls-cert", &certificate, "--tls-key", &key];
    let output = Output::of(volans().current_dir(&folder).args(flags));
    assert!(!output.success && output.stderr.contains("b.key its key?"), "{output:?}");
}

#[test]
fn sighup_replaces_the_certificate_and_the_authorities_of_clients() {
    let folder = tempfile::tempdir().unwrap();
    let [authority, certificate, key] = issue(folder.path(), "node").unwrap();
    let [clients, known, known_key] = issue(folder.path(), "clients").unwrap();
    let server = Server::with(&["--tls-cert", &certificate, "--tls-key", &key, "--tls-client-ca", &clients]);
    let connects =
        || status(&server, &["--ca-file", &authority, "--client-cert", &known, "--client-key", &known_key]).success;
    for name in ["node", "clients"] {
        issue(folder.path(), name).unwrap();
        assert!(!connects());
        server.hang_up("reloaded the certificates");
        assert!(connects());
    }
    file(folder.path(), "node.key", "half written");
    server.hang_up("cannot reload the certificates");
    assert!(connects());
}

#[test]
fn a_client_that_leaves_under_http2_ends_its_query() {
    let folder = tempfile::tempdir().unwrap();
    let [authority, certificate, key] = issue(folder.path(), "node").unwrap();
    let server = Server::with(&["--tls-cert", &certificate, "--tls-key", &key]);
    let credentials = Credentials { authority: Some(authority.clone().into()), ..Credentials::default() };
    let client = Client::new(server.url(), &credentials).unwrap();
    let mut curl = Command::new("curl");
    curl.args(["--disable", "--silent", "--http2", "--noproxy", "*", "--cacert", &authority]);
    curl.args(["--data", r#"{"duration": 600000}"#, &format!("{}/_bullet/Shop/ticks/query", server.url())]);
    let mut curl = curl.stdout(Stdio::null()).spawn().unwrap();
    eventually("the query to run", || client.queries().unwrap().pop());
    curl.kill().and_then(|()| curl.wait()).unwrap();
    eventually("the query to end", || client.queries().unwrap().is_empty().then_some(()));
}
