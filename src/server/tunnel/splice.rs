//! A tunnel's bytes move from socket to socket, inside the kernel once there are many of them.
//!
//! A tunnel holds a pipe or a buffer only while bytes are in it, so an idle one costs neither.

use std::io;

use tokio::io::{AsyncWriteExt, Interest};

use super::flow::Flow;
use crate::net::Tcp;
use crate::sys::Pipe;

/// A read that fills this much is taken as the start of a bulk transfer. Less is cheaper to copy.
const BULK: usize = 32 * 1024;

/// Does what [`super::flow::copy`] does.
pub async fn pump(from: &Tcp, mut to: Tcp, flow: &Flow) -> io::Result<()> {
    let mut bulk = false;
    loop {
        from.readable().await?;
        let mut buffer = Vec::new();
        if bulk && let Some(mut pipe) = Pipe::take() {
            // At urgent data `splice` reports an empty or closed socket, so only a read is believed.
            while let Some(moved @ 1..) = pipe.fill_from(from)? {
                flow.count_read(moved);
                while !pipe.is_empty() {
                    match to.async_io(Interest::WRITABLE, || pipe.drain_to(&to)).await {
                        Ok(Some(sent)) => flow.count_written(sent),
                        Ok(None) => buffer = pipe.read_back()?,
                        Err(_) => return Ok(()),
                    }
                }
                tokio::task::coop::consume_budget().await;
            }
            pipe.put_back();
        }
        let mut has_ended = false;
        // Reading on before writing lets the last bytes leave together with the end.
        while buffer.len() < BULK && !has_ended {
            buffer.reserve_exact(BULK - buffer.len());
            match from.try_read_buf(&mut buffer) {
                Ok(0) => has_ended = true,
                Ok(count) => flow.count_read(count),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // What came before a reset is still passed on.
                Err(error) => return pass_on(&buffer, &mut to, flow).await.map_or(Ok(()), |()| Err(error)),
            }
        }
        bulk |= buffer.len() >= BULK;
        if has_ended {
            to.expect_shutdown();
        }
        if pass_on(&buffer, &mut to, flow).await.is_err() {
            return Ok(());
        }
        if has_ended {
            break;
        }
    }
    flow.note_end();
    let _ = to.shutdown().await;
    Ok(())
}

async fn pass_on(bytes: &[u8], to: &mut Tcp, flow: &Flow) -> io::Result<()> {
    to.write_all(bytes).await.map(|()| flow.count_written(bytes.len()))
}
