//! `http_reply_access` and `reply_body_max_size`.

use super::importer::{Importer, Phase};
use super::output::{field, string};
use super::units::{bytes, size};

pub fn carry(importer: &mut Importer) {
    let conf = importer.conf;
    let lines = conf.take(&["http_reply_access"]);
    let denied = importer.allowed(&lines, 0, None).not();
    for info in conf.take(&["deny_info"]) {
        let names = |acl: &String| info.words_from(1).iter().any(|name| name == acl.trim_start_matches('!'));
        if lines.iter().any(|line| line.word(0) == "deny" && line.words.last().is_some_and(names)) {
            conf.lose(
                info,
                "a denied reply gets the usual page; give its [[reply.rule]] a page or a redirect",
            );
        }
    }
    if let Some(last) = lines.last() {
        let origin = format!("When http_reply_access denies, up to {}", last.quote());
        let denied = importer.settle(&denied, Phase::Response, true);
        importer.add_rule("reply.rule", &origin, &denied, vec![field("action", string("deny"))]);
    }
    for line in conf.take(&["reply_body_max_size"]) {
        let (limit, acls) = match (line.word(0), bytes(line.word(0), line.word(1))) {
            ("none" | "-1", _) => (0, line.words_from(1)),
            (_, Some(limit)) => (limit, line.words_from(2)),
            // Squid 2 wrote `BYTES allow|deny ACL...`.
            (number, None) if let Ok(limit) = number.parse() => {
                (limit, line.words_from(1 + usize::from(matches!(line.word(1), "allow" | "deny"))))
            }
            _ => {
                conf.lose(line, "its size cannot be read");
                continue;
            }
        };
        let condition = importer.acls.all(line, acls);
        let condition = importer.settle(&condition, Phase::Response, limit > 0);
        let cap = if limit > 0 { size(limit.min(1 << 60)) } else { string("off") };
        importer.add_rule("reply.rule", &line.quote(), &condition, vec![field("max_size", cap)]);
    }
}
