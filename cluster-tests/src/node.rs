//! One `volans serve`, which keeps its folder and its ports across restarts.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::Child;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use volans_shared::client::{Client, Credentials};

use crate::{PATIENCE, eventually, volans};

/// Killed when it is dropped.
pub struct Node {
    home: PathBuf,
    http: SocketAddr,
    /// Where its peers reach it. `None` in local mode.
    pub(crate) advertised: Option<SocketAddr>,
    /// The flags beyond the folder and the HTTP port. A change counts from the next start.
    pub flags: Vec<String>,
    process: Option<Child>,
}

impl Node {
    /// In local mode, and not yet started.
    pub(crate) fn new(home: PathBuf) -> Self {
        fs::create_dir_all(&home).expect("a folder for the node");
        Self { home, http: free_address(), advertised: None, flags: Vec::new(), process: None }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.http)
    }

    pub fn client(&self) -> Client {
        Client::new(&self.url(), &Credentials::default()).expect("a client").with_timeout(PATIENCE)
    }

    pub fn data(&self) -> PathBuf {
        self.home.join("data")
    }

    /// All that it has logged, over all its runs.
    pub fn log(&self) -> String {
        fs::read_to_string(self.home.join("log")).unwrap_or_default()
    }

    /// The id that the cluster knows it by.
    pub fn id(&self) -> u64 {
        eventually("the node's id", || self.client().cluster()).node
    }

    /// `None` while it is not running.
    pub fn process_id(&self) -> Option<u32> {
        self.process.as_ref().map(Child::id)
    }

    /// Does not wait until it serves, which may take other nodes.
    pub fn start(&mut self) {
        assert!(self.process.is_none(), "{} is already running", self.url());
        let log = File::options().create(true).append(true).open(self.home.join("log")).expect("a log file");
        let mut command = volans();
        command.args(["serve", "--listen", &self.http.to_string(), "--data"]).arg(self.data()).args(&self.flags);
        self.process = Some(command.stderr(log).spawn().expect("the binary runs"));
    }

    /// Waits until `/_health` gives 200.
    pub fn await_health(&mut self) {
        eventually("a node to serve", || {
            assert!(!self.has_ended(), "{} has ended", self.url());
            self.client().health()
        });
    }

    /// Whether it was started, and has ended by itself.
    pub fn has_ended(&mut self) -> bool {
        self.process.as_mut().is_some_and(|process| !matches!(process.try_wait(), Ok(None)))
    }

    /// `kill -9`. Does nothing if it is not running.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).expect("the node ends");
        }
    }

    /// Sends SIGTERM, and expects a clean end.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        let process = self.process.as_mut().expect("the node is running");
        let status = eventually("a node to stop", || process.try_wait().expect("a child").ok_or("it still runs"));
        self.process = None;
        assert!(status.success(), "{} ended with {status}", self.url());
    }

    /// Freezes the process, as a long stall of its machine would.
    pub fn pause(&self) {
        self.signal(Signal::STOP);
    }

    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// Kills it, and empties its disk.
    pub fn wipe(&mut self) {
        self.kill();
        fs::remove_dir_all(self.data()).expect("the node has a folder");
    }

    fn signal(&self, signal: Signal) {
        let process = self.process.as_ref().expect("the node is running");
        kill_process(Pid::from_child(process), signal).expect("the node takes a signal");
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A port below those that the system hands out, so that nothing takes it while its node is down.
pub(crate) fn free_address() -> SocketAddr {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(fastrand::u32(..20_000)));
    let next = || SocketAddr::from(([127, 0, 0, 1], 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 20_000) as u16));
    let is_free = |address: &SocketAddr| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok();
    std::iter::repeat_with(next).take(20_000).find(is_free).expect("a free port")
}
