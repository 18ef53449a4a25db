//! Apache's password files, with the hashes that Squid's `basic_ncsa_auth` takes.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use md5::{Digest, Md5};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use super::credentials::{Answer, Credentials};
use super::md5_crypt;
use super::throttle::MAX_WAIT;
use crate::{sys, text};

/// DES looks no further, so a longer password would be accepted for its start.
const MAX_DES_PASSWORD: usize = 8;

/// Hashing gets half the cores at most, so that a rush of logins leaves the rest for traffic.
static HASHERS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2)))
});

pub struct Htpasswd {
    /// Without a hash, the user is locked out.
    users: HashMap<String, Option<Arc<Hash>>>,
    /// Checked for an unknown user, so that the time taken does not tell who has an account.
    decoy: Option<Arc<Hash>>,
}

enum Hash {
    Bcrypt(String),
    ShaCrypt(String),
    Md5Crypt {
        prefix: &'static str,
        salt: String,
        checksum: String,
    },
    /// Unsalted, in hexadecimal.
    Md5(String),
    /// DES, yescrypt and whatever else crypt(3) knows on this machine.
    System(String),
}

impl Htpasswd {
    /// Also returns a warning for each line that is not plainly good. A file with bad lines alone is
    /// an error, since it is probably not a password file.
    pub fn load(path: &Path) -> Result<(Self, Vec<String>), String> {
        let text =
            text::read_file(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let (mut file, mut warnings) = (Self { users: HashMap::new(), decoy: None }, Vec::new());
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            if !line.is_empty()
                && !line.starts_with('#')
                && let Err(cause) = file.add(line)
            {
                warnings.push(format!("{}:{number}: {cause}", path.display()));
            }
        }
        match warnings.first() {
            Some(first) if file.decoy.is_none() => Err(first.clone()),
            _ => Ok((file, warnings)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.users.is_empty()
    }

    /// No error quotes the line, which may hold a password in the clear.
    fn add(&mut self, line: &str) -> Result<(), String> {
        let mut fields = line.split(':').map(str::trim);
        let (Some(user), Some(hash)) = (fields.next().filter(|user| !user.is_empty()), fields.next()) else {
            return Err("expected user:hash, as `htpasswd -B FILE USER` writes it".into());
        };
        text::require_unicode(user)?;
        let hash = Hash::parse(hash).map(Arc::new);
        self.decoy = self.decoy.take().or(hash.clone());
        match (hash.is_some(), self.users.insert(user.into(), hash)) {
            (false, _) => Err(format!(
                "{user:?} cannot log in, because the password is not a whole hash of a known kind; set it \
                 again with `htpasswd -B`"
            )),
            (true, Some(_)) => Err(format!("{user:?} is listed twice, and the last line counts")),
            (true, None) => Ok(()),
        }
    }

    pub(super) fn lists(&self, user: &str) -> bool {
        self.users.contains_key(user)
    }

    pub(super) async fn check(&self, credentials: &Credentials) -> Answer {
        let listed = self.users.get(&credentials.user).and_then(Option::as_ref);
        let Some(hash) = listed.or(self.decoy.as_ref()).cloned() else { return Answer::Wrong };
        let Ok(Ok(permit)) = tokio::time::timeout(MAX_WAIT, HASHERS.acquire()).await else {
            return Answer::Unknown;
        };
        let password = credentials.password.clone();
        let hashing = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            hash.matches(&password)
        });
        match hashing.await {
            Ok(true) if listed.is_some() => Answer::Right,
            Ok(_) => Answer::Wrong,
            Err(_) => Answer::Unknown,
        }
    }
}

impl Hash {
    fn parse(text: &str) -> Option<Self> {
        let (id, rest) = text.strip_prefix('$').and_then(|rest| rest.split_once('$')).unwrap_or(("", text));
        let (salt, checksum) = if id.is_empty() { ("", text) } else { rest.rsplit_once('$')? };
        if !checksum.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'.' || byte == b'/') {
            return None;
        }
        let md5 = |prefix| Self::Md5Crypt { prefix, salt: salt.into(), checksum: checksum.into() };
        match (id, checksum.len()) {
            ("2a" | "2b" | "2y", 53) => {
                text.parse::<bcrypt::HashParts>().is_ok().then(|| Self::Bcrypt(text.into()))
            }
            ("5", 43) | ("6", 86) => Some(Self::ShaCrypt(text.into())),
            ("apr1", 22) => Some(md5("$apr1$")),
            ("1", 22) => Some(md5("$1$")),
            ("", 32) if text.bytes().all(|byte| byte.is_ascii_hexdigit()) => Some(Self::Md5(text.into())),
            ("", 13) | ("y" | "gy" | "7", 43) if sys::crypt(b"", "aa").is_some() => {
                Some(Self::System(text.into()))
            }
            _ => None,
        }
    }

    fn matches(&self, password: &[u8]) -> bool {
        match self {
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Self::ShaCrypt(hash) => ShaCrypt::default().verify_password(password, hash.as_str()).is_ok(),
            Self::Md5Crypt { prefix, salt, checksum } => {
                md5_crypt::checksum(prefix, salt, password).ct_eq(checksum.as_bytes()).into()
            }
            Self::Md5(hash) => {
                let digits: String = Md5::digest(password).iter().map(|byte| format!("{byte:02x}")).collect();
                digits.as_bytes().ct_eq(hash.as_bytes()).into()
            }
            Self::System(hash) if !hash.starts_with('$') && password.len() > MAX_DES_PASSWORD => false,
            Self::System(hash) => {
                sys::crypt(password, hash).is_some_and(|found| found.ct_eq(hash.as_bytes()).into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PASSWORD: &str = "pässword of some length";
    /// Made by Apache's `htpasswd` and by `openssl passwd`.
    const HASHES: [&str; 6] = [
        "$2y$04$UenMOv7At/0aUGrpa2kZL.etQZl7QZhI/2OAkr7W6a/wPPnDp63qq",
        "$apr1$ICRhuODj$npPGXH4pHnIjyLg6tZUO51",
        "$5$29l1PwT89beuM9G1$TFL03kysylMdBUddnhNG1YVJWspnUYhTnXgm2bPJPc3",
        "$6$rounds=1000$Yx1iHImKzAY0zYZI$2n5FZP2gIcey/Z/P2hp6OwBsXHmlCOcrBy2/Hn1J6EyTZCplNqYY7YCpWwJ/KRU2qS9ZbVEQ5WKgwE1qBt/.b/",
        "$6$Q6WC2xgg.U.VaRe.$ShFcNNwtbz44yS6qeT8V/CX/t7UTsmdmBViR35VEbk6AS6NKLRD3cW/JzDxgfiuaUmScNCcmT0eFn5meTAtKI1",
        "$1$Wixt.tnl$IwU49oWlo9zjDV/3PpJe.1",
    ];

    #[test]
    fn each_kind_of_hash_accepts_its_password_alone() {
        for text in HASHES {
            let hash = Hash::parse(text).unwrap();
            assert!(hash.matches(PASSWORD.as_bytes()), "{text}");
            assert!(!hash.matches(b"another"), "{text}");
        }
    }

    #[test]
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    fn the_hashes_of_old_and_of_system_files_work_too() {
        for text in [
            "abhv/ZnAzL36k",
            "$y$j75$abcdefghijklmnop$QUPiyBGMspMHjFBsAeuneT1kg1t/.CHtNGTfYK4QoO3",
            "8b2fee48cd255fddee9a662b55da4fd4",
        ] {
            let hash = Hash::parse(text).unwrap();
            assert!(
                hash.matches(b"secret12") && !hash.matches(b"secret1") && !hash.matches(b"secret123"),
                "{text}"
            );
        }
    }

    #[test]
    fn a_cut_or_unknown_hash_is_refused() {
        let cut = HASHES.map(|text| &text[..text.len() - 1]);
        for text in cut.into_iter().chain(["", "plain", "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="]) {
            assert!(Hash::parse(text).is_none(), "{text}");
        }
    }
}
