//! The certificate of an HTTPS listener, and the authorities whose clients it admits.

use std::fmt::Display;
use std::path::Path;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use volans_shared::client::cryptography;
use volans_shared::{Error, Result};

use crate::config::{Config, read_secret};

/// `None` for plain HTTP.
pub(super) fn load(config: &Config) -> Result<Option<ServerConfig>> {
    let (Some(chain), Some(key_file)) = (&config.tls_cert, &config.tls_key) else { return Ok(None) };
    // The parser's error could quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(read_secret(key_file)?.as_bytes())
        .map_err(|_| unusable(key_file, "it holds no private key in PEM form"))?;
    let verifier = match &config.tls_client_ca {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(path) => {
            let mut authorities = RootCertStore::empty();
            for authority in certificates(path)? {
                authorities.add(authority).map_err(|error| unusable(path, error))?;
            }
            let verifier = WebPkiClientVerifier::builder_with_provider(authorities.into(), cryptography());
            verifier.build().map_err(|error| unusable(path, error))?
        }
    };
    let tls = ServerConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(chain)?, key);
    tls.map(Some).map_err(|error| unusable(chain, format!("{error}; is {} its key?", key_file.display())))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let found = found.map_err(|error| unusable(path, error))?;
    if found.is_empty() { Err(unusable(path, "it holds no certificate in PEM form")) } else { Ok(found) }
}

fn unusable(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("cannot use {}: {cause}", path.display()))
}
