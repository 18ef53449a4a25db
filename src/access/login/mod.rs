//! Logins: Basic (RFC 7617) against an htpasswd file or a helper program, and Negotiate.

mod credentials;
mod htpasswd;
mod md5_crypt;
mod negotiate;
mod throttle;

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderValue;
use parking_lot::RwLock;
use ring::digest;

use self::credentials::{Answer, Credentials};
pub use self::htpasswd::Htpasswd;
pub use self::negotiate::Session;
use self::throttle::{MAX_WAIT, Throttle};
use super::helper::{Command, Pool, Reply, write_question};
use super::request::Request;
use crate::logformat::LogFormat;

/// SHA-crypt takes time that grows with the square of a password's length.
const MAX_HEADER: usize = 2048;
const MAX_REMEMBERED: usize = 100_000;
/// A device that repeats an old password is answered from memory, and slows nobody at its address.
const REMEMBER_WRONG: Duration = Duration::from_secs(10);

type Fingerprint = [u8; digest::SHA256_OUTPUT_LEN];

/// Who checks logins.
pub struct Backends {
    /// Answers for the users that it lists.
    pub htpasswd: Option<Htpasswd>,
    /// Answers for all other Basic logins.
    pub helper: Option<Command>,
    /// What `helper` is told of the request, after the name and password.
    pub helper_extras: Option<LogFormat>,
    pub negotiate: Option<Command>,
}

/// How the name of a Basic login is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LetterCase {
    /// As typed, or in lower case if the password file lists it only so.
    Either,
    /// In lower case, as Squid does by default.
    Lower,
    Exact,
}

pub struct Authenticator {
    htpasswd: Option<Htpasswd>,
    helper: Option<Pool>,
    helper_extras: Option<LogFormat>,
    negotiate: Option<Pool>,
    letter_case: LetterCase,
    challenges: Vec<HeaderValue>,
    remember: Duration,
    salt: [u8; 16],
    remembered: RwLock<foldhash::HashMap<Fingerprint, Remembered>>,
    throttle: Throttle,
}

struct Remembered {
    user: Option<Arc<str>>,
    since: Instant,
}

impl Authenticator {
    pub fn new(
        backends: Backends,
        basic_challenge: HeaderValue,
        letter_case: LetterCase,
        remember: Duration,
    ) -> Self {
        let Backends { htpasswd, helper, helper_extras, negotiate } = backends;
        let mut challenges =
            Vec::from_iter(negotiate.as_ref().map(|_| HeaderValue::from_static("Negotiate")));
        challenges.extend((htpasswd.is_some() || helper.is_some()).then_some(basic_challenge));
        let (helper, negotiate) = (helper.map(Pool::new), negotiate.map(Pool::new));
        let (salt, remembered, throttle) = (rand::random(), RwLock::default(), Throttle::default());
        Self {
            htpasswd,
            helper,
            helper_extras,
            negotiate,
            letter_case,
            challenges,
            remember,
            salt,
            remembered,
            throttle,
        }
    }

    pub fn letter_case(&self) -> LetterCase {
        self.letter_case
    }

    /// The challenge for a realm, which browsers show in their login box.
    pub fn challenge_for(realm: &str) -> Result<HeaderValue, String> {
        let quoted = realm.replace('\\', "\\\\").replace('"', "\\\"");
        HeaderValue::from_bytes(format!("Basic realm=\"{quoted}\", charset=\"UTF-8\"").as_bytes())
            .map_err(|_| "a realm cannot contain control characters".into())
    }

    /// The values for `Proxy-Authenticate`, the strongest first.
    pub fn challenges(&self) -> Vec<HeaderValue> {
        self.challenges.clone()
    }

    /// The user that a request's `Proxy-Authorization` proves, or without one, that of its connection.
    pub async fn verify(
        &self,
        request: &Request<'_>,
        header: Option<&HeaderValue>,
        session: &Session,
    ) -> Option<Arc<str>> {
        if let Some(helper) = &self.negotiate {
            let Some(header) = header else { return session.user() };
            match negotiate::token(header) {
                Some(token) => return Box::pin(session.log_in(helper, header, token)).await,
                None => session.end(),
            }
        }
        let extras =
            self.helper_extras.as_ref().map(|format| format!(" {}", write_question(format, request, &[])));
        self.verify_basic(request.client, header?, extras.as_deref().unwrap_or("")).await
    }

    async fn verify_basic(&self, client: IpAddr, header: &HeaderValue, extras: &str) -> Option<Arc<str>> {
        if header.len() > MAX_HEADER {
            return None;
        }
        let fingerprint = self.fingerprint(client, header, extras);
        match self.recall(&fingerprint) {
            Some(user) => user,
            // Boxed so that the rare path does not enlarge the future of every request.
            None => {
                Box::pin(self.verify_afresh(client, Credentials::parse(header)?, extras, fingerprint)).await
            }
        }
    }

    async fn verify_afresh(
        &self,
        client: IpAddr,
        mut credentials: Credentials,
        extras: &str,
        key: Fingerprint,
    ) -> Option<Arc<str>> {
        let mut turn = tokio::time::timeout(MAX_WAIT, self.throttle.turn(client)).await.ok()??;
        // A browser sends one login on several connections at once; the first has checked it by now.
        if let Some(user) = self.recall(&key) {
            return user;
        }
        turn.begin_guess().await;
        let lower = credentials.user.to_lowercase();
        let is_listed = |user: &str| self.htpasswd.as_ref().is_some_and(|file| file.lists(user));
        match self.letter_case {
            LetterCase::Either if is_listed(&credentials.user) || !is_listed(&lower) => {}
            LetterCase::Either | LetterCase::Lower => credentials.user = lower,
            LetterCase::Exact => {}
        }
        let answer = match (&self.htpasswd, &self.helper) {
            (Some(file), helper) if helper.is_none() || file.lists(&credentials.user) => {
                file.check(&credentials).await
            }
            (_, Some(helper)) => {
                ask_helper(helper, &(credentials.to_line() + extras)).await.unwrap_or(Answer::Unknown)
            }
            (_, None) => Answer::Unknown,
        };
        if answer != Answer::Wrong {
            turn.forgive();
        }
        let user = (answer == Answer::Right).then(|| credentials.user.into());
        if answer != Answer::Unknown {
            self.memorise(key, user.clone());
        }
        user
    }

    /// Covers the client's address. If it did not, a guesser elsewhere would know the right password
    /// by its quick answer, however long the wrong ones were held back.
    fn fingerprint(&self, client: IpAddr, header: &HeaderValue, extras: &str) -> Fingerprint {
        let address = match client {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        let mut context = digest::Context::new(&digest::SHA256);
        for part in [&self.salt[..], &address.octets(), header.as_bytes(), b"\n", extras.as_bytes()] {
            context.update(part);
        }
        context.finish().as_ref().try_into().expect("the length is that of SHA-256")
    }

    fn is_current(&self, entry: &Remembered) -> bool {
        entry.since.elapsed()
            < if entry.user.is_some() { self.remember } else { self.remember.min(REMEMBER_WRONG) }
    }

    fn recall(&self, key: &Fingerprint) -> Option<Option<Arc<str>>> {
        self.remembered.read().get(key).filter(|entry| self.is_current(entry)).map(|entry| entry.user.clone())
    }

    fn memorise(&self, key: Fingerprint, user: Option<Arc<str>>) {
        let mut remembered = self.remembered.write();
        if remembered.len() >= MAX_REMEMBERED {
            let mut room = MAX_REMEMBERED / 2;
            remembered.retain(|_, entry| {
                let keep = room > 0 && entry.user.is_some() && self.is_current(entry);
                room -= usize::from(keep);
                keep
            });
        }
        remembered.insert(key, Remembered { user, since: Instant::now() });
    }
}

async fn ask_helper(helper: &Pool, question: &str) -> Option<Answer> {
    let is_right = helper.turn().await?.ask(question, &Reply::as_flag).await?;
    Some(if is_right { Answer::Right } else { Answer::Wrong })
}

impl fmt::Debug for Authenticator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authenticator").field("challenges", &self.challenges).finish_non_exhaustive()
    }
}
