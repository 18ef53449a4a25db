//! SIGHUP reloads the configuration, and SIGUSR1 reopens the access log.

use std::sync::Arc;

use anyhow::{Result, ensure};
use arc_swap::ArcSwap;

use crate::cache::Cache;
use crate::config::Config;
use crate::proxy::Proxy;
use crate::sys::Signal;
use crate::telemetry::{AccessLog, Diagnostics};

#[derive(Clone)]
pub struct Running {
    /// What the process started with, which still holds for the keys that need a restart.
    pub first: Arc<Config>,
    pub current: Arc<ArcSwap<Config>>,
    pub proxy: Arc<Proxy>,
    pub cache: Arc<Cache>,
    pub log: Arc<AccessLog>,
    pub diagnostics: Arc<Diagnostics>,
}

impl Running {
    pub async fn follow_signals(self, mut reload: Signal, mut reopen: Signal) {
        loop {
            let action: fn(&Self) = tokio::select! {
                _ = reload.recv() => Self::reload,
                _ = reopen.recv() => Self::reopen_log,
            };
            // Reading large lists takes a while.
            let running = self.clone();
            let _ = tokio::task::spawn_blocking(move || action(&running)).await;
        }
    }

    fn reload(&self) {
        match self.validate_then_swap() {
            Ok(config) => {
                config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                for key in config.needs_restart(&self.first) {
                    tracing::warn!("the change to {key} needs a restart");
                }
                tracing::info!("reloaded the configuration");
            }
            Err(error) => tracing::error!("the reload failed and nothing has changed: {error:#}"),
        }
    }

    fn validate_then_swap(&self) -> Result<Arc<Config>> {
        let config = Arc::new(Config::load(self.first.path.as_deref())?);
        ensure!(
            !self.first.admin.is_exposed() || config.admin.token.is_some(),
            "admin.token is needed until a restart moves admin.listen to loopback"
        );
        ensure!(
            self.first.tls.listen.is_empty() || config.tls.listener.is_some(),
            "tls.certificate is needed until a restart closes tls.listen"
        );
        let live = self.proxy.prepare(config.clone())?;
        // The last step that can fail.
        self.log.reopen(&config.log.files)?;
        self.diagnostics.set_level(config.log.level);
        self.proxy.switch_to(live);
        self.current.store(config.clone());
        // Last, so that new access rules do not wait for a large cache to shrink.
        self.cache.reconfigure(super::cache_settings(&config));
        Ok(config)
    }

    fn reopen_log(&self) {
        let config = self.current.load();
        match self.log.reopen(&config.log.files) {
            Ok(()) => tracing::info!("reopened the access log"),
            Err(error) => tracing::error!("{error:#}; still writing to the old file"),
        }
    }
}
