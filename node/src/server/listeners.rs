//! The ports, and the threads that serve them.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_service::apply_fn_factory;
use actix_web::dev::Server;
use actix_web::middleware::from_fn;
use actix_web::rt::System;
use actix_web::web::{Data, ServiceConfig};
use actix_web::{App, HttpServer};
use futures::channel::oneshot;
use futures::future::join_all;
use rustls::ServerConfig;
use socket2::SockRef;
use volans_shared::{Error, Result};
use volans_sql::Sql;

use super::{connection, descriptors};
use crate::config::Config;
use crate::http::{self, State};
use crate::tasks;

/// How long a stopping server waits for the requests that it has begun.
const GRACE_SECONDS: u64 = 5;
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// The connections that the kernel holds until they are accepted. The standard library's 128 overflow in a burst.
const BACKLOG: i32 = 4096;
/// The requests that one HTTP/2 connection may have in progress.
const MAX_STREAMS: u32 = 128;

type Routes = fn(&mut ServiceConfig);

/// Ports that are bound, and not yet served.
pub(super) struct Listeners {
    address: SocketAddr,
    ports: Vec<(TcpListener, Routes)>,
    postgres: Option<TcpListener>,
    tls: Option<ServerConfig>,
}

/// Closes the ports when it is dropped.
pub(super) struct Serving {
    http: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    postgres: Option<volans_postgres::Server>,
}

impl Listeners {
    pub(super) fn bind(config: &Config, tls: Option<ServerConfig>) -> Result<Self> {
        let main = bind(config.listen, "--listen", config.client_timeout)?;
        let address = main.local_addr().map_err(Error::internal)?;
        let mut ports = vec![(main, http::routes as Routes)];
        if let Some(address) = config.jql_listen {
            ports.push((bind(address, "--jql-listen", config.client_timeout)?, http::jql_routes));
        }
        let postgres =
            config.pg_listen.map(|address| bind(address, "--pg-listen", config.client_timeout)).transpose()?;
        Ok(Self { address, ports, postgres, tls })
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn postgres_address(&self) -> Option<SocketAddr> {
        self.postgres.as_ref()?.local_addr().ok()
    }

    /// Where a process on this machine reaches the main port.
    pub(super) fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }

    /// Also runs the scheduled tasks. With `graceful`, stopping waits for requests in progress.
    pub(super) fn serve(self, state: Data<State>, sql: &Sql, graceful: bool) -> Result<Serving> {
        let ports = self.ports.len() + usize::from(self.postgres.is_some());
        let connections = descriptors::connections_per_port(state.config.max_connections, ports);
        let postgres = self.postgres.map(|port| postgres(port, self.tls.clone(), connections, &state, sql));
        let postgres = postgres.transpose().map_err(Error::internal)?;
        let servers = self
            .ports
            .into_iter()
            .map(|(port, routes)| server(port, routes, self.tls.clone(), connections, &state, sql));
        let servers = servers.collect::<io::Result<Vec<_>>>().map_err(Error::internal)?;
        let (stop, stopping) = oneshot::channel();
        let run = async move {
            let handles: Vec<_> = servers.iter().map(Server::handle).collect();
            let running = actix_web::rt::spawn(join_all(servers));
            actix_web::rt::spawn(tasks::run(state.node.clone()));
            stopping.await.ok();
            join_all(handles.iter().map(|handle| handle.stop(graceful))).await;
            running.await.ok();
        };
        let thread = thread::Builder::new().name("http".into()).spawn(|| System::new().block_on(run));
        Ok(Serving { http: Some((stop, thread.map_err(Error::internal)?)), postgres })
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        // Both protocols get their time to finish at once.
        self.postgres.as_ref().inspect(|postgres| postgres.begin_to_stop());
        if let Some((stop, thread)) = self.http.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

fn bind(address: SocketAddr, flag: &str, client_timeout: Duration) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).and_then(|listener| {
        SockRef::from(&listener).listen(BACKLOG)?;
        drop_stalled_readers(listener, client_timeout)
    });
    listener.map_err(|error| Error::invalid(format!("cannot listen on {address}: {error}; choose another {flag}")))
}

/// actix has no timeout for a write, so the kernel closes a connection whose client takes nothing of its reply.
#[cfg(target_os = "linux")]
fn drop_stalled_readers(listener: TcpListener, after: Duration) -> io::Result<TcpListener> {
    SockRef::from(&listener).set_tcp_user_timeout(Some(after))?;
    Ok(listener)
}

#[cfg(not(target_os = "linux"))]
fn drop_stalled_readers(listener: TcpListener, _: Duration) -> io::Result<TcpListener> {
    Ok(listener)
}

fn server(
    port: TcpListener,
    routes: Routes,
    tls: Option<ServerConfig>,
    connections: usize,
    state: &Data<State>,
    sql: &Sql,
) -> io::Result<Server> {
    let config = &state.config;
    let workers = thread::available_parallelism().map_or(1, usize::from).min(connections);
    let (state, sql) = (state.clone(), Data::new(sql.clone()));
    let app =
        move || App::new().app_data(state.clone()).app_data(sql.clone()).wrap(from_fn(http::gate)).configure(routes);
    let server = HttpServer::new(move || apply_fn_factory(app(), connection::while_open))
        .on_connect(connection::on_connect)
        .h2_max_concurrent_streams(MAX_STREAMS)
        .workers(workers)
        .max_connections(connections / workers)
        .client_request_timeout(config.client_timeout)
        // A client that is refused in the middle of its upload reads why only once it has sent the rest.
        .client_disconnect_timeout(config.client_timeout)
        .keep_alive(KEEP_ALIVE)
        .tcp_nodelay(true)
        // Drops the handler of a client that has left, which cancels its query.
        .h1_allow_half_closed(false)
        .auto_h2c(false)
        .shutdown_timeout(GRACE_SECONDS)
        .disable_signals();
    Ok(match tls {
        Some(tls) => server.listen_rustls_0_23(port, tls)?.run(),
        None => server.listen(port)?.run(),
    })
}

fn postgres(
    port: TcpListener,
    tls: Option<ServerConfig>,
    max_connections: usize,
    state: &State,
    sql: &Sql,
) -> io::Result<volans_postgres::Server> {
    let settings = volans_postgres::Settings {
        tls,
        max_connections,
        max_message_bytes: state.config.max_body,
        client_timeout: state.config.client_timeout,
        admits: |socket| !descriptors::is_reserved(socket),
    };
    volans_postgres::Server::start(port, sql.clone(), Arc::new(state.access.clone()), settings)
}
