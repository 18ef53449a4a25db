//! One trace in many forms gives one result, and what is no trace gives an error.

use std::io::Write;

use crate::{ROOMY, reprise};

const CLEAN: &str = "time,url,size,latency_ms
2024-03-15T10:00:00Z,http://a.example/é,1500,12.5
2024-03-16T10:00:00Z,http://a.example/b,200,7
2024-03-17T10:00:00Z,http://a.example/é,1500,12.5
";

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn spreadsheet_csv_reads_as_the_clean_one() {
    let exported = "Proxy export;;;\r\n\r\n URL ;Latency (ms);Size;Time\r\n\
                    \"http://a.example/é\";12,5;1.500;15.03.2024 10:00\r\n\
                    http://a.example/b;7;200;16.03.2024 10:00\r\n;;;\r\n\
                    http://a.example/é;12,5;1.500;17.03.2024 10:00";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let expected = reprise(ROOMY, CLEAN).json();
    assert_eq!((&expected[0]["hits"], &expected[0]["miss_latency_ms"]), (&1.into(), &19.5.into()));
    for form in [
        exported.into(),
        format!("\u{feff}{CLEAN}").into_bytes(),
        CLEAN.replace('\n', "\r").into_bytes(),
        utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t")), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip(CLEAN),
        ruzstd::encoding::compress_to_vec(CLEAN.as_bytes(), ruzstd::encoding::CompressionLevel::Fastest),
    ] {
        assert_eq!(reprise(ROOMY, &form).json(), expected, "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn every_format_is_detected() {
    for (line, format, size) in [
        ("1.0 5 ::1 TCP_MISS/200 70 GET http://a/ - HIER_DIRECT/::1 text/html", "Squid access log", 70.0),
        ("1.0 5 host TCP_MISS/200/DIRECT 70 GET http://a/", "Squid access log", 70.0),
        ("::1 - - [10/Oct/2000:13:55:36 -0700] \"GET /a HTTP/1.0\" 200 70", "common", 70.0),
        (
            "::1 - j doe [10/Oct/2000:13:55:36 +0000] \"GET /a\" 200 70 \"-\" \"Agent \\\" 1\"",
            "combined",
            70.0,
        ),
        ("1 17 70", "time, id and size", 70.0),
        ("17", "one id a line", 1.0),
        ("url\nhttp://a/", "CSV", 1.0),
    ] {
        let run = reprise(ROOMY, format!("{line}\n{line}\n"));
        run.says(format);
        assert_eq!((run.number("hit_ratio"), run.number("disk_bytes_written")), (0.5, size), "{line}");
    }
}

#[test]
fn what_is_no_trace_is_refused_with_its_line() {
    for (input, message) in [
        ("\nDear reader,\nthis is a letter.\n", "line 2: cannot understand \"Dear reader,\""),
        ("{\"link\":\"http://a/\"}\n", "--columns url=KEY"),
        ("/a.gif,200,508\n/b.gif,200,9\n", "--columns"),
        ("[\n {\n  \"url\": \"a\"\n }\n]\n", "one object on each line"),
        ("name,size\na,1\n", "`url` column"),
        ("url,size\na,big\nb,small\n", "line 2: the size is no whole number"),
        ("url\n\"a\nb\nc\n", "line 2: a quote is not closed"),
        ("\x7fELF\x02\x01\x01\0\0", "line 1"),
        ("PK\x03\x04...", "save it as CSV"),
        ("url,size\n", "no requests"),
        ("", "no requests"),
    ] {
        reprise(ROOMY, input).refuses(message);
    }
}

#[test]
fn cut_archive_is_an_error() {
    let archive = gzip(&(0..30_000).map(|id| format!("{id}\n")).collect::<String>());
    reprise(ROOMY, &archive[..archive.len() - 100]).refuses("stdin, line");
}

#[test]
fn missing_file_is_named() {
    reprise("simulate /no/such.log", "").refuses("cannot read /no/such.log");
}

#[test]
fn endless_line_is_skipped_in_bounded_memory() {
    let run = reprise(ROOMY, format!("1\n2\n{}\n1\n", "9".repeat(3 << 20)));
    run.says("line 3: the line is longer than 1 MiB");
    assert_eq!(run.number("hits"), 1.0);
}
