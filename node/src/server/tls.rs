//! The node's certificate, and the authorities whose clients it admits. Both can be read again while the node runs.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig, SignatureScheme};
use volans_shared::client::cryptography;
use volans_shared::{Error, Result};

use crate::config::{Config, read_secret};

/// A listener keeps its `ServerConfig` for life, so each handshake comes here for the current certificates.
#[derive(Debug)]
pub(super) struct Tls(RwLock<Certificates>);

#[derive(Debug)]
struct Certificates {
    own: Arc<CertifiedKey>,
    clients: Arc<dyn ClientCertVerifier>,
    /// The authorities' names. rustls borrows them for as long as it likes, so each reading leaks these few bytes.
    hints: &'static [DistinguishedName],
}

impl Tls {
    /// `None` if the node has no certificate.
    pub(super) fn load(config: &Config) -> Result<Option<Arc<Self>>> {
        Ok(Certificates::read(config)?.map(|certificates| Arc::new(Self(RwLock::new(certificates)))))
    }

    /// Keeps the old certificates if the new ones are unusable.
    pub(super) fn reload(&self, config: &Config) -> Result<()> {
        if let Some(certificates) = Certificates::read(config)? {
            *self.0.write() = certificates;
        }
        Ok(())
    }

    pub(super) fn server_config(self: &Arc<Self>) -> Result<ServerConfig> {
        let mut tls = ServerConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .map_err(Error::internal)?
            .with_client_cert_verifier(self.clone())
            .with_cert_resolver(self.clone());
        if self.offer_client_auth() {
            // A resumed session shows no certificate, so it would outlive the removal of its authority.
            tls.session_storage = Arc::new(NoServerSessionStorage {});
        }
        Ok(tls)
    }

    fn clients(&self) -> Arc<dyn ClientCertVerifier> {
        self.0.read().clients.clone()
    }
}

impl Certificates {
    fn read(config: &Config) -> Result<Option<Self>> {
        let (Some(chain), Some(key_file)) = (&config.tls_cert, &config.tls_key) else { return Ok(None) };
        // The parser's error could quote a line of the key.
        let key = PrivateKeyDer::from_pem_slice(read_secret(key_file)?.as_bytes())
            .map_err(|_| unusable(key_file, "it holds no private key in PEM form"))?;
        let own = CertifiedKey::from_der(certificates(chain)?, key, &cryptography())
            .map_err(|error| unusable(chain, format!("{error}; is {} its key?", key_file.display())))?;
        let clients = match &config.tls_client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => verifier(path)?,
        };
        let hints: &[_] = if clients.offer_client_auth() { clients.root_hint_subjects().to_vec().leak() } else { &[] };
        Ok(Some(Self { own: Arc::new(own), clients, hints }))
    }
}

impl ResolvesServerCert for Tls {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().own.clone())
    }
}

impl ClientCertVerifier for Tls {
    fn offer_client_auth(&self) -> bool {
        self.clients().offer_client_auth()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.0.read().hints
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.clients().verify_client_cert(certificate, intermediates, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.clients().verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.clients().verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        cryptography().signature_verification_algorithms.supported_schemes()
    }
}

fn verifier(path: &Path) -> Result<Arc<dyn ClientCertVerifier>> {
    let mut authorities = RootCertStore::empty();
    for authority in certificates(path)? {
        authorities.add(authority).map_err(|error| unusable(path, error))?;
    }
    let verifier = WebPkiClientVerifier::builder_with_provider(authorities.into(), cryptography());
    verifier.build().map_err(|error| unusable(path, error))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let found = found.map_err(|error| unusable(path, error))?;
    if found.is_empty() { Err(unusable(path, "it holds no certificate in PEM form")) } else { Ok(found) }
}

fn unusable(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("cannot use {}: {cause}", path.display()))
}
