//! From an accepted socket to a session: TLS, the startup message, and the password.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use futures::future::BoxFuture;
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, PasswordMessageFamily, SecretKey, Startup,
};
use pgwire::messages::{PgWireFrontendMessage as Message, SslNegotiationMetaMessage as Negotiation};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use volans_sql::error::SqlError;
use volans_sql::{DEFAULT_DATABASE, Rights, Session, User};

use crate::connection::Connection;
use crate::scram::{self, Exchange, Verifier};
use crate::server::{Shared, random};
use crate::state;
use crate::wire::{Failure, Input, Output, Phase, Result, Socket};

/// The first byte of a TLS handshake. Newer clients may begin with one, without asking first.
const TLS_HANDSHAKE: u8 = 0x16;

/// Says who may log in.
#[async_trait]
pub trait Authenticator: Send + Sync {
    /// What is asked of a client that gives this name. It should not show whether such a user exists.
    async fn challenge(&self, user: &str) -> volans_shared::Result<Challenge>;
}

/// What a client must show.
pub enum Challenge {
    /// Nothing.
    Trust(Identity),
    /// Any one of several passwords.
    Password {
        /// The salt of all the verifiers.
        salt: Vec<u8>,
        /// Each password, and who has it.
        accepted: Vec<(Verifier, Identity)>,
    },
}

/// Who a session runs as.
pub struct Identity {
    /// What the session may read and write.
    pub rights: Arc<dyn Rights>,
    /// Completes when the password is no longer valid, which ends the session.
    pub revoked: BoxFuture<'static, ()>,
}

struct Client {
    input: Input,
    output: Output,
    is_encrypted: bool,
}

/// Serves one socket to its end.
pub(crate) async fn serve(socket: TcpStream, shared: Arc<Shared>) {
    let patience = shared.settings.client_timeout;
    let opening = shared.stopping.run_until_cancelled(timeout(patience, Client::open(socket, &shared)));
    let Some(Ok(Ok((mut client, startup)))) = opening.await else { return };
    let admitted = async {
        let stalled = |_| Failure::protocol("the login took longer than --client-timeout");
        let (session, revoked) = timeout(patience, client.log_in(startup?, &shared)).await.map_err(stalled)??;
        let seat = shared.sessions.try_acquire().map_err(|_| too_many_clients(&shared))?;
        let cancellable = shared.register(session.canceller())?;
        client.output.send(BackendKeyData::new(cancellable.key.0, SecretKey::I32(cancellable.key.1)))?;
        Ok((session, revoked, (seat, cancellable)))
    };
    match admitted.await {
        Ok((session, revoked, _held)) => {
            client.input.phase = Phase::Session { max_data_bytes: shared.settings.max_message_bytes };
            Connection::new(client.input, client.output, session, &shared).serve(revoked).await;
        }
        Err(failure) => client.output.close(failure).await,
    }
}

fn too_many_clients(shared: &Shared) -> SqlError {
    let limit = shared.settings.max_connections;
    SqlError::new(state::TOO_MANY_CONNECTIONS, format!("too many clients: the limit is {limit} (--max-connections)"))
}

impl Client {
    fn new(socket: Box<dyn Socket>, is_encrypted: bool, shared: &Shared) -> Self {
        let (patience, (read, write)) = (shared.settings.client_timeout, tokio::io::split(socket));
        let input = Input::new(read, patience, shared.memory.clone());
        Self { input, output: Output::new(write, patience), is_encrypted }
    }

    /// Agrees on TLS, and reads the startup message. The inner failure is one that the client can be told of.
    async fn open(socket: TcpStream, shared: &Shared) -> Result<(Self, Result<Startup>)> {
        let mut first = [0];
        socket.peek(&mut first).await?;
        let mut client = Self::new(Box::new(socket), false, shared);
        if first == [TLS_HANDSHAKE] {
            client = client.encrypt(shared).await?;
        }
        loop {
            match client.input.next().await {
                Ok(Message::SslNegotiation(Negotiation::PostgresSsl(_))) => {
                    let accepts = shared.tls.is_some() && !client.is_encrypted;
                    client.output.send(if accepts { SslResponse::Accept } else { SslResponse::Refuse })?;
                    client.output.flush().await?;
                    if accepts {
                        client = client.encrypt(shared).await?;
                    }
                }
                Ok(Message::SslNegotiation(Negotiation::PostgresGss(_))) => {
                    client.output.send(GssEncResponse::Refuse)?;
                    client.output.flush().await?;
                }
                Ok(Message::CancelRequest(request)) => {
                    request.secret_key.as_i32().inspect(|secret| shared.cancel((request.pid, *secret)));
                    // With TLS, a client takes a connection that is just dropped for a failure.
                    client.output.shut_down().await.ok();
                    return Err(Failure::Disconnected);
                }
                Ok(Message::Startup(startup)) => return Ok((client, Ok(startup))),
                Ok(_) => return Ok((client, Err(Failure::protocol("invalid startup message")))),
                Err(failure) => return Ok((client, Err(failure))),
            }
        }
    }

    async fn encrypt(self, shared: &Shared) -> Result<Self> {
        // Bytes that came before the handshake were not protected, and must not pass for the client's.
        let (tls, read) = shared.tls.clone().zip(self.input.into_socket()).ok_or(Failure::Disconnected)?;
        let socket = TlsAcceptor::from(tls).accept(read.unsplit(self.output.into_socket())).await?;
        Ok(Self::new(Box::new(socket), true, shared))
    }

    async fn log_in(&mut self, startup: Startup, shared: &Shared) -> Result<(Session, BoxFuture<'static, ()>)> {
        let refusal = |reason| SqlError::new(state::INVALID_AUTHORIZATION_SPECIFICATION, reason);
        if shared.tls.is_some() && !self.is_encrypted {
            return Err(refusal("this node takes only TLS: connect with sslmode=require or stricter").into());
        }
        let mut parameters = startup.parameters;
        let extensions: Vec<_> =
            parameters.extract_if(.., |name, _| name.starts_with("_pq_.")).map(|(name, _)| name).collect();
        if startup.protocol_number_minor > 0 || !extensions.is_empty() {
            self.output.send(NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, extensions))?;
        }
        let name = parameters.remove("user").ok_or_else(|| refusal("the startup message names no user"))?;
        let Identity { rights, revoked } = match shared.authenticator.challenge(&name).await.map_err(SqlError::from)? {
            Challenge::Trust(identity) => identity,
            Challenge::Password { salt, accepted } => self.ask_password(&name, &salt, accepted).await?,
        };
        self.output.send(Authentication::Ok)?;
        let database = parameters.remove("database").filter(|database| !database.is_empty());
        let mut session =
            shared.sql.connect(database.as_deref().unwrap_or(DEFAULT_DATABASE), User { name, rights }).await?;
        for (name, value) in settings(parameters)? {
            session.set(&name, &value)?;
        }
        session.fix_defaults();
        Ok((session, revoked))
    }

    async fn ask_password(&mut self, user: &str, salt: &[u8], accepted: Vec<(Verifier, Identity)>) -> Result<Identity> {
        let malformed = || Failure::protocol("malformed SCRAM message");
        self.input.phase = Phase::Login;
        let first = self.ask(Authentication::SASL(vec![scram::MECHANISM.into()])).await?.into_sasl_initial_response();
        let first = first.ok().filter(|first| first.auth_method == scram::MECHANISM).and_then(|first| first.data);
        let (exchange, challenge) =
            Exchange::begin(&first.ok_or_else(malformed)?, salt, &random::<18>()?).ok_or_else(malformed)?;
        let last = self.ask(Authentication::SASLContinue(challenge.into())).await?.into_sasl_response();
        let proof = last.ok().and_then(|last| exchange.finish(&last.data)).ok_or_else(malformed)?;
        let found = accepted.into_iter().find_map(|(verifier, identity)| Some((proof.check(&verifier)?, identity)));
        let (signature, identity) = found.ok_or_else(|| {
            SqlError::new(state::INVALID_PASSWORD, format!("password authentication failed for user \"{user}\""))
                .with_hint("The password is the node's token, or the user's.")
        })?;
        self.output.send(Authentication::SASLFinal(signature.into()))?;
        Ok(identity)
    }

    async fn ask(&mut self, question: Authentication) -> Result<PasswordMessageFamily> {
        self.output.send(question)?;
        self.output.flush().await?;
        match self.input.next().await? {
            Message::PasswordMessageFamily(answer) => Ok(answer),
            _ => Err(Failure::Disconnected),
        }
    }
}

/// The settings of a startup message. Its `options` hold more, as `-c name=value` or `--name=value`.
fn settings(mut parameters: BTreeMap<String, String>) -> Result<Vec<(String, String)>> {
    let options = parameters.remove("options").unwrap_or_default();
    let mut settings = Vec::new();
    // A backslash keeps a space inside a value. No startup message holds a zero byte.
    for option in options.replace("\\ ", "\0").split_ascii_whitespace().filter(|option| *option != "-c") {
        let setting = option.strip_prefix("--").or(option.strip_prefix("-c")).unwrap_or(option).replace('\0', " ");
        let invalid = || SqlError::syntax(format!("invalid option \"{setting}\": write -c name=value"));
        let (name, value) = setting.split_once('=').ok_or_else(invalid)?;
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    settings.extend(parameters);
    Ok(settings)
}
