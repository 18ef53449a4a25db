//! `access_log` and `logformat`.

use std::path::Path;

use super::conf::{Conf, Line};
use super::expr::Expr;
use super::importer::{Importer, Phase};
use super::output::{Fields, field, string};
use crate::telemetry::{Format, MAX_LOGS};

/// One `access_log` line.
struct Log<'a> {
    line: &'a Line,
    /// `None` for a line that keeps requests out of the logs below it.
    destination: Option<String>,
    format: &'a str,
    acls: Vec<String>,
}

pub fn carry(importer: &mut Importer) {
    let conf = importer.conf;
    let formats = conf.take(&["logformat"]);
    let logs: Vec<Log> = conf
        .take(&["access_log", "cache_access_log"])
        .into_iter()
        .map(|line| read_log(conf, line, &formats))
        .collect();
    let by_log_access = importer.allowed(&conf.take(&["log_access"]), 0, None);
    let mut files = Vec::<&Log>::new();
    for log in logs.iter().filter(|log| log.destination.is_some()) {
        match files.len() {
            _ if files.iter().any(|file| file.is_same_file(log)) => {}
            MAX_LOGS => conf.lose(log.line, format!("Reprise writes at most {MAX_LOGS} logs")),
            _ => files.push(log),
        }
    }
    if conf.says("strip_query_terms", "off").is_some() {
        importer.output.set("log", "queries", true);
    }
    let main = files.first().copied();
    for (place, file) in [main].into_iter().chain(files.iter().skip(1).copied().map(Some)).enumerate() {
        let deciding = logs
            .iter()
            .filter(|log| log.destination.is_none() || file.is_some_and(|file| file.is_same_file(log)));
        let choices: Vec<_> = deciding
            .take(24)
            .map(|log| (log.destination.is_some(), importer.acls.all(log.line, &log.acls)))
            .collect();
        let logged =
            Expr::all([by_log_access.clone(), Expr::first_match(choices.into_iter(), logs.is_empty())]);
        let logged = importer.settle(&logged, Phase::Response, true);
        let mut fields = Vec::from_iter(
            file.and_then(|file| file.destination.as_ref()).map(|path| field("access", string(path))),
        );
        fields.extend(
            format_of(conf, file.map_or("", |file| file.format), &formats)
                .map(|format| field("format", string(&format))),
        );
        match file {
            Some(file) if place > 0 => importer.add_rule("log.extra", &file.line.quote(), &logged, fields),
            _ if logged.is(false) => importer.output.set("log", "access", string("off")),
            _ => {
                fields.iter().for_each(|(key, value)| importer.output.set("log", key, value));
                importer.add_rule(
                    "log.exclude",
                    "The requests that Squid's log leaves out.",
                    &logged.not(),
                    Fields::new(),
                );
            }
        }
    }
}

impl Log<'_> {
    fn is_same_file(&self, other: &Self) -> bool {
        (&self.destination, self.format) == (&other.destination, other.format)
    }
}

/// `None` for the native format.
fn format_of(conf: &Conf, name: &str, formats: &[&Line]) -> Option<String> {
    let default = if conf.says("emulate_httpd_log", "on").is_some() { "common" } else { "squid" };
    let name = if name.is_empty() { default } else { name };
    let mut format = formats
        .iter()
        .rfind(|line| line.word(0) == name)
        .map_or(name.to_owned(), |line| known_codes(conf, line));
    if conf.says("log_mime_hdrs", "on").is_some() {
        format = format!("{} [%>h] [%<h]", Format::template(&format).unwrap_or(&format));
    }
    (format != "squid" && Format::template("squid") != Some(&format)).then_some(format)
}

fn read_log<'a>(conf: &Conf, line: &'a Line, formats: &[&Line]) -> Log<'a> {
    let is_format = |name: &&str| {
        Format::template(name).is_some() || formats.iter().any(|format| format.word(0) == *name)
    };
    let bare_format = Some(line.word(1)).filter(|_| line.word(0) != "none").filter(is_format);
    let format = line.option(&["logformat"]).filter(is_format).or(bare_format).unwrap_or("");
    let acls =
        line.words_from(1 + usize::from(bare_format.is_some())).iter().filter(|word| !word.contains('='));
    let destination = match line.word(0).split_once(':').unwrap_or(("stdio", line.word(0))) {
        (_, "none" | "/dev/null" | "") => None,
        (_, "/dev/stdout" | "/proc/self/fd/1" | "/proc/1/fd/1") => Some("-".into()),
        ("stdio" | "daemon", path) if path != "syslog" => {
            let path = conf.absolute(path);
            if !Path::new(&path).parent().is_some_and(Path::is_dir) {
                conf.note(line, format!("the folder of {path} is missing on this machine"));
            }
            Some(path)
        }
        _ => {
            conf.lose(line, "the log goes to stdout, from where journald or a collector can pass it on");
            Some("-".into())
        }
    };
    Log { line, destination, format, acls: acls.cloned().collect() }
}

/// The format of a `logformat` line, with `-` for each code that we lack.
fn known_codes(conf: &Conf, line: &Line) -> String {
    let mut format = line.text_after(1).to_owned();
    while let Err(unknown) = Format::from_codes(&format) {
        conf.lose(line, format!("{} is logged as -", unknown.text));
        format.replace_range(unknown.place, "-");
    }
    if !format.contains('%') {
        conf.lose(line, "it has no code that Reprise knows, so the log is in the native format");
        return "squid".into();
    }
    format
}
