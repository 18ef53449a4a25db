//! The hosts files and resolv.conf, read again when they change.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::search::SearchList;
use crate::{sys, text};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

type Hosts = HashMap<Box<str>, SmallVec<[IpAddr; 1]>>;
/// What changes when a file does; `None` if it is missing.
type Stamp = Option<(Option<SystemTime>, u64)>;

pub struct Files {
    /// `upstream.hosts_file`.
    own_hosts: Option<PathBuf>,
    contents: ArcSwap<Contents>,
    /// `None` while a check runs.
    checked: Mutex<Option<Instant>>,
    changed: AtomicBool,
}

struct Contents {
    hosts: Hosts,
    search: SearchList,
    stamps: [Stamp; 3],
}

impl Files {
    pub fn read(own_hosts: Option<PathBuf>) -> anyhow::Result<Self> {
        let contents = ArcSwap::from_pointee(Contents::read(own_hosts.as_deref())?);
        Ok(Self { own_hosts, contents, checked: Mutex::new(Some(Instant::now())), changed: false.into() })
    }

    /// Whether a file has changed since the last call. At most one caller a second waits for the disk.
    pub async fn refresh(self: &Arc<Self>) -> bool {
        if self.checked.lock().take_if(|checked| checked.elapsed() >= CHECK_INTERVAL).is_some() {
            let files = self.clone();
            let check = tokio::task::spawn_blocking(move || {
                files.read_if_changed();
                *files.checked.lock() = Some(Instant::now());
            });
            let _ = tokio::time::timeout(CHECK_INTERVAL, check).await;
        }
        self.changed.swap(false, Ordering::AcqRel)
    }

    fn read_if_changed(&self) {
        if stamps(self.own_hosts.as_deref()) != self.contents.load().stamps {
            match Contents::read(self.own_hosts.as_deref()) {
                Ok(contents) => {
                    self.contents.store(Arc::new(contents));
                    self.changed.store(true, Ordering::Release);
                }
                Err(error) => tracing::debug!("keeping the names read before: {error:#}"),
            }
        }
    }

    /// A hosts file has the last word: the DNS is not asked for a family that it lacks.
    pub fn addresses(&self, name: &str) -> Option<Vec<IpAddr>> {
        self.contents.load().hosts.get(name).map(|addresses| addresses.to_vec())
    }

    pub fn candidates(&self, name: &str) -> Vec<String> {
        self.contents.load().search.candidates(name)
    }
}

impl Contents {
    fn read(own_hosts: Option<&Path>) -> anyhow::Result<Self> {
        // Taken first, so that an edit during the reading is seen at the next check.
        let stamps = stamps(own_hosts);
        let mut hosts = Hosts::default();
        add_hosts(&mut hosts, &read_system_file(&sys::hosts_file()));
        if let Some(path) = own_hosts {
            let context = || format!("cannot read the hosts file {}", path.display());
            add_hosts(&mut hosts, &text::read_file(path).with_context(context)?);
        }
        let resolv_conf = sys::resolv_conf().map(read_system_file).unwrap_or_default();
        Ok(Self { hosts, search: SearchList::of_system(&resolv_conf), stamps })
    }
}

fn read_system_file(path: &Path) -> String {
    text::read_file(path).unwrap_or_else(|error| {
        if error.kind() != std::io::ErrorKind::NotFound {
            tracing::warn!("cannot read {}: {error}", path.display());
        }
        String::new()
    })
}

fn stamps(own_hosts: Option<&Path>) -> [Stamp; 3] {
    [Some(&*sys::hosts_file()), own_hosts, sys::resolv_conf()]
        .map(|path| path?.metadata().ok().map(|metadata| (metadata.modified().ok(), metadata.len())))
}

/// Reads hosts(5). A line that makes no sense is passed over, as the C library does.
fn add_hosts(hosts: &mut Hosts, text: &str) {
    for line in text.lines() {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let Some(Ok(address)) = words.next().map(str::parse::<IpAddr>) else { continue };
        for name in words {
            let addresses = hosts.entry(name.trim_end_matches('.').to_ascii_lowercase().into()).or_default();
            if !addresses.contains(&address.to_canonical()) {
                addresses.push(address.to_canonical());
            }
        }
    }
}
