//! The cache's sizes and policies, `cache deny` and `refresh_pattern`.

use super::conf::Line;
use super::expr::Expr;
use super::importer::{Importer, Phase};
use super::output::{Fields, field, string, strings};
use super::units::{bytes, duration, seconds, size};
use crate::access::from_posix;

pub fn carry(importer: &mut Importer) {
    let conf = importer.conf;
    let (lines, patterns) = (conf.take(&["cache", "no_cache"]), conf.take(&["refresh_pattern"]));
    let mut denied = vec![importer.allowed(&lines, 0, None).not()];
    let others = conf.take(&["store_miss", "send_hit"]);
    for name in ["store_miss", "send_hit"] {
        let own: Vec<_> = others.iter().copied().filter(|line| line.name == name).collect();
        denied.push(importer.allowed(&own, 0, None).not());
    }
    let denied = importer.settle(&Expr::any(denied), Phase::Response, true);
    carry_sizes(importer);
    if let Some(line) = lines.last().or(others.last()).filter(|_| !denied.is(false)) {
        let mut is_exact = true;
        let urls = url_patterns(&denied, &mut is_exact).unwrap_or_else(|| vec![".".into()]);
        if !is_exact {
            let effect =
                if urls == ["."] { "nothing is cached" } else { "more is left uncached than in Squid" };
            conf.lose(line, format!("cache rules go by a pattern on the URL alone, so {effect}"));
        }
        let url = urls.iter().map(|url| {
            if urls.len() > 1 && url.starts_with("(?i)") { format!("({url})") } else { url.clone() }
        });
        let fields = vec![field("url", string(&url.collect::<Vec<_>>().join("|"))), field("cache", false)];
        importer.output.add_rule("cache.rule", &line.quote(), fields);
    }
    // These hold for every URL, and only one rule applies to each.
    let for_errors = conf
        .last(&["negative_ttl"])
        .and_then(|line| seconds(line.word(0), line.word(1)))
        .filter(|&time| time > 0);
    let mut common = Vec::from_iter(for_errors.map(|time| field("error_lifetime", duration(time))));
    for (name, key) in
        [("refresh_all_ims", "revalidate_conditional"), ("reload_into_ims", "revalidate_no_cache")]
    {
        common.extend(conf.says(name, "on").map(|_| field(key, true)));
    }
    let mut rules: Vec<_> =
        patterns.iter().filter_map(|line| Some((line.quote(), refresh_pattern(importer, line)?))).collect();
    rules.extend((!common.is_empty()).then(|| ("All other URLs.".into(), vec![field("url", string("."))])));
    let mut seen = Vec::new();
    for (origin, mut fields) in rules.into_iter().filter(|_| !denied.is(true)) {
        if !seen.contains(&fields[0].1) && !seen.contains(&string(".")) {
            seen.push(fields[0].1.clone());
            fields.retain(|own| !common.contains(own));
            importer.output.add_rule("cache.rule", &origin, [fields, common.clone()].concat());
        }
    }
}

fn carry_sizes(importer: &mut Importer) {
    let (conf, output) = (importer.conf, &mut importer.output);
    let (mut folder, mut disk) = (None, 0_u64);
    for line in conf.take(&["cache_dir"]).into_iter().filter(|line| line.word(0) != "null") {
        match bytes(line.word(2), "mb") {
            Some(bytes) if folder.is_some() => {
                let fields =
                    vec![field("dir", string(&conf.absolute(line.word(1)))), field("size", size(bytes))];
                output.add_rule("cache.folder", &line.quote(), fields);
            }
            Some(bytes) => (folder, disk) = (Some(conf.absolute(line.word(1))), bytes),
            None => conf.lose(line, "its size cannot be read"),
        }
    }
    if let Some(folder) = folder {
        output.explain(
            "cache",
            "Reprise must be able to write here. It makes a folder of its own, and starts empty.",
        );
        output.set("cache", "dir", string(&folder));
    }
    output.set("cache", "disk", size(disk));
    // With Squid's defaults.
    for (name, key, default) in [
        ("cache_mem", "memory", 256 << 20),
        ("maximum_object_size", "max_object", 4 << 20),
        ("maximum_object_size_in_memory", "max_memory_object", 512 << 10),
    ] {
        let stated = conf.last(&[name]).and_then(|line| {
            bytes(line.word(0), line.word(1)).or_else(|| {
                conf.lose(line, "its size cannot be read");
                None
            })
        });
        output.set("cache", key, size(stated.unwrap_or(default)));
    }
    output.set("cache", "uncacheable", "[]");
    for (name, key) in
        [("memory_replacement_policy", "memory_policy"), ("cache_replacement_policy", "disk_policy")]
    {
        let Some(line) = conf.last(&[name]) else { continue };
        match line.words.last().map(|word| word.to_lowercase()).as_deref() {
            Some(policy @ ("lru" | "gdsf" | "lfuda")) => output.set("cache", key, string(policy)),
            _ => conf.lose(line, "this is not a policy that Squid has"),
        }
    }
}

/// Patterns for at least the URLs for which `expr` holds. `None` stands for all.
fn url_patterns(expr: &Expr, is_exact: &mut bool) -> Option<Vec<String>> {
    let each = |key, convert: fn(&str) -> String| {
        expr.texts_of(key).map(|texts| texts.into_iter().map(convert).collect::<Vec<_>>())
    };
    let on_path = |pattern: &str| {
        let (flags, rest) = pattern.strip_prefix("(?i)").map_or(("", pattern), |rest| ("(?i)", rest));
        match rest.strip_prefix('^') {
            Some(rest) if !rest.contains('|') => format!("{flags}^[^/]*//[^/]*{rest}"),
            _ => format!("{flags}^[^/]*//[^/]*(/.*)?({})", rest.replace("^/", "/")),
        }
    };
    let on_host = |domain: &str| match domain.to_lowercase().strip_prefix('.') {
        Some(name) => format!(r"^[^/]*//([^/]*\.)?{}[:/]", regex::escape(name)),
        None => format!("^[^/]*//{}[:/]", regex::escape(&domain.to_lowercase())),
    };
    let patterns = match expr.unnamed() {
        Expr::Const(true) => return None,
        Expr::Any(parts) => {
            return parts
                .iter()
                .map(|part| url_patterns(part, is_exact))
                .collect::<Option<Vec<_>>>()
                .map(|lists| lists.concat());
        }
        Expr::Not(inner) if let Expr::All(parts) = inner.unnamed() => {
            return url_patterns(&Expr::any(parts.iter().cloned().map(Expr::not)), is_exact);
        }
        Expr::All(parts) => {
            *is_exact = false;
            return parts.iter().find_map(|part| url_patterns(part, is_exact));
        }
        // Only responses to these are stored anyway.
        _ if expr.texts_of("methods").is_some_and(|methods| !methods.contains(&"GET")) => {
            Some(vec![r"^\z".into()])
        }
        _ => each("url_regex", str::to_owned).or(each("path_regex", on_path)).or(each("domains", on_host)),
    };
    *is_exact &= patterns.is_some();
    patterns
}

/// `[-i] PATTERN MIN PERCENT MAX [OPTION...]`, with the times in minutes.
fn refresh_pattern(importer: &Importer, line: &Line) -> Option<Fields> {
    let (conf, start) = (importer.conf, usize::from(matches!(line.word(0), "-i" | "+i")));
    if matches!(line.word(start), "^ftp:" | "^gopher:") {
        return None;
    }
    let url = from_posix(line.word(start))
        .ok()
        .flatten()
        .map(|url| if line.word(0) == "-i" { format!("(?i){url}") } else { url });
    let minutes = |place| seconds(line.word(start + place), "minutes");
    let percent = line.word(start + 2).trim_end_matches('%').parse::<u16>().ok();
    let (Some(url), Some(min), Some(percent), Some(max)) = (
        url.filter(|url| !url.is_empty() && regex::Regex::new(url).is_ok()),
        minutes(1),
        percent,
        minutes(3),
    ) else {
        conf.lose(line, "its pattern or its numbers cannot be read");
        return None;
    };
    let (overrides, mut fields, mut ignored) =
        (line.has("override-expire") && min > 0, vec![field("url", string(&url))], Vec::new());
    for option in line.words_from(start + 4) {
        match option.as_str() {
            "ignore-no-store" => ignored.push("no-store"),
            "ignore-reload" => ignored.push("no-cache"),
            "reload-into-ims" | "refresh-ims" | "override-expire" | "store-stale" => {}
            "override-lastmod" if overrides || min == 0 => {}
            // These have done nothing since Squid 4.
            "ignore-no-cache" | "ignore-must-revalidate" | "ignore-auth" => {}
            "ignore-private" => conf.lose(line, "ignore-private: Reprise never shares a private response"),
            _ if let Some(Ok(limit)) = option.strip_prefix("max-stale=").map(str::parse) => {
                fields.truncate(1);
                fields.push(field("stale_if_error", duration(limit)));
            }
            _ => conf.lose(line, format!("Reprise has no counterpart to {option}")),
        }
    }
    if overrides {
        fields.push(field("lifetime", duration(min)));
    } else {
        fields.extend((min > 0).then(|| field("min_lifetime", duration(min.min(max)))));
        fields.extend((max > 0).then(|| field("lifetime_percent", percent)));
        fields.push(field("max_lifetime", duration(max)));
    }
    ignored.dedup();
    let revalidates = line.has("reload-into-ims") && !ignored.contains(&"no-cache");
    fields.extend(line.has("refresh-ims").then(|| field("revalidate_conditional", true)));
    fields.extend(revalidates.then(|| field("revalidate_no_cache", true)));
    fields.extend((!ignored.is_empty()).then(|| field("ignore", strings(ignored))));
    Some(fields)
}
