//! The administrator's own error and block pages, written with the `%` codes of Squid's.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::IpAddr;
use std::path::Path;
use std::time::SystemTime;

use http::{HeaderValue, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::logformat::split_url;
use crate::text;

const MAX_PAGE: usize = 1 << 20;
/// Stands in for every page that the folder lacks.
const FALLBACK: &str = "error.html";

#[derive(Clone, Debug, Default)]
pub struct Pages {
    by_name: BTreeMap<String, Template>,
    pub contact: String,
}

#[derive(Clone, Debug)]
pub struct Template {
    bytes: Vec<u8>,
    /// If not, the page is in a code page, which its own markup has to name.
    is_unicode: bool,
}

/// How one rule refuses.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub status: Option<StatusCode>,
    pub page: Option<Template>,
    pub redirect: Option<Template>,
}

/// What a page can say. Much of it is the user's own text.
#[derive(Default)]
pub struct PageFacts<'a> {
    pub page: &'a str,
    pub reason: &'a str,
    pub rule: &'a str,
    pub client: Option<IpAddr>,
    pub user: &'a str,
    pub method: &'a str,
    pub url: &'a str,
    pub proxy: &'a str,
    pub contact: &'a str,
}

impl Pages {
    /// Reads the files that have the names of Squid's pages, and `error.html`.
    pub fn load(folder: &Path) -> Result<Self, String> {
        let cannot_read = |error| format!("cannot read {}: {error}", folder.display());
        let mut pages = Self::default();
        for entry in folder.read_dir().map_err(cannot_read)? {
            let path = entry.map_err(cannot_read)?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if (name.starts_with("ERR_") || name == FALLBACK) && path.is_file() {
                pages.by_name.insert(name.replace(".html", ""), Template::load(&path)?);
            }
        }
        Ok(pages)
    }

    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    pub fn find(&self, name: &str) -> Option<&Template> {
        self.by_name.get(name).or_else(|| self.by_name.get(FALLBACK.trim_end_matches(".html")))
    }
}

impl Template {
    pub fn new(text: &str) -> Self {
        Self { bytes: text.into(), is_unicode: true }
    }

    pub fn load(path: &Path) -> Result<Self, String> {
        let cannot_read = |error| format!("cannot read {}: {error}", path.display());
        let text = text::read_file(path).map_err(cannot_read)?;
        if text.len() > MAX_PAGE {
            return Err(format!("{} is larger than 1 MiB", path.display()));
        }
        match text::require_unicode(&text) {
            Ok(()) => Ok(Self::new(&text)),
            Err(_) => Ok(Self { bytes: std::fs::read(path).map_err(cannot_read)?, is_unicode: false }),
        }
    }

    pub fn media_type(&self) -> &'static str {
        if self.is_unicode { "text/html; charset=utf-8" } else { "text/html" }
    }

    /// A value is text wherever it stands, even in an attribute without quotes.
    pub fn to_html(&self, facts: &PageFacts) -> Vec<u8> {
        self.fill(facts, true, |value, page| {
            for c in value.chars() {
                let _ = match c {
                    'a'..='z' | 'A'..='Z' | '0'..='9' | '-' | '_' | '.' | '/' | ':' | ',' | '@' | '?' => {
                        write!(page, "{c}")
                    }
                    _ => write!(page, "&#{};", u32::from(c)),
                };
            }
        })
    }

    pub fn to_url(&self, facts: &PageFacts) -> Option<HeaderValue> {
        const ENCODED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
        const IN_PATH: &percent_encoding::AsciiSet =
            &percent_encoding::CONTROLS.add(b' ').add(b'#').add(b'\\');
        let encode = |value: &str, url: &mut Vec<u8>| {
            // As in `https://%H%R`.
            let is_path = value.starts_with('/') && !url.contains(&b'?');
            url.extend(
                utf8_percent_encode(value, if is_path { IN_PATH } else { ENCODED }).flat_map(str::bytes),
            )
        };
        self.fill(facts, false, encode).try_into().ok()
    }

    fn fill(&self, facts: &PageFacts, is_page: bool, write: impl Fn(&str, &mut Vec<u8>)) -> Vec<u8> {
        let (mut filled, mut rest) = (Vec::with_capacity(self.bytes.len() + 256), &self.bytes[..]);
        while let Some((&byte, after)) = rest.split_first() {
            rest = after;
            match (byte, after) {
                (b'%', [b'%', after @ ..]) => {
                    filled.push(b'%');
                    rest = after;
                }
                // In a URL, `%E9` is an escape.
                (b'%', [a, b, ..]) if !is_page && a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => {
                    filled.push(b'%')
                }
                (b'%', [code, after @ ..]) if let Some(value) = facts.value(*code, is_page) => {
                    write(&value, &mut filled);
                    rest = after;
                }
                _ => filled.push(byte),
            }
        }
        filled
    }
}

impl PageFacts<'_> {
    fn value(&self, code: u8, is_page: bool) -> Option<String> {
        let [scheme, host, port, path] = split_url(self.url);
        let (scheme, rest) = if scheme.is_empty() {
            ("https", self.url)
        } else {
            (scheme, &self.url[scheme.len() + "://".len()..])
        };
        Some(match code {
            // Pages link to this, so it must not start with a scheme of the client's choosing.
            b'U' | b'u' if !matches!(scheme, "http" | "https") => String::new(),
            b'U' | b'u' => format!("{scheme}://{rest}"),
            b's' if !is_page => format!("{scheme}://{rest}"),
            b's' => "Reprise".into(),
            b'P' => scheme.into(),
            b'H' => host.into(),
            b'p' => port.into(),
            b'R' => path.into(),
            b'M' => self.method.into(),
            b'a' => self.user.into(),
            b'i' => self.client.map(|client| client.to_canonical().to_string()).unwrap_or_default(),
            b'h' => self.proxy.into(),
            b'w' => self.contact.into(),
            b'c' | b'x' => self.page.into(),
            b'r' => self.rule.into(),
            b'E' | b'D' | b'o' | b'O' | b'm' | b'z' | b'Z' => self.reason.into(),
            b'T' | b't' => httpdate::fmt_http_date(SystemTime::now()),
            // Squid's style sheet, signature, mail text and other details that we do not have.
            b'l' | b'L' | b'S' | b'W' | b'I' | b'e' if is_page => String::new(),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_users_text_stays_text() {
        let facts = PageFacts { url: "http://a.test:81/\"<b>%a", user: "x y='ü", ..Default::default() };
        let page = Template::new("<a href=%U width=100%>%a %H %p 5%%</a>").to_html(&facts);
        assert_eq!(
            String::from_utf8(page).unwrap(),
            "<a href=http://a.test:81/&#34;&#60;b&#62;&#37;a width=100%>x&#32;y&#61;&#39;&#252; a.test 81 5%</a>"
        );
        let url = Template::new("http://b.test/%E9?who=%a&host=%H").to_url(&facts).unwrap();
        assert_eq!(url, "http://b.test/%E9?who=x%20y%3D%27%C3%BC&host=a.test");
        let script = PageFacts { url: "javascript://%0aalert(1)", ..Default::default() };
        assert_eq!(Template::new("%U").to_html(&script), b"");
    }
}
