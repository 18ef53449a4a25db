//! What is recommended, when nothing is, and the settings that go with it.

use serde_json::Value;

use crate::reprise;

/// A Squid log that asks for each of 500 objects four times.
fn log(seconds_apart: f64, result: &str) -> String {
    let line = |number: u32| {
        let time = 1.7e9 + f64::from(number) * seconds_apart;
        format!("{time:.3} 5 ::1 {result}/200 5000 GET http://s.test/{} - HIER_NONE/- -\n", number % 500)
    };
    (0..2000).map(line).collect()
}

#[test]
fn without_flags_the_default_comes_first_among_candidates_at_the_traces_sizes() {
    let json = reprise("simulate - --json", log(86.4, "TCP_MISS")).json();
    let rows = json.as_array().unwrap();
    assert_eq!((&rows[0]["is_default"], &rows[0]["disk"]), (&true.into(), &(10_u64 << 30).into()));
    assert!(rows.iter().any(|row| row["admission"] == "adaptive" && row["disk"].as_u64() < Some(2_500_000)));
    assert_eq!(rows.iter().filter(|row| row["recommended"] == true).count(), 1);
    assert_eq!(rows[0]["bytes_saved"], 1500 * 5000);
    assert_eq!(rows[0]["disk_bytes_written_per_day"].as_u64().unwrap() / 10_000, 125);
}

#[test]
fn nothing_is_recommended_from_a_trace_that_is_short_warm_reversed_or_tiny() {
    let reversed: String = log(60.0, "TCP_MISS").split_inclusive('\n').rev().collect();
    for (trace, reason, note) in [
        (log(0.01, "TCP_MISS"), "covers only 19 s", "understates"),
        (log(60.0, "TCP_HIT"), "had 2000 hits", "hit 2000 of 2000"),
        (reversed, "Sort it", "1999 requests are out of order"),
        ("a\na\n".into(), "only 2 requests", "no sizes"),
    ] {
        let run = reprise("simulate -", trace);
        assert!(run.stdout.contains("No recommendation") && run.stdout.contains(reason), "{}", run.stdout);
        run.says(note);
    }
}

#[test]
fn tunnels_are_listed_by_host_and_intercepted_ones_are_not() {
    let connect =
        |result, bytes, host| format!("1.0 5 ::1 {result}/200 {bytes} CONNECT {host}:443 - HIER_NONE/- -\n");
    let trace = [
        "1.0 5 ::1 TCP_MISS/200 1000 GET http://s.test/ - HIER_NONE/- -\n".into(),
        connect("TCP_TUNNEL", 1000, "pypi.org"),
        connect("TCP_TUNNEL", 4000, "Video.test"),
        connect("TCP_MISS", 4000, "video.test"),
        connect("NONE_NONE", 39, "opened.test"),
    ];
    let run = reprise("analyze - --json", trace.concat());
    run.says("90.00% of all bytes");
    let expected = serde_json::json!([
        { "host": "video.test", "bytes": 8000, "preset": null },
        { "host": "pypi.org", "bytes": 1000, "preset": "pypi" },
    ]);
    assert_eq!(run.json()["tunnel_hosts"], expected);
}

#[test]
fn a_configuration_brings_its_sizes_and_rules_and_flags_override_it() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("reprise.toml");
    let text = "[cache]\nmemory = 0\ndisk = '1GiB'\n[[cache.rule]]\nurl = '^http://m\\d.test/(.*)'\n\
                key = 'http://m.test/$1'\nmax_object = '9MB'\nadmission = 'always'\n\
                [[cache.rule]]\nurl = 'never'\ncache = false\n";
    std::fs::write(&config, text).unwrap();
    let trace = "url,size\nhttp://m1.test/a,8MB\nhttp://m2.test/a,8MB\n/never,1\n/never,1\n/never,1\n";
    let command = format!("simulate - --json --config {}", config.display());
    let run = reprise(&command, trace);
    assert_eq!(["hits", "memory", "disk"].map(|name| run.number(name)), [1.0, 0.0, f64::from(1 << 30)]);
    assert_eq!(reprise(&format!("{command} --disk 1MB"), trace).number("hits"), 0.0);
}

#[test]
fn the_reports_settings_reproduce_its_figures() {
    let folder = tempfile::tempdir().unwrap();
    let (report, config) = (folder.path().join("report.html"), folder.path().join("reprise.toml"));
    let trace = reprise("generate web --requests 3000 --objects 300", "").stdout;
    let flags = "--policy lfuda --memory-policy fifo --admission adaptive --objective bytes --memory 70KB --disk 1MB \
                 --max-object 40KB --uncacheable 11,\"x --max-memory-object 9KB --url-cache 50 --url-cache-policy lfu \
                 --write-budget 2MB --charge-rate 2,.example=3";
    let first = reprise(&format!("simulate - --json {flags} --report {}", report.display()), &trace).json();
    let page = std::fs::read_to_string(&report).unwrap();
    std::fs::write(&config, page.split_once("<pre>").unwrap().1.split_once("</pre>").unwrap().0).unwrap();
    let second = reprise(&format!("simulate - --json --config {}", config.display()), &trace).json();
    let figures =
        |json: &Value| ["hits", "memory_hits", "disk_bytes_written"].map(|name| json[0][name].clone());
    assert_eq!(figures(&first), figures(&second));
}

#[test]
fn the_report_marks_the_default_and_names_what_its_plots_leave_out() {
    let report = tempfile::NamedTempFile::new().unwrap();
    let command =
        format!("simulate - --policy all --memory 1KB --disk 1MB --report {}", report.path().display());
    assert!(reprise(&command, log(60.0, "TCP_MISS")).succeeded);
    let page = std::fs::read_to_string(report.path()).unwrap();
    assert!(
        page.contains("delayed + gdsp (default)") && page.contains("show 7 of 24 results, and leave out")
    );
}
