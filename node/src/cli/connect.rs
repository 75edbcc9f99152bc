//! How a command reaches a node: by `--url`, by the notice in the data folder, or by starting one in this process.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use volans_cluster::Node;
use volans_cluster::transport::Secret;
use volans_shared::client::{Client, Credentials};
use volans_shared::{Error, ErrorKind, Result};

use crate::config::{Config, Folder, read_token};
use crate::server::{Audience, Notice, Server};

/// How long to wait for a node that holds the folder, and is still starting or already stopping.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(25);

/// Nodes that this process is done with, and other commands are not.
static STILL_HOSTING: Mutex<Vec<Server>> = Mutex::new(Vec::new());

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct Connect {
    #[command(flatten)]
    pub(super) folder: Folder,
    /// A running node, in place of a data folder; or several with commas between them, to fail over
    #[arg(long, env = "VOLANS_URL")]
    url: Option<String>,
    /// The file that holds the node's token
    #[arg(long, env = "VOLANS_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authorities to trust for HTTPS, in place of the public ones (PEM)
    #[arg(long, env = "VOLANS_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// A certificate to show to a node that asks for one (PEM)
    #[arg(long, env = "VOLANS_CLIENT_CERT", value_name = "FILE")]
    client_cert: Option<PathBuf>,
    /// That certificate's private key (PEM)
    #[arg(long, env = "VOLANS_CLIENT_KEY", value_name = "FILE")]
    client_key: Option<PathBuf>,
}

pub(super) struct Connection {
    client: Client,
    /// The node, if it runs in this process.
    hosted: Option<Server>,
    /// Keeps the node of another command running.
    visit: Option<File>,
}

impl Connect {
    fn credentials(&self) -> Result<Credentials> {
        Ok(Credentials {
            token: self.token_file.as_deref().map(read_token).transpose()?,
            authority: self.ca_file.clone(),
            certificate: self.client_cert.clone(),
            key: self.client_key.clone(),
        })
    }

    pub(super) fn open(&self) -> Result<Connection> {
        let credentials = self.credentials()?;
        match self.url() {
            Some(url) => Ok(Connection { client: Client::new(url, &credentials)?, hosted: None, visit: None }),
            None => Connection::find_or_start(&self.folder.path(), &credentials),
        }
    }

    /// For a command that adds no data, and so must not turn a mistyped path into a new, empty database.
    pub(super) fn open_existing(&self) -> Result<Connection> {
        let folder = self.folder.path();
        if self.url().is_none() && !volans_store::Folder::is_at(&folder)? {
            let remedy = "give --data or --url, or load some with `volans import`";
            return Err(Error::not_found(format!("{} holds no data: {remedy}", folder.display())));
        }
        self.open()
    }

    /// The node that holds the folder now, for a guest whose host may have started again. It never starts one itself,
    /// which would keep the host from coming back.
    pub(super) fn rejoin(&self) -> Option<Connection> {
        let (notice, visit) = Notice::visit(&self.folder.path())?;
        let client = Client::new(&notice.url, &Credentials { token: Some(notice.token), ..self.credentials().ok()? });
        Some(Connection { client: client.ok()?, hosted: None, visit: Some(visit) })
    }

    /// The flags that lead another command to the same node.
    pub(super) fn flags(&self) -> Vec<(&'static str, String)> {
        let paths = [
            ("data", self.folder.data.as_ref().filter(|_| self.url().is_none())),
            ("token-file", self.token_file.as_ref()),
            ("ca-file", self.ca_file.as_ref()),
            ("client-cert", self.client_cert.as_ref()),
            ("client-key", self.client_key.as_ref()),
        ];
        let paths = paths.into_iter().filter_map(|(flag, path)| Some((flag, path?.display().to_string())));
        self.url().map(|url| ("url", url.to_owned())).into_iter().chain(paths).collect()
    }

    /// A flag wins over a variable: `--data` must not act on the server that `VOLANS_URL` names.
    fn url(&self) -> Option<&str> {
        let from_variable = |name, value: &OsStr| std::env::var_os(name).is_some_and(|set| set == value);
        let data_flag = self.folder.data.as_ref().is_some_and(|data| !from_variable("VOLANS_DATA", data.as_ref()));
        self.url.as_deref().filter(|url| !(data_flag && from_variable("VOLANS_URL", url.as_ref())))
    }
}

impl Connection {
    pub(super) fn to_folder(folder: &Path) -> Result<Self> {
        Self::find_or_start(folder, &Credentials::default())
    }

    /// Starts a node on a new folder, which also serves PostgreSQL's protocol on a free local port. Gives the
    /// command that connects psql to a database of it.
    pub(super) fn with_psql(folder: &Path, database: &str) -> Result<(Self, String)> {
        // The folder's own token is no password, so psql gets another. The node reads its file as it starts.
        let password = Secret::generate()?;
        let mut file = tempfile::NamedTempFile::new().map_err(Error::internal)?;
        file.write_all(password.as_bytes()).map_err(Error::internal)?;
        let mut config = Config::private(folder)?;
        config.token_file = Some(file.path().to_owned());
        config.pg_listen = Some((Ipv4Addr::LOCALHOST, 0).into());
        let server = Server::start(config, Audience::Owner)?;
        let Notice { url, token, postgres } = &server.posted().notice;
        let client = Client::new(url, &Credentials { token: Some(token.clone()), ..Credentials::default() })?;
        let port = postgres.ok_or_else(|| Error::internal("the node has no PostgreSQL port"))?.port();
        let psql = format!("PGPASSWORD={password} psql -h 127.0.0.1 -p {port} {database}");
        Ok((Self { client, hosted: Some(server), visit: None }, psql))
    }

    pub(super) fn client(&self) -> &Client {
        &self.client
    }

    /// Whether the node was found through its folder, and belongs to another process.
    pub(super) fn is_guest(&self) -> bool {
        self.visit.is_some()
    }

    /// The node, if it runs in this process.
    pub(super) fn node(&self) -> Option<&Node> {
        self.hosted.as_ref().map(Server::node)
    }

    fn find_or_start(folder: &Path, credentials: &Credentials) -> Result<Self> {
        let deadline = Instant::now() + PATIENCE;
        let connect = |notice: &Notice| {
            Client::new(&notice.url, &Credentials { token: Some(notice.token.clone()), ..credentials.clone() })
        };
        loop {
            if let Some((notice, visit)) = Notice::visit(folder) {
                return Ok(Self { client: connect(&notice)?, hosted: None, visit: Some(visit) });
            }
            match Server::start(Config::private(folder)?, Audience::Owner) {
                Ok(server) => {
                    return Ok(Self { client: connect(&server.posted().notice)?, hosted: Some(server), visit: None });
                }
                Err(error) if error.kind == ErrorKind::Conflict && Instant::now() < deadline => thread::sleep(POLL),
                Err(error) => return Err(error),
            }
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(server) = self.hosted.take().filter(|server| !server.posted().try_close()) {
            STILL_HOSTING.lock().push(server);
        }
    }
}

/// Keeps this process's node running for the commands that found it, until they end. It is the last thing to do.
pub(crate) fn outlast_guests() {
    for server in STILL_HOSTING.lock().drain(..) {
        // A guest may be further down the same pipeline, and waiting for the end of this command's output.
        io::stdout().flush().ok();
        if let Ok(null) = File::options().write(true).open("/dev/null") {
            rustix::stdio::dup2_stdout(null).ok();
        }
        if io::stderr().is_terminal() {
            eprintln!("Waiting for the other commands that use this data folder.");
        }
        server.posted().close();
    }
}
