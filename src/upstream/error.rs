//! What can go wrong on the way to an origin. The messages are shown to the client, so they are our own
//! words and never a library's.

use std::error::Error as _;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use humantime::format_duration;

use super::resolve::Failure;
use crate::access::Denial;
use crate::tls::Fault;

/// Why a guard refuses an address.
#[derive(Clone, Debug)]
pub enum Veto {
    Denied(Denial),
    /// It is one of the proxy's own listeners.
    OwnAddress,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("The address is not allowed.")]
    Vetoed(Veto),
    #[error("The name {host} could not be resolved: {cause}.")]
    Dns { host: String, cause: Failure },
    #[error("Could not connect to {address}: {}.", without_number(.cause))]
    Connect { address: SocketAddr, cause: Arc<io::Error> },
    #[error("Could not connect to {host} within {}.", format_duration(*.after))]
    ConnectTimeout { host: String, after: Duration },
    #[error("No secure connection to {host} could be made: {cause}.")]
    Tls { host: String, cause: Fault },
    #[error(transparent)]
    Parent(#[from] ParentError),
    #[error("The origin timed out: it was silent for {}.", format_duration(*.0))]
    Timeout(Duration),
    #[error("The origin closed the connection before its response was complete.")]
    Closed,
    #[error("The origin's response is not valid HTTP: {0}.")]
    Malformed(#[from] Malformed),
    #[error("The request's body is cut short or malformed.")]
    Upload,
    #[error("The request's body stalled for {}.", format_duration(*.0))]
    UploadTimeout(Duration),
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum ParentError {
    #[error("The parent proxy cannot be reached. {0}")]
    Unreachable(Box<Error>),
    #[error("The parent proxy refused the login that this proxy gave it; see upstream.parents.")]
    LoginRefused,
    #[error("The parent proxy answered the CONNECT with status {0}.")]
    Refused(u16),
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Malformed {
    #[error("its status line, a field or its length cannot be read")]
    Head,
    #[error("the head is too large")]
    HeadTooLarge,
    #[error("the framing of its body is broken")]
    Framing,
    #[error("it has a transfer coding other than chunked")]
    TransferCoding,
    #[error("an origin may not ask for a proxy login")]
    ProxyLogin,
    #[error("it switches protocols unasked")]
    Upgrade,
    #[error("it breaks the rules of HTTP/2; if that lasts, set tls.http2 to false")]
    Http2,
}

/// The system's own sentence, such as "Connection refused".
fn without_number(error: &io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().trim_end_matches('.').to_owned()
}

impl Error {
    /// Whether the peer could not show that it is who it should be.
    pub fn is_about_certificate(&self) -> bool {
        matches!(self, Self::Tls { cause, .. } if *cause != Fault::BrokeOff)
    }
}

impl From<hyper::Error> for Error {
    fn from(error: hyper::Error) -> Self {
        let http2 = error.source().and_then(|source| source.downcast_ref::<h2::Error>());
        let io = error.source().and_then(|source| source.downcast_ref::<io::Error>());
        // In TLS 1.3 a server asks for a client's certificate in the handshake, and complains after it.
        // h2 keeps only the text of that alert.
        if io.is_some_and(|io| io.to_string().contains("CertificateRequired")) {
            return Self::Tls { host: "the origin".into(), cause: Fault::WantsClientCertificate };
        }
        match io {
            _ if http2.is_some_and(h2::Error::is_library) => Malformed::Http2.into(),
            _ if error.is_parse_too_large() => Malformed::HeadTooLarge.into(),
            _ if error.is_parse() => Malformed::Head.into(),
            _ if error.is_user() => Self::Upload,
            Some(io) if matches!(io.kind(), io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput) => {
                Malformed::Framing.into()
            }
            _ => Self::Closed,
        }
    }
}
