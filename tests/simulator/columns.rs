//! The columns of tables: their usual names, and `--columns`.

use crate::{ROOMY, reprise};

#[test]
fn status_method_and_cache_result_are_used() {
    let run = reprise(
        ROOMY,
        "Verb,Path,Status Code,Bytes Sent,Cache Status\nGET,/a,200,900,MISS\nget,/a,304,-,HIT\n\
         PUT,/b,200,5,-\nPUT,/b,200,5,-\nGET,/c,500 Oops,5,MISS\nGET,/c,500,5,MISS\n",
    );
    assert_eq!(["requests", "hits", "logged_hit_ratio"].map(|name| run.number(name)), [6.0, 1.0, 0.25]);
}

#[test]
fn host_names_a_site_unless_the_table_is_shaped_like_a_common_log() {
    for (header, flag, objects) in [
        ("host,path,status", "", 2.0),
        ("domain,url,status", "", 2.0),
        ("host,url,status", "", 1.0),
        ("host,url,status", "--columns host=1", 2.0),
        ("host,path,status", "--columns host=-", 1.0),
    ] {
        let run =
            reprise(&format!("analyze - --json {flag}"), format!("{header}\na.test,/x,200\nb.test,/x,200\n"));
        assert_eq!(run.number("objects"), objects, "{header} {flag}");
    }
}

#[test]
fn date_and_time_are_joined_and_a_query_belongs_to_its_path() {
    let w3c = "#Version: 1.0\n#Fields: date time cs-uri-stem cs-uri-query sc-bytes\n2020-02-03 23:59:59 /a - 9\n\
               #Fields: date time sc-bytes cs-uri-stem cs-uri-query\n2020-02-04 00:00:02 9 /a q=1\n";
    let run = reprise("analyze - --json", w3c);
    assert_eq!(
        ["duration_secs", "bytes", "cacheable_requests"].map(|name| run.number(name)),
        [3.0, 18.0, 1.0]
    );
}

#[test]
fn flag_names_columns_in_order_by_number_or_by_name() {
    for (flag, table) in [
        ("-,size,url", "x,40,a\ny,40,a\n"),
        ("_,size,url", "x   40 a\ny 40   a\n"),
        ("url=3,size=2", "x;40;a\ny;40;a\n"),
        ("url=Link,size=weight", "weight,link\n40,a\n40,a\n"),
        ("url=o.link", "{\"o\":{\"link\":\"a\"},\"size\":40}\n{\"size\":40,\"o\":{\"link\":\"a\"}}\n"),
    ] {
        let run = reprise(&format!("{ROOMY} --columns {flag}"), table);
        assert_eq!((run.number("hits"), run.number("bytes")), (1.0, 80.0), "{flag}");
    }
    reprise(&format!("{ROOMY} --columns size=weight"), "url,size\na,1\n").refuses("no column \"weight\"");
    reprise(&format!("{ROOMY} --columns url,colour"), "a,1\n").refuses("not a column");
    reprise(&format!("{ROOMY} --columns time,size"), "1,1\n").refuses("must be url");
}

#[test]
fn a_bad_cell_is_lost_but_not_its_row_and_unused_columns_are_named() {
    let run = reprise(ROOMY, "time,obj_id,obj_size,cost,op\n1,7,5,#REF!,r\nsoon,7,5,2,r\n");
    assert_eq!((run.number("requests"), run.number("hits")), (2.0, 1.0));
    for note in ["line 2: the cost is no number", "line 3: the time is no number", "not used: \"op\""] {
        run.says(note);
    }
}
