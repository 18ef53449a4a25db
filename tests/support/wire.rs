use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::PATIENCE;

/// A request or a response as it was on the wire.
#[derive(Clone, Debug, Default)]
pub struct Message {
    pub line: String,
    pub fields: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// Whether the body ended as its framing said it would.
    pub complete: bool,
    /// On the origin's side: which of its connections, and which of its requests, counted from 1.
    pub connection: usize,
    pub number: usize,
}

impl Message {
    pub fn method(&self) -> &str {
        self.line.split(' ').next().unwrap()
    }

    pub fn path(&self) -> &str {
        self.line.split(' ').nth(1).unwrap_or("")
    }

    pub fn status(&self) -> u16 {
        self.path().parse().unwrap_or(0)
    }

    /// The last value. A field that clients read only once must be there only once.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut values = self.fields.iter().filter(|(other, _)| other.eq_ignore_ascii_case(name));
        let last = values.next_back().map(|(_, value)| &**value);
        assert!(
            !matches!(name, "Location" | "Content-Disposition") || values.next().is_none(),
            "{name} is repeated"
        );
        last
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn cache_status(&self) -> &str {
        self.header("Cache-Status").unwrap_or("")
    }

    /// `memory` or `disk` for a hit, and else `miss`.
    pub fn tier(&self) -> &str {
        if self.cache_status().contains("; hit") { self.detail() } else { "miss" }
    }

    pub fn detail(&self) -> &str {
        self.cache_status().rsplit("detail=").next().unwrap()
    }

    fn is_chunked(&self) -> bool {
        self.header("Transfer-Encoding").is_some_and(|coding| coding.ends_with("chunked"))
    }
}

/// One end of a connection; `S` can be a TLS stream.
pub struct Connection<S = TcpStream>(pub BufReader<S>);

impl Connection {
    pub fn to(address: SocketAddr) -> Self {
        Self::tcp(TcpStream::connect(address).unwrap())
    }

    pub fn tcp(stream: TcpStream) -> Self {
        let _ = stream.set_read_timeout(Some(PATIENCE));
        let _ = stream.set_write_timeout(Some(PATIENCE));
        let _ = stream.set_nodelay(true);
        Self::over(stream)
    }

    pub fn stop_writing(&mut self) {
        self.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    }
}

impl<S: Read + Write> Connection<S> {
    pub fn over(stream: S) -> Self {
        Self(BufReader::with_capacity(1 << 16, stream))
    }

    /// A failed write shows in what is read next.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let _ = self.0.get_mut().write_all(bytes.as_ref());
        self
    }

    pub fn ask(&mut self, method: &str, target: &str, fields: &[&str]) -> &mut Self {
        let host = target.split_once("://").map_or(target, |(_, rest)| rest).split('/').next().unwrap();
        let own_host = fields.iter().any(|field| field.starts_with("Host:"));
        let host = if own_host { String::new() } else { format!("Host: {host}\r\n") };
        let fields: String = fields.iter().flat_map(|field| [field, "\r\n"]).collect();
        self.send(format!("{method} {target} HTTP/1.1\r\n{host}{fields}\r\n"))
    }

    pub fn get(&mut self, url: &str, fields: &[&str]) -> Message {
        self.ask("GET", url, fields).response()
    }

    /// The next head; its line is empty if the connection ended first.
    pub fn head(&mut self) -> Message {
        let mut message = Message { line: self.line().unwrap_or_default(), ..Message::default() };
        while let Some(line) = self.line().ok().filter(|line| !line.is_empty()) {
            let (name, value) = line.split_once(':').unwrap_or((&line, ""));
            message.fields.push((name.to_owned(), value.trim().to_owned()));
        }
        message
    }

    pub fn response(&mut self) -> Message {
        let head = self.head();
        self.finish(head)
    }

    /// Reads the rest of the body of `message`, whose `body` may hold a start read with [`Self::bytes`].
    pub fn finish(&mut self, mut message: Message) -> Message {
        message.complete = !message.line.is_empty() && self.read_body(&mut message).is_ok();
        message
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn rest(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).unwrap();
        bytes
    }

    /// Waits for the peer, and says whether it closed without sending more.
    pub fn is_closed(&mut self) -> bool {
        self.0.fill_buf().map_or_else(|error| error.kind() != io::ErrorKind::WouldBlock, <[u8]>::is_empty)
    }

    fn read_body(&mut self, message: &mut Message) -> io::Result<()> {
        let length = message.header("Content-Length").map(|length| length.parse::<usize>().unwrap());
        match (message.status(), length) {
            (100..200 | 204 | 304, _) => Ok(()),
            _ if message.is_chunked() => loop {
                let size = usize::from_str_radix(&self.line()?, 16).map_err(io::Error::other)?;
                self.append(&mut message.body, size)?;
                if self.line()?.is_empty() && size == 0 {
                    return Ok(());
                }
            },
            (_, Some(length)) => {
                let missing = length - message.body.len();
                self.append(&mut message.body, missing)
            }
            (0, None) => Ok(()),
            (_, None) => self.0.read_to_end(&mut message.body).map(drop),
        }
    }

    fn append(&mut self, body: &mut Vec<u8>, count: usize) -> io::Result<()> {
        let read = self.0.by_ref().take(count as u64).read_to_end(body)?;
        if read == count { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        let line = line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(String::from_utf8_lossy(line).into_owned())
    }
}
