//! An HTTP/2 origin and an HTTP/2 client, at the level of frames.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use h2::client::SendRequest;
use h2::server::SendResponse;
use h2::{RecvStream, SendStream};
use http::{Request, Response};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

use crate::https::Scene;
use crate::support::{PATIENCE, Watched};
use crate::tls::{SecureSite, client_config};

pub struct Exchange {
    pub request: Request<RecvStream>,
    pub reply: SendResponse<Bytes>,
    /// Counted from 1.
    pub connection: usize,
    pub number: usize,
}

impl Exchange {
    pub fn begin(&mut self, fields: &[(&str, &str)]) -> SendStream<Bytes> {
        let head = fields.iter().fold(Response::builder(), |head, (name, value)| head.header(*name, *value));
        self.reply.send_response(head.body(()).unwrap(), false).unwrap()
    }

    pub fn answer(mut self, body: impl Into<Bytes>) {
        let _ = self.begin(&[]).send_data(body.into(), true);
    }
}

/// Serves `script` under the certificate of `site`. A client that does not offer HTTP/2 is passed on to
/// `site`. A connection is told to go away once it has had `requests_each`.
pub async fn origin<F>(
    site: &SecureSite,
    requests_each: usize,
    script: impl Fn(Exchange) -> F + Send + Sync + 'static,
) -> SocketAddr
where
    F: Future<Output = ()> + Send + 'static,
{
    let mut tls = (*site.tls).clone();
    tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    let (acceptor, listener) =
        (tokio_rustls::TlsAcceptor::from(Arc::new(tls)), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, script, count) =
        (listener.local_addr().unwrap(), Arc::new(script), Watched::<usize>::default());
    let (fallback, roots) = (site.origin.address, site.authority_pem.clone());
    tokio::spawn(async move {
        for connection in 1.. {
            let (accepting, script, count) =
                (acceptor.accept(listener.accept().await.unwrap().0), script.clone(), count.clone());
            let roots = roots.clone();
            tokio::spawn(async move {
                let Ok(mut stream) = accepting.await else { return };
                if stream.get_ref().1.alpn_protocol() != Some(b"h2") {
                    let mut inner =
                        secure(TcpStream::connect(fallback).await.unwrap(), "site.test", &roots, b"http/1.1")
                            .await;
                    return drop(tokio::io::copy_bidirectional(&mut stream, &mut inner).await);
                }
                let Ok(mut server) = h2::server::handshake(stream).await else { return };
                for served in 1.. {
                    let Some(Ok((request, reply))) = server.accept().await else { return };
                    let number = count.with(|count| std::mem::replace(count, *count + 1) + 1);
                    tokio::spawn(script(Exchange { request, reply, connection, number }));
                    if served == requests_each {
                        server.graceful_shutdown();
                    }
                }
            });
        }
    });
    address
}

pub async fn secure<S: AsyncRead + AsyncWrite + Unpin>(
    stream: S,
    name: &str,
    roots: &str,
    protocol: &[u8],
) -> tokio_rustls::client::TlsStream<S> {
    let connector = tokio_rustls::TlsConnector::from(client_config(roots, &[protocol]));
    within(connector.connect(name.to_owned().try_into().unwrap(), stream)).await.unwrap()
}

pub async fn within<T>(step: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, step).await.expect("a step never ended")
}

#[derive(Clone)]
pub struct Client {
    sender: SendRequest<Bytes>,
    base: String,
}

impl Client {
    pub async fn over(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, base: String) -> Self {
        let handshake = h2::client::Builder::new().initial_connection_window_size(1 << 30).handshake(stream);
        let (sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        Self { sender, base }
    }

    /// Through an intercepted tunnel to `site.test` at the port of `origin`.
    pub async fn enter(scene: &Scene, origin: SocketAddr, fields: &[&str]) -> Self {
        let authority = format!("site.test:{}", origin.port());
        let tunnel = crate::lan::tunnel(&scene.proxy, &authority, fields).0.into_inner();
        tunnel.set_nonblocking(true).unwrap();
        let stream =
            secure(TcpStream::from_std(tunnel).unwrap(), "site.test", &scene.authority_pem, b"h2").await;
        Self::over(stream, format!("https://{authority}")).await
    }

    /// A `path` that does not start with a slash is the whole target.
    pub async fn send(
        &self,
        method: &str,
        path: &str,
        fields: &[(&str, &str)],
    ) -> (h2::client::ResponseFuture, SendStream<Bytes>) {
        let target = if path.starts_with('/') { format!("{}{path}", self.base) } else { path.to_owned() };
        let head = fields.iter().fold(Request::builder(), |head, (name, value)| head.header(*name, *value));
        let request = head.method(method).uri(target).body(()).unwrap();
        self.sender.clone().ready().await.unwrap().send_request(request, method == "GET").unwrap()
    }

    pub async fn head(&self, path: &str, fields: &[(&str, &str)]) -> Result<Response<RecvStream>, h2::Error> {
        within(self.send("GET", path, fields).await.0).await
    }

    pub async fn get(&self, path: &str, fields: &[(&str, &str)]) -> Response<Vec<u8>> {
        let (head, mut body) = self.head(path, fields).await.unwrap().into_parts();
        Response::from_parts(head, read_all(&mut body).await.unwrap())
    }
}

pub async fn read_all(body: &mut RecvStream) -> Result<Vec<u8>, h2::Error> {
    let mut all = Vec::new();
    while let Some(data) = within(body.data()).await.transpose()? {
        body.flow_control().release_capacity(data.len())?;
        all.extend_from_slice(&data);
    }
    Ok(all)
}
