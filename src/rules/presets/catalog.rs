//! The presets. The first rule that matches wins, so their order matters. Most patterns name no host, so that
//! they also fit mirrors and private repositories; one that gives several hosts the same key names them all.
//! HTTP and HTTPS share a key only where clients check what they get by a signature.

use super::preset::Kind::{Guarded, Hashed, Mutable, Released};
use super::preset::Preset;

const NO_COOKIE: &str = "ignore = [\"set-cookie\"]";
const REVALIDATE: &str = "revalidate_no_cache = true\nignore = [\"set-cookie\"]";
/// Maven sends `no-cache` with every request, and some versions `no-store` too.
const MAVEN: &str = "revalidate_no_cache = true\nignore = [\"no-store\", \"set-cookie\"]";
const VERIFIED: &str = "digest = '$1'";
const SHARED_BY_HASH: &str = "digest = '$1'\nkey = 'digest:$1'";
const SIGNED: &str = "key = '$1'\ncheck_access = \"get\"";
const SIGNED_AND_VERIFIED: &str = "key = '$1'\ndigest = '$2'\ncheck_access = \"get\"";

#[rustfmt::skip]
pub static PRESETS: &[Preset] = &[
    Preset {
        name: "containers",
        hosts: &[
            "registry-1.docker.io", "production.cloudflare.docker.com", "production.cloudfront.docker.com",
            "docker-images-prod.6aa30f8b08e16409b46e0173d6de2f56.r2.cloudflarestorage.com", "ghcr.io",
            "pkg-containers.githubusercontent.com", ".quay.io", "registry.k8s.io", "mcr.microsoft.com",
            ".data.mcr.microsoft.com",
        ],
        rules: &[
            // The key keeps the registry, because any other would agree to whatever its owner asks for.
            ("by-digest", Guarded,
                r"^(https?://[^/?]+)/v2/[^?]+/(blobs|manifests)/sha(?:256|512)(?::|%3[Aa])([0-9a-f]{64}|[0-9a-f]{128})$",
                "key = '$1/v2/$2/$3'\ndigest = '$3'\ncheck_access = \"head\"\nstale_if_error = \"1y\""),
            ("tags", Guarded,
                r"^https?://[^/?]+/v2/[^?]+/manifests/[A-Za-z0-9_][A-Za-z0-9._-]*$",
                "digest_header = \"Docker-Content-Digest\"\ncheck_access = \"head\"\nstale_if_error = \"1y\""),
            // Clients give up at once if this fails.
            ("ping", Mutable, r"^https?://[^/?]+/v2/$", REVALIDATE),
            ("signed", Guarded,
                r"^(https?://[^?]+/(?:(?:blobs|images)/sha256(?::|%3[Aa])|sha256/[0-9a-f]{2}/)([0-9a-f]{64})(?:/+data)?)(?:\?|$)",
                SIGNED_AND_VERIFIED),
        ],
    },
    Preset {
        name: "huggingface",
        hosts: &["huggingface.co", ".hf.co"],
        rules: &[
            ("lfs", Guarded,
                r"^(https://cdn-lfs[a-z0-9-]*\.(?:hf|huggingface)\.co/[^?]+/([0-9a-f]{64}))(?:\?|$)",
                SIGNED_AND_VERIFIED),
            // The hash in the link is Xet's own, of chunks.
            ("xet", Guarded,
                r"^(https://[a-z0-9.-]+\.hf\.co/xet-bridge-[a-z0-9-]+/[0-9a-f]+/[0-9a-f]{64})(?:\?|$)",
                SIGNED),
            ("files", Guarded,
                r"^(https://huggingface\.co/(?:api/resolve-cache|[^?]+/resolve)/[^?]+)(?:\?|$)",
                "key = '$1'\ncheck_access = \"head\"\nstale_if_error = \"1y\""),
            ("mirrors", Guarded,
                r"^[^?]+/resolve/(?:main|[0-9a-f]{40})/[^?]+$",
                "check_access = \"head\"\nstale_if_error = \"1y\""),
        ],
    },
    Preset {
        name: "github",
        hosts: &["objects.githubusercontent.com", "release-assets.githubusercontent.com"],
        rules: &[
            ("releases", Guarded,
                r"^(https://(?:objects|release-assets)\.githubusercontent\.com/github-production-release-asset[^?]+)",
                SIGNED),
        ],
    },
    Preset {
        name: "apt",
        hosts: &[".debian.org", ".ubuntu.com", "ppa.launchpadcontent.net"],
        rules: &[
            ("by-hash", Hashed,
                r"^[^?]+/by-hash/SHA(?:256|512)/([0-9a-f]{64}|[0-9a-f]{128})$",
                SHARED_BY_HASH),
            // Collisions can be made for these, so one mirror must not supply another.
            ("by-weak-hash", Hashed,
                r"^[^?]+/by-hash/(?:MD5Sum|SHA1)/([0-9a-f]{32}|[0-9a-f]{40})$",
                VERIFIED),
            ("debian", Released,
                r"^https?://(?:(?:deb|ftp|ftp[0-9]?\.[a-z]{2}|httpredir|cdn-[a-z]+\.deb)\.debian\.org|(?:http|cdn)\.debian\.net|debian\.map\.fastly(?:dns)?\.net)/debian/+pool/([^?]*[^/?])$",
                "key = 'http://ftp.debian.org/debian/pool/$1'"),
            ("debian-security", Released,
                r"^https?://(?:security(?:-cdn)?\.debian\.org(?:/debian-security)?|(?:deb|ftp|ftp[0-9]?\.[a-z]{2}|cdn-[a-z]+\.deb)\.debian\.org/debian-security)/+pool/([^?]*[^/?])$",
                "key = 'http://security.debian.org/debian-security/pool/$1'"),
            ("ubuntu", Released,
                r"^https?://(?:(?:[a-z0-9-]+\.)*(?:archive|security))\.ubuntu\.com/ubuntu/+pool/([^?]*[^/?])$",
                "key = 'http://archive.ubuntu.com/ubuntu/pool/$1'"),
            ("ubuntu-ports", Released,
                r"^https?://(?:[a-z0-9-]+\.)*ports\.ubuntu\.com(?:/ubuntu-ports)?/+pool/([^?]*[^/?])$",
                "key = 'http://ports.ubuntu.com/ubuntu-ports/pool/$1'"),
            // A client's `no-cache` still fetches anew, which is apt's way to get past a bad copy.
            ("indexes", Mutable,
                r"^[^?]+(?:/(?:InRelease|Release(?:\.gpg)?|(?:Packages|Sources)(?:\.[a-z0-9]+)?)|/dists/[^?]+)$",
                NO_COOKIE),
            ("packages", Mutable,
                r"^[^?]+(?:\.[ud]?deb|/pool/[^?]+\.(?:dsc|diff\.gz|tar\.[a-z0-9]+(?:\.asc)?))$",
                NO_COOKIE),
        ],
    },
    Preset {
        name: "dnf",
        hosts: &[
            ".fedoraproject.org", "mirror.stream.centos.org", "mirrors.centos.org", ".rockylinux.org",
            ".almalinux.org", "download.opensuse.org", "cdn.opensuse.org",
        ],
        rules: &[
            ("by-hash", Hashed, r"^[^?]+/repodata/([0-9a-f]{64}|[0-9a-f]{128})-[^/?]+$", SHARED_BY_HASH),
            ("by-weak-hash", Hashed, r"^[^?]+/repodata/([0-9a-f]{32}|[0-9a-f]{40})-[^/?]+$", VERIFIED),
            ("mirror-lists", Mutable,
                r"^https?://mirrors\.(?:fedoraproject|centos|rockylinux|almalinux)\.org/(?:metalink|mirrorlist)",
                REVALIDATE),
            ("indexes", Mutable, r"^[^?]+/repodata/[^/?]+$", REVALIDATE),
            ("packages", Mutable, r"^[^?]+\.d?rpm$", REVALIDATE),
        ],
    },
    Preset {
        name: "apk",
        hosts: &["dl-cdn.alpinelinux.org"],
        rules: &[
            ("indexes", Mutable, r"^[^?]+/(?:APKINDEX\.tar\.gz|Packages\.adb)$", REVALIDATE),
            ("packages", Mutable, r"^[^?]+\.apk$", REVALIDATE),
        ],
    },
    Preset {
        name: "pacman",
        hosts: &[".mirror.pkgbuild.com"],
        rules: &[
            ("indexes", Mutable, r"^[^?]+/[^/?]+\.(?:db|files)(?:\.tar\.[a-z0-9]+)?(?:\.sig)?$", REVALIDATE),
            ("packages", Mutable, r"^[^?]+\.pkg\.tar(?:\.[a-z0-9]+)?(?:\.sig)?$", REVALIDATE),
        ],
    },
    Preset {
        name: "pypi",
        hosts: &[
            "pypi.org", "files.pythonhosted.org", "download.pytorch.org", "download-r2.pytorch.org",
            "pypi.nvidia.com", "www.piwheels.org",
        ],
        rules: &[
            // PyPI's layout, and devpi's.
            ("files", Released,
                r"^[^?]+/(?:packages/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{60}|(?:\+|%2[Bb])f/[0-9a-f]{3}/[0-9a-f]{13})/[^/?]+$",
                REVALIDATE),
            ("indexes", Mutable,
                r"^[^?]+/(?:(?:\+|%2[Bb])?simple(?:/[^/?]+)?/|simple/[^/?.]+|whl/(?:[^/?]+/)*(?:[^/?.]*|[^/?]+\.html)|pypi/[^?]+/json)$|^https?://pypi\.[^/?]+/[^/?]+/$",
                REVALIDATE),
            ("packages", Mutable,
                r"^[^?]+(?:\.whl(?:\.metadata)?|/(?:simple|packages|whl)/[^?]+\.(?:tar\.gz|zip))$",
                REVALIDATE),
        ],
    },
    Preset {
        name: "npm",
        hosts: &["registry.npmjs.org", "registry.yarnpkg.com"],
        rules: &[
            ("registry", Released,
                r"^(https?)://registry\.(?:npmjs\.org|yarnpkg\.com)/([^?]+/-/[^?]+\.tgz)$",
                "key = '${1}://registry.npmjs.org/$2'\nrevalidate_no_cache = true\nignore = [\"set-cookie\"]"),
            ("packages", Mutable, r"^[^?]+/-/(?:@[^/?]+/)?[^/?]+\.tgz$", REVALIDATE),
            ("indexes", Mutable,
                r"^https?://(?:(?:registry[^/?]*\.(?:npm[a-z]*|yarnpkg)|npm)\.[^/?]+|[^?]+/(?:api/npm/[^/?]+|repository/npm[^/?]*|npm))/(?:@[^/?]+/)?[^/?]+$",
                REVALIDATE),
        ],
    },
    Preset {
        name: "crates",
        hosts: &["index.crates.io", "static.crates.io", "static.rust-lang.org"],
        rules: &[
            ("registry", Released, r"^https://static\.crates\.io/crates/[^?]+$", REVALIDATE),
            ("packages", Mutable,
                r"^[^?]+(?:\.crate|/crates/[^/?]+/[^/?]+/download)$|^https://static\.rust-lang\.org/(?:dist|rustup)/[^?]+$",
                REVALIDATE),
            ("indexes", Mutable,
                r"^https?://(?:index[^/?]*\.crates\.io|[^?]+[/-]index)/(?:config\.json|(?:[12]|3/[^/?]|[^/?]{2}/[^/?]{2})/[^/?]+)$",
                REVALIDATE),
        ],
    },
    Preset {
        name: "maven",
        hosts: &[
            "repo.maven.apache.org", "repo1.maven.org", "plugins.gradle.org",
            "plugins-artifacts.gradle.org", "services.gradle.org",
        ],
        rules: &[
            ("indexes", Mutable, r"^[^?]+/maven-metadata\.xml(?:\.[a-z0-9]+)?$", MAVEN),
            ("central", Released,
                r"^(https?)://(?:repo1?\.maven\.org|repo\.maven\.apache\.org)/maven2/([^?]+/[0-9][^/?]*/[^/?]+)$",
                "key = '${1}://repo.maven.apache.org/maven2/$2'\nignore = [\"no-cache\", \"no-store\", \"set-cookie\"]"),
            ("packages", Mutable,
                r"^[^?]+(?:\.(?:jar|pom|war|aar|klib|module)|/gradle-[0-9][^/?]*-(?:bin|all)\.zip)(?:\.(?:md5|sha1|sha256|sha512|asc))?$",
                MAVEN),
        ],
    },
    Preset {
        name: "go",
        hosts: &["proxy.golang.org", "sum.golang.org", "storage.googleapis.com"],
        rules: &[
            ("modules", Released, r"^[^?]+/@v/v[0-9][^/?]*\.(?:mod|zip)$", REVALIDATE),
            ("indexes", Mutable,
                r"^[^?]+/(?:@v/(?:list|[^/?]+\.info)|@latest)$|^(?:https://|[^?]+/sumdb/)sum\.golang\.org/[^?]+$",
                REVALIDATE),
            ("signed", Guarded, r"^(https://storage\.googleapis\.com/proxy-golang-org-prod/[^?]+)", SIGNED),
        ],
    },
    Preset {
        name: "conda",
        hosts: &["conda.anaconda.org", "repo.anaconda.com"],
        rules: &[
            ("indexes", Mutable,
                r"^[^?]+/(?:[a-z_]*repodata[a-z_]*|channeldata|run_exports)\.(?:json|jlap|msgpack)(?:\.zst|\.bz2)?$",
                REVALIDATE),
            ("packages", Mutable,
                r"^[^?]+(?:\.conda|/(?:noarch|(?:linux|osx|win)-[a-z0-9]+)/[^/?]+\.tar\.bz2)$",
                REVALIDATE),
        ],
    },
    Preset {
        name: "rubygems",
        hosts: &["rubygems.org", "index.rubygems.org"],
        rules: &[
            ("indexes", Mutable,
                r"^[^?]+/[a-z_]*specs\.4\.8\.gz$|^https?://[^?]*gems[^?]*/(?:versions|names|info/[^/?]+)$",
                REVALIDATE),
            ("packages", Mutable, r"^[^?]+\.(?:gem|gemspec\.rz)$", REVALIDATE),
        ],
    },
    Preset {
        name: "nuget",
        hosts: &["api.nuget.org", "globalcdn.nuget.org"],
        rules: &[
            ("indexes", Mutable,
                r"^[^?]+/(?:v3/index|v3[/-](?:flatcontainer|registration)[^?]+)\.json$",
                REVALIDATE),
            ("packages", Mutable, r"^[^?]+\.(?:s?nupkg|nuspec)$", REVALIDATE),
        ],
    },
    Preset {
        name: "nix",
        hosts: &["cache.nixos.org", ".cachix.org"],
        rules: &[
            // Some servers name an archive after its hash before compression, so it cannot be verified.
            ("archives", Released, r"^[^?]+/nar/[0-9a-z]{32,64}\.nar(?:\.[a-z0-9]+)?$", REVALIDATE),
            ("indexes", Mutable, r"^[^?]+/(?:[0-9a-z]{32}\.narinfo|nix-cache-info)$", REVALIDATE),
        ],
    },
    Preset {
        name: "helm",
        hosts: &["charts.helm.sh", "get.helm.sh"],
        rules: &[
            ("indexes", Mutable, r"^[^?]+/index\.yaml$", REVALIDATE),
            ("charts", Mutable,
                r"^[^?]+-v?[0-9]+\.[0-9]+\.[0-9][^/?]*\.tgz(?:\.prov)?$|^https://get\.helm\.sh/helm-[^?]+$",
                REVALIDATE),
        ],
    },
    Preset {
        name: "steam",
        hosts: &[".steamcontent.com"],
        rules: &[
            // The hash is of the chunk before encryption.
            ("chunks", Released,
                r"^https?://[a-z0-9.-]+\.steamcontent\.com(/depot/[0-9]+/chunk/[0-9a-f]{40})$",
                "key = 'http://lancache.steamcontent.com$1'\nrevalidate_no_cache = true"),
            ("signed", Guarded,
                r"^https?://[a-z0-9.-]+\.steamcontent\.com(/depot/[0-9]+/chunk/[0-9a-f]{40})\?",
                "key = 'http://lancache.steamcontent.com$1'\ncheck_access = \"get\""),
        ],
    },
    Preset {
        name: "windows-update",
        hosts: &[],
        rules: &[
            // Windows fetches these over plain HTTP.
            ("files", Released,
                r"^https?://(?:[a-z0-9-]+\.)*download\.windowsupdate\.com(/[^?]+_[0-9a-f]{40}\.[a-z]+)(?:\?cacheHostOrigin=[^&]*)?$",
                "key = 'http://download.windowsupdate.com$1'\nrevalidate_no_cache = true"),
            ("store", Guarded,
                r"^https?://(?:[a-z0-9-]+\.)*dl\.delivery\.mp\.microsoft\.com(/filestreamingservice/files/[^?]+)",
                "key = 'http://dl.delivery.mp.microsoft.com$1'\ncheck_access = \"get\""),
        ],
    },
];
