//! `reprise serve`: starts the parts of the proxy, and stops them again.

mod banner;
mod reload;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::reload::Running;
use crate::admin;
use crate::cache::{self, Cache};
use crate::config::Config;
use crate::net::batch;
use crate::proxy::{Proxy, Services};
use crate::server::{self, Entrance, Server};
use crate::sys;
use crate::telemetry::{AccessLog, Diagnostics, Metrics};

/// A small cache is indexed by then, and its first requests find the URL cache as it was left.
const INDEX_HEAD_START: Duration = Duration::from_millis(100);
/// The steps of a shutdown. Together they stay under 8 s, since `docker stop` allows ten.
const DRAIN: Duration = Duration::from_secs(5);
const SAVE: Duration = Duration::from_secs(2);
const LAST_WORDS: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Serve {
    /// The configuration file; without one, every setting has its default
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Serve {
    pub fn run(self) -> Result<()> {
        let config = Arc::new(Config::load(self.config.as_deref())?);
        let diagnostics = Arc::new(Diagnostics::start(config.log.level)?);
        let log = Arc::new(AccessLog::open(&config.log.files)?);
        sys::raise_descriptor_limit();
        let threads =
            config.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let mut runtime = match threads {
            1 => tokio::runtime::Builder::new_current_thread(),
            _ => tokio::runtime::Builder::new_multi_thread(),
        };
        let runtime = runtime
            .worker_threads(threads)
            .enable_all()
            .on_thread_park(batch::rest)
            .build()
            .context("cannot start the runtime")?;
        let result = runtime.block_on(serve(config, log.clone(), diagnostics.clone()));
        // This drops what is still running, and each of those requests logs that it was cut off.
        runtime.shutdown_timeout(LAST_WORDS);
        log.flush(LAST_WORDS);
        result
    }
}

async fn serve(config: Arc<Config>, log: Arc<AccessLog>, diagnostics: Arc<Diagnostics>) -> Result<()> {
    let sys::Signals { mut terminate, mut interrupt, reload, reopen_log } = sys::signals()?;

    let all = config.listeners();
    let kinds = [
        (Entrance::Plain, "listen", &config.listen),
        (Entrance::Tls, "tls.listen", &config.tls.listen),
        (Entrance::Redirect, "transparent.listen", &config.transparent.listen),
        (Entrance::Tproxy, "transparent.tproxy", &config.transparent.tproxy),
    ];
    let kinds =
        Vec::from_iter(kinds.into_iter().flat_map(|(entrance, key, own)| vec![(entrance, key); own.len()]));
    let listeners = all.iter().zip(&kinds).map(|(&address, &(entrance, key))| {
        let listener = listen(address, &all, key)?;
        if entrance == Entrance::Tproxy {
            sys::allow_foreign_addresses(&socket2::SockRef::from(&listener), address.is_ipv4())
                .context("transparent.tproxy needs the capability CAP_NET_ADMIN")?;
        }
        Ok(listener)
    });
    let listeners = listeners.collect::<Result<Vec<_>>>()?;
    let addresses = listeners.iter().map(TcpListener::local_addr).collect::<Result<Vec<_>, _>>()?;
    let admin_listener = listen_for_admin(&config)?;
    let admin_address = admin_listener.as_ref().map(TcpListener::local_addr).transpose()?;
    let metrics = Arc::new(Metrics::default());
    let cache = Cache::open(cache_settings(&config))?;
    let services = Services {
        cache: cache.clone(),
        log: log.clone(),
        metrics: metrics.clone(),
        addresses: addresses.clone(),
        admin_address,
    };
    let proxy = Proxy::new(config.clone(), services)?;
    let _ = timeout(INDEX_HEAD_START, cache.indexed()).await;

    let (server, mut tasks) = (Server::new(proxy.clone()), JoinSet::new());
    for (listener, (entrance, _)) in listeners.into_iter().zip(kinds) {
        tasks.spawn(server.clone().accept_from(listener, entrance));
    }
    tasks.spawn(server.clone().close_idle_connections());
    tasks.spawn(cache.clone().keep_up());
    let current = Arc::new(ArcSwap::new(config.clone()));
    if let Some(listener) = admin_listener {
        let (config, cache, log, server) = (current.clone(), cache.clone(), log.clone(), server.clone());
        let open_connections = Box::new(move || server.open_connections());
        tasks.spawn(admin::serve(listener, admin::Sources { config, cache, metrics, log, open_connections }));
    }
    banner::print(&config, &addresses, admin_address, &cache.stats());
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let running =
        Running { first: config, current, proxy: proxy.clone(), cache: cache.clone(), log, diagnostics };
    tasks.spawn(running.follow_signals(reload, reopen_log));
    sys::notify_service_manager("READY=1");

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    sys::notify_service_manager("STOPPING=1");
    tasks.shutdown().await;
    tracing::info!("stopping: {} connections are open", server.open_connections());
    tokio::select! {
        _ = timeout(DRAIN, server.drain()) => {}
        _ = interrupt.recv() => {}
    }
    if timeout(SAVE, cache.close()).await.is_err() {
        tracing::warn!("the disk was too slow to save everything; the next start will be slower");
    }
    Ok(())
}

fn listen(address: SocketAddr, all: &[SocketAddr], key: &str) -> Result<TcpListener> {
    server::bind(address, all)
        .with_context(|| format!("cannot listen on {address} (set `{key}` to another address)"))
}

/// A second Reprise on one host finds the default port taken, which is no reason not to serve.
fn listen_for_admin(config: &Config) -> Result<Option<TcpListener>> {
    match config.admin.listen.map(|address| listen(address, &[], "admin.listen")).transpose() {
        Err(error) if config.admin.listen_is_default => {
            tracing::warn!("running without the dashboard, metrics and API: {error:#}");
            Ok(None)
        }
        result => result,
    }
}

fn cache_settings(config: &Config) -> cache::Settings {
    cache::Settings {
        engine: config.cache.engine.clone(),
        folders: config.cache.folders.clone(),
        min_free: config.cache.min_free,
        download_memory: config.limits.download_memory,
        overhead: config.cache.overhead,
        advice: config.cache.advice,
    }
}
