//! How the QUIC endpoint is set up: its socket, timers, windows and TLS.
//!
//! Every node derives the same Ed25519 key from the secret, presents a certificate for it, and trusts that key alone.
//! So there are no certificates to issue or renew, and session keys still have forward secrecy.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Endpoint, EndpointConfig, ServerConfig, TransportConfig, VarInt};
use quinn_proto::HashedConnectionIdGenerator;
use ring::hmac;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::version::TLS13;
use socket2::SockRef;
use volans_shared::{Error, Result};

use crate::transport::Secret;

/// The name in every node's certificate.
pub(super) const PEER_NAME: &str = "peer.volans.invalid";

/// A connection that hears nothing for this long is dead, and so is a handshake.
const IDLE_TIMEOUT_MS: u32 = 3000;
const KEEP_ALIVE: Duration = Duration::from_millis(700);
/// Sets the pace at which a handshake is sent again. QUIC's default suits the open Internet, and is slow to find a
/// peer that has just come back.
const INITIAL_RTT: Duration = Duration::from_millis(20);

/// Each live query keeps a stream open to every peer. quinn takes memory for all that it allows, about 1 MB, so they are
/// allowed only after the handshake.
pub(super) const MAX_STREAMS: u32 = 16_384;
const FIRST_STREAMS: u32 = 16;
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 64 << 20;
/// With the system's default, a bulk transfer overflows the socket and loses packets.
const SOCKET_BUFFER: usize = 4 << 20;

/// What precedes the seed of an Ed25519 key in its PKCS #8 form (RFC 8410).
const ED25519_PKCS8_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

pub(super) fn bind(listen: SocketAddr, secret: &Secret, protocol: &[u8]) -> Result<Endpoint> {
    let (mut server, mut client) =
        mutual_tls(secret, protocol).map_err(|error| Error::internal(format!("cannot set up TLS: {error}")))?;
    server.transport_config(timers_and_windows());
    client.transport_config(timers_and_windows());

    let open = || {
        let socket = UdpSocket::bind(listen)?;
        // A system may refuse so large a buffer, which costs only speed.
        SockRef::from(&socket).set_recv_buffer_size(SOCKET_BUFFER).ok();
        SockRef::from(&socket).set_send_buffer_size(SOCKET_BUFFER).ok();
        Endpoint::new(stable_keys(listen, secret), Some(server), socket, Arc::new(quinn::TokioRuntime))
    };
    let mut endpoint = open().map_err(|error| {
        Error::invalid(format!("cannot listen for peers on {listen}: {error}; choose another --peer-listen"))
    })?;
    endpoint.set_default_client_config(client);
    Ok(endpoint)
}

/// With keys that outlast the process, a restarted node can reset its old connections at their first packet, and its
/// peers need not wait for them to time out.
fn stable_keys(listen: SocketAddr, secret: &Secret) -> EndpointConfig {
    let reset_key = hmac::Key::new(hmac::HMAC_SHA256, &secret.derive(&format!("reset {listen}")));
    let id_key = secret.derive("connection ids").iter().fold(0, |key, &byte| key << 8 | u64::from(byte));
    let mut config = EndpointConfig::new(Arc::new(reset_key));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    config
}

fn timers_and_windows() -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT_MS).into()))
        .keep_alive_interval(Some(KEEP_ALIVE))
        .initial_rtt(INITIAL_RTT)
        .max_concurrent_bidi_streams(FIRST_STREAMS.into())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(STREAM_WINDOW.into())
        .receive_window(CONNECTION_WINDOW.into());
    Arc::new(config)
}

fn mutual_tls(secret: &Secret, protocol: &[u8]) -> Result<(ServerConfig, ClientConfig), Box<dyn std::error::Error>> {
    let key = PrivatePkcs8KeyDer::from([&ED25519_PKCS8_PREFIX[..], &secret.derive("tls identity")].concat());
    let signer = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
    let certificate = rcgen::CertificateParams::new([PEER_NAME.to_owned()])?.self_signed(&signer)?.der().clone();
    let mut trusted = rustls::RootCertStore::empty();
    trusted.add(certificate.clone())?;
    let trusted = Arc::new(trusted);
    let provider = volans_shared::client::cryptography();

    let verifier = WebPkiClientVerifier::builder_with_provider(trusted.clone(), provider.clone()).build()?;
    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(verifier)
        .with_single_cert(vec![certificate.clone()], key.clone_key().into())?;
    server.alpn_protocols = vec![protocol.to_vec()];

    let mut client = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .with_root_certificates(trusted)
        .with_client_auth_cert(vec![certificate], key.into())?;
    client.alpn_protocols = vec![protocol.to_vec()];

    Ok((
        ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?)),
        ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?)),
    ))
}
