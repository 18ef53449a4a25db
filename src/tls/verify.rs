//! Verifying origins' certificates as browsers do. It cannot be switched off.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{GeneralName, ParsedExtension};
use x509_parser::oid_registry::OID_PKIX_ACCESS_DESCRIPTOR_CA_ISSUERS;
use x509_parser::parse_x509_certificate;
use x509_parser::x509::{SubjectPublicKeyInfo, X509Version};

use super::Fault;
use super::files::parse_certificates;
use super::server::provider;

/// The most certificates that are fetched to complete one chain.
const MAX_MISSING: usize = 3;
const MAX_FETCHED: usize = 256;
const SESSIONS: usize = 8192;

#[derive(Debug)]
pub struct Verifier {
    roots: RootCertStore,
    /// `tls.extra_roots`. An origin may present one of these as its own.
    listed: Vec<CertificateDer<'static>>,
    /// Issuers' certificates by the URL that they came from. They are trusted no more than an origin's chain.
    fetched: Mutex<HashMap<String, Vec<CertificateDer<'static>>>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// Reads the system's roots from the disk.
    pub fn new(listed: Vec<CertificateDer<'static>>) -> Arc<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(listed.iter().filter(|listed| !is_for_a_server(listed)).cloned());
        if roots.is_empty() {
            tracing::warn!("no origin can be verified: install ca-certificates, or set tls.extra_roots");
        }
        let algorithms = provider().signature_verification_algorithms;
        Arc::new(Self { roots, listed, fetched: Mutex::default(), algorithms })
    }

    pub fn client_config(self: &Arc<Self>) -> Result<Arc<ClientConfig>, Error> {
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
        let mut config =
            builder.dangerous().with_custom_certificate_verifier(self.clone()).with_no_client_auth();
        config.resumption = Resumption::in_memory_sessions(SESSIONS);
        Ok(Arc::new(config))
    }

    /// Takes what was fetched for a [`Fault::MissingIssuer`]. False if `body` is no certificate.
    pub fn learn(&self, url: &str, body: &[u8]) -> bool {
        let Some(mut certificates) = parse_certificates(body) else { return false };
        certificates.truncate(8);
        let mut fetched = self.fetched.lock();
        if fetched.len() >= MAX_FETCHED {
            fetched.clear();
        }
        fetched.insert(url.to_owned(), certificates);
        true
    }

    /// The key of a listed certificate of version 1, which rustls does not read.
    fn key_of_old<'a>(&self, certificate: &'a CertificateDer<'_>) -> Option<SubjectPublicKeyInfo<'a>> {
        let (_, parsed) =
            self.listed.contains(certificate).then(|| parse_x509_certificate(certificate).ok())??;
        (parsed.version() == X509Version::V1).then_some(parsed.tbs_certificate.subject_pki)
    }

    fn verify_chain(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Error> {
        let (parsed, mut chain, mut used) = (ParsedCertificate::try_from(leaf)?, sent.to_vec(), Vec::new());
        loop {
            match verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                &chain,
                now,
                self.algorithms.all,
            ) {
                Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {}
                result => return result,
            }
            let url = missing_issuer_url(leaf, &chain)
                .filter(|url| used.len() < MAX_MISSING && !used.contains(url));
            let Some(url) = url else {
                // What was fetched may have been replaced since, so the next handshake fetches it again.
                self.fetched.lock().retain(|url, _| !used.contains(url));
                return Err(Fault::UnknownIssuer.into());
            };
            match self.fetched.lock().get(&url) {
                Some(certificates) => chain.extend_from_slice(certificates),
                None => return Err(Fault::MissingIssuer { url }.into()),
            }
            used.push(url);
        }
    }
}

/// Such a certificate vouches for itself alone, or a printer's key could sign for any site.
fn is_for_a_server(certificate: &CertificateDer<'_>) -> bool {
    parse_x509_certificate(certificate).is_ok_and(|(_, it)| {
        !it.is_ca()
            && (matches!(it.basic_constraints(), Ok(Some(_)))
                || matches!(it.subject_alternative_name(), Ok(Some(_))))
    })
}

/// Follows the issuers from `leaf` through `chain`, and says where the first missing one is published
/// (RFC 5280 §4.2.2.1).
fn missing_issuer_url(leaf: &CertificateDer<'_>, chain: &[CertificateDer<'_>]) -> Option<String> {
    let mut others: Vec<_> =
        chain.iter().filter_map(|der| Some(parse_x509_certificate(der).ok()?.1)).collect();
    let mut last = parse_x509_certificate(leaf).ok()?.1;
    while let Some(at) = others.iter().position(|other| other.subject().as_raw() == last.issuer().as_raw()) {
        last = others.swap_remove(at);
    }
    let access = last.iter_extensions().find_map(|extension| match extension.parsed_extension() {
        ParsedExtension::AuthorityInfoAccess(access) => Some(access),
        _ => None,
    });
    access?.iter().find_map(|place| match place.access_location {
        GeneralName::URI(url)
            if place.access_method == OID_PKIX_ACCESS_DESCRIPTOR_CA_ISSUERS && url.starts_with("http://") =>
        {
            Some(url.to_owned())
        }
        _ => None,
    })
}

/// An origin's own certificate that the administrator has listed needs no chain, and may call itself an
/// authority, as those from `openssl req -x509` do. Its dates and its name still count.
fn verify_listed(leaf: &X509Certificate<'_>, now: UnixTime) -> Result<(), Error> {
    let (validity, now) = (leaf.validity(), now.as_secs() as i64);
    match now {
        _ if now < validity.not_before.timestamp() => Err(Fault::NotYetValid.into()),
        _ if now > validity.not_after.timestamp() => Err(Fault::Expired.into()),
        _ => Ok(()),
    }
}

/// Only for a listed certificate without alternative names.
fn has_common_name(leaf: &X509Certificate<'_>, name: &ServerName<'_>) -> bool {
    let mut common_names = leaf.subject().iter_common_name().filter_map(|it| it.as_str().ok());
    matches!(leaf.subject_alternative_name(), Ok(None))
        && common_names.any(|it| it.eq_ignore_ascii_case(&name.to_str()))
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let (_, parsed) = parse_x509_certificate(leaf).map_err(|_| Fault::BadCertificate)?;
        let is_listed = self.listed.contains(leaf);
        if is_listed {
            verify_listed(&parsed, now)?;
        } else {
            let self_signed = parsed.subject().as_raw() == parsed.issuer().as_raw();
            let verified = self.verify_chain(leaf, intermediates, now);
            verified.map_err(|error| if self_signed { Fault::SelfSigned.into() } else { error })?;
        }
        if !(is_listed && has_common_name(&parsed, name)) {
            verify_server_name(&ParsedCertificate::try_from(leaf)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(key) = self.key_of_old(certificate) else {
            return verify_tls12_signature(message, certificate, signature, &self.algorithms);
        };
        let mapped = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signature.scheme);
        let mut algorithms = mapped.flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|it| {
            it.verify_signature(&key.subject_public_key.data, message, signature.signature()).is_ok()
        }) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.key_of_old(certificate) {
            Some(key) => {
                verify_tls13_signature_with_raw_key(message, &key.raw.into(), signature, &self.algorithms)
            }
            None => verify_tls13_signature(message, certificate, signature, &self.algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
