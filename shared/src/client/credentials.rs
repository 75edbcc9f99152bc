//! What a client shows to a node, and whom it trusts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, parse_pem};

use crate::{Error, Result};

/// The files are in PEM form.
#[derive(Clone, Default)]
pub struct Credentials {
    pub token: Option<String>,
    /// The authorities to trust, in place of the public ones.
    pub authority: Option<PathBuf>,
    /// The client's own certificate, for a node that asks for one.
    pub certificate: Option<PathBuf>,
    /// That certificate's key, unless it is in the same file.
    pub key: Option<PathBuf>,
}

impl Credentials {
    pub(super) fn tls(&self) -> Result<TlsConfig> {
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(cryptography());
        if let Some(authority) = &self.authority {
            tls = tls.root_certs(RootCerts::new_with_certs(&certificates(authority)?));
        }
        if let Some(certificate) = &self.certificate {
            let path = self.key.as_ref().unwrap_or(certificate);
            let key = PrivateKey::from_pem(&read(path)?).map_err(|_| lacks(path, "private key"))?;
            tls = tls.client_cert(Some(ClientCert::new_with_certs(&certificates(certificate)?, key)));
        }
        Ok(tls.build())
    }
}

/// The one provider behind all TLS: a client's, a listener's and that between peers.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone")]
pub fn cryptography() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>> {
    let certificate = |item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    };
    let found: Vec<_> = parse_pem(&read(path)?).filter_map(certificate).collect();
    if found.is_empty() { Err(lacks(path, "certificate")) } else { Ok(found) }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))
}

fn lacks(path: &Path, what: &str) -> Error {
    Error::invalid(format!("{} holds no {what} in PEM form", path.display()))
}
