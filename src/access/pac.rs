//! The proxy auto-configuration script that browsers fetch.

use serde_json::json;

use super::lists::Destinations;
use super::parent::Parent;

#[derive(Clone, Debug)]
pub enum Pac {
    /// The administrator's own script.
    File(String),
    Generated {
        /// In order of preference. If empty, the address that the client asked.
        proxies: Vec<Parent>,
        direct: Box<Destinations>,
        /// Whether browsers go direct when no proxy answers.
        direct_fallback: bool,
    },
}

impl Pac {
    /// `proxy_authority` is the `host:port` at which the client reached this proxy, in TLS if `secure`.
    pub fn script(&self, proxy_authority: &str, secure: bool) -> String {
        let (proxies, direct, direct_fallback) = match self {
            Self::File(script) => return script.clone(),
            Self::Generated { proxies, direct, direct_fallback } => (proxies, direct, *direct_fallback),
        };
        let keyword = |secure| if secure { "HTTPS" } else { "PROXY" };
        let mut route =
            Vec::from_iter(proxies.iter().map(|proxy| format!("{} {proxy}", keyword(proxy.secure))));
        if route.is_empty() {
            route.push(format!("{} {proxy_authority}", keyword(secure)));
        }
        route.extend(direct_fallback.then(|| "DIRECT".into()));

        let mut tests: Vec<String> = direct
            .domains
            .patterns()
            .iter()
            .map(|pattern| format!("shExpMatch(host, {})", json!(pattern)))
            .collect();
        // Given a name, isInNet would hold up every request with a look-up in the DNS.
        tests.extend(direct.networks.ipv4_subnets().map(|subnet| {
            format!(
                r#"/^[0-9.]+$/.test(host) && isInNet(host, "{}", "{}")"#,
                subnet.network(),
                subnet.netmask()
            )
        }));

        let mut script = String::from("function FindProxyForURL(url, host) {\n");
        script += "  host = host.toLowerCase().replace(/\\.$/, \"\");\n";
        script.extend(tests.iter().map(|test| format!("  if ({test}) return \"DIRECT\";\n")));
        script + &format!("  return {};\n}}\n", json!(route.join("; ")))
    }
}
