//! Starting and stopping.

use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use crate::*;

fn failure_to_start(config: &str) -> String {
    let setup = Setup::new(config);
    let output = setup.command(&["serve"]).output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn address_off_loopback_needs_a_token() {
    assert!(failure_to_start("admin.listen = '0.0.0.0:0'").contains("admin.token"));
}

#[test]
fn configured_address_that_is_taken_is_an_error() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let error = failure_to_start(&format!("admin.listen = '{}'", taken.local_addr().unwrap()));
    assert!(error.contains("`admin.listen`") && error.contains("in use"), "{error}");
}

#[test]
fn proxy_runs_with_the_listener_off() {
    let origin = Origin::always(Reply::fresh("hello"));
    let proxy = Proxy::start("admin.listen = 'off'");
    assert_eq!(proxy.get(&origin.url("/")).status(), 200);
    assert!(!proxy.diagnostics().concat().contains("Dashboard"));
}

#[test]
fn systemd_is_told_of_readiness_and_of_stopping() {
    let setup = Setup::new("").under("export NOTIFY_SOCKET=$PWD/notify");
    let socket = UnixDatagram::bind(setup.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut message = [0; 64];
        let length = socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };
    let node = Node::of(setup.start());
    assert_eq!(next(), "READY=1");
    assert_eq!(node.get("/healthz", &[]).status(), 200);
    node.proxy.stop();
    assert_eq!(next(), "STOPPING=1");
}

#[test]
#[cfg(target_os = "linux")]
fn systemd_is_reached_on_an_abstract_socket() {
    use std::os::linux::net::SocketAddrExt;
    let name = format!("reprise-test-{}", std::process::id());
    let address = std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap();
    let socket = UnixDatagram::bind_addr(&address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let _proxy = Setup::new("").under(&format!("export NOTIFY_SOCKET=@{name}")).start();
    let mut message = [0; 8];
    socket.recv(&mut message).unwrap();
    assert_eq!(&message, b"READY=1\n");
}

#[test]
fn health_check_fails_while_requests_drain() {
    let gate = Gate::default();
    let origin = Origin::always(Reply::fresh("hello").after(&gate));
    let node = Node::start("");
    let mut slow = node.proxy.begin(&origin.url("/"), &[]);
    origin.request(1);
    node.proxy.signal(rustix::process::Signal::TERM);
    node.proxy.diagnostic("stopping");
    assert!(std::net::TcpStream::connect(node.admin).is_err());
    gate.open();
    assert_eq!(slow.response().text(), "hello");
}
