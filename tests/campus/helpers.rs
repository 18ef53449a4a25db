//! Logins, groups and rewriting through programs that speak the protocol of Squid's helpers.

use std::fs;
use std::path::Path;

use crate::lan::{self, assert_denied, htpasswd, login, site};
use crate::support::{Origin, Proxy, Reply, eventually};

/// Notes each question, and behaves as the user's name says.
const HELPER: &str = r#"
while read -r user password; do
    echo "$user $password" >>questions
    case $user in
        hang) echo $$ >hung; read -r never ;;
        die) exit 1 ;;
        broken) echo BH ;;
        okay) echo OKAY ;;
        twice) printf 'ERR\nOK\n' ;;
        last) echo OK; exit ;;
        *) if [ "$password" = wrong ]; then echo 'ERR message=no'; else echo 'OK tag=x'; fi ;;
    esac
done
"#;

struct Scene(Proxy, Origin);

impl Scene {
    fn new(keys: &str) -> Self {
        let setup = lan::setup(&format!("[auth]\nhelper = ['sh', 'helper']\nhelper_processes = 1\n{keys}"));
        Self(setup.file("helper", HELPER).file("users", htpasswd(&["ann"])).start(), site())
    }

    fn status(&self, user: &str, password: &str) -> u16 {
        self.0.get_with(&self.1.url("/"), &[&login(user, password)]).status()
    }

    fn questions(&self) -> String {
        fs::read_to_string(self.0.setup.path("questions")).unwrap()
    }
}

#[test]
fn a_login_is_asked_about_once_with_its_special_characters_escaped() {
    let scene = Scene::new("");
    let parallel = [(); 8].map(|()| scene.0.begin(&scene.1.url("/"), &[&login("a b", "100% ü")]));
    assert_eq!(parallel.map(|mut connection| connection.response().status()), [200; 8]);
    assert_eq!(scene.status("a b", "100% ü"), 200);
    assert_eq!(scene.status("a b", "wrong"), 407);
    assert_eq!(scene.questions(), "a%20b 100%25%20%C3%BC\na%20b wrong\n");
}

#[test]
fn a_login_is_asked_about_again_once_it_is_forgotten() {
    let scene = Scene::new("remember = '0s'");
    assert_eq!([scene.status("ann", "x"), scene.status("ann", "x")], [200, 200]);
    assert_eq!(scene.questions(), "ann x\nann x\n");
}

#[test]
fn a_login_is_asked_about_for_each_value_of_its_extras() {
    let scene = Scene::new("helper_extras = '%>rd'");
    for host in ["site.test", "site.test", "other.test"] {
        scene.0.get_with(&lan::url(host, &scene.1), &[&login("ann", "x")]);
    }
    assert_eq!(scene.questions(), "ann x site.test\nann x other.test\n");
}

#[test]
fn a_helper_that_fails_denies_and_is_replaced() {
    let scene = Scene::new("");
    for user in ["die", "broken", "okay"] {
        assert_eq!([scene.status(user, "x"), scene.status("ann", user)], [407, 200], "{user}");
    }
    assert!(scene.0.diagnostic("the helper").contains("it exited"));
}

#[test]
fn a_helper_that_hangs_denies_and_is_killed() {
    let scene = Scene::new("helper_timeout = '1s'");
    assert_eq!(scene.status("hang", "x"), 407);
    let process = Path::new("/proc").join(fs::read_to_string(scene.0.setup.path("hung")).unwrap().trim());
    eventually("a new helper answers", || scene.status("ann", "x") == 200);
    eventually("the old helper is gone", || !process.exists());
}

#[test]
fn a_helper_that_exits_between_logins_turns_nobody_away() {
    let scene = Scene::new("");
    assert_eq!([scene.status("last", "x"), scene.status("ann", "x")], [200, 200]);
}

#[test]
fn a_stray_answer_never_logs_in_the_next_user() {
    let scene = Scene::new("");
    assert_eq!([scene.status("twice", "x"), scene.status("ann", "wrong")], [407, 407]);
}

#[test]
fn the_password_file_alone_answers_for_its_users() {
    let scene = Scene::new("htpasswd = 'users'");
    assert_eq!(
        [scene.status("ann", "ann-secret"), scene.status("ann", "x"), scene.status("bob", "x")],
        [200, 407, 200]
    );
    assert_eq!(scene.questions(), "bob x\n");
}

/// Notes each question, and then runs `cases` on the line.
fn with_script(config: &str, cases: &str) -> Proxy {
    let script =
        format!("while read -r line; do echo \"$line\" >>questions; case $line in {cases} esac; done");
    lan::setup(config).file("script", script).file("users", htpasswd(&["ann", "bob", "cyd"])).start()
}

fn questions(proxy: &Proxy) -> String {
    fs::read_to_string(proxy.setup.path("questions")).unwrap()
}

#[test]
fn a_group_is_asked_about_once_and_a_helper_that_fails_denies() {
    let config = "auth.htpasswd = 'users'
        external.group = { command = ['sh', 'script'], channels = true }
        access.rule = [{ name = 'pupils', action = 'deny', external.group = ['year 7'] }]";
    let (origin, proxy) =
        (site(), with_script(config, "*bob*) echo 0 OK ;; *cyd*) echo 0 BH ;; *) echo 0 ERR ;;"));
    let get = |user| proxy.get_with(&origin.url("/"), &[&login(user, &format!("{user}-secret"))]);
    assert_eq!(proxy.get(&origin.url("/")).status(), 407);
    for _ in 0..2 {
        assert_eq!(get("ann").status(), 200);
        assert_denied(&get("bob"), "pupils");
    }
    assert_eq!(questions(&proxy), "0 ann year%207\n0 bob year%207\n");
    assert_denied(&get("cyd"), "external.group");
}

#[test]
fn a_rewritten_url_is_judged_again_and_gets_no_credentials() {
    let config = "rewrite.command = ['sh', 'script']
        access.rule = [{ name = 'closed', action = 'deny', domains = 'second.test' }]";
    let origin = Origin::start(|request| Reply::fresh(request.path()));
    let (other, closed) = (lan::url("other.test", &origin), lan::url("second.test", &origin));
    let cases = format!(
        "*/moved*) echo OK rewrite-url={other}new ;; */closed*) echo {closed} ;; */away*) echo OK status=301 url={other} ;;
        */crash*) exit ;; www*) echo OK rewrite-url={other} ;; *) echo ERR ;;"
    );
    let (proxy, page) = (with_script(config, &cases), |path| lan::url("site.test", &origin) + path);
    assert_eq!(proxy.get_with(&page("moved"), &["Cookie: mine"]).text(), "/new");
    assert_eq!(origin.request(1).header("Cookie"), None);
    assert_eq!(
        questions(&proxy),
        format!("{} 127.0.0.1/- - GET myip=127.0.0.1 myport={}\n", page("moved"), proxy.address.port())
    );
    assert_eq!(proxy.get(&page("same")).text(), "/same");
    assert_eq!(proxy.get(&page("away")).header("Location"), Some(&*other));
    assert_denied(&proxy.get(&page("closed")), "closed");
    assert_denied(&proxy.get(&page("crash")), "rewrite");
    lan::tunnel(&proxy, &lan::authority("site.test", &origin), &[]);
    assert_denied(
        &proxy.connect().ask("CONNECT", &lan::authority("www.site.test", &origin), &[]).response(),
        "rewrite",
    );
}

#[test]
fn a_negotiate_login_holds_for_its_connection_alone() {
    let config = "auth = { negotiate = ['sh', 'script'], htpasswd = 'users' }";
    let (origin, proxy) =
        (site(), with_script(config, "'YR Z29vZA==') echo OK token=x user=ann@LAB ;; *) echo ERR ;;"));
    let (page, mut connection) = (origin.url("/"), proxy.connect());
    let challenges =
        connection.get(&page, &[]).fields.into_iter().filter(|(name, _)| name == "Proxy-Authenticate");
    assert_eq!(challenges.map(|(_, value)| value[..5].to_owned()).collect::<Vec<_>>(), ["Negot", "Basic"]);
    assert_eq!(connection.get(&page, &["Proxy-Authorization: Negotiate Z29vZA=="]).status(), 200);
    assert_eq!([connection.get(&page, &[]).status(), proxy.get(&page).status()], [200, 407]);
    assert!(proxy.log_line("TCP_MEM_HIT").contains(" ann@LAB "));
    assert_eq!(connection.get(&page, &["Proxy-Authorization: Negotiate YmFk"]).status(), 407);
    assert_eq!(connection.get(&page, &[]).status(), 407);
}
