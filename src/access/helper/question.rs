//! The line that describes a request to a helper.

use std::io::Write;

use http::Method;

use crate::access::request::Request;
use crate::logformat::{self, Code, LogFormat};

pub fn parse_format(text: &str) -> Result<LogFormat, String> {
    use Code::*;
    let is_known_before_the_response = |code: &Code| {
        matches!(
            code,
            ClientAddress | ListenAddress | ListenPort | User | Login | Method | Url | Scheme | Host
        ) || matches!(code, Port | Path | ServerName | RequestHeader(Some(_)) | Arguments | Absent)
    };
    LogFormat::parse(text, is_known_before_the_response).map_err(|error| error.to_string())
}

/// `arguments` come last, unless the format places them.
pub fn write(format: &LogFormat, request: &Request, arguments: &[String]) -> String {
    let write_arguments = |text: &mut Vec<u8>| {
        for (place, argument) in arguments.iter().enumerate() {
            text.extend((place > 0).then_some(b' '));
            logformat::write_word(argument, text);
        }
    };
    let mut line = Vec::new();
    format.write(&mut line, |code, text| {
        let _ = match code {
            Code::ClientAddress => write!(text, "{}", request.client.to_canonical()),
            Code::ListenAddress => write!(text, "{}", request.listener.ip().to_canonical()),
            Code::ListenPort => write!(text, "{}", request.listener.port()),
            Code::User | Code::Login => write!(text, "{}", request.user.unwrap_or("")),
            Code::Method => write!(text, "{}", request.method),
            Code::Url => write!(text, "{}", request.url()),
            Code::Scheme if request.method == Method::CONNECT => Ok(()),
            Code::Scheme => write!(text, "{}", if request.secure { "https" } else { "http" }),
            Code::Host => write!(text, "{}", request.host),
            Code::ServerName if request.secure => write!(text, "{}", request.host),
            Code::Port => write!(text, "{}", request.port),
            Code::Path => write!(text, "{}", request.path),
            Code::RequestHeader(Some(name)) => {
                let values: Vec<_> =
                    request.headers.get_all(name).iter().map(|value| value.as_bytes()).collect();
                text.write_all(&values.join(&b", "[..]))
            }
            Code::Arguments => {
                write_arguments(text);
                Ok(())
            }
            _ => Ok(()),
        };
    });
    if !arguments.is_empty() && !format.has(&Code::Arguments) {
        line.push(b' ');
        write_arguments(&mut line);
    }
    String::from_utf8_lossy(&line).into_owned()
}
