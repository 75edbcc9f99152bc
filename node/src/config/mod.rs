//! A node's settings. Each is a flag, a `VOLANS_*` variable and a key of the file, which win in that order.

mod file;
mod live;
mod secrets;
mod units;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use clap::{CommandFactory, FromArgMatches};
use volans_shared::{Error, Result};

pub(crate) use secrets::{read_secret, read_token};
pub(crate) use units::{duration as parse_duration, format_bytes};

use crate::logging;

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct Folder {
    /// The data folder [default: `volans` in the platform's data folder]
    #[arg(long, env = "VOLANS_DATA", value_name = "DIR")]
    pub(crate) data: Option<PathBuf>,
}

impl Folder {
    pub(crate) fn path(&self) -> PathBuf {
        self.data.clone().unwrap_or_else(|| dirs::data_local_dir().unwrap_or_default().join("volans"))
    }
}

/// Run a node, alone or in a cluster
#[derive(Clone, Debug, clap::Parser)]
#[command(after_help = "Examples:
  volans serve --data ./data
  volans serve --config /etc/volans/node.toml
  volans serve --peer-listen 10.0.0.2:1124 --secret cluster.secret --join 10.0.0.1:1124")]
pub(crate) struct Config {
    /// A TOML file of settings, whose keys are these flags' names
    #[arg(long, env = "VOLANS_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    folder: Folder,
    /// Where to serve HTTP
    #[arg(long, env = "VOLANS_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:1123")]
    #[arg(value_parser = units::address)]
    pub(crate) listen: SocketAddr,
    /// A second port, which serves the application `default` at its root to EJDB clients
    #[arg(long, env = "VOLANS_JQL_LISTEN", value_name = "HOST:PORT", value_parser = units::address)]
    pub(crate) jql_listen: Option<SocketAddr>,
    /// Where to serve PostgreSQL's protocol [default: nowhere]
    #[arg(long, env = "VOLANS_PG_LISTEN", value_name = "HOST:PORT", value_parser = units::address)]
    pub(crate) pg_listen: Option<SocketAddr>,
    /// A level, or directives such as `info,volans_cluster=debug`
    #[arg(long, env = "VOLANS_LOG", value_name = "FILTER", default_value = "info")]
    pub(crate) log: String,
    /// How to write the log, which goes to standard error
    #[arg(long, env = "VOLANS_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    pub(crate) log_format: logging::Format,

    /// Where to listen for the other nodes, over UDP
    #[arg(long, env = "VOLANS_PEER_LISTEN", value_name = "HOST:PORT", help_heading = "Cluster")]
    #[arg(value_parser = units::address)]
    pub(crate) peer_listen: Option<SocketAddr>,
    /// The file that holds the cluster's secret, from `volans cluster secret`
    #[arg(long, env = "VOLANS_SECRET", value_name = "FILE", help_heading = "Cluster")]
    pub(crate) secret: Option<PathBuf>,
    /// Where the other nodes reach this one [default: --peer-listen]
    #[arg(long, env = "VOLANS_ADVERTISE", value_name = "HOST:PORT", help_heading = "Cluster")]
    #[arg(value_parser = units::host_and_port)]
    pub(crate) advertise: Option<String>,
    /// The peer address of any member; ignored once this node has joined
    #[arg(long, env = "VOLANS_JOIN", value_name = "HOST:PORT", help_heading = "Cluster")]
    #[arg(value_parser = units::host_and_port)]
    pub(crate) join: Option<String>,
    /// How many nodes keep each shard and collection
    #[arg(long, env = "VOLANS_REPLICAS", value_name = "N", default_value_t = 3, help_heading = "Cluster")]
    #[arg(value_parser = count(9))]
    pub(crate) replicas: usize,
    /// This node's rack or room; the copies of the data go to different zones where there are enough
    #[arg(long, env = "VOLANS_ZONE", value_name = "NAME", value_parser = zone, help_heading = "Cluster")]
    pub(crate) zone: Option<String>,

    /// The file that holds the token which every request must show
    #[arg(long, env = "VOLANS_TOKEN_FILE", value_name = "FILE", help_heading = "Access")]
    pub(crate) token_file: Option<PathBuf>,
    /// The file that holds a second token, which can only read
    #[arg(long, env = "VOLANS_READ_TOKEN_FILE", value_name = "FILE", help_heading = "Access")]
    pub(crate) read_token_file: Option<PathBuf>,
    /// Let requests that show no token read
    #[arg(long, env = "VOLANS_ANONYMOUS_READ", help_heading = "Access", value_parser = BoolishValueParser::new())]
    pub(crate) anonymous_read: bool,
    /// Listen beyond loopback with no token, so that whoever reaches the port may read and delete everything
    #[arg(long, env = "VOLANS_NO_AUTH", help_heading = "Access", value_parser = BoolishValueParser::new())]
    pub(crate) no_auth: bool,
    /// A site whose pages may call this node, such as https://charts.example.com; may be repeated
    #[arg(long, env = "VOLANS_ALLOW_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', help_heading = "Access")]
    #[arg(value_parser = units::origin)]
    pub(crate) allow_origin: Vec<String>,
    /// Serve HTTPS with this certificate chain (PEM)
    #[arg(long, env = "VOLANS_TLS_CERT", value_name = "FILE", help_heading = "Access")]
    pub(crate) tls_cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, env = "VOLANS_TLS_KEY", value_name = "FILE", help_heading = "Access")]
    pub(crate) tls_key: Option<PathBuf>,
    /// Admit only clients with a certificate from these authorities (PEM)
    #[arg(long, env = "VOLANS_TLS_CLIENT_CA", value_name = "FILE", help_heading = "Access")]
    pub(crate) tls_client_ca: Option<PathBuf>,

    /// Memory for the cache, queries and merges together [default: half of the machine's]
    #[arg(long, env = "VOLANS_MEMORY", value_name = "SIZE", help_heading = "Limits", value_parser = units::bytes)]
    pub(crate) memory: Option<usize>,
    /// The largest batch or document, after gunzip
    #[arg(long, env = "VOLANS_MAX_BODY", value_name = "SIZE", default_value = "256MiB", help_heading = "Limits")]
    #[arg(value_parser = units::bytes)]
    pub(crate) max_body: usize,
    /// The longest that a query may run
    #[arg(long, env = "VOLANS_QUERY_TIMEOUT", value_name = "TIME", default_value = "60s", help_heading = "Limits")]
    #[arg(value_parser = units::duration)]
    pub(crate) query_timeout: Duration,
    /// The most queries that this node coordinates at once
    #[arg(long, env = "VOLANS_MAX_QUERIES", value_name = "N", default_value_t = 256, help_heading = "Limits")]
    #[arg(value_parser = count(1 << 20))]
    pub(crate) max_queries: usize,
    /// The most open connections on a port
    #[arg(long, env = "VOLANS_MAX_CONNECTIONS", value_name = "N", default_value_t = 4096, help_heading = "Limits")]
    #[arg(value_parser = count(1 << 20))]
    pub(crate) max_connections: usize,
    /// How long a client may stall, in sending a request or in taking its reply
    #[arg(long, env = "VOLANS_CLIENT_TIMEOUT", value_name = "TIME", default_value = "30s", help_heading = "Limits")]
    #[arg(value_parser = units::duration)]
    pub(crate) client_timeout: Duration,

    #[command(flatten)]
    pub(crate) live: live::Live,
}

fn zone(name: &str) -> Result<String> {
    let is_allowed = |letter: char| letter.is_alphanumeric() || "-_./:".contains(letter);
    if name.is_empty() || name.chars().count() > 64 || !name.chars().all(is_allowed) {
        return Err(Error::invalid("a zone's name has 1 to 64 letters, digits, and the signs - _ . / :"));
    }
    Ok(name.to_owned())
}

fn count(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

impl Config {
    /// For a node that a command starts for itself. Of the environment, only `VOLANS_MEMORY` applies: the rest may be
    /// meant for a server, and this node must not open its ports. Its one user can interrupt it, so it is patient.
    pub(crate) fn private(folder: &Path) -> Result<Self> {
        let command = Self::command().mut_args(|arg| if arg.get_id() == "memory" { arg } else { arg.env(None) });
        let flags = ["serve", "--listen=127.0.0.1:0", "--query-timeout=24h", "--client-timeout=24h"];
        let config = command.try_get_matches_from(flags).and_then(|matches| Self::from_arg_matches(&matches));
        let config = config.map_err(|error| file::first_line(&error).context("VOLANS_MEMORY"))?;
        Ok(Self { folder: Folder { data: Some(folder.to_owned()) }, ..config })
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.folder.path()
    }

    /// Refuses settings that make no sense together. They may come from three places, so clap cannot.
    pub(crate) fn check(&self) -> Result<()> {
        let (peers, token, tls) = (self.peer_listen.is_some(), self.token_file.is_some(), self.tls_cert.is_some());
        let on_every_interface = self.peer_listen.is_some_and(|address| address.ip().is_unspecified());
        let needs = [
            ("--peer-listen", peers, "--secret FILE; make one with `volans cluster secret`", self.secret.is_some()),
            ("--peer-listen on every interface", on_every_interface, "--advertise", self.advertise.is_some()),
            ("--secret", self.secret.is_some(), "--peer-listen", peers),
            ("--advertise", self.advertise.is_some(), "--peer-listen", peers),
            ("--join", self.join.is_some(), "--peer-listen", peers),
            ("--zone", self.zone.is_some(), "--peer-listen", peers),
            ("--read-token-file", self.read_token_file.is_some(), "--token-file", token),
            ("--anonymous-read", self.anonymous_read, "--token-file", token),
            ("--tls-cert", tls, "--tls-key", self.tls_key.is_some()),
            ("--tls-key", self.tls_key.is_some(), "--tls-cert", tls),
            ("--tls-client-ca", self.tls_client_ca.is_some(), "--tls-cert", tls),
        ];
        if let Some((flag, _, needed, _)) = needs.iter().find(|(_, given, _, met)| *given && !met) {
            return Err(Error::invalid(format!("{flag} needs {needed}")));
        }
        let exposed = [Some(self.listen), self.jql_listen, self.pg_listen]
            .into_iter()
            .flatten()
            .find(|at| !at.ip().is_loopback());
        match exposed {
            Some(address) if !token && !self.no_auth => Err(Error::invalid(format!(
                "{address} can be reached from other machines: give --token-file FILE, or --no-auth to let anyone in"
            ))),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    fn check(flags: &str) -> Result<()> {
        Config::parse_from(["serve"].into_iter().chain(flags.split_whitespace())).check()
    }

    #[test]
    fn a_listener_beyond_loopback_needs_a_token_or_consent() {
        for listener in ["--listen 0.0.0.0:80", "--listen [::]:80", "--jql-listen 192.0.2.1:80", "--pg-listen [::]:80"]
        {
            assert!(check(listener).unwrap_err().message.contains("--no-auth"));
            assert!(check(&format!("{listener} --no-auth")).is_ok());
            assert!(check(&format!("{listener} --token-file token")).is_ok());
        }
        assert!(check("--listen [::1]:80").is_ok());
    }

    #[test]
    fn a_setting_that_would_be_ignored_is_refused() {
        assert_eq!(check("--read-token-file token").unwrap_err().message, "--read-token-file needs --token-file");
        assert_eq!(check("--join node:1").unwrap_err().message, "--join needs --peer-listen");
        assert_eq!(check("--tls-client-ca ca").unwrap_err().message, "--tls-client-ca needs --tls-cert");
    }
}
