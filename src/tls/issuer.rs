//! Signing certificates with an authority's key, whatever its form and its subject.
//!
//! rcgen lays out the certificate, but it reads only PKCS #8 keys and keeps one value of each attribute
//! of a name. So it makes an unsigned draft; we put in the authority's subject as it is, and sign that.

use anyhow::{Context, Result};
use rcgen::{
    CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, KeyIdMethod, KeyPair,
    KeyUsagePurpose, PublicKeyData, SanType, SerialNumber, SignatureAlgorithm, SigningKey,
};
use rustls::SignatureScheme;
use rustls::pki_types::CertificateDer;
use rustls::sign::Signer;
use time::{Duration, OffsetDateTime};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::ParsedExtension;

use super::files::elements;
use crate::access::Host;

const LEAF_LIFE: Duration = Duration::days(30);
/// Allows for clients whose clocks are behind.
const BACKDATING: Duration = Duration::days(2);
/// The place of the issuer's name in a `TBSCertificate` of version 3 (RFC 5280 §4.1).
const ISSUER_FIELD: usize = 3;

pub struct Issuer {
    signer: Box<dyn Signer>,
    algorithm: &'static SignatureAlgorithm,
    subject: Vec<u8>,
    key_identifier: Option<Vec<u8>>,
}

/// Stands in for the authority's key in a draft.
struct Unsigned(&'static SignatureAlgorithm);

impl PublicKeyData for Unsigned {
    fn der_bytes(&self) -> &[u8] {
        &[]
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.0
    }
}

impl SigningKey for Unsigned {
    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(Vec::new())
    }
}

impl Issuer {
    pub fn new(certificate: &X509Certificate<'_>, key: &dyn rustls::sign::SigningKey) -> Result<Self> {
        let schemes = [
            (SignatureScheme::ECDSA_NISTP256_SHA256, &rcgen::PKCS_ECDSA_P256_SHA256),
            (SignatureScheme::ECDSA_NISTP384_SHA384, &rcgen::PKCS_ECDSA_P384_SHA384),
            (SignatureScheme::RSA_PKCS1_SHA256, &rcgen::PKCS_RSA_SHA256),
            (SignatureScheme::ED25519, &rcgen::PKCS_ED25519),
        ];
        let usable = |(scheme, algorithm)| Some((key.choose_scheme(&[scheme])?, algorithm));
        let (signer, algorithm) = schemes.into_iter().find_map(usable).context("its key cannot sign")?;
        let key_identifier =
            certificate.iter_extensions().find_map(|extension| match extension.parsed_extension() {
                ParsedExtension::SubjectKeyIdentifier(identifier) => Some(identifier.0.to_vec()),
                _ => None,
            });
        Ok(Self { signer, algorithm, subject: certificate.subject().as_raw().to_vec(), key_identifier })
    }

    pub fn sign(&self, host: &Host, key: &KeyPair, now: OffsetDateTime) -> Result<CertificateDer<'static>> {
        // A common name holds 64 characters (RFC 5280, appendix A). Clients read the alternative name.
        let common_name: String = host.to_string().chars().take(64).collect();
        let mut params = new_params(&common_name, now, LEAF_LIFE);
        params.subject_alt_names = vec![match host {
            Host::Name(name) => SanType::DnsName((&**name).try_into()?),
            Host::Ip(address) => SanType::IpAddress(*address),
        }];
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = self.key_identifier.is_some();
        let mut authority = CertificateParams::default();
        authority.key_identifier_method =
            KeyIdMethod::PreSpecified(self.key_identifier.clone().unwrap_or_default());
        let draft = params.signed_by(key, &rcgen::Issuer::new(authority, Unsigned(self.algorithm)))?;

        let draft = elements(draft.der()).context("the draft cannot be read")?;
        let mut fields = elements(&draft[0]).context("the draft cannot be read")?;
        fields[ISSUER_FIELD].clone_from(&self.subject);
        let signed = yasna::construct_der(|out| {
            out.write_sequence(|out| fields.iter().for_each(|it| out.next().write_der(it)))
        });
        let signature = self.signer.sign(&signed)?;
        let certificate = yasna::construct_der(|out| {
            out.write_sequence(|out| {
                out.next().write_der(&signed);
                out.next().write_der(&draft[1]);
                out.next().write_bitvec_bytes(&signature, signature.len() * 8);
            });
        });
        Ok(certificate.into())
    }
}

/// P-256: ring signs with it many times faster than with rcgen's default, P-384.
pub fn new_key() -> Result<KeyPair> {
    Ok(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?)
}

pub fn new_params(common_name: &str, now: OffsetDateTime, life: Duration) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = now - BACKDATING;
    params.not_after = now + life;
    // The default serial derives from the key, which leaves share, and browsers refuse a repeated one.
    params.serial_number = Some(SerialNumber::from_slice(&rand::random::<[u8; 16]>()));
    params
}
