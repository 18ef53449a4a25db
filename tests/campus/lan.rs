//! A make-believe network on loopback: names, clients at other addresses, and users.

use std::net::{SocketAddr, TcpStream};
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use socket2::{Domain, Socket, Type};

use crate::support::{Answer, Connection, Message, NameServer, Origin, Proxy, Reply, Setup};

const HOSTS: &str =
    "127.0.0.1 site.test www.site.test other.test xn--bcher-kva.test\n127.0.0.2 second.test\n";

/// Keeps every look-up on this machine. It knows `dns.test` as 127.0.0.2, and ignores `slow.test`.
static DNS: LazyLock<SocketAddr> = LazyLock::new(|| {
    let server = NameServer::start(|question| match &*question.name {
        "dns.test" => Answer::Address("127.0.0.2"),
        "slow.test" => Answer::Silence,
        _ => Answer::NoSuchName,
    });
    server.address
});

/// `config` with the names of [`HOSTS`], and tunnels to the ports that test origins get.
pub fn setup(config: &str) -> Setup {
    let tunnels = if config.contains("connect_ports") { "" } else { "1025-65535" };
    let variables = format!(
        "export REPRISE_UPSTREAM_HOSTS_FILE=hosts REPRISE_UPSTREAM_DNS_SERVERS={} REPRISE_ACCESS_CONNECT_PORTS={tunnels}",
        *DNS
    );
    Setup::new(config).file("hosts", HOSTS).under(&variables)
}

pub fn start(config: &str) -> Proxy {
    setup(config).start()
}

pub fn site() -> Origin {
    Origin::always(Reply::fresh("hello"))
}

pub fn authority(host: &str, origin: &Origin) -> String {
    format!("{host}:{}", origin.address.port())
}

pub fn url(host: &str, origin: &Origin) -> String {
    format!("http://{}/", authority(host, origin))
}

/// A connection from another address of 127.0.0.0/8.
pub fn connect_from(proxy: &Proxy, client: &str) -> Connection {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(client.parse().unwrap(), 0).into()).unwrap();
    socket.connect(&proxy.address.into()).unwrap();
    Connection::tcp(TcpStream::from(socket))
}

#[track_caller]
pub fn tunnel(proxy: &Proxy, authority: &str, fields: &[&str]) -> Connection {
    let mut connection = proxy.connect();
    assert_eq!(connection.ask("CONNECT", authority, fields).head().status(), 200);
    connection
}

pub fn login(user: &str, password: &str) -> String {
    format!("Proxy-Authorization: Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")))
}

/// A password file in which each user's password is `NAME-secret`.
pub fn htpasswd(users: &[&str]) -> String {
    let line = |user| [user, ":", &bcrypt::hash(format!("{user}-secret"), 4).unwrap(), "\n"].concat();
    users.iter().copied().map(line).collect()
}

#[track_caller]
pub fn assert_denied(response: &Message, rule: &str) {
    assert_eq!(response.status(), 403, "{}", response.text());
    assert!(response.text().contains(&format!("rule is {rule}.")), "{}", response.text());
}
