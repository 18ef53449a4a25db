use proptest::prelude::*;
use regex::Regex;

use super::*;

fn rule(pattern: &str) -> Rule {
    Rule::new("r".into(), Regex::new(pattern).unwrap())
}

fn rules(list: Vec<Rule>) -> Rules {
    Rules::default().with_list(list)
}

#[test]
fn dynamic_urls_are_refused_in_any_letter_case() {
    let rules = Rules::default();
    for url in ["http://a/x?", "http://a/CGI-bin/x", "http://a/ccGi", "http://cgi.a/"] {
        assert_eq!(rules.plan(url).refusal, Some(Refusal::Url), "{url}");
    }
    assert_eq!(rules.plan("http://a/cg/i/cg").refusal, None);
}

#[test]
fn the_first_matching_rule_wins_and_inherits_the_rest() {
    let rules = rules(vec![
        Rule { cache: Some(false), ..rule("/private/") },
        Rule { max_object: Some(7), ..rule(r"\.deb") },
        Rule { cache: Some(true), ..rule("/tiles") },
    ]);
    assert_eq!(rules.plan("http://a/private/x.deb").refusal, Some(Refusal::Rule));
    assert_eq!(rules.plan("http://a/x.deb").max_object, 7);
    assert_eq!(rules.plan("http://a/x.deb?y").refusal, Some(Refusal::Url));
    let exempt = rules.plan("http://a/tiles?x=1");
    assert_eq!((exempt.refusal, exempt.max_object), (None, 1 << 20));
}

#[test]
fn a_rewrite_joins_mirrors_and_drops_the_query() {
    let mut mirrors = rule(r"^http://m\d\.example/(?<path>[^?]*)");
    mirrors.key = Some(Template::new("http://m1.example/$path", &mirrors.url).unwrap());
    let rules = rules(vec![mirrors]);
    for url in ["http://m1.example/x", "http://m2.example/x?signature=1"] {
        let plan = rules.plan(url);
        assert_eq!((&*plan.key, plan.rewritten, plan.refusal), ("http://m1.example/x", true, None));
    }
}

#[test]
fn a_template_that_would_merge_unrelated_urls_is_refused() {
    let pattern = Regex::new("^(.*)x").unwrap();
    for template in ["$2", "$1abc", "${name}", "constant", "$$1"] {
        assert!(Template::new(template, &pattern).is_err(), "{template}");
    }
    assert!(Template::new("${1}abc", &pattern).is_ok());
}

#[test]
fn of_a_thousand_rules_a_url_is_tried_against_its_own_alone() {
    for (pattern, url) in [
        (r"^https?://cdn\.example\.com/downloads/.*/vN/", "http://cdn.example.com/downloads/a/v617/x"),
        (r"(?i)\.extN$", "http://example.com/a.EXT617"),
        (r"^http://(www\.)?siteN\.example/.*\.(jpg|png)$", "http://site617.example/a.png"),
    ] {
        let patterns = Vec::from_iter((0..1000).map(|n| pattern.replace('N', &format!("{n:03}"))));
        let prefilter = Prefilter::new(patterns.iter().map(String::as_str));
        assert_eq!(prefilter.candidates(url)[..], [617], "{pattern}");
        assert!(prefilter.candidates("http://www.cdn.example.com/downloads/a.png").is_empty(), "{pattern}");
    }
}

#[test]
fn the_prefilter_never_hides_a_match() {
    const PIECES: [&str; 20] = [
        "a",
        "ab",
        "B",
        "k",
        "(?i:k)",
        "(?i:ab)",
        "(a|bk)",
        "(a|)",
        "(ab)?",
        "b*",
        "(ka)+",
        "[ab]",
        "[^a]",
        ".",
        "^",
        "$",
        r"\b",
        "|",
        "(ab.*k|ba)",
        "[é]",
    ];
    let pattern = prop::collection::vec(prop::sample::select(&PIECES[..]), 1..5).prop_map(|it| it.concat());
    let cases =
        (prop::collection::vec(pattern, 2..4), prop::collection::vec("[abkABK]{0,6}[\u{212a}é]?", 30));
    let check = |(patterns, urls): (Vec<String>, Vec<String>)| {
        let prefilter = Prefilter::new(patterns.iter().map(String::as_str));
        for (place, pattern) in patterns.iter().map(|pattern| Regex::new(pattern).unwrap()).enumerate() {
            for url in urls.iter().filter(|url| pattern.is_match(url)) {
                prop_assert!(prefilter.candidates(url).contains(&place), "{pattern} on {url}");
            }
        }
        Ok(())
    };
    proptest::test_runner::TestRunner::deterministic().run(&cases, check).unwrap();
}
