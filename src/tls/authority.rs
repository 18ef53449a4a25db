//! The certificate authority that signs a certificate for each intercepted host.

use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, mem};

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use rcgen::{
    BasicConstraints, CidrSubnet, ExtendedKeyUsagePurpose, GeneralSubtree, IsCa, KeyPair, KeyUsagePurpose,
    NameConstraints,
};
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};
use time::{Duration, OffsetDateTime};
use x509_parser::parse_x509_certificate;

use super::constraints::Constraints;
use super::files::read_identity;
use super::issuer::{Issuer, new_key, new_params};
use super::server::{provider, server_config};
use crate::access::Host;
use crate::sys::{self, Readers};

const AUTHORITY_LIFE: Duration = Duration::days(3650);
const LEAF_RENEWAL: Duration = Duration::days(7);
const LEAVES_PER_GENERATION: usize = 1024;

pub struct Authority {
    issuer: Issuer,
    /// What goes with each leaf: the authority's certificates, but for a root, which clients have.
    intermediates: Vec<CertificateDer<'static>>,
    constraints: Constraints,
    pem: String,
    expires: OffsetDateTime,
    /// Shared by all leaves, and never written down.
    leaf_key: KeyPair,
    leaf_signer: Arc<dyn SigningKey>,
    http2: bool,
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

    /// Makes a new authority in `dir`. Never overwrites one. With `domains`, it is good only for those
    /// and the names below them.
    pub fn create(dir: &Path, name: &str, domains: &[String]) -> Result<()> {
        let (certificate_path, key_path) = (dir.join(Self::CERTIFICATE_FILE), dir.join(Self::KEY_FILE));
        for path in [&key_path, &certificate_path] {
            ensure!(
                path.symlink_metadata().is_err(),
                "{} already exists and is never overwritten; choose another folder",
                path.display()
            );
        }
        let key = new_key()?;
        let mut params = new_params(name, OffsetDateTime::now_utc(), AUTHORITY_LIFE);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        if !domains.is_empty() {
            // Constraints hold only for the kinds of name that they mention (RFC 5280 §4.2.1.10).
            let every_address = [CidrSubnet::V4([0; 4], [0; 4]), CidrSubnet::V6([0; 16], [0; 16])];
            params.name_constraints = Some(NameConstraints {
                permitted_subtrees: domains.iter().cloned().map(GeneralSubtree::DnsName).collect(),
                excluded_subtrees: every_address.map(GeneralSubtree::IpAddress).into(),
            });
            params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        }
        let certificate = params.self_signed(&key)?;

        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        write_new(&key_path, &key.serialize_pem(), Readers::Owner)?;
        write_new(&certificate_path, &certificate.pem(), Readers::Everyone).inspect_err(|_| {
            // A key left alone would block the next attempt.
            let _ = fs::remove_file(&key_path);
        })
    }

    /// The files of the certificate and of the key. `path` is a folder, or one PEM file with both.
    pub fn files(path: &Path) -> (PathBuf, PathBuf) {
        let certificate = if path.is_file() { path.to_owned() } else { path.join(Self::CERTIFICATE_FILE) };
        let key = Some(path.join(Self::KEY_FILE)).filter(|key| key.symlink_metadata().is_ok());
        (certificate.clone(), key.unwrap_or(certificate))
    }

    /// `own_key` is for a key that lies elsewhere, and `http2` is whether clients are offered that.
    pub fn load(path: &Path, own_key: Option<&Path>, http2: bool) -> Result<Self> {
        let (certificate_path, key_path) = Self::files(path);
        let name = certificate_path.display();
        ensure!(
            certificate_path.try_exists().unwrap_or(true),
            "{name} does not exist; make it with `reprise ca init {}`",
            path.display()
        );
        let CertifiedKey { cert: chain, key, .. } =
            read_identity(&certificate_path, own_key.unwrap_or(&key_path))?;
        let parsed = chain.iter().map(|der| parse_x509_certificate(der).map(|(_, certificate)| certificate));
        let parsed = parsed.collect::<Result<Vec<_>, _>>().map_err(|_| anyhow!("{name} is damaged"))?;
        ensure!(parsed[0].is_ca(), "{name} is a server's certificate, not an authority's");
        let expires = parsed[0].validity().not_after.to_datetime();
        ensure!(expires > OffsetDateTime::now_utc(), "{name} expired on {}", expires.date());

        let below_root =
            chain.iter().zip(&parsed).filter(|(_, it)| it.subject().as_raw() != it.issuer().as_raw());
        let leaf_key = new_key()?;
        Ok(Self {
            issuer: Issuer::new(&parsed[0], &*key).with_context(|| format!("cannot use {name}"))?,
            intermediates: below_root.map(|(der, _)| der.clone()).collect(),
            constraints: Constraints::of(&parsed),
            // Encoded afresh, because the file may hold the key as well, as Squid's does.
            pem: chain.iter().map(to_pem).collect(),
            expires,
            leaf_signer: provider()
                .key_provider
                .load_private_key(PrivateKeyDer::Pkcs8(leaf_key.serialize_der().into()))?,
            leaf_key,
            http2,
            leaves: Mutex::default(),
        })
    }

    /// Whether the authority's name constraints let it sign for `host`.
    pub fn covers(&self, host: &Host) -> bool {
        self.constraints.permit(host)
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
        let leaf = self.issuer.sign(host, &self.leaf_key, now);
        let leaf = leaf.with_context(|| format!("cannot sign a certificate for {host}"))?;
        let chain = [leaf].into_iter().chain(self.intermediates.iter().cloned()).collect();
        let config = server_config(CertifiedKey::new(chain, self.leaf_signer.clone()), self.http2)?;
        self.leaves.lock().insert(host, Leaf { config: config.clone(), signed: now });
        Ok(config)
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").field("expires", &self.expires).finish_non_exhaustive()
    }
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
        Authority::create(dir.path(), "Test", &[]).unwrap();
        dir
    }

    #[test]
    fn a_key_kept_in_the_certificate_file_is_never_offered() {
        let dir = new_authority();
        let [pem, key] = ["ca.pem", "ca.key"].map(|name| fs::read_to_string(dir.path().join(name)).unwrap());
        fs::write(dir.path().join("ca.pem"), key + &pem).unwrap();
        assert_eq!(Authority::load(dir.path(), None, true).unwrap().certificate_pem(), pem);
    }

    #[test]
    fn the_key_of_another_authority_is_refused() {
        let (dir, other) = (new_authority(), new_authority());
        fs::copy(other.path().join("ca.key"), dir.path().join("ca.key")).unwrap();
        assert!(
            Authority::load(dir.path(), None, true).unwrap_err().to_string().contains("is not the key of")
        );
    }

    #[test]
    fn a_constrained_authority_covers_its_domains_alone() {
        let dir = tempfile::tempdir().unwrap();
        Authority::create(dir.path(), "Test", &["a.example".into()]).unwrap();
        let authority = Authority::load(dir.path(), None, true).unwrap();
        let hosts = ["a.example", "x.y.a.example", "ba.example", "example", "192.0.2.1", "::1"];
        let covered = hosts.map(|host| authority.covers(&Host::parse(host).unwrap()));
        assert_eq!(covered, [true, true, false, false, false, false]);
    }

    #[test]
    fn leaves_are_bounded_and_the_busy_ones_stay() {
        let authority = Authority::load(new_authority().path(), None, true).unwrap();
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
