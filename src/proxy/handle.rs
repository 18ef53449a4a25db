//! A request's journey: access check, lookup, fetch or revalidate, deliver, record.

use std::sync::Arc;

use http::{Method, Request, Response};
use hyper::body::Incoming;

use super::answer::Answer;
use super::batch::{self, Stage};
use super::body::Body;
use super::cached::Ask;
use super::connection::Client;
use super::problem::Problem;
use super::record::Record;
use super::subject::{self, Subject};
use super::visit::Visit;
use super::{Live, cached, gate, local, relay, tunnel};
use crate::upstream::Upload;

pub async fn handle(client: Arc<Client>, request: Request<Incoming>) -> Response<Body> {
    let live = client.proxy.live.load_full();
    let mut record = Record::begin(client.clone(), &request);
    batch::enter(Stage::Answer).await;
    let answer = journey(client, live.clone(), request, &mut record).await;
    record.send(answer.unwrap_or_else(Problem::into_answer), &live)
}

async fn journey(
    client: Arc<Client>,
    live: Arc<Live>,
    request: Request<Incoming>,
    record: &mut Record,
) -> Result<Answer, Problem> {
    let (head, body) = request.into_parts();
    let subject = Subject::read(&head, client.interception.as_ref());
    record.set_url(
        subject.as_ref().map_or_else(|_| subject::for_log(&head.uri), |subject| subject.for_log(&head.uri)),
    );
    live.config.access.admits_client(client.seat.address)?;
    let Subject::Remote { target, host } = subject? else { return local::own_page(&live, &head) };
    subject::check_for_loop(&head.headers, &live.name)?;

    let user = gate::identify(&client, &live, &head.headers).await;
    record.set_user(user.clone());
    let visit = Visit::new(client, live, head, target, host, user, record.started());
    let visit = Arc::new(gate::admit(visit)?);

    match visit.method {
        Method::CONNECT => return Box::pin(tunnel::connect(visit)).await,
        ref method if method == "PURGE" => return Box::pin(local::purge(&visit)).await,
        Method::OPTIONS | Method::TRACE if visit.hops_left() == Some(0) => {
            return Ok(local::last_hop(&visit));
        }
        _ => {}
    }
    let (ask, upload) = (Ask::new(&visit), Upload::new(body));
    let answer = match ask.reason_to_bypass(&upload) {
        None => cached::serve(&ask).await,
        Some(reason) => Box::pin(relay::bypass(&ask, upload, reason)).await,
    };
    answer.or_else(|problem| local::if_own_page(&visit, problem))
}
