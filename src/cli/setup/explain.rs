//! `reprise explain`. It asks the same code as the proxy does, and sends nothing over the network.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Error, Result};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use humantime::format_duration;
use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};

use super::Report;
use crate::access::{Host, Policy, Request, Verdict};
use crate::config::Config;
use crate::engine::Settings;
use crate::policy::Admission;
use crate::rules::{AccessCheck, Plan, Refusal};
use crate::semantics::{Lifetimes, Target};
use crate::units::{format_size, parse_size};

#[derive(clap::Args)]
pub struct Arguments {
    /// The URL; http:// is assumed if it has no scheme
    url: String,
    /// The configuration file [default: $REPRISE_CONFIG, or the built-in defaults]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The client's address
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    client: IpAddr,
    /// The user who has logged in
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The request's method
    #[arg(long, default_value = "GET", value_parser = |text: &str| text.to_uppercase().parse::<Method>())]
    method: Method,
    /// The address that the host resolves to, for rules on destination networks
    #[arg(long, value_name = "IP")]
    address: Option<IpAddr>,
    /// A field of the request, such as "User-Agent: curl"; may be given several times
    #[arg(short = 'H', long, value_name = "FIELD", value_parser = parse_field)]
    header: Vec<(HeaderName, HeaderValue)>,
    /// The proxy's port that the client connects to [default: the first]
    #[arg(long, value_name = "PORT")]
    listen_port: Option<u16>,
    /// When the request is made, such as 09:30 or "2030-01-07 09:30" [default: now]
    #[arg(long)]
    time: Option<String>,
    /// The size of the body, such as 20MiB
    #[arg(long, value_parser = parse_size)]
    size: Option<u64>,
}

pub fn run(arguments: Arguments) -> Result<String> {
    let config = Config::load(arguments.config.as_deref())?;
    let (target, host) =
        parse_url(&arguments.url).with_context(|| format!("cannot explain {:?}", arguments.url))?;
    let now = match &arguments.time {
        Some(text) => parse_time(text, config.access.rules().timezone())?,
        None => SystemTime::now(),
    };
    let Arguments { client, address, ref method, .. } = arguments;
    let (listeners, headers) = (config.listeners(), HeaderMap::from_iter(arguments.header.iter().cloned()));
    let listener =
        listeners.iter().find(|listener| arguments.listen_port.is_none_or(|port| listener.port() == port));
    let listener = *listener.context("the proxy does not listen on that port")?;
    let request = Request {
        client,
        listener,
        user: arguments.user.as_deref(),
        can_log_in: !config.transparent.listeners().contains(&listener),
        method,
        secure: target.is_secure(),
        port: target.port(),
        path: target.path_and_query(),
        address,
        now,
        ..Request::get(&host, &headers)
    };
    let mut report = Report::default();
    report.line("URL", target.url());

    if target.is_secure() || method == Method::CONNECT {
        let connect = Request { method: &Method::CONNECT, path: "", ..request };
        let is_left_out = config.tls.when.matching(&connect).is_ok_and(|rules| rules.is_empty());
        let intercepted = config.tls.intercepts(&host) && !is_left_out;
        let (allowed, text) = judge(&config.access, &connect);
        report.line(if allowed && intercepted { "Tunnel" } else { "Access" }, text);
        if !allowed {
            return Ok(report.0);
        }
        if !intercepted {
            report.line("Route", route(&config, &connect));
            let why = match (config.tls.intercept.contains(&host), config.tls.except.contains(&host)) {
                (false, _) => "is not in tls.intercept",
                (true, true) => "is in tls.except",
                (true, false) if is_left_out => "is left out by tls.when",
                (true, false) => "is outside the domains that the authority may sign for",
            };
            report.line("Stored", format!("no: {host} {why}, so its tunnels pass untouched"));
            return Ok(report.0);
        }
    }
    report.line("Access", judge(&config.access, &request).1);
    report.line("Route", route(&config, &request));
    explain_caching(&mut report, &config, &config.cache.rules.plan(target.url()), &arguments);
    Ok(report.0)
}

fn parse_url(text: &str) -> Result<(Target, Host)> {
    let (scheme, rest) = text.trim().split_once("://").unwrap_or(("http", text.trim()));
    let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    // A browser would send an international name in its ASCII form.
    let (name, port) = authority.split_at(authority.find(':').unwrap_or(authority.len()));
    let name = if name.is_ascii() { name.into() } else { Host::parse(name).map_err(Error::msg)?.to_string() };
    let target = Target::parse(&format!("{scheme}://{name}{port}{path}"))?;
    let host = Host::parse(target.host()).map_err(Error::msg)?;
    Ok((target, host))
}

fn parse_field(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("write NAME: VALUE")?;
    Ok((name.trim().parse()?, value.trim().parse()?))
}

fn parse_time(text: &str, zone: &TimeZone) -> Result<SystemTime> {
    let today = zone.to_datetime(Timestamp::now()).date();
    let local =
        || text.parse::<civil::DateTime>().or_else(|_| text.parse().map(|time| today.to_datetime(time)));
    let time = text.parse::<Timestamp>().or_else(|_| zone.to_timestamp(local()?));
    time.and_then(SystemTime::try_from)
        .ok()
        .with_context(|| format!("{text:?} is not a time; write 09:30 or \"2030-01-07 09:30\""))
}

/// Whether the request may go on, and why.
fn judge(policy: &Policy, request: &Request) -> (bool, String) {
    let (verdict, rule) = policy.decide(request);
    let by_rule = rule.map(|rule| format!(" by {}", rule.name)).unwrap_or_default();
    match verdict {
        Verdict::Allow => (true, format!("allowed{by_rule}")),
        Verdict::NeedsAnswer(question) => {
            (true, format!("depends on what {} answers{by_rule}", question.helper()))
        }
        Verdict::Login if !request.can_log_in => {
            (false, "denied by login: a redirected client cannot log in".into())
        }
        Verdict::Login if request.user.is_some() => {
            (false, format!("another user's login is required{by_rule}"))
        }
        Verdict::NeedsAddress | Verdict::NeedsLookup => {
            (true, format!("depends on the address of {}; give one with --address", request.host))
        }
        Verdict::Login => (false, format!("a login is required{by_rule}; give a name with --user")),
        Verdict::Deny(denial) => (false, format!("denied by {}: {}", denial.rule, denial.reason)),
    }
}

fn route(config: &Config, request: &Request) -> String {
    let upstream = &config.upstream;
    let route = match upstream.rules.matching(request) {
        Ok(rules) => upstream.route.refine(&rules),
        Err(question) => return format!("depends on what {} answers", question.helper()),
    };
    let parents = if upstream.no_proxy.contains(request.host) { &[] } else { &route.parents[..] };
    let ways = parents.iter().map(|&place| format!("through {}", upstream.parents[place]));
    let ways: Vec<_> =
        ways.chain((parents.is_empty() || route.direct_fallback).then(|| "direct".into())).collect();
    route.outgoing.iter().fold(ways.join(", or else "), |text, address| format!("{text}, from {address}"))
}

fn explain_caching(report: &mut Report, config: &Config, plan: &Plan, arguments: &Arguments) {
    report.line("Rule", plan.rule.map_or("none".into(), |rule| format!("{} ('{}')", rule.name, rule.url)));
    if let Some(preset) = plan.rule.and_then(|rule| rule.preset) {
        report.line("Preset", preset);
    }
    report.line("Key", &plan.key);
    let tiers = tiers(&config.cache.engine, plan, arguments.size);
    let refusal = match plan.refusal {
        Some(Refusal::Rule) if plan.rule.is_some_and(|rule| rule.cache != Some(false)) => {
            "the rule's digest is not a hash in hex".into()
        }
        Some(Refusal::Rule) => "the rule says cache = false".into(),
        Some(Refusal::Url) => {
            let fragment = config.cache.rules.uncacheable.find(plan.key.as_bytes()).unwrap_or_default();
            format!("the URL contains {:?}, which is in cache.uncacheable", String::from_utf8_lossy(fragment))
        }
        None if arguments.method != Method::GET => {
            format!("responses to {} are not stored", arguments.method)
        }
        None if arguments.size.is_some_and(|size| size > plan.max_object) => {
            format!("the body is over max_object, {}", format_size(plan.max_object))
        }
        None if tiers.is_empty() => "it fits in neither memory nor disk".into(),
        None => {
            let limit = format_size(plan.max_object);
            report.line("Stored", format!("yes, up to {limit}, if the origin lets a shared cache keep it"));
            tiers.iter().for_each(|(tier, when)| report.line(tier, when));
            explain_reuse(report, plan);
            return;
        }
    };
    report.line("Stored", format!("no: {refusal}"));
}

/// What the rule says about a response, beyond where it is kept.
fn explain_reuse(report: &mut Report, plan: &Plan) {
    let Some(rule) = plan.rule else { return report.line("Lifetime", "as the origin says") };
    let Lifetimes { heuristic_percent, min_heuristic, max_heuristic, .. } = plan.lifetimes;
    let guesses = rule.min_lifetime.or(rule.max_lifetime).is_some() || rule.lifetime_percent.is_some();
    let lifetime = match (plan.check_access, rule.lifetime) {
        (Some(AccessCheck::Head), _) => {
            "the origin must agree to a HEAD with each client's credentials".into()
        }
        (Some(AccessCheck::Get), _) => {
            "the origin must agree to a GET of one byte with each client's link".into()
        }
        (_, Some(lifetime)) => format!("{}, set by the rule", format_duration(lifetime)),
        _ if guesses => format!(
            "as the origin says, or else {heuristic_percent}% of the time since Last-Modified ({} without one), up to {}",
            format_duration(min_heuristic),
            format_duration(max_heuristic),
        ),
        _ => "as the origin says".into(),
    };
    report.line("Lifetime", lifetime);
    match plan.without_lifetime {
        Some((Some(_), _)) => report.line("Only if", "the origin states a lifetime"),
        Some((_, limit)) => report
            .line("Only if", format!("the origin states a lifetime, or else up to {}", format_size(limit))),
        None => {}
    }
    if let Some(digest) = plan.digest {
        report.line("Digest", digest);
    } else if let Some(field) = &rule.digest_header {
        report.line("Digest", format!("as the origin says in {field}"));
    }
    let overrides = rule.overrides;
    let ignored = [
        (overrides.ignore_no_store, "no-store"),
        (overrides.ignore_no_cache, "a client's no-cache"),
        (overrides.ignore_set_cookie, "Set-Cookie"),
    ];
    let ignored = Vec::from_iter(ignored.iter().filter(|(is, _)| *is).map(|(_, what)| *what));
    if !ignored.is_empty() {
        report.line("Ignored", format!("{}, for requests without credentials", ignored.join(", ")));
    }
    if let Some(time) = overrides.stale_if_error {
        report.line(
            "Outage",
            format!("served up to {} stale, to requests without credentials", format_duration(time)),
        );
    }
}

/// Each tier that would take the object, and when.
fn tiers(engine: &Settings, plan: &Plan, size: Option<u64>) -> Vec<(&'static str, String)> {
    let fits = |limit| limit > 0 && size.is_none_or(|size| size <= limit);
    let memory_limit = engine.max_memory_object.min(engine.memory).min(plan.max_object);
    let admission = plan.admission.unwrap_or(engine.admission);
    let when = match admission {
        Admission::Always => "at the first request",
        Admission::Delayed => "at the second request",
        Admission::Adaptive => "at the second request, or the first if its kind comes back often",
    };
    let memory = ("Memory", format!("at the first request, up to {}", format_size(memory_limit)));
    let disk = ("Disk", format!("{when} (admission = \"{admission}\")"));
    [fits(memory_limit).then_some(memory), fits(engine.disk).then_some(disk)].into_iter().flatten().collect()
}
