//! The backend over HTTP, which moves to another node of the cluster when its own stops answering.

use std::fs::File;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Deserialize;
use volans_shared::api::{Application, ClusterReport, Language, QueryReply, QueryRequest, RunningQuery, ShardStatus};
use volans_shared::client::{Client, Event, Method, Over, is_unreachable, segment};
use volans_shared::{ErrorKind, Result, time};

use super::{Backend, Change, Shard, Task, live_sql};
use crate::query::sql;
use crate::{Pages, Part, Query, WriteParquet};

/// A node that takes longer than this to give the cluster's state counts as dead.
const PULSE: Duration = Duration::from_millis(1500);
/// Longer than a node waits for a quorum, so that its own account of the fault gets through.
const LISTING: Duration = Duration::from_secs(8);

pub(crate) struct Http {
    route: Mutex<Route>,
    write_parquet: WriteParquet,
}

struct Route {
    client: Client,
    /// The addresses of the cluster's nodes as last seen, the live ones first.
    nodes: Vec<String>,
}

impl Http {
    pub(crate) fn new(client: Client, write_parquet: WriteParquet) -> Self {
        Self { route: Mutex::new(Route { client, nodes: Vec::new() }), write_parquet }
    }

    fn route(&self) -> MutexGuard<'_, Route> {
        self.route.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn client(&self) -> Client {
        self.route().client.clone()
    }

    /// Makes a call that is safe to repeat. If the node gives no reply, moves to the first other that does.
    fn read<T>(&self, call: impl Fn(&Client) -> Result<T>) -> Result<T> {
        let is_reply = |outcome: &Result<T>| !outcome.as_ref().is_err_and(is_unreachable);
        let own = self.client();
        let silence = match call(&own) {
            outcome if is_reply(&outcome) => return outcome,
            silence => silence,
        };
        let nodes = self.route().nodes.clone();
        for other in nodes.iter().map(|node| own.at(node)).filter(|other| other.url() != own.url()) {
            let outcome = call(&other);
            if is_reply(&outcome) {
                self.route().client = other;
                return outcome;
            }
        }
        silence
    }
}

impl Backend for Http {
    fn address(&self) -> String {
        self.client().url().trim_start_matches("http://").to_owned()
    }

    fn cluster(&self) -> Result<ClusterReport> {
        let report = self.read(|client| client.with_timeout(PULSE).cluster_report())?;
        let mut nodes: Vec<_> = report.status.nodes.iter().collect();
        nodes.sort_by_key(|node| !node.up);
        self.route().nodes = nodes.into_iter().map(|node| node.http.clone()).collect();
        Ok(report)
    }

    fn catalog(&self) -> Result<Vec<Application>> {
        self.read(|client| client.with_timeout(LISTING).catalog())
    }

    fn shards(&self) -> Result<Vec<Shard>> {
        self.read(|client| client.with_timeout(LISTING).get("/_shards"))
    }

    fn queries(&self) -> Result<Vec<RunningQuery>> {
        self.read(|client| client.with_timeout(LISTING).queries())
    }

    fn tasks(&self) -> Result<Vec<Task>> {
        #[derive(Deserialize)]
        struct Listing {
            tasks: Vec<Entry>,
        }
        #[derive(Deserialize)]
        struct Entry {
            task: Task,
        }
        let listing: Listing = self.read(|client| client.with_timeout(LISTING).get("/_tasks"))?;
        Ok(listing.tasks.into_iter().map(|entry| entry.task).collect())
    }

    fn query(&self, request: &QueryRequest) -> Result<QueryReply> {
        // A node that fell silent may have made the write.
        let is_select = request.language == volans_shared::api::Language::Sql
            && request.query.as_str().is_some_and(sql::only_reads);
        if request.language.may_write() && !is_select {
            self.client().query(request)
        } else {
            self.read(|client| client.query(request))
        }
    }

    fn pages(&self, request: &QueryRequest) -> Result<Pages<'static>> {
        Ok(Box::new(self.read(|client| client.query_pages(request))?))
    }

    fn write_parquet(&self, pages: Pages<'_>, file: File) -> Result<()> {
        (self.write_parquet)(pages, file)
    }

    fn change(&self, change: &Change) -> Result<()> {
        let client = self.client();
        let on_shard = |method, shard: &ShardStatus| {
            client.call(method, &format!("/{}/_shards/{}", segment(&shard.app), segment(&shard.name)))
        };
        let call = match change {
            Change::Merge(shard) => on_shard(Method::POST, shard).param("expire-date", "keep"),
            Change::Expire(shard, Some(at)) => on_shard(Method::PUT, shard).param("expire-date", time::format(*at)),
            Change::Expire(shard, None) => on_shard(Method::PUT, shard),
            Change::Delete(shard) => on_shard(Method::DELETE, shard),
            Change::Each(changes) => {
                let after = |done: usize| format!("stopped after {done} of {} shards", changes.len());
                let make = |(done, change)| self.change(change).map_err(|error| error.context(after(done)));
                return changes.iter().enumerate().try_for_each(make);
            }
            Change::Drain(id) => {
                let is_draining =
                    |all: ClusterReport| all.status.nodes.iter().any(|node| node.id == *id && node.draining);
                return match client.remove_node(*id) {
                    // Draining outlasts a request's deadline if there is much to move, and goes on.
                    Err(error) if error.kind == ErrorKind::Unavailable && self.cluster().is_ok_and(is_draining) => {
                        Ok(())
                    }
                    outcome => outcome,
                };
            }
            Change::Cancel(id) => return client.cancel(id),
            Change::Start(task) => {
                let app = task.split('/').next().unwrap_or(task);
                client.call(Method::PUT, &format!("/_tasks/{}?start", segment(app)))
            }
        };
        call.send().map(drop)
    }

    fn follow(&self, query: &Query, receive: &mut dyn FnMut(Option<QueryReply>) -> bool) -> Result<()> {
        if query.language == Language::Sql {
            let request = query.sql_request(query.get(Part::Text));
            return live_sql::read(self.read(|client| live_sql::open(client, &request))?, receive);
        }
        for event in self.read(|client| client.follow(&query.app, &query.name, query.get(Part::Text), Over::Live))? {
            let window = match event? {
                Event::Window(window) => Some(window.table()),
                Event::Idle => None,
            };
            if !receive(window) {
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::thread;

    use volans_shared::api::{ClusterStatus, Language, NodeStatus};
    use volans_shared::client::Credentials;

    use super::*;

    fn answer(listener: &TcpListener, status: &ClusterStatus) {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().take_while(|line| line.as_ref().is_ok_and(|line| !line.is_empty())).count();
        let body = serde_json::to_string(status).unwrap();
        write!(stream, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    }

    #[test]
    fn reads_move_to_another_node_and_what_may_write_does_not() {
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = listeners.each_ref().map(|listener| listener.local_addr().unwrap().to_string());
        let node = |http: &String| NodeStatus { http: http.clone(), up: true, ..NodeStatus::default() };
        let status = |id| ClusterStatus { node: id, nodes: addresses.iter().map(node).collect(), ..Default::default() };
        let backend = Http::new(Client::new(&addresses[0], &Credentials::default()).unwrap(), |_, _| Ok(()));
        let [first, second] = listeners;
        let (of_first, of_second) = (status(1), status(2));
        thread::spawn(move || {
            answer(&first, &of_first);
            // From now on it hangs up on everyone.
            first.incoming().for_each(drop);
        });
        thread::spawn(move || answer(&second, &of_second));

        assert_eq!(backend.cluster().unwrap().status.node, 1);
        for language in [Language::Jql, Language::Qbj] {
            assert!(is_unreachable(&backend.query(&QueryRequest { language, ..QueryRequest::default() }).unwrap_err()));
        }
        assert_eq!(backend.address(), addresses[0]);
        assert_eq!(backend.cluster().unwrap().status.node, 2);
        assert_eq!(backend.address(), addresses[1]);
    }
}
