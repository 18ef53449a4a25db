//! `http_port` and `https_port`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use super::conf::Line;
use super::importer::Importer;
use super::output::{string, strings};

const ADMIN_PORT: u16 = 3129;

/// A port that is carried over.
pub struct Port<'a> {
    pub line: &'a Line,
    pub number: u16,
    /// Whether TLS can pass through it.
    pub carries_tls: bool,
}

pub fn carry<'a>(importer: &mut Importer<'a>) -> Vec<Port<'a>> {
    let conf = importer.conf;
    let (mut plain, mut transparent, mut secure, mut ports) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::<Port>::new());
    let (mut taken, mut tproxy) = (Vec::<SocketAddr>::new(), Vec::new());
    for line in conf.take(&["http_port", "https_port", "ascii_port"]) {
        let is_transparent = ["intercept", "transparent", "tproxy"].iter().any(|word| line.has(word));
        let is_secure = line.name == "https_port";
        let Some(addresses) = addresses(line.word(0)) else {
            conf.lose(line, "write its address as an IP address and a port, in `listen`");
            continue;
        };
        if line.has("accel") || line.has("vhost") || line.option(&["defaultsite", "vport"]).is_some() {
            conf.lose(line, "Reprise is no reverse proxy; put nginx, HAProxy or Varnish on this port");
            continue;
        }
        if line.option(&["clientca"]).is_some() {
            conf.lose(line, "Reprise asks for no client certificates, so this port is left closed");
            continue;
        }
        let clashes = |new: &SocketAddr| {
            let overlaps = |old: &SocketAddr| {
                old.ip() == new.ip() || old.ip().is_unspecified() || new.ip().is_unspecified()
            };
            taken.iter().any(|old| old.port() == new.port() && overlaps(old))
        };
        if addresses.iter().any(clashes) {
            conf.note(line, "an earlier line has this port, so this one is left out");
            continue;
        }
        if is_secure && !is_transparent && !carry_certificate(importer, line, secure.is_empty()) {
            continue;
        }
        ports.push(Port { line, number: addresses[0].port(), carries_tls: is_secure || !is_transparent });
        let list = if line.has("tproxy") {
            &mut tproxy
        } else if is_transparent {
            &mut transparent
        } else if is_secure {
            &mut secure
        } else {
            &mut plain
        };
        list.extend(addresses.iter().map(ToString::to_string));
        taken.extend(addresses);
    }
    let spoofing = conf.take(&["spoof_client_ip"]);
    if !tproxy.is_empty() {
        let spoofs = importer.allowed(&spoofing, 0, None);
        if let Some(line) = spoofing.last().filter(|_| !spoofs.is(true) && !spoofs.is(false)) {
            conf.lose(line, "transparent.spoof_clients holds for all clients or none");
        }
        importer.output.set("transparent", "tproxy", strings(tproxy));
        importer.output.set("transparent", "spoof_clients", spoofs.is(true));
    }
    let output = &mut importer.output;
    if !taken.is_empty() {
        output.set("", "listen", strings(plain));
    }
    for (section, addresses) in [("transparent", transparent), ("tls", secure)] {
        if !addresses.is_empty() {
            output.set(section, "listen", strings(addresses));
        }
    }
    let free = (ADMIN_PORT..).find(|port| taken.iter().all(|address| address.port() != *port));
    if let Some(port) = free.filter(|&port| port != ADMIN_PORT) {
        output.explain("admin", "The dashboard's usual port is taken by the proxy.");
        output.set("admin", "listen", string(&format!("127.0.0.1:{port}")));
    }
    ports
}

fn addresses(word: &str) -> Option<Vec<SocketAddr>> {
    let addresses = match word.parse::<u16>() {
        Ok(port) if has_ipv6() => {
            vec![(Ipv4Addr::UNSPECIFIED, port).into(), (Ipv6Addr::UNSPECIFIED, port).into()]
        }
        Ok(port) => vec![(Ipv4Addr::UNSPECIFIED, port).into()],
        Err(_) => vec![word.replace("localhost:", "127.0.0.1:").parse::<SocketAddr>().ok()?],
    };
    (addresses[0].port() != 0).then_some(addresses)
}

/// Squid makes the same test when it starts.
fn has_ipv6() -> bool {
    socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None).is_ok()
}

/// Whether the port can be opened. All share the first one's certificate.
fn carry_certificate(importer: &mut Importer, line: &Line, is_first: bool) -> bool {
    let Some(certificate) = line.option(&["cert", "tls-cert"]) else {
        importer.conf.lose(line, "it names no certificate");
        return false;
    };
    if !is_first {
        importer.conf.note(line, "this port presents the certificate of the first https_port");
        return true;
    }
    for (key, path) in [("certificate", Some(certificate)), ("key", line.option(&["key", "tls-key"]))] {
        if let Some(path) = path {
            importer.output.set("tls", key, string(&importer.conf.needed_file(line, path)));
        }
    }
    true
}
