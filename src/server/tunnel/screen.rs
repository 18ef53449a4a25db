//! Judging the name in a TLS handshake that passes through a tunnel.
//!
//! Only what the client sends is held back, and only while it looks like the start of a handshake. So a
//! protocol in which the server speaks first is not delayed.

use std::io;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::access::Host;
use crate::proxy::NameCheck;
use crate::tls::{Hello, read_hello};

/// A fatal `access_denied` alert (RFC 8446 §6).
pub const ACCESS_DENIED: &[u8] = &[21, 3, 3, 0, 2, 2, 49];

/// Why a tunnel ended early.
pub enum Stop {
    Broken,
    /// By the named rule.
    Denied(Arc<str>),
}

impl From<io::Error> for Stop {
    fn from(_: io::Error) -> Self {
        Self::Broken
    }
}

/// Passes on `opening`, what the client has sent so far, once `check_name` has had its say.
pub async fn pass_opening(
    client: &mut (impl AsyncRead + Unpin),
    origin: &mut (impl AsyncWrite + Unpin),
    mut opening: Vec<u8>,
    check_name: Option<NameCheck>,
) -> Result<(), Stop> {
    if let Some(check_name) = check_name {
        let unreadable = || Stop::Denied("access.check_sni".into());
        loop {
            match read_hello(&opening) {
                Hello::Incomplete => opening.reserve(2048),
                Hello::NotTls | Hello::Unnamed => break,
                Hello::Malformed => return Err(unreadable()),
                Hello::Named(name) => {
                    check_name(&Host::parse(&name).map_err(|_| unreadable())?)
                        .map_err(|it| Stop::Denied(it.rule))?;
                    break;
                }
            }
            if client.read_buf(&mut opening).await? == 0 {
                break;
            }
        }
    }
    origin.write_all(&opening).await?;
    Ok(origin.flush().await?)
}
