//! Certificates and keys in the forms that people have them.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::parse_x509_certificate;

use super::server::provider;
use crate::text;

/// Reads the certificates of a PEM file, or the one of a DER file. There is at least one.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    parse_certificates(&read(path)?)
        .with_context(|| format!("{} is damaged, or is not a certificate in PEM or DER form", path.display()))
}

/// Text in any encoding as UTF-8, and anything else as it is.
fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let pem = text::read_file(path).ok().filter(|text| text.contains("-----BEGIN"));
    // Mail and web pages indent what is pasted into them.
    Ok(pem.map_or(bytes, |pem| pem.lines().flat_map(|line| [line.trim(), "\n"]).collect::<String>().into()))
}

/// Certificates or PKCS #7 bundles, in PEM or DER. OpenSSL's trust settings behind a certificate are dropped.
pub(super) fn parse_certificates(bytes: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let pem = String::from_utf8_lossy(bytes)
        .replace(" TRUSTED CERTIFICATE-", " CERTIFICATE-")
        .replace(" PKCS7-", " CERTIFICATE-");
    let mut blocks = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>().ok()?;
    if blocks.is_empty() {
        blocks.push(bytes.to_vec().into());
    }
    let parts = blocks.into_iter().flat_map(|block| unbundle(&block).unwrap_or_else(|| vec![block]));
    let sound = |der: CertificateDer| {
        Some(der[..der.len() - parse_x509_certificate(&der).ok()?.0.len()].to_vec().into())
    };
    parts.map(sound).collect::<Option<Vec<_>>>().filter(|certificates| !certificates.is_empty())
}

/// The `certificates` of a `SignedData` (RFC 5652 §5.1).
fn unbundle(bytes: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let content = elements(bytes)?.into_iter().nth(1).filter(|content| content[0] == 0xa0)?;
    let certificates = elements(elements(&content)?.first()?)?.into_iter().find(|part| part[0] == 0xa0)?;
    Some(elements(&certificates)?.into_iter().map(CertificateDer::from).collect())
}

/// The encoded members of a constructed DER value.
pub(super) fn elements(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    use x509_parser::asn1_rs::{Any, FromDer};
    let (mut rest, mut members) = (Any::from_der(der).ok()?.1.data, Vec::new());
    while !rest.is_empty() {
        let after = Any::from_der(rest).ok()?.0;
        members.push(rest[..rest.len() - after.len()].to_vec());
        rest = after;
    }
    Some(members)
}

/// A key with its certificate first, and then the others of the file. The two paths may be the same.
pub fn read_identity(certificate_path: &Path, key_path: &Path) -> Result<CertifiedKey> {
    let (mut chain, key_name) = (read_certificates(certificate_path)?, key_path.display());
    let key = provider().key_provider.load_private_key(read_key(key_path)?).map_err(|_| {
        anyhow!("{key_name} is damaged, or is not RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })?;
    let public_key = key.public_key();
    let has_key = |certificate: &CertificateDer| {
        parse_x509_certificate(certificate)
            .is_ok_and(|(_, it)| Some(it.public_key().raw) == public_key.as_deref())
    };
    let own = chain.iter().position(has_key);
    let own = own.with_context(|| format!("{key_name} is not the key of {}", certificate_path.display()))?;
    chain[..=own].rotate_right(1);
    Ok(CertifiedKey::new(chain, key))
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let (bytes, name) = (read(path)?, path.display());
    ensure!(
        memchr::memmem::find(&bytes, b"ENCRYPTED").is_none(),
        "{name} is protected by a password; write it without one with `openssl pkey -in {name} -out NEW`"
    );
    match PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| PrivateKeyDer::try_from(bytes).ok()) {
        Some(key) => Ok(key),
        None => bail!("{name} holds no private key in PKCS #8, PKCS #1 or SEC1 form"),
    }
}
