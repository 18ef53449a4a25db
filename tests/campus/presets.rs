//! The files in `config/`, as `reprise explain` sees them.

use crate::commands::explain;
use crate::support::{Connection, Setup};

const PACKAGES: &str = include_str!("../../config/packages.toml");

/// The example for packages on a free port, with its `[tls]` section switched on as its comments say.
fn packages() -> Setup {
    let (before, tls) = PACKAGES.split_once("\n# [tls]").unwrap();
    let text = format!("{before}\n[tls]{}", tls.replace("\n# ", "\n"));
    let setup = Setup::new(&text.replace("0.0.0.0:3128", "127.0.0.1:0"));
    assert!(setup.command(&["ca", "init", "ca"]).output().unwrap().status.success());
    setup
}

fn with_hash(url: &str) -> String {
    url.replace("HASH60", &"c".repeat(60)).replace("HASH40", &"c".repeat(40)).replace("HASH", &"c".repeat(64))
}

/// Each URL with the rule that it must get.
const SAMPLES: &str = "
    apt-by-hash ftp.debian.org/debian/dists/stable/main/binary-amd64/by-hash/SHA256/HASH
    apt-indexes ftp.debian.org/debian/dists/stable/InRelease
    apt-indexes ftp.debian.org/debian/dists/stable/main/i18n/Translation-en.xz
    apt-indexes flat.test/./Packages.gz
    apt-debian ftp.debian.org/debian/pool/main/libc/libcgi-pm-perl/libcgi-pm-perl_4.55-1_all.deb
    apt-packages vendor.test/pool/main/a/a_1.orig.tar.gz
    dnf-by-hash mirror.test/fedora/os/repodata/HASH-primary.xml.zst
    dnf-indexes mirror.test/fedora/os/repodata/repomd.xml
    dnf-mirror-lists https://mirrors.fedoraproject.org/metalink?repo=fedora-40&arch=x86_64
    dnf-packages mirror.test/fedora/os/Packages/f/fcgi-2.4.0-1.x86_64.rpm
    apk-indexes https://dl-cdn.alpinelinux.org/alpine/edge/main/x86_64/APKINDEX.tar.gz
    apk-packages mirror.test/alpine/edge/main/x86_64/musl-1.2.5-r0.apk
    pacman-indexes mirror.test/core/os/x86_64/core.db.sig
    pacman-packages mirror.test/core/os/x86_64/linux-6.9-1-x86_64.pkg.tar.zst
    pypi-files wheels.test/packages/ab/cd/HASH60/demo-1.0.tar.gz
    pypi-indexes wheels.test/simple/legacy-cgi/
    pypi-indexes https://download.pytorch.org/whl/cu124/torchvision/
    pypi-indexes devpi.test/team/dev/+simple/demo/
    pypi-packages https://download.pytorch.org/whl/cpu/torch-2.4.0%2Bcpu-cp312-cp312-linux_x86_64.whl
    npm-indexes https://registry.yarnpkg.com/@scope%2fdemo
    npm-indexes nexus.test/repository/npm-proxy/demo
    npm-registry https://registry.yarnpkg.com/@scope/demo/-/demo-1.0.0.tgz
    crates-indexes https://index.crates.io/de/mo/demo
    crates-packages crates.test/crates/demo/1.0.0/download
    maven-indexes https://repo1.maven.org/maven2/org/demo/lib/maven-metadata.xml.sha1
    maven-central https://repo1.maven.org/maven2/org/demo/lib/1.0/lib-1.0.jar
    maven-packages nexus.test/org/demo/lib/1.0-SNAPSHOT/lib-1.0-SNAPSHOT.pom
    go-modules https://proxy.golang.org/example.com/demo/@v/v1.0.0.zip
    go-indexes https://proxy.golang.org/example.com/demo/@v/main.info
    conda-indexes https://conda.anaconda.org/conda-forge/noarch/repodata.json.zst
    conda-packages https://conda.anaconda.org/conda-forge/osx-arm64/a-1-0.tar.bz2
    rubygems-indexes https://index.rubygems.org/info/rake
    rubygems-packages https://rubygems.org/gems/rake-13.0.0.gem
    nuget-indexes https://api.nuget.org/v3-flatcontainer/demo/index.json
    nuget-packages https://api.nuget.org/v3-flatcontainer/demo/1.0.0/demo.1.0.0.nupkg
    nix-archives https://cache.nixos.org/nar/HASH60.nar.xz
    nix-indexes https://cache.nixos.org/nix-cache-info
    helm-indexes charts.test/stable/index.yaml
    helm-charts charts.test/stable/demo-1.2.3.tgz
    containers-by-digest registry.test:5000/v2/library/demo/blobs/sha256:HASH
    containers-tags https://registry-1.docker.io/v2/library/demo/manifests/1.0-alpine
    containers-signed https://production.cloudflare.docker.com/registry-v2/docker/registry/v2/blobs/sha256/cc/HASH/data?expires=1
    containers-signed https://pkg-containers.githubusercontent.com/ghcr1/blobs/sha256:HASH?se=1
    containers-signed https://cdn01.quay.io/quayio-production-s3/sha256/cc/HASH?X-Amz-Signature=1
    huggingface-lfs https://cdn-lfs-us-1.hf.co/repos/ab/cd/HASH/HASH?Expires=1
    huggingface-xet https://cas-bridge.xethub.hf.co/xet-bridge-us/abc123/HASH?Expires=1
    huggingface-files https://huggingface.co/org/model/resolve/v2/config.json?download=true
    github-releases https://release-assets.githubusercontent.com/github-production-release-asset/1/5544a935?sig=1
    steam-chunks cache1-ams1.steamcontent.com/depot/731/chunk/HASH40
    windows-update-files au.download.windowsupdate.com/d/msdownload/update/software/secu/2024/01/a_HASH40.cab
    windows-update-store tlu.dl.delivery.mp.microsoft.com/filestreamingservice/files/59faf0e8?P1=1
    none shop.test/products/
    none shop.test/search?q=a.deb
    none api.test/v2/users/1";

#[test]
fn sample_urls_get_their_rules() {
    let proxy = packages().start();
    let line = proxy.diagnostic("Dashboard:");
    let admin = line.split("http://").nth(1).unwrap().split('/').next().unwrap().parse().unwrap();
    for (rule, url) in SAMPLES.lines().filter_map(|line| line.trim().split_once(' ')) {
        let url = if url.contains("://") { with_hash(url) } else { format!("http://{}", with_hash(url)) };
        let query: String = form_urlencoded::byte_serialize(url.as_bytes()).collect();
        let found = Connection::to(admin).get(&format!("/api/lookup?url={query}"), &["Host: localhost"]);
        let found: serde_json::Value = serde_json::from_slice(&found.body).unwrap();
        assert_eq!(found["rule"].as_str().unwrap_or("none"), rule, "{url}");
        assert!(rule == "none" || found["never_stored"].is_null(), "{found}");
    }
}

#[test]
fn explain_names_the_preset_and_the_files_own_rules_come_first() {
    let setup = Setup::new("cache.presets = ['apt']\ncache.rule = [{ url = 'mine', cache = false }]");
    let report = explain(&setup, "a.test/dists/stable/InRelease");
    assert_eq!((&*report["Preset"], &*report["Lifetime"]), ("apt", "0s, set by the rule"));
    assert!(report["Outage"].starts_with("served up to 1year"));
    assert!(explain(&setup, "mine.test/a.deb")["Stored"].starts_with("no"));
    assert_eq!(explain(&setup, "a.test/a.rpm")["Rule"], "none");
}

#[test]
fn printed_presets_are_a_valid_configuration() {
    let print = |arguments: &[&str]| Setup::new("").command(arguments).output().unwrap();
    let setup = Setup::new(&String::from_utf8(print(&["presets"]).stdout).unwrap());
    assert!(explain(&setup, "a.test/a.rpm")["Rule"].starts_with("dnf-packages"));
    assert_eq!(print(&["presets", "--hosts", "npm"]).stdout, b"registry.npmjs.org\nregistry.yarnpkg.com\n");
    assert!(String::from_utf8(print(&["presets", "yum"]).stderr).unwrap().contains("dnf"));
}

#[test]
fn only_official_mirrors_share_a_key() {
    let setup = Setup::new("cache.presets = ['apt']");
    let key = |root: &str| explain(&setup, &format!("{root}/pool/a.deb"))["Key"].clone();
    for (one, other) in [
        ("ftp.de.debian.org/debian", "cdn-fastly.deb.debian.org/debian"),
        ("security.debian.org", "deb.debian.org/debian-security"),
        ("security.ubuntu.com/ubuntu", "eu-west-1.ec2.archive.ubuntu.com/ubuntu"),
    ] {
        assert_eq!(key(one), key(other));
    }
    for stranger in ["ftp.debian.org.test", "people.debian.org", "a.test/ftp.debian.org"] {
        assert_ne!(key(&format!("{stranger}/debian")), key("ftp.debian.org/debian"));
    }
}

#[test]
fn the_campus_example_decides_as_its_comments_say() {
    let setup = Setup::new("").under(concat!("cd '", env!("CARGO_MANIFEST_DIR"), "'"));
    for (request, verdict) in [
        ("--client 192.0.2.1 a.test", "denied by access.clients"),
        ("--client 10.9.0.1 a.test", "a login is required"),
        ("--client 10.9.0.1 ftp.debian.org", "allowed by updates"),
        ("--client 10.9.0.1 --user ann www.malware.example", "denied by access.deny_domains"),
        ("--client 10.30.0.1 --user ann a.test", "denied by exam-room"),
        ("--client 10.30.0.1 --user bob https://exams.campus.example", "allowed by exam-portal"),
        ("--client 10.9.0.1 --user bob 10.0.0.1", "denied by management-network"),
        ("--client 10.9.0.1 --user ann 10.0.0.1", "allowed by staff"),
        ("--client 10.20.0.1 --user bob --time 2030-01-07T15:59 games.example", "denied by lessons"),
        ("--client 10.20.0.1 --user bob --time 2030-01-07T16:00 games.example", "allowed"),
    ] {
        let address = if request.ends_with("10.0.0.1") { "10.0.0.1" } else { "198.51.100.1" };
        let access =
            &explain(&setup, &format!("-c config/campus.toml --address {address} {request}"))["Access"];
        assert!(access.starts_with(verdict), "{request}: {access}");
    }
}
