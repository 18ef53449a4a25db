//! The proxy as a network's administrator sets it up: rules, logins, HTTPS, parents, limits and signals.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod apt_cacher;
mod cache_rules;
mod certificates;
mod commands;
mod discovery;
mod headers;
mod helpers;
mod http2;
mod https;
mod lan;
mod limits;
mod logins;
mod multiplexed;
mod names;
mod options;
mod parents;
mod presets;
mod rules;
mod signals;
mod system_resolver;
mod tls;
mod tls_listener;
