//! `reprise replay`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::ensure;
use base64::prelude::{BASE64_STANDARD, Engine};

use super::input::Input;
use super::parse_positive_count;
use crate::sim::replay::{Options, replay};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// The proxy, or a load balancer in front of several
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:3128", value_parser = parse_proxy)]
    proxy: String,

    /// Basic credentials for the proxy
    #[arg(long, value_name = "USER:PASSWORD", env = "REPRISE_PROXY_USER", hide_env_values = true)]
    proxy_user: Option<String>,

    /// Connections in use at once; 1 keeps the trace's order exactly
    #[arg(long, short, value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    concurrency: u16,

    /// Stop after this many requests
    #[arg(long, value_name = "REQUESTS", value_parser = parse_positive_count)]
    limit: Option<u64>,

    /// The longest that one request may take
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = humantime::parse_duration)]
    timeout: Duration,

    /// Where the built-in origin listens. A fixed port gives the same URLs in every run
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:0")]
    origin_listen: SocketAddr,

    /// The name by which the proxy reaches the origin [default: the address it listens on]
    #[arg(long, value_name = "HOST")]
    origin_host: Option<String>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<()> {
        ensure!(
            self.origin_host.is_some() || !self.origin_listen.ip().is_unspecified(),
            "the origin listens on every address, so name the one that the proxy can reach with --origin-host"
        );
        let (feed, bar) = self.input.open()?;
        let options = Options {
            proxy: self.proxy,
            authorization: self.proxy_user.map(|user| format!("Basic {}", BASE64_STANDARD.encode(user))),
            origin_listen: self.origin_listen,
            origin_host: self.origin_host,
            concurrency: self.concurrency.into(),
            limit: self.limit.unwrap_or(u64::MAX),
            timeout: self.timeout,
        };
        let played = std::cell::Cell::new(0u64);
        let (outcome, sentences) = replay(feed, options, || {
            played.update(|played| played + 1);
            if played.get().is_multiple_of(256) {
                bar.set_message(format!("{} requests played", played.get()));
            }
        })?;
        bar.finish_and_clear();
        super::show(&sentences, self.json.then_some(&outcome), &outcome.to_string())?;
        ensure!(outcome.failed == 0, "{} of {} requests failed", outcome.failed, outcome.requests);
        Ok(())
    }
}

/// Takes `host:port`, also as `http_proxy` spells it.
fn parse_proxy(text: &str) -> Result<String, String> {
    let address = text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/');
    match address.rsplit_once(':') {
        _ if address.contains('@') => Err("give credentials with --proxy-user".into()),
        Some((host, port)) if !host.contains('/') && port.parse::<u16>().is_ok() => Ok(address.into()),
        _ => Err("write a host and a port, such as 127.0.0.1:3128".into()),
    }
}
