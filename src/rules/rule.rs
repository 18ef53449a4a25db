//! One `[[cache.rule]]`.

use std::time::Duration;

use http::HeaderName;
use regex::Regex;

use super::template::Template;
use crate::policy::Admission;
use crate::semantics::Overrides;

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    /// The built-in set that it belongs to.
    pub preset: Option<&'static str>,
    pub url: Regex,
    /// `Some(false)` never caches, and `Some(true)` exempts from the uncacheable fragments.
    pub cache: Option<bool>,
    pub key: Option<Template>,
    pub max_object: Option<u64>,
    /// `cache = true` and `max_object` hold only for a response whose origin gives it a lifetime.
    pub if_explicit_lifetime: bool,
    pub admission: Option<Admission>,
    pub lifetime: Option<Duration>,
    /// The three numbers of Squid's `refresh_pattern`.
    pub min_lifetime: Option<Duration>,
    pub lifetime_percent: Option<u32>,
    pub max_lifetime: Option<Duration>,
    /// Squid's `negative_ttl`.
    pub error_lifetime: Option<Duration>,
    pub overrides: Overrides,
    /// Makes the hash of the content out of the URL.
    pub digest: Option<Template>,
    pub check_access: Option<AccessCheck>,
    /// The URL's last segment stands for the digest that the origin states in this field.
    pub digest_header: Option<HeaderName>,
}

/// How the origin is asked whether a client may have what is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AccessCheck {
    Head,
    /// For one byte. A signed link is often good for GET alone.
    Get,
}

impl Rule {
    /// A rule that changes nothing.
    pub fn new(name: String, url: Regex) -> Self {
        Self {
            name,
            preset: None,
            url,
            cache: None,
            key: None,
            max_object: None,
            if_explicit_lifetime: false,
            admission: None,
            lifetime: None,
            min_lifetime: None,
            lifetime_percent: None,
            max_lifetime: None,
            error_lifetime: None,
            overrides: Overrides::default(),
            digest: None,
            check_access: None,
            digest_header: None,
        }
    }
}
