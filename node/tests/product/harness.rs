//! Runs the real binary: a server on a folder and a port of its own, or one command.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use ureq::http::{HeaderMap, Request};
use volans_shared::client::{Client, Credentials};

/// Only a test that fails waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The binary, untouched by the settings of whoever runs the tests.
pub(crate) fn volans() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_volans"));
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("VOLANS_")) {
        command.env_remove(name);
    }
    command.stdin(Stdio::null());
    command
}

/// Polls until `probe` gives something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The paths of a new authority's certificate, of one that it issued for 127.0.0.1, and of that one's key.
pub(crate) fn issue(folder: &Path, name: &str) -> Result<[String; 3], rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let key = KeyPair::generate()?;
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()])?.signed_by(&key, &authority)?;
    let files = [("ca", authority.pem()), ("crt", certificate.pem()), ("key", key.serialize_pem())];
    Ok(files.map(|(ending, text)| {
        let path = folder.join(format!("{name}.{ending}"));
        fs::write(&path, text).expect("a writable folder");
        path.display().to_string()
    }))
}

/// What a command left when it ended.
#[derive(Debug)]
pub(crate) struct Output {
    pub(crate) success: bool,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Output {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().expect("the binary runs");
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { success: output.status.success(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

/// A `volans serve`, which is killed when this is dropped.
pub(crate) struct Server {
    process: Child,
    url: String,
    postgres: String,
    flags: Vec<String>,
    data: PathBuf,
    home: TempDir,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with(&[])
    }

    pub(crate) fn with(flags: &[&str]) -> Self {
        let home = tempfile::tempdir().expect("a temporary folder");
        let flags: Vec<_> = flags.iter().map(ToString::to_string).collect();
        let process = spawn(home.path(), "127.0.0.1:0", &flags);
        let mut server =
            Self { process, url: String::new(), postgres: String::new(), flags, data: home.path().join("data"), home };
        server.await_notice();
        server
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// As `host:port`.
    pub(crate) fn address(&self) -> &str {
        self.url.rsplit('/').next().unwrap_or_default()
    }

    /// The `host:port` of `--pg-listen`.
    pub(crate) fn postgres(&self) -> &str {
        &self.postgres
    }

    pub(crate) fn data(&self) -> &Path {
        &self.data
    }

    pub(crate) fn client(&self) -> Client {
        Client::new(&self.url, &Credentials::default()).expect("a client").with_timeout(PATIENCE)
    }

    /// All that it has written to standard error.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.home.path().join("log")).unwrap_or_default()
    }

    /// Sends SIGTERM, and waits for the end.
    pub(crate) fn stop(&mut self) -> ExitStatus {
        kill_process(self.pid(), Signal::TERM).expect("the server is running");
        eventually("the server to stop", || self.process.try_wait().ok().flatten())
    }

    /// Sends SIGHUP, and waits until the log has one more line that says this.
    pub(crate) fn hang_up(&self, logged: &str) {
        let before = self.log().matches(logged).count();
        kill_process(self.pid(), Signal::HUP).expect("the server is running");
        eventually(logged, || (self.log().matches(logged).count() > before).then_some(()));
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    /// Ends it with SIGKILL.
    pub(crate) fn kill(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).expect("the server ends");
    }

    /// Kills it if it still runs, and starts it again on the same folder and port.
    pub(crate) fn restart(&mut self) {
        self.kill();
        fs::remove_file(self.data.join("listening.json")).ok();
        self.process = spawn(self.home.path(), self.address(), &self.flags);
        self.await_notice();
    }

    pub(crate) fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Response {
        self.send_with(method, path, &[], body)
    }

    pub(crate) fn send_with(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: impl AsRef<[u8]>,
    ) -> Response {
        let config = ureq::Agent::config_builder().http_status_as_error(false).allow_non_standard_methods(true);
        let agent = config.proxy(None).accept_encoding("").timeout_global(Some(PATIENCE)).build().new_agent();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = agent.run(request.body(body.as_ref()).expect("a valid request"));
        let (head, body) = response.unwrap_or_else(|error| panic!("{method} {path}: {error}")).into_parts();
        let body = body.into_with_config().read_to_vec().expect("a whole reply");
        Response { status: head.status.as_u16(), body, headers: head.headers }
    }

    /// The notice is posted once the node serves.
    fn await_notice(&mut self) {
        let notice: serde_json::Value = eventually("the server to start", || {
            assert!(matches!(self.process.try_wait(), Ok(None)), "the server did not start");
            serde_json::from_slice(&fs::read(self.data.join("listening.json")).ok()?).ok()
        });
        self.url = notice["url"].as_str().expect("a URL").to_owned();
        self.postgres = notice["postgres"].as_str().unwrap_or_default().to_owned();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

fn spawn(home: &Path, listen: &str, flags: &[String]) -> Child {
    let log = File::options().create(true).append(true).open(home.join("log")).expect("a log file");
    let mut command = volans();
    command.args(["serve", "--listen", listen, "--data"]).arg(home.join("data")).args(flags);
    command.stderr(log).spawn().expect("the binary runs")
}

pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) body: Vec<u8>,
    headers: HeaderMap,
}

impl Response {
    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error} in {} {}", self.status, self.text()))
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Asserts success.
    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        assert!((200..300).contains(&self.status), "{}: {}", self.status, self.text());
        self
    }
}
