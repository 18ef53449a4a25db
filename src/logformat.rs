//! Squid's `logformat` language, in which lines of the access log and questions to helpers are written.

use std::ops::Range;

use http::HeaderName;

const MAX_WIDTH: usize = 4096;

/// What a `%` code stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Code {
    ClientAddress,
    ClientPort,
    ListenAddress,
    ListenPort,
    PeerAddress,
    PeerName,
    PeerPort,
    User,
    /// The user, for whom a helper's question waits.
    Login,
    Method,
    Url,
    Scheme,
    Host,
    Port,
    Path,
    ServerName,
    Version,
    /// One field, or all.
    RequestHeader(Option<HeaderName>),
    ResponseHeader(Option<HeaderName>),
    Status,
    OriginStatus,
    Result,
    Hierarchy,
    MediaType,
    ResponseBytes,
    ResponseHeadBytes,
    Seconds,
    Milliseconds,
    Started,
    Elapsed,
    /// With a `strftime` format.
    LocalTime(String),
    UtcTime(String),
    Sequence,
    /// The arguments of an `external` condition.
    Arguments,
    /// What Squid knows only with features that we lack, such as ident.
    Absent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Escape {
    /// Blanks are percent-encoded, so that the value stays one field.
    Field,
    /// As `Field`, and so is `%` itself, so that decoding gives the value back.
    Url,
    /// Between double quotes.
    Quoted,
    /// Between square brackets.
    Bracketed,
    /// Blanks stay.
    Raw,
}

#[derive(Clone, Debug, PartialEq)]
struct Field {
    code: Code,
    escape: Escape,
    left_aligned: bool,
    zero_padded: bool,
    min_width: usize,
    max_width: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Text(String),
    Field(Field),
}

#[derive(Clone, Debug, PartialEq)]
pub struct LogFormat(Vec<Part>);

#[derive(Debug, thiserror::Error)]
#[error("{text} is not a code that can be used here")]
pub struct UnknownCode {
    pub text: String,
    pub place: Range<usize>,
}

impl LogFormat {
    pub fn parse(text: &str, is_supported: impl Fn(&Code) -> bool) -> Result<Self, UnknownCode> {
        let (mut parts, mut rest, mut context) = (Vec::new(), text, Escape::Field);
        while !rest.is_empty() {
            let start = text.len() - rest.len();
            if let Some(after) = rest.strip_prefix("%%") {
                parts.push(Part::Text("%".into()));
                rest = after;
            } else if let Some(after) = rest.strip_prefix('%') {
                rest = after;
                let Some(field) = read_field(&mut rest, context).filter(|field| is_supported(&field.code))
                else {
                    let place = start..text.len() - rest.len();
                    return Err(UnknownCode { text: text[place.clone()].to_owned(), place });
                };
                parts.push(Part::Field(field));
            } else {
                let literal = take_while(&mut rest, |c| c != '%');
                context = literal.chars().fold(context, |context, c| match (context, c) {
                    (Escape::Field, '"') => Escape::Quoted,
                    (Escape::Field, '[') => Escape::Bracketed,
                    (Escape::Quoted, '"') | (Escape::Bracketed, ']') => Escape::Field,
                    _ => context,
                });
                parts.push(Part::Text(literal.replace(['\n', '\r'], " ")));
            }
        }
        Ok(Self(parts))
    }

    pub fn codes(&self) -> impl Iterator<Item = &Code> {
        self.0.iter().filter_map(|part| if let Part::Field(field) = part { Some(&field.code) } else { None })
    }

    pub fn has(&self, code: &Code) -> bool {
        self.codes().any(|own| own == code)
    }

    /// `value` appends what a code stands for, or nothing if that is unknown, which is shown as `-`.
    /// Whatever it appends, the line gains no line break.
    pub fn write(&self, line: &mut Vec<u8>, mut value: impl FnMut(&Code, &mut Vec<u8>)) {
        let mut text = Vec::new();
        for part in &self.0 {
            match part {
                Part::Text(literal) => line.extend_from_slice(literal.as_bytes()),
                Part::Field(field) => {
                    text.clear();
                    value(&field.code, &mut text);
                    field.write(&text, line);
                }
            }
        }
    }
}

impl Field {
    fn write(&self, text: &[u8], line: &mut Vec<u8>) {
        let (start, is_number) = (line.len(), text.iter().all(u8::is_ascii_digit));
        let shown = self.max_width.filter(|_| !is_number).map_or(text.len(), |max| max.min(text.len()));
        let escape = match self.code {
            Code::LocalTime(_) | Code::UtcTime(_) | Code::Arguments => Escape::Raw,
            // Helpers decode a name, so `%61nn` must not become `ann`.
            Code::User | Code::Login if self.escape == Escape::Field => Escape::Url,
            _ => self.escape,
        };
        match text {
            [] => line.push(b'-'),
            _ => escape.write(&text[..shown], line),
        }
        let missing = self.min_width.saturating_sub(line.len() - start);
        let is_zero = self.zero_padded && is_number && !text.is_empty() && !self.left_aligned;
        let at = if self.left_aligned { line.len() } else { start };
        line.splice(at..at, std::iter::repeat_n(if is_zero { b'0' } else { b' ' }, missing));
    }
}

impl Escape {
    fn write(self, text: &[u8], line: &mut Vec<u8>) {
        for &byte in text {
            let is_encoded = match (self, byte) {
                (Self::Quoted, b'"' | b'\\') => {
                    line.push(b'\\');
                    false
                }
                (Self::Field | Self::Url, b' ' | b'"' | b'\\') | (Self::Bracketed, b'[' | b']') => true,
                (Self::Url | Self::Bracketed, b'%') => true,
                _ => !(b' '..=b'~').contains(&byte),
            };
            match is_encoded {
                true => line.extend_from_slice(percent_encoding::percent_encode_byte(byte).as_bytes()),
                false => line.push(byte),
            }
        }
    }
}

/// The scheme, host, port and path of a URL as it is logged. A tunnel's has neither scheme nor path.
pub fn split_url(url: &str) -> [&str; 4] {
    let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let stated = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
    let (host, port) = stated.unwrap_or((authority, if scheme == "https" { "443" } else { "80" }));
    [scheme, host, port, path]
}

/// `text` as one word, which a helper decodes.
pub fn write_word(text: &str, line: &mut Vec<u8>) {
    Escape::Url.write(text.as_bytes(), line);
}

/// Reads `[encoding][-][0][width][.max][{argument}]code[{argument}]`, and moves past it even if it is
/// not known.
fn read_field(rest: &mut &str, context: Escape) -> Option<Field> {
    let (mut escape, mut left_aligned) = (context, false);
    for flag in take_while(rest, |c| "\"[#/'-".contains(c)).chars() {
        match flag {
            '"' => escape = Escape::Quoted,
            '[' if context == Escape::Bracketed => {}
            '[' | '#' | '/' => escape = Escape::Url,
            '\'' => escape = Escape::Raw,
            _ => left_aligned = true,
        }
    }
    let widths = take_while(rest, |c| c.is_ascii_digit() || c == '.');
    let (min, max) = widths.split_once('.').unwrap_or((widths, ""));
    let width = |text: &str| text.parse().ok().map(|width: usize| width.min(MAX_WIDTH));
    let mut argument = read_argument(rest);
    *rest = rest.strip_prefix("http::").unwrap_or(rest);
    let known = NAMES.iter().filter(|(name, _)| rest.starts_with(name)).max_by_key(|(name, _)| name.len());
    let code = match known {
        Some((name, code)) => {
            *rest = &rest[name.len()..];
            Some(code.clone())
        }
        // `%{User-Agent}` and `%>{User-Agent}`, of older `external_acl_type` lines.
        None if argument.is_some() && (rest.is_empty() || rest.starts_with(' ')) => {
            Some(Code::RequestHeader(None))
        }
        None if rest.starts_with(">{") => {
            *rest = &rest[1..];
            Some(Code::RequestHeader(None))
        }
        None => {
            take_while(rest, |c| c.is_ascii_alphabetic() || "<>:_".contains(c));
            None
        }
    };
    argument = argument.or_else(|| read_argument(rest));
    let header = || argument.map(HeaderName::try_from).transpose().ok();
    let time = |default: &str| argument.unwrap_or(default).to_owned();
    let code = match code? {
        Code::RequestHeader(_) => Code::RequestHeader(header()?),
        Code::ResponseHeader(_) => Code::ResponseHeader(header()?),
        Code::LocalTime(_) => Code::LocalTime(time("%d/%b/%Y:%H:%M:%S %z")),
        Code::UtcTime(_) => Code::UtcTime(time("%d/%b/%Y:%H:%M:%S")),
        code => code,
    };
    let (zero_padded, min_width) = (min.starts_with('0'), width(min).unwrap_or(0));
    Some(Field { code, escape, left_aligned, zero_padded, min_width, max_width: width(max) })
}

fn read_argument<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let (argument, after) = rest.strip_prefix('{')?.split_once('}')?;
    *rest = after;
    Some(argument)
}

fn take_while<'a>(rest: &mut &'a str, is_wanted: impl Fn(char) -> bool) -> &'a str {
    let taken;
    (taken, *rest) = rest.split_at(rest.find(|c| !is_wanted(c)).unwrap_or(rest.len()));
    taken
}

/// The names in capitals are those of `external_acl_type`.
#[rustfmt::skip]
const NAMES: &[(&str, Code)] = &[
    (">a", Code::ClientAddress), (">A", Code::ClientAddress), ("SRC", Code::ClientAddress),
    (">p", Code::ClientPort), ("SRCPORT", Code::ClientPort),
    ("la", Code::ListenAddress), (">la", Code::ListenAddress), ("MYADDR", Code::ListenAddress),
    ("lp", Code::ListenPort), (">lp", Code::ListenPort), ("MYPORT", Code::ListenPort),
    ("<a", Code::PeerAddress), ("<A", Code::PeerName), ("<p", Code::PeerPort),
    ("un", Code::User), ("ul", Code::Login), ("LOGIN", Code::Login),
    ("rm", Code::Method), (">rm", Code::Method), ("<rm", Code::Method), ("METHOD", Code::Method),
    ("ru", Code::Url), (">ru", Code::Url), ("URI", Code::Url),
    (">rs", Code::Scheme), ("PROTO", Code::Scheme),
    (">rd", Code::Host), ("DST", Code::Host),
    (">rP", Code::Port), ("PORT", Code::Port),
    ("rp", Code::Path), (">rp", Code::Path), ("PATH", Code::Path),
    ("ssl::>sni", Code::ServerName),
    ("rv", Code::Version), (">rv", Code::Version),
    (">h", Code::RequestHeader(None)), (">ha", Code::RequestHeader(None)), ("<h", Code::ResponseHeader(None)),
    (">Hs", Code::Status), ("Hs", Code::Status), ("<Hs", Code::OriginStatus),
    ("Ss", Code::Result), ("Sh", Code::Hierarchy), ("mt", Code::MediaType),
    ("<st", Code::ResponseBytes), ("<sh", Code::ResponseHeadBytes),
    ("ts", Code::Seconds), ("tu", Code::Milliseconds), ("tS", Code::Started), ("tr", Code::Elapsed),
    ("tl", Code::LocalTime(String::new())), ("tg", Code::UtcTime(String::new())),
    ("sn", Code::Sequence), ("DATA", Code::Arguments),
    ("ui", Code::Absent), ("ue", Code::Absent), ("us", Code::Absent), ("et", Code::Absent), ("ea", Code::Absent),
];

#[cfg(test)]
mod tests {
    use super::*;

    fn line(format: &str, value: &str) -> String {
        let mut line = Vec::new();
        LogFormat::parse(format, |_| true).unwrap().write(&mut line, |_, text| text.extend(value.bytes()));
        String::from_utf8(line).unwrap()
    }

    #[test]
    fn widths_pad_and_cut() {
        assert_eq!(line("%03tu|%4tr|%-4tr|%.1tr|100%%", "42"), "042|  42|42  |42|100%");
        assert_eq!(line("%.3ru %03>Hs", "abcdef"), "abc abcdef");
        assert_eq!(line("%un %3un", ""), "-   -");
    }

    #[test]
    fn no_value_adds_a_field_or_a_line() {
        assert_eq!(
            line(r#"%ru "%{Referer}>h" [%>h] %un"#, "a \"]%\n"),
            r#"a%20%22]%%0A "a \"]%%0A" [a "%5D%25%0A] a%20%22]%25%0A"#
        );
    }

    #[test]
    fn an_unknown_code_is_named_whole() {
        let error = LogFormat::parse("%>a %6{x}icap::tt %ru", |_| true).unwrap_err();
        assert_eq!((error.text.as_str(), error.place), ("%6{x}icap::tt", 4..17));
    }
}
