//! PostgreSQL's protocol, through tokio-postgres and through bare messages.

mod catalog;
mod copy;
mod guards;
mod queries;
mod raw;
mod types;

use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

use crate::harness::Server;

const BOOKS: &str = "
    CREATE TABLE books (id integer PRIMARY KEY, title text NOT NULL, price numeric(8,2) DEFAULT 1, tags text[]);
    INSERT INTO books VALUES (1, 'Tides', 12.5, '{sea,\"moon light\"}'), (2, 'Été, \"encore\"', 7.05, '{}'),
        (3, '', NULL, NULL)";

/// It would run for hours.
const ENDLESS: &str =
    "SELECT count(*) FROM generate_series(1, 1000000) a (x), generate_series(1, 1000000) b (y) WHERE (x + y) % 7 = 0";

pub(crate) fn server(flags: &[&str]) -> Server {
    Server::with(&[&["--pg-listen", "127.0.0.1:0"], flags].concat())
}

/// `login` is the part of a URL before the host, as in `ann:token`.
pub(crate) async fn log_in(server: &Server, login: &str, database: &str) -> Result<Client, tokio_postgres::Error> {
    let url = format!("postgresql://{login}@{}/{database}", server.postgres());
    let (client, connection) = tokio_postgres::connect(&url, NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

async fn connect(server: &Server) -> Client {
    log_in(server, "tester", "volans").await.expect("a connection")
}

/// A server with the table `books`, and a client of it.
async fn library() -> (Server, Client) {
    let server = server(&[]);
    let client = connect(&server).await;
    rows(&client, BOOKS).await;
    (server, client)
}

/// The rows of a simple query, each as its values with `|` between them.
pub(crate) async fn rows(client: &Client, sql: &str) -> Vec<String> {
    let messages = client.simple_query(sql).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    let row = |message| match message {
        SimpleQueryMessage::Row(row) => {
            Some(Vec::from_iter((0..row.len()).map(|i| row.get(i).unwrap_or("NULL"))).join("|"))
        }
        _ => None,
    };
    messages.into_iter().filter_map(row).collect()
}

/// The SQLSTATE of a refusal.
#[track_caller]
pub(crate) fn code<T>(outcome: Result<T, tokio_postgres::Error>) -> String {
    let Err(error) = outcome else { panic!("it was not refused") };
    error.code().unwrap_or_else(|| panic!("{error:?} has no SQLSTATE")).code().to_owned()
}
