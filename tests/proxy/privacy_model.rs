//! The privacy rule, checked on random histories of several users, origins' headers and outages.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const USERS: [&str; 7] = [
    "Accept: anonymous",
    "Cookie: alice",
    "Cookie: bob",
    "X-Api-Key: carol",
    "Authorization: dave",
    "X-Session: erin",
    "Private-Token: frank",
];
const LONG_AGO: &str = "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT";

/// What an origin may say, and whether that lets others have the response while it is up, and down.
const POLICIES: [(&[&str], bool, bool); 12] = [
    (&[], false, false),
    (&["Cache-Control: public"], false, false),
    (&["Cache-Control: no-cache"], false, false),
    (&["Cache-Control: no-store, max-age=600"], false, false),
    (&["Cache-Control: max-age=0"], false, false),
    (&["Cache-Control: max-age=0, must-revalidate"], false, false),
    (&["Cache-Control: private, max-age=600"], false, false),
    (&["Cache-Control: public, max-age=60", "Age: 100"], false, false),
    (&["Expires: Mon, 01 Jan 1990 00:00:00 GMT"], false, false),
    (&["Cache-Control: max-age=0, stale-if-error=600"], false, true),
    (&["Cache-Control: max-age=0, stale-while-revalidate=600"], true, true),
    (&["Cache-Control: public, max-age=600"], true, true),
];
const WISHES: [&str; 6] = [
    "Cache-Control: no-cache",
    "Via: 1.1 none",
    "Via: 1.1 none",
    "Cache-Control: max-stale",
    "Cache-Control: stale-if-error=9999",
    "Cache-Control: only-if-cached, max-stale",
];

const RULES: &str = "
    [[cache.rule]]
    url = 'ruled'
    lifetime = '1h'
    [[cache.rule]]
    url = 'overridden'
    min_lifetime = '1h'
    stale_if_error = '1y'
    ignore = ['no-store', 'no-cache', 'set-cookie']
    [[cache.rule]]
    url = 'checked'
    check_access = 'head'
    stale_if_error = '1y'";

/// One page that differs for every user.
#[derive(Clone, Default)]
struct Site {
    policy: &'static [&'static str],
    has_tag: bool,
    /// Then it answers every `If-Modified-Since` with a 304, whoever asks.
    has_date: bool,
    outage: Option<Reply>,
    held: Option<Gate>,
}

fn user_of(request: &Message) -> &'static str {
    let sent =
        |user: &&&str| user.split_once(": ").is_some_and(|(name, value)| request.header(name) == Some(value));
    USERS.iter().find(sent).unwrap()
}

impl Site {
    fn answer(&self, request: &Message) -> Reply {
        let (user, tag) = (user_of(request), format!("\"{}\"", user_of(request).replace(' ', "")));
        let unchanged = match request.header("If-None-Match") {
            Some(theirs) => theirs == tag,
            None => request.header("If-Modified-Since").is_some(),
        };
        let reply = if unchanged { Reply::status(304) } else { Reply::ok(format!("{user:<30}")) };
        let validators =
            [self.has_tag.then(|| format!("ETag: {tag}")), self.has_date.then(|| LONG_AGO.into())];
        let fields =
            self.policy.iter().map(|&field| field.to_owned()).chain(validators.into_iter().flatten());
        let reply = fields.fold(reply.with(format!("X-For: {user}")), Reply::with);
        let reply = self.outage.clone().unwrap_or(reply);
        self.held.iter().fold(reply, Reply::after)
    }
}

#[test]
fn page_made_for_one_user_reaches_another_only_as_the_origin_allows() {
    let site = Watched::<Site>::default();
    let script = site.clone();
    let origin = Origin::start(move |request| script.with(|site| site.clone()).answer(request));
    let proxy = Proxy::start(RULES);
    let (mut random, mut shared) = (StdRng::seed_from_u64(1), 0);
    for history in 0..240 {
        let (policy, shared_when_up, shared_when_down) = POLICIES[history % POLICIES.len()];
        let (has_tag, has_date) = random.random::<(bool, bool)>();
        let rule = ["plain", "ruled", "overridden", "checked"].choose(&mut random).unwrap();
        let url = origin.url(&format!("/{rule}{history}"));
        for step in 0..10 {
            let outages = [None, None, None, Some(Reply::hang_up()), Some(Reply::status(503))];
            let (outage, gate) = (outages.choose(&mut random).unwrap().clone(), Gate::default());
            let allowed = if outage.is_some() { shared_when_down } else { shared_when_up };
            site.with(|site| *site = Site { policy, has_tag, has_date, outage, held: Some(gate.clone()) });
            let clients = Vec::from_iter((0..random.random_range(1..=3)).map(|_| {
                let (user, wish) =
                    (*USERS.choose(&mut random).unwrap(), *WISHES.choose(&mut random).unwrap());
                let method = if random.random_ratio(1, 8) { "HEAD" } else { "GET" };
                let mut client = proxy.connect();
                client.ask(method, &url, &[user, wish]);
                (user, method, client)
            }));
            proxy.get("/proxy.pac");
            gate.open();
            for (user, method, mut client) in clients {
                let response = if method == "HEAD" { client.head() } else { client.response() };
                let text = response.text();
                let owners = [Some(text.trim()), response.header("X-For")];
                let leaked = USERS[1..].iter().any(|other| *other != user && owners.contains(&Some(other)));
                assert!(
                    allowed || !leaked,
                    "history {history}, step {step}, {rule}, {policy:?}, {user}: {response:?}"
                );
                shared += usize::from(leaked);
            }
        }
    }
    assert!(shared > 50, "what origins do allow was hardly ever shared: {shared}");
}
