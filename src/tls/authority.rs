//! The certificate authority that signs a certificate for each intercepted host.

use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, mem};

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer,
    KeyPair, KeyUsagePurpose, SanType, SerialNumber,
};
use rustls::ServerConfig;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ServerSessionMemoryCache, StoresServerSessions};
use time::{Duration, OffsetDateTime};

use crate::access::Host;
use crate::sys::{self, Readers};
use crate::text;

const AUTHORITY_LIFE: Duration = Duration::days(3650);
const LEAF_LIFE: Duration = Duration::days(30);
const LEAF_RENEWAL: Duration = Duration::days(7);
/// Allows for clients whose clocks are behind.
const BACKDATING: Duration = Duration::days(2);
const LEAVES_PER_GENERATION: usize = 1024;
const SESSIONS: usize = 8192;

pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    chain: Vec<CertificateDer<'static>>,
    pem: String,
    expires: OffsetDateTime,
    /// Shared by all leaves, and never written down.
    leaf_key: KeyPair,
    sessions: Arc<dyn StoresServerSessions>,
    leaves: Mutex<Leaves>,
}

#[derive(Clone)]
struct Leaf {
    config: Arc<ServerConfig>,
    signed: OffsetDateTime,
}

/// When `recent` is full it replaces `older`, so a host in steady use is never signed twice.
#[derive(Default)]
struct Leaves {
    recent: HashMap<Host, Leaf>,
    older: HashMap<Host, Leaf>,
}

impl Leaves {
    fn get(&mut self, host: &Host) -> Option<Leaf> {
        if let Some(leaf) = self.older.remove(host) {
            self.insert(host, leaf);
        }
        self.recent.get(host).cloned()
    }

    fn insert(&mut self, host: &Host, leaf: Leaf) {
        if self.recent.len() >= LEAVES_PER_GENERATION {
            self.older = mem::take(&mut self.recent);
        }
        self.recent.insert(host.clone(), leaf);
    }
}

impl Authority {
    pub const CERTIFICATE_FILE: &str = "ca.pem";
    pub const KEY_FILE: &str = "ca.key";

    /// Makes a new authority in `dir`. Never overwrites one.
    pub fn create(dir: &Path, name: &str) -> Result<()> {
        let (certificate_path, key_path) = (dir.join(Self::CERTIFICATE_FILE), dir.join(Self::KEY_FILE));
        for path in [&key_path, &certificate_path] {
            ensure!(
                path.symlink_metadata().is_err(),
                "{} already exists and is never overwritten; choose another folder",
                path.display()
            );
        }
        let key = KeyPair::generate()?;
        let mut params = new_params(name, OffsetDateTime::now_utc(), AUTHORITY_LIFE);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let certificate = params.self_signed(&key)?;

        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        write_new(&key_path, &key.serialize_pem(), Readers::Owner)?;
        write_new(&certificate_path, &certificate.pem(), Readers::Everyone).inspect_err(|_| {
            // A key left alone would block the next attempt.
            let _ = fs::remove_file(&key_path);
        })
    }

    pub fn load(dir: &Path) -> Result<Self> {
        let (certificate_path, key_path) = (dir.join(Self::CERTIFICATE_FILE), dir.join(Self::KEY_FILE));
        let (certificate_name, key_name) = (certificate_path.display(), key_path.display());
        ensure!(
            certificate_path.try_exists().unwrap_or(true),
            "{certificate_name} does not exist; make it with `reprise ca init {}`",
            dir.display()
        );
        let chain = read_certificates(&certificate_path)?;
        let key = text::read_file(&key_path).with_context(|| format!("cannot read {key_name}"))?;
        let key = KeyPair::from_pem(&key).map_err(|_| {
            anyhow!("{key_name} is not an unencrypted PKCS #8 key; convert it with `openssl pkcs8 -topk8 -nocrypt`")
        })?;

        let (_, certificate) = x509_parser::parse_x509_certificate(&chain[0])
            .map_err(|error| anyhow!("{certificate_name} is damaged: {error}"))?;
        ensure!(certificate.is_ca(), "{certificate_name} is a server's certificate, not an authority's");
        ensure!(
            *certificate.public_key().subject_public_key.data == *key.public_key_raw(),
            "{key_name} is not the key of {certificate_name}"
        );
        let expires = certificate.validity().not_after.to_datetime();
        ensure!(expires > OffsetDateTime::now_utc(), "{certificate_name} expired on {}", expires.date());

        let issuer = Issuer::from_ca_cert_der(&chain[0], key)
            .with_context(|| format!("cannot use {certificate_name}"))?;
        let leaf_key = KeyPair::generate()?;
        // rcgen keeps one value of each attribute, and clients could not chain a leaf to the changed name.
        let trial = CertificateParams::default().signed_by(&leaf_key, &issuer)?;
        ensure!(
            x509_parser::parse_x509_certificate(trial.der())?.1.issuer().as_raw()
                == certificate.subject().as_raw(),
            "the subject of {certificate_name} cannot be used as an issuer; have it issued again with no \
             attribute, such as DC or OU, repeated"
        );

        Ok(Self {
            issuer,
            // Encoded afresh, because the file may hold the key as well, as Squid's does.
            pem: chain.iter().map(to_pem).collect(),
            chain,
            expires,
            leaf_key,
            sessions: ServerSessionMemoryCache::new(SESSIONS),
            leaves: Mutex::default(),
        })
    }

    /// What clients install.
    pub fn certificate_pem(&self) -> &str {
        &self.pem
    }

    pub fn days_left(&self) -> i64 {
        (self.expires - OffsetDateTime::now_utc()).whole_days()
    }

    /// The TLS settings with which to answer as `host`.
    pub fn server_config(&self, host: &Host) -> Result<Arc<ServerConfig>> {
        let now = OffsetDateTime::now_utc();
        if let Some(leaf) =
            self.leaves.lock().get(host).filter(|leaf| (now - leaf.signed).abs() < LEAF_RENEWAL)
        {
            return Ok(leaf.config);
        }
        let config =
            Arc::new(self.sign(host, now).with_context(|| format!("cannot sign a certificate for {host}"))?);
        self.leaves.lock().insert(host, Leaf { config: config.clone(), signed: now });
        Ok(config)
    }

    fn sign(&self, host: &Host, now: OffsetDateTime) -> Result<ServerConfig> {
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
        params.use_authority_key_identifier_extension = true;

        let mut chain = vec![params.signed_by(&self.leaf_key, &self.issuer)?.der().clone()];
        chain.extend_from_slice(&self.chain);
        #[allow(
            deprecated,
            reason = "ring has no post-quantum algorithms, but it builds with a C compiler alone"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::Pkcs8(self.leaf_key.serialize_der().into()))?;
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        config.session_storage = self.sessions.clone();
        Ok(config)
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").field("expires", &self.expires).finish_non_exhaustive()
    }
}

/// Reads the certificates of a PEM file, or the one of a DER file. There is at least one.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates = match text::read_file(path) {
        Ok(pem) => {
            CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>().unwrap_or_default()
        }
        Err(_) if path.is_file() => {
            vec![fs::read(path).with_context(|| format!("cannot read {}", path.display()))?.into()]
        }
        Err(error) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
    };
    let is_sound = |certificate: &CertificateDer| x509_parser::parse_x509_certificate(certificate).is_ok();
    ensure!(
        !certificates.is_empty() && certificates.iter().all(is_sound),
        "{} is damaged, or is not a certificate in PEM or DER form",
        path.display()
    );
    Ok(certificates)
}

fn new_params(common_name: &str, now: OffsetDateTime, life: Duration) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = now - BACKDATING;
    params.not_after = now + life;
    // The default serial derives from the key, which leaves share, and browsers refuse a repeated one.
    params.serial_number = Some(SerialNumber::from_slice(&rand::random::<[u8; 16]>()));
    params
}

fn write_new(path: &Path, content: &str, readers: Readers) -> Result<()> {
    let context = || format!("cannot write {}", path.display());
    let mut file = sys::create_new(path, readers).with_context(context)?;
    file.write_all(content.as_bytes()).and_then(|()| file.sync_all()).with_context(context).inspect_err(
        |_| {
            let _ = fs::remove_file(path);
        },
    )
}

fn to_pem(certificate: &CertificateDer) -> String {
    let lines: String = certificate.chunks(48).map(|chunk| BASE64_STANDARD.encode(chunk) + "\n").collect();
    format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn new_authority() -> tempfile::TempDir {
        let dir = tempfile::tempdir().unwrap();
        Authority::create(dir.path(), "Test").unwrap();
        dir
    }

    #[test]
    fn a_key_kept_in_the_certificate_file_is_never_offered() {
        let dir = new_authority();
        let [pem, key] = ["ca.pem", "ca.key"].map(|name| fs::read_to_string(dir.path().join(name)).unwrap());
        fs::write(dir.path().join("ca.pem"), key + &pem).unwrap();
        assert_eq!(Authority::load(dir.path()).unwrap().certificate_pem(), pem);
    }

    #[test]
    fn the_key_of_another_authority_is_refused() {
        let (dir, other) = (new_authority(), new_authority());
        fs::copy(other.path().join("ca.key"), dir.path().join("ca.key")).unwrap();
        assert!(Authority::load(dir.path()).unwrap_err().to_string().contains("is not the key of"));
    }

    #[test]
    fn a_subject_that_would_not_chain_is_refused() {
        let (dir, key) = (tempfile::tempdir().unwrap(), KeyPair::generate().unwrap());
        let mut params = new_params("Test", OffsetDateTime::now_utc(), AUTHORITY_LIFE);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CustomDnType(vec![2, 5, 4, 3]), "A second common name");
        fs::write(dir.path().join("ca.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
        fs::write(dir.path().join("ca.key"), key.serialize_pem()).unwrap();
        assert!(Authority::load(dir.path()).unwrap_err().to_string().contains("cannot be used as an issuer"));
    }

    #[test]
    fn leaves_are_bounded_and_the_busy_ones_stay() {
        let authority = Authority::load(new_authority().path()).unwrap();
        let busy = Host::parse("busy.example").unwrap();
        let config = authority.server_config(&busy).unwrap();
        let leaf = authority.leaves.lock().get(&busy).unwrap();
        for number in 0..5 * LEAVES_PER_GENERATION {
            authority.leaves.lock().insert(&Host::Name(format!("h{number}").into()), leaf.clone());
            assert!(Arc::ptr_eq(&config, &authority.server_config(&busy).unwrap()));
        }
        let leaves = authority.leaves.lock();
        assert!(leaves.recent.len() + leaves.older.len() <= 2 * LEAVES_PER_GENERATION);
    }
}
