//! CONNECT and protocol upgrades.

use crate::support::*;

const ANY_PORT: &str = "access.connect_ports = ['1025-65535']";

fn open(proxy: &Proxy, origin: &Origin) -> Connection {
    let mut client = proxy.connect();
    assert_eq!(client.ask("CONNECT", &origin.address.to_string(), &[]).head().status(), 200);
    client
}

#[test]
fn payload_in_the_same_packet_as_the_connect_is_forwarded() {
    let origin = Origin::raw(|mut proxy| {
        let early = proxy.bytes(5);
        proxy.send(early.to_ascii_uppercase());
    });
    let proxy = Proxy::start(ANY_PORT);
    let mut client = proxy.connect();
    assert_eq!(client.send(format!("CONNECT {} HTTP/1.1\r\n\r\nearly", origin.address)).head().status(), 200);
    assert_eq!(client.rest(), b"EARLY");
}

#[test]
fn end_of_writing_is_passed_on_and_reading_goes_on() {
    let origin = Origin::raw(|mut proxy| {
        let all = proxy.rest();
        proxy.send(all);
    });
    let (proxy, payload) = (Proxy::start(ANY_PORT), pattern(1, 6 << 20));
    let mut client = open(&proxy, &origin);
    client.send(&payload).stop_writing();
    assert!(client.rest() == payload);
    let line = proxy.log_line("TCP_TUNNEL/200");
    let fields: Vec<_> = line.split_whitespace().collect();
    assert!(fields[4].parse::<usize>().unwrap() > payload.len());
    assert_eq!(fields[5..9], ["CONNECT", &origin.address.to_string(), "-", "HIER_DIRECT/127.0.0.1"]);
}

#[test]
fn one_way_traffic_keeps_a_tunnel_open_and_silence_closes_it() {
    let stop = Watched::<bool>::default();
    let stopped = stop.clone();
    let talker = Origin::raw(move |mut proxy| {
        while !stopped.with(|stopped| *stopped) {
            proxy.send([0; 1000]);
        }
        proxy.send("!");
    });
    let mute = Origin::raw(|mut proxy| drop(proxy.rest()));
    let proxy = Proxy::start(&format!("{ANY_PORT}\ntimeouts.tunnel = '1s'"));
    let mut download = open(&proxy, &talker);
    let last_byte =
        std::thread::spawn(move || std::io::Read::bytes(&mut download.0).last().unwrap().unwrap());
    assert!(open(&proxy, &mute).is_closed());
    stop.with(|stop| *stop = true);
    assert_eq!(last_byte.join().unwrap(), b'!');
}

#[test]
fn connect_goes_only_to_listed_ports_and_what_follows_a_refusal_is_dropped() {
    let (origin, proxy) = (Origin::always(Reply::ok("")), Proxy::start(""));
    let mut client = proxy.connect();
    client.send(format!(
        "CONNECT {} HTTP/1.1\r\n\r\nGET {} HTTP/1.1\r\n\r\n",
        origin.address,
        origin.url("/")
    ));
    assert_eq!(client.response().status(), 403);
    assert!(client.is_closed());
    assert_eq!(origin.count(), 0);
}

#[test]
fn websocket_upgrade_becomes_a_tunnel() {
    let origin = Origin::raw(|mut proxy| {
        assert_eq!(proxy.head().header("Upgrade"), Some("websocket"));
        proxy.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\nhi");
        let word = proxy.bytes(4);
        proxy.send(word.to_ascii_uppercase());
    });
    let proxy = Proxy::start("");
    let mut client = proxy.begin(&origin.url("/"), &["Connection: Upgrade", "Upgrade: websocket"]);
    let head = client.head();
    assert_eq!((head.status(), head.header("Upgrade")), (101, Some("websocket")));
    assert_eq!(client.send("ping").rest(), b"hiPING");
}

#[test]
fn upgrade_to_http_2_is_not_passed_on() {
    let (origin, proxy) = (Origin::always(Reply::ok("")), Proxy::start(""));
    assert_eq!(proxy.get_with(&origin.url("/"), &["Connection: Upgrade", "Upgrade: h2c"]).status(), 200);
    assert_eq!(origin.request(1).header("Upgrade"), None);
}

#[test]
fn bytes_behind_urgent_data_pass() {
    let origin = Origin::raw(|mut proxy| {
        let all = proxy.rest();
        proxy.send(all);
    });
    for (limit, before) in [("off", 10), ("off", 1 << 20), ("1GB/s", 10)] {
        let proxy = Proxy::start(&format!("{ANY_PORT}\nlimits.bandwidth = '{limit}'"));
        let (mut client, payload) = (open(&proxy, &origin), pattern(1, before));
        socket2::SockRef::from(client.send(&payload).0.get_ref()).send_out_of_band(b"!").unwrap();
        client.send("after").stop_writing();
        assert!(client.rest() == [&payload[..], b"after"].concat(), "{limit} {before}");
    }
}

#[test]
fn tunnel_that_a_shutdown_cuts_is_logged_as_aborted() {
    let (origin, proxy) = (Origin::raw(|mut proxy| drop(proxy.rest())), Proxy::start(ANY_PORT));
    let _client = open(&proxy, &origin);
    proxy.signal(rustix::process::Signal::TERM);
    proxy.diagnostic("stopping");
    proxy.signal(rustix::process::Signal::INT);
    proxy.log_line("TCP_TUNNEL_ABORTED/200");
}

/// Runs the proxy under a seccomp filter that refuses `splice`.
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[test]
fn tunnels_and_large_hits_are_copied_where_splice_is_refused() {
    let splice = if cfg!(target_arch = "x86_64") { 275 } else { 76 };
    // Load the call's number; if it is splice, return EPERM; else allow.
    let filter = format!(
        "import ctypes, os, struct, sys\n\
         code = struct.pack('HBBI' * 4, 32, 0, 0, 0, 21, 0, 1, {splice}, 6, 0, 0, 327681, 6, 0, 0, 2147418112)\n\
         code, prctl = ctypes.create_string_buffer(code), ctypes.CDLL(None).prctl\n\
         assert prctl(38, 1, 0, 0, 0) == 0 == prctl(22, 2, struct.pack('HP', 4, ctypes.addressof(code)), 0, 0)\n\
         os.execv(sys.argv[1], sys.argv[1:])"
    );
    let body = pattern(1, 900_000);
    let origin = Origin::always(Reply::fresh(&body));
    let start =
        || Setup::new(ANY_PORT).file("filter.py", &filter).under("set -- python3 filter.py \"$@\"").start();
    let proxy = start();
    assert!((0..8).all(|_| proxy.get(&origin.url("/")).body == body));
    proxy.diagnostic("refuses splice");
    let proxy = start();
    assert!(open(&proxy, &origin).get("/", &[]).body == body);
}
