//! A preset, and the kinds of file that presets know.

#[derive(Debug)]
pub struct Preset {
    pub name: &'static str,
    /// Worth intercepting.
    pub hosts: &'static [&'static str],
    pub(super) rules: &'static [PresetRule],
}

/// A name, a kind, a pattern, and further lines of TOML.
pub(super) type PresetRule = (&'static str, Kind, &'static str, &'static str);

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    /// An index, or a package that may be rebuilt under its name. The origin is asked every time.
    Mutable,
    /// Its service never gives the name to other bytes. Nothing proves that the bytes are right, so there
    /// is no fixed lifetime, which would also keep an error page that came as a 200.
    Released,
    /// Its bytes are checked against a hash in its URL.
    Hashed,
    /// Served only when the origin agrees to the client's own token or signature.
    Guarded,
}

impl Kind {
    fn settings(self) -> &'static str {
        match self {
            Self::Mutable => "lifetime = \"0s\"\nstale_if_error = \"1y\"\n",
            Self::Released => "lifetime_percent = 100\nmax_lifetime = \"1y\"\nstale_if_error = \"1y\"\n",
            Self::Hashed => {
                "lifetime = \"1y\"\nstale_if_error = \"1y\"\nignore = [\"no-cache\", \"set-cookie\"]\n"
            }
            Self::Guarded => "lifetime = \"1y\"\n",
        }
    }
}

impl Preset {
    /// Its `[[cache.rule]]` tables.
    pub fn to_toml(&self) -> String {
        let table = |&(name, kind, url, more): &PresetRule| {
            let head = format!("[[cache.rule]]\nname = \"{}-{name}\"\nurl = '{url}'\n", self.name);
            let limits = "cache = true\nmax_object = \"256GiB\"\nadmission = \"always\"\n";
            format!("{}\n\n", [&head, limits, kind.settings(), more].concat().trim_end())
        };
        self.rules.iter().map(table).collect()
    }
}
