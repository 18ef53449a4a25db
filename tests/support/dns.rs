//! A scripted DNS server on loopback (RFC 1035, section 4).

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use super::Watched;

pub struct NameServer {
    pub address: SocketAddr,
    seen: Watched<Vec<Question>>,
}

#[derive(Clone, Debug)]
pub struct Question {
    pub name: String,
    pub ipv6: bool,
    pub over_tcp: bool,
}

#[derive(Clone, Copy)]
pub enum Answer {
    /// No record, if the question is for the other family.
    Address(&'static str),
    /// The same, through a CNAME to `alias.test`.
    Alias(&'static str),
    NoSuchName,
    Refused,
    Truncated,
    Silence,
}

impl NameServer {
    /// Each question has a thread, so `script` may wait at a gate.
    pub fn start(script: impl Fn(&Question) -> Answer + Send + Sync + 'static) -> Self {
        Self::start_on("127.0.0.1:0", script)
    }

    pub fn start_on(address: &str, script: impl Fn(&Question) -> Answer + Send + Sync + 'static) -> Self {
        let bind = |_| {
            let tcp = TcpListener::bind(address).ok()?;
            Some((Arc::new(UdpSocket::bind(tcp.local_addr().ok()?).ok()?), tcp))
        };
        let (udp, tcp) = (0..100).find_map(bind).expect("no port is free for both UDP and TCP");
        let server = Self { address: tcp.local_addr().unwrap(), seen: Watched::default() };
        let seen = server.seen.clone();
        let respond = Arc::new(move |query: &[u8], over_tcp| {
            let (question, end) = read_question(query, over_tcp);
            seen.with(|seen| seen.push(question.clone()));
            write_response(&query[..end], &question, script(&question))
        });
        let respond_on_tcp = respond.clone();
        std::thread::spawn(move || {
            let mut query = [0; 512];
            while let Ok((_, asker)) = udp.recv_from(&mut query) {
                let (udp, respond) = (udp.clone(), respond.clone());
                std::thread::spawn(move || {
                    respond(&query, false).map(|response| udp.send_to(&response, asker))
                });
            }
        });
        std::thread::spawn(move || {
            for mut stream in tcp.incoming().flatten() {
                let mut length = [0; 2];
                stream.read_exact(&mut length).unwrap();
                let mut query = vec![0; u16::from_be_bytes(length).into()];
                stream.read_exact(&mut query).unwrap();
                let response = respond_on_tcp(&query, true).unwrap_or_default();
                let _ = stream.write_all(&[&(response.len() as u16).to_be_bytes(), &response[..]].concat());
            }
        });
        server
    }

    /// How often the IPv4 address of `name` was asked for.
    pub fn count(&self, name: &str) -> usize {
        self.seen.with(|seen| seen.iter().filter(|question| question.name == name && !question.ipv6).count())
    }
}

fn read_question(query: &[u8], over_tcp: bool) -> (Question, usize) {
    let (mut at, mut labels) = (12, Vec::new());
    while query[at] != 0 {
        let label = &query[at + 1..][..query[at].into()];
        labels.push(String::from_utf8_lossy(label).to_lowercase());
        at += label.len() + 1;
    }
    (Question { name: labels.join("."), ipv6: query[at + 2] == 28, over_tcp }, at + 5)
}

fn write_response(query: &[u8], question: &Question, answer: Answer) -> Option<Vec<u8>> {
    const ALIAS: &[u8] = b"\x05alias\x04test\0";
    let mut response = query.to_vec();
    response[2..12].copy_from_slice(&[0x81, 0x80, 0, 1, 0, 0, 0, 0, 0, 0]);
    let mut add = |owner: &[u8], kind: u8, data: &[u8]| {
        response[7] += 1;
        response.extend([owner, &[0, kind, 0, 1, 0, 0, 1, 0, 0, data.len() as u8], data].concat());
    };
    match answer {
        Answer::Address(address) | Answer::Alias(address) => {
            let mut owner: &[u8] = b"\xc0\x0c";
            if matches!(answer, Answer::Alias(_)) {
                add(std::mem::replace(&mut owner, ALIAS), 5, ALIAS);
            }
            match address.parse().unwrap() {
                IpAddr::V4(address) if !question.ipv6 => add(owner, 1, &address.octets()),
                IpAddr::V6(address) if question.ipv6 => add(owner, 28, &address.octets()),
                _ => {}
            }
        }
        Answer::NoSuchName => response[3] |= 3,
        Answer::Refused => response[3] |= 5,
        Answer::Truncated => response[2] |= 2,
        Answer::Silence => return None,
    }
    Some(response)
}
