//! `[[cache.rule]]`, from the file and from the presets.

use std::cell::RefCell;
use std::path::Path;

use anyhow::Result;
use http::HeaderName;

use super::document;
use super::section::Section;
use super::values::{self, count, duration, flag};
use crate::rules::presets::Preset;
use crate::rules::{AccessCheck, Rule, Rules, Template, Uncacheable};
use crate::semantics::Overrides;
use crate::units::parse_size;

pub fn read(cache: &Section, presets: &[&'static Preset]) -> Result<Rules> {
    let mut list = read_list(cache)?;
    for preset in presets {
        let (table, warnings) =
            (document::parse(Path::new(preset.name), &preset.to_toml())?, RefCell::default());
        let rules = read_list(&Section::root(&table, &warnings)?.section("cache")?)?;
        list.extend(rules.into_iter().map(|rule| Rule { preset: Some(preset.name), ..rule }));
    }
    let mut rules = Rules::default().with_list(list);
    rules.max_object = cache.get("max_object", parse_size)?.unwrap_or(rules.max_object);
    rules.max_heuristic = cache.get("max_heuristic", duration)?.unwrap_or(rules.max_heuristic);
    if let Some(fragments) = cache.each("uncacheable", values::text)? {
        rules.uncacheable = Uncacheable::new(&fragments);
    }
    Ok(rules)
}

fn read_list(cache: &Section) -> Result<Vec<Rule>> {
    cache.sections("rule")?.iter().zip(1..).map(|(table, number)| read_rule(table, number)).collect()
}

fn read_rule(table: &Section, number: usize) -> Result<Rule> {
    let url = table.require("url", values::pattern)?;
    let template = |text: &str| Template::new(text, &url);
    let percent = |text: &str| count(text.trim_end_matches('%'));
    let field = |text: &str| HeaderName::try_from(text).map_err(|_| format!("{text:?} is not a field name"));
    let rule = Rule {
        cache: table.get("cache", flag)?,
        key: table.get("key", template)?,
        max_object: table.get("max_object", parse_size)?,
        if_explicit_lifetime: table.get("if_explicit_lifetime", flag)?.unwrap_or(false),
        admission: table.get("admission", str::parse)?,
        lifetime: table.get("lifetime", duration)?,
        min_lifetime: table.get("min_lifetime", duration)?,
        lifetime_percent: table.get("lifetime_percent", percent)?,
        max_lifetime: table.get("max_lifetime", duration)?,
        error_lifetime: table.get("error_lifetime", duration)?,
        overrides: read_overrides(table)?,
        digest: table.get("digest", template)?,
        check_access: table.get("check_access", access_check)?,
        digest_header: table.get("digest_header", field)?,
        ..Rule::new(
            table.get("name", values::token)?.unwrap_or_else(|| format!("rule-{number}")),
            url.clone(),
        )
    };
    check(table, &rule)?;
    Ok(rule)
}

fn read_overrides(table: &Section) -> Result<Overrides> {
    const IGNORABLE: [&str; 3] = ["no-store", "no-cache", "set-cookie"];
    let ignorable = |text: &str| {
        let found = IGNORABLE.into_iter().find(|word| word.eq_ignore_ascii_case(text));
        found.ok_or_else(|| format!("{text:?} cannot be ignored; choose from {}", IGNORABLE.join(", ")))
    };
    let ignored = table.each("ignore", ignorable)?.unwrap_or_default();
    let [ignore_no_store, ignore_no_cache, ignore_set_cookie] = IGNORABLE.map(|word| ignored.contains(&word));
    Ok(Overrides {
        ignore_no_store,
        ignore_no_cache,
        ignore_set_cookie,
        revalidate_no_cache: table.get("revalidate_no_cache", flag)?.unwrap_or(false),
        revalidate_conditional: table.get("revalidate_conditional", flag)?.unwrap_or(false),
        stale_if_error: table.get("stale_if_error", duration)?,
    })
}

fn access_check(text: &str) -> Result<AccessCheck, String> {
    match text.to_ascii_lowercase().as_str() {
        "head" => Ok(AccessCheck::Head),
        "get" => Ok(AccessCheck::Get),
        _ => Err(format!("{text:?} is neither head nor get")),
    }
}

/// What is wrong with the keys in combination.
fn check(table: &Section, rule: &Rule) -> Result<()> {
    if rule.digest_header.is_some() && rule.check_access != Some(AccessCheck::Head) {
        return Err(table.error("digest_header", "this needs check_access = \"head\""));
    }
    if rule.check_access == Some(AccessCheck::Get) && rule.overrides.stale_if_error.is_some() {
        let cause = "with check_access = \"get\", only the origin can tell whether a link is signed well";
        return Err(table.error("stale_if_error", cause));
    }
    if rule.key.is_some() && rule.digest.is_none() && !rule.url.as_str().contains('^') {
        let advice =
            "start it with ^ and the hosts you trust, or any site can store objects under this rule's keys";
        table.warn("url", advice);
    }
    if rule.max_lifetime.is_some_and(|max| Some(max) < rule.min_lifetime) {
        table.warn("min_lifetime", "it is above max_lifetime, which wins");
    }
    Ok(())
}
