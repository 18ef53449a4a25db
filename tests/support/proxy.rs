use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Connection, Message, Watched, eventually};

/// A folder with `reprise.toml` in it. Relative paths in the config are relative to it.
#[derive(Clone)]
pub struct Setup {
    dir: Arc<TempDir>,
    prelude: String,
}

/// The binary, running on free ports. It is killed when this is dropped.
pub struct Proxy {
    pub address: SocketAddr,
    pub setup: Setup,
    child: Child,
    log: Watched<Vec<String>>,
    diagnostics: Watched<Vec<String>>,
}

impl Setup {
    pub fn new(config: &str) -> Self {
        Self { dir: Arc::new(TempDir::new().unwrap()), prelude: String::new() }.file("reprise.toml", config)
    }

    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    /// Shell commands to run first, such as `ulimit -n 64`.
    pub fn under(self, prelude: &str) -> Self {
        Self { prelude: prelude.to_owned(), ..self }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// `reprise ARGUMENTS` with this config. Unless the config says otherwise, the ports are free
    /// ones and the cache is in `cache`.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("{}\nexec \"$@\"", self.prelude), "sh", env!("CARGO_BIN_EXE_reprise")]);
        command.args(arguments).current_dir(self.dir.path()).stdin(Stdio::null());
        command.env("REPRISE_CONFIG", self.path("reprise.toml"));
        let text = std::fs::read_to_string(self.path("reprise.toml")).unwrap_or_default();
        let config: toml::Table = text.parse().unwrap_or_default();
        let lacks =
            |section: &str, key: &str| config.get(section).and_then(|section| section.get(key)).is_none();
        let defaults = [
            (!config.contains_key("listen"), "REPRISE_LISTEN", "127.0.0.1:0".into()),
            (lacks("admin", "listen"), "REPRISE_ADMIN_LISTEN", "127.0.0.1:0".into()),
            (lacks("cache", "dir"), "REPRISE_CACHE_DIR", self.path("cache")),
        ];
        command
            .envs(defaults.into_iter().filter(|(wanted, ..)| *wanted).map(|(_, name, value)| (name, value)));
        command
    }

    pub fn start(self) -> Proxy {
        let mut child =
            self.command(&["serve"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (log, diagnostics) =
            (collect(child.stdout.take().unwrap()), collect(child.stderr.take().unwrap()));
        let mut proxy = Proxy { address: ([127, 0, 0, 1], 0).into(), setup: self, child, log, diagnostics };
        let banner = proxy.diagnostic("is listening on ");
        proxy.address =
            banner.split("listening on ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        proxy
    }
}

const END: &str = "(the stream has ended)";

fn collect(stream: impl Read + Send + 'static) -> Watched<Vec<String>> {
    let lines = Watched::<Vec<String>>::default();
    let sink = lines.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(stream).lines().map_while(Result::ok).chain([END.to_owned()]) {
            sink.with(|lines| lines.push(line));
        }
    });
    lines
}

/// Waits for a line that contains `text`, and takes it, so that the next call finds the next one.
#[track_caller]
fn take_line(lines: &Watched<Vec<String>>, text: &str) -> String {
    let found = lines.wait_for(|lines| {
        let at = lines.iter().position(|line| line.contains(text) || line == END)?;
        Some((lines[at] != END).then(|| lines.remove(at)))
    });
    found
        .flatten()
        .unwrap_or_else(|| panic!("no line has {text:?} in {:#?}", lines.with(|lines| lines.clone())))
}

impl Proxy {
    pub fn start(config: &str) -> Self {
        Setup::new(config).start()
    }

    pub fn connect(&self) -> Connection {
        Connection::to(self.address)
    }

    /// A connection that claims to be from `client`; the config must have `access.proxy_protocol_from`.
    pub fn connect_as(&self, client: &str) -> Connection {
        let mut connection = self.connect();
        let (family, us) = if client.contains(':') { ("TCP6", "::1") } else { ("TCP4", "127.0.0.1") };
        connection.send(format!("PROXY {family} {client} {us} 50000 3128\r\n"));
        connection
    }

    /// Sends a GET on a new connection, and leaves the response to be read.
    pub fn begin(&self, url: &str, fields: &[&str]) -> Connection {
        let mut connection = self.connect();
        connection.ask("GET", url, fields);
        connection
    }

    pub fn get(&self, url: &str) -> Message {
        self.get_with(url, &[])
    }

    pub fn get_with(&self, url: &str, fields: &[&str]) -> Message {
        self.begin(url, fields).response()
    }

    pub fn send(&self, method: &str, url: &str, body: &str) -> Message {
        self.connect().ask(method, url, &[&format!("Content-Length: {}", body.len())]).send(body).response()
    }

    /// The next unread line of the access log that contains `text`.
    #[track_caller]
    pub fn log_line(&self, text: &str) -> String {
        take_line(&self.log, text)
    }

    /// The next unread line on stderr that contains `text`.
    #[track_caller]
    pub fn diagnostic(&self, text: &str) -> String {
        take_line(&self.diagnostics, text)
    }

    /// The unread lines on stderr so far.
    pub fn diagnostics(&self) -> Vec<String> {
        self.diagnostics.with(|lines| lines.clone())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Replaces the config, sends SIGHUP, and returns the line that says how the reload went.
    #[track_caller]
    pub fn reload(&self, config: &str) -> String {
        self.setup.clone().file("reprise.toml", config);
        self.signal(Signal::HUP);
        self.diagnostic(" reload")
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the proxy exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// SIGTERM, and a clean exit.
    pub fn stop(mut self) -> Setup {
        self.signal(Signal::TERM);
        assert!(self.wait().success());
        self.setup.clone()
    }

    /// kill -9.
    pub fn kill(self) -> Setup {
        self.setup.clone()
    }

    pub fn restart(self) -> Self {
        self.stop().start()
    }

    /// Waits until the cache folder holds exactly `count` objects, and returns their files.
    #[track_caller]
    pub fn await_files(&self, count: usize) -> Vec<PathBuf> {
        eventually(&format!("{count} objects are on disk"), || self.setup.object_files().len() == count);
        self.setup.object_files()
    }
}

impl Setup {
    /// Every file in the cache folder.
    pub fn cache_files(&self) -> Vec<PathBuf> {
        fn walk(path: &Path) -> Vec<PathBuf> {
            match std::fs::read_dir(path) {
                Ok(entries) => entries.flatten().flat_map(|entry| walk(&entry.path())).collect(),
                Err(_) => Vec::from_iter(path.is_file().then(|| path.to_owned())),
            }
        }
        walk(&self.path("cache"))
    }

    pub fn object_files(&self) -> Vec<PathBuf> {
        let is_object = |path: &PathBuf| path.parent().unwrap().file_name().unwrap().len() == 1;
        self.cache_files().into_iter().filter(is_object).collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        let ended =
            |lines: &mut Vec<String>| lines.last().is_some_and(|line| line == END).then(|| lines.join("\n"));
        let diagnostics = self.diagnostics.wait_for(ended).unwrap_or_default();
        if std::thread::panicking() {
            eprintln!("the proxy said:\n{diagnostics}");
        } else {
            assert!(!diagnostics.contains("panicked"), "{diagnostics}");
        }
    }
}
